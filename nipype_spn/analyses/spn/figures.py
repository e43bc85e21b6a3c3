"""Figures of the statistical parametric networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.path import Path

from nipype_spn.analyses.spn.drawn_networks import (
    Network,
    differential_networks,
    mean_networks,
    region_order,
    region_systems,
    term_tests,
)
from nipype_spn.presentation import style
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.brain import Layout
from nipype_spn.presentation.regions import coordinates
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.sheet import Sheet, color_scale
from nipype_spn.presentation.style import panels, plain, styled

MOST_EDGES = 150
#: By ``Network.kind``.
COLORS = {"mean": "#3b4a5c", "lost": "#0072B2", "gained": style.RED, "changed": "#009E73"}
#: By ``Network.node_changes``.
NODE_COLORS = {0: "#8b949e", -1: "#56B4E9", 1: "#E69F00", 2: "#CC79A7"}
_TITLE, _LEGEND = 5.0, 7.0
_SMALLEST_NODE = 1.25
_MOST_ROW_NAMES = 16
_CHANGES = {-1: "lower", 1: "higher", 2: "changed"}


@styled
def plot_mean_spns(results: ModelResults, *, most_edges: int = MOST_EDGES) -> Figure:
    """Draw the mean network of each of the first eight cells, beside its ordered matrix.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    most_edges : int
        The most edges that are drawn of each network.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each network, coloured by mean r. Nodes are sized by their degree in the whole
        network.
    """
    networks = mean_networks(results)
    limit = style.largest([network.values for network in networks])
    colors = color_scale(style.DIVERGING, -limit, limit)
    return draw_networks(results, networks, most_edges, colors, say.of_weights(results, "Mean r"))


@styled
def plot_differential_spn(
    results: ModelResults, term: str | None = None, *, most_edges: int = MOST_EDGES
) -> Figure:
    """Draw the edges lost and gained with a term (by default the first), and its changed nodes.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A term of the model; by default, the first.
    most_edges : int
        Of each network, so many edges with the smallest p are drawn.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each network, coloured by the estimate in Fisher z, or by F where the term has no
        direction.
    """
    networks = differential_networks(results, term)
    limit = style.largest([networks[0].values])
    if networks[0].kind == "changed":
        return draw_networks(results, networks, most_edges, color_scale("Greens", 0, limit), "F")
    colors = color_scale(style.DIVERGING, -limit, limit)
    return draw_networks(results, networks, most_edges, colors, estimate_name(results, term))


@styled
def plot_edge_evidence(results: ModelResults, term: str | None = None) -> Figure:
    """Draw the histograms of a term's uncorrected p-values and estimates over all edges.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A term of the model; by default, the first.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels. Estimates are in Fisher z; a term that has no direction shows F.
    """
    tests = term_tests(results, term).dropna(subset="p")
    figure, (left, right) = panels(2, 2, 50)
    bins = 20
    left.hist(tests["p"], bins, range=(0, 1), color=style.FAINT, ec="white", lw=0.5)
    left.axhline(
        len(tests) / bins, color=style.INK, ls="--", lw=0.8, label="Expected with no effect"
    )
    left.margins(y=0.2)
    left.legend(loc="upper right", borderaxespad=0)
    left.set(xlabel="Uncorrected p", ylabel="Edges", xlim=(0, 1))
    directed = tests["estimate"].notna().any()
    values = tests["estimate" if directed else "F"]
    right.hist(values[np.isfinite(values)], 40, color=style.FAINT, histtype="stepfilled")
    right.set(xlabel=estimate_name(results, term) if directed else "F", ylabel="Edges")
    right.locator_params(axis="x", nbins=6)
    for axes in (left, right):
        axes.locator_params(axis="y", integer=True)
    if directed:
        right.axvline(0, color=style.INK, lw=0.6)
    return figure


def estimate_name(results: ModelResults, term: str | None) -> str:
    """Say what a term's estimate is, for an axis or a colour bar."""
    tests = term_tests(results, term)
    compares = tests["term"].iloc[0] in results.references
    return say.of_weights(results, f"{'Difference' if compares else 'Coefficient'} (Fisher z)")


def draw_networks(
    results: ModelResults,
    networks: Sequence[Network],
    most_edges: int,
    colors: ScalarMappable,
    label: str,
) -> Figure:
    """Draw a row for each network, under one colour bar."""
    order = region_order(results)
    sorting = "by system" if region_systems(results).count() else "clustered"
    layout = Layout(results.regions.index, coordinates(results), order)
    row = _TITLE + layout.height
    sheet = Sheet(len(networks) * row + _LEGEND)
    highest = max(1, *(int(network.degree.max()) for network in networks))

    def width(degree: Any) -> Any:
        # A marker's area is in proportion to the degree, and a lone edge makes no large one.
        return np.maximum(layout.widest * np.sqrt(degree / max(highest, 3)), _SMALLEST_NODE)

    for place, network in enumerate(networks):
        top, ends = place * row + _TITLE, network.strongest(most_edges, layout.placed)
        title = f"{plain(network.title, 70)}: {network.size(len(ends))}"
        sheet.text(1, top - 2, title, size=7.5, weight="bold")
        layout.backdrop(sheet, top, network.degree)
        layout.edges(sheet, top, ends, COLORS[network.kind])
        for change, color in NODE_COLORS.items():
            # A changed region must show its colour even where it has no edge.
            sizes = np.maximum(width(network.degree), 2.5 if change else 0)
            layout.nodes(sheet, top, sizes * (network.node_changes == change), color=color)
        key = label if place == 0 else None
        _matrix(sheet, layout, top, network, order, sorting, colors, key)
    steps = sorted({max(highest // 9, 1), max(highest // 3, 1), highest})
    entries: list[tuple[str, dict[str, Any]]] = [
        (f"degree {step}", {"ms": width(step), "color": NODE_COLORS[0]}) for step in steps
    ]
    entries += [
        (f"coefficient {word}", {"ms": 5, "color": NODE_COLORS[change]})
        for change, word in _CHANGES.items()
        if change in networks[0].node_changes
    ]
    sheet.legend(entries)
    return sheet.figure


def _matrix(
    sheet: Sheet,
    layout: Layout,
    top: float,
    network: Network,
    order: np.ndarray,
    sorting: str,
    colors: ScalarMappable,
    label: str | None,
) -> None:
    """Draw every edge below the diagonal, and the network's own above it."""
    member = np.zeros(network.values.shape, dtype=bool)
    member[tuple(network.ends.T)] = member[tuple(network.ends.T[::-1])] = True
    ordered = np.ix_(order, order)
    shown = member[ordered] | np.tri(len(order), dtype=bool)
    named = len(order) <= _MOST_ROW_NAMES
    side = 50.0 if not layout.on_brain else 32.0 if named else 39.0
    x = 167 - side
    y = top + (layout.height - side) / 2 - 1.5
    sheet.image(np.where(shown, network.values[ordered], np.nan), (x, y, side, side), colors)
    note = {"size": 6, "color": style.MUTED, "ha": "center"}
    sheet.text(
        x + side / 2, y + side + 2.2, f"{say.counted(len(order), 'region')}, {sorting}", **note
    )
    diagonal = Path([(x, y), (x + side, y + side)])
    sheet.stroke(diagonal, ec=style.MUTED, lw=0.4, zorder=3)
    if named:
        for place, region in enumerate(order):
            middle = y + side * (place + 0.5) / len(order)
            name = plain(layout.names[region], 8 if layout.on_brain else 14)
            sheet.text(x - 0.8, middle, name, size=5.5, ha="right")
    if label:
        sheet.colorbar(colors, x + side + 1.5, y, side, label)
