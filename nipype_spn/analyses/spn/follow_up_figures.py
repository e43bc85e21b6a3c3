"""Figures that follow a term up: its pairs of levels, its uncorrected edges, and its regions."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nipype_spn.analyses.spn import tables as spn
from nipype_spn.analyses.spn.drawn_networks import Network, differential_networks, term_tests
from nipype_spn.analyses.spn.figures import COLORS, MOST_EDGES, draw_networks, estimate_name
from nipype_spn.errors import SettingsError
from nipype_spn.presentation import style
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.findings import of_term
from nipype_spn.presentation.points import draw_fit
from nipype_spn.presentation.regions import edge_ends, edge_matrix
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.sheet import color_scale
from nipype_spn.presentation.style import panels, plain, styled
from nipype_spn.readers.tables.tables import listed
from nipype_spn.stats.levels import level_text, natural_order
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.tables import NODE_VALUES

_MOST_PAIRS = 4


@styled
def plot_pairwise_spns(
    results: ModelResults,
    term: str | None = None,
    *,
    pairs: Sequence[tuple[str, str]] | None = None,
    most_edges: int = MOST_EDGES,
) -> Figure:
    """Draw the edges lost and gained from one level of a factor to another.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A factor; by default the model's first.
    pairs : sequence of (str, str), optional
        The levels from which and to which; by default, the first four steps to the next level.
    most_edges : int
        Of each network, so many edges with the smallest p are drawn.

    Returns
    -------
    matplotlib.figure.Figure
        Each pair is corrected over edges on its own. The matrices hold significant edges only.
    """
    networks = pairwise_networks(results, term, pairs)
    label = say.of_weights(results, "Difference (Fisher z)")
    return _draw_signed(results, networks, most_edges, label)


@styled
def plot_uncorrected_spn(
    results: ModelResults,
    term: str | None = None,
    *,
    p: float = 0.01,
    most_edges: int = MOST_EDGES,
) -> Figure:
    """Draw the edges whose uncorrected p is at most ``p``, and how many chance alone would give.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A term of the model; by default, the first.
    p : float
        The largest uncorrected p-value of an edge that is drawn.
    most_edges : int
        Of each network, so many edges with the smallest p are drawn.

    Returns
    -------
    matplotlib.figure.Figure
        As that of :func:`plot_differential_spn`. Regions are still coloured by their corrected
        tests.
    """
    networks, tests = uncorrected_networks(results, term, p), term_tests(results, term)
    if networks[0].kind == "changed":
        colors = color_scale("Greens", 0, style.largest([networks[0].values]))
        figure = draw_networks(results, networks, most_edges, colors, "F")
    else:
        figure = _draw_signed(results, networks, most_edges, estimate_name(results, term))
    chance = f"With no effect, {p * tests['p'].count():,.1f} edges pass on average."
    figure.text(0.99, 0.01, chance, ha="right", va="bottom", size=6.5, color=style.MUTED)
    return figure


@styled
def plot_node_degree(
    results: ModelResults, term: str | None = None, *, p: float | None = None
) -> Figure:
    """Draw each region's degree in a term's networks against its mean wavelet coefficient.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A term of the model; by default, the first.
    p : float, optional
        Use the edges whose uncorrected p is at most this, in place of the significant ones.

    Returns
    -------
    matplotlib.figure.Figure
        For each network, one panel has the coefficient's mean over subjects, and the next its
        change with the term. The stated t takes regions as independent.
    """
    networks = (
        differential_networks(results, term)
        if p is None
        else uncorrected_networks(results, term, p)
    )
    term, measure = term_tests(results, term)["term"].iloc[0], say.node_measure(results)
    subjects = results.require(NODE_VALUES).groupby(["node", SUBJECT], observed=True)["value"]
    measures = {say.capital(measure): subjects.mean().groupby("node", observed=True).mean()}
    changes = of_term(results.require(spn.NODE_TESTS), term).set_index("node")["estimate"]
    if changes.notna().any():
        measures[f"Its change with {say.term_name(term)}"] = changes
    figure, grid = panels(len(networks) * len(measures), 2, 55)
    shown = ((network, *item) for network in networks for item in measures.items())
    for axes, (network, label, values) in zip(grid, shown, strict=True):
        x = values.reindex(results.regions.index).to_numpy(dtype=float)
        x, degree = x[np.isfinite(x)], network.degree[np.isfinite(x)]
        axes.plot(x, degree, "o", ms=3, mew=0, alpha=0.7, color=COLORS[network.kind])
        draw_fit(axes, x, degree, color=style.INK, lw=0.8)
        axes.set_title(_slope_test(x, degree), color=style.MUTED)
        which = "" if p is None else f" (p ≤ {p:g})"
        axes.set(xlabel=plain(label), ylabel=f"Edges {network.kind}{which}")
        axes.locator_params(axis="x", nbins=5)
        axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    return figure


def pairwise_networks(
    results: ModelResults, term: str | None, pairs: Sequence[tuple[str, str]] | None
) -> list[Network]:
    """Return the lost and the gained network of each pair of a factor's levels."""
    sizes = results.require(spn.NETWORKS)
    sizes = sizes[sizes["kind"] == "pairwise"]
    if sizes.empty:
        raise SettingsError(
            "The model has no pairwise comparisons; give it a factor, and leave out "
            "--edge-contrasts none."
        )
    sizes = of_term(sizes, term)
    made = list(dict.fromkeys(zip(sizes["reference"], sizes["level"], strict=True)))
    if pairs is None:
        steps = list(pairwise(natural_order({level for pair in made for level in pair})))
        # A factor of many levels is compared with its reference only.
        whole = all(pair in made or pair[::-1] in made for pair in steps)
        pairs = (steps if whole and len(made) > 1 else made)[:_MOST_PAIRS]
    table = results.table(spn.EDGE_CONTRASTS).reindex(
        columns=["node_a", "node_b", "term", "kind", "reference", "level", "estimate", "p", "sign"]
    )
    table = table[(table["term"] == sizes["term"].iloc[0]) & (table["kind"] == "pairwise")]
    table = table[table["sign"] != 0].sort_values("p", kind="stable")
    networks, unchanged = [], np.zeros(len(results.regions), dtype=int)
    for start, end in (map(level_text, pair) for pair in pairs):
        way = 1 if (start, end) in made else -1
        reference, level = (start, end)[::way]
        if (reference, level) not in made:
            choices = listed([" to ".join(pair) for pair in made])
            raise SettingsError(f"{start} was not compared with {end}; choose from {choices}.")
        rows = table[(table["reference"] == reference) & (table["level"] == level)]
        values = way * edge_matrix(results, rows, "estimate")
        lost, gained = (edge_ends(results, rows[way * rows["sign"] == sign]) for sign in (-1, 1))
        networks += [
            Network(f"Lost from {start} to {end}", "lost", lost, values, unchanged),
            Network(f"Gained from {start} to {end}", "gained", gained, values, unchanged),
        ]
    return networks


def uncorrected_networks(results: ModelResults, term: str | None, p: float) -> list[Network]:
    """Return a term's networks with every edge whose uncorrected p is at most ``p``."""
    if not 0 < p < 1:
        raise SettingsError(f"p must lie between 0 and 1, not {p}.")
    tests = term_tests(results, term)
    tests = tests[tests["p"] <= p]
    members: dict[str, pd.DataFrame] = {
        "lost": tests[tests["estimate"] < 0],
        "gained": tests[tests["estimate"] > 0],
        "changed": tests,
    }
    return [
        replace(
            network,
            title=f"{network.title}, uncorrected p ≤ {p:g}",
            ends=edge_ends(results, members[network.kind]),
        )
        for network in differential_networks(results, term)
    ]


def _draw_signed(
    results: ModelResults, networks: list[Network], most_edges: int, label: str
) -> Figure:
    limit = style.largest([network.values for network in networks])
    return draw_networks(
        results, networks, most_edges, color_scale(style.DIVERGING, -limit, limit), label
    )


def _slope_test(x: np.ndarray, degree: np.ndarray) -> str:
    from scipy.stats import pearsonr

    if len(x) < 3 or not np.ptp(x) or not np.ptp(degree):
        return "No slope can be tested"
    r, p = pearsonr(x, degree)
    t = r * np.sqrt((len(x) - 2) / max(1 - r**2, 1e-300))
    return f"t({len(x) - 2}) = {say.number(t)}, {say.stated('p', p, 0.05)}"
