"""Figures that sum up many edges: by region, around a ring, and subject by subject."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Wedge
from matplotlib.path import Path

from nipype_spn.analyses.spn import systems
from nipype_spn.analyses.spn.drawn_networks import (
    Network,
    differential_networks,
    region_order,
    region_systems,
    term_tests,
)
from nipype_spn.analyses.spn.figures import COLORS, MOST_EDGES
from nipype_spn.analyses.spn.strongest import EDGE_VALUES, ENDS
from nipype_spn.analyses.spn.tables import EDGE_TESTS
from nipype_spn.analyses.spn.text import pair_name
from nipype_spn.errors import InputError
from nipype_spn.presentation import style
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.effects import effect_column, effect_size
from nipype_spn.presentation.points import draw_fit, draw_subjects
from nipype_spn.presentation.region_effects import RegionEffects, draw_region_effects
from nipype_spn.presentation.regions import coordinates
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.sheet import Sheet
from nipype_spn.presentation.style import panels, plain, styled

_RADIUS, _BARS = 25.0, 5.0
_MOST_NAMES, _MOST_PANELS = 24, 3


@styled
def plot_edges_by_region(results: ModelResults, term: str | None = None) -> Figure:
    """Draw each region's summed effects over its lost edges, and over its gained ones.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A term of the model; by default, the first.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each network that has an edge.
    """
    tests = term_tests(results, term)
    column, label = effect_column(results, tests)
    found, rows = tests[tests["significant"] == 1], []
    networks = differential_networks(results, term)
    for network in [own for own in networks if len(own.ends)] or networks:
        sign = {"lost": -1, "gained": 1}.get(network.kind)
        own = found if sign is None else found[found["sign"] == sign]
        sums = own.melt(column, ENDS, value_name="node").groupby("node")[column].sum()
        title = f"{network.title}: {network.size(len(own))}"
        values = sums.reindex(results.regions.index, fill_value=0)
        rows.append(RegionEffects(title, values, list(sums.index)))
    return draw_region_effects(results, rows, f"Sum of {label.removeprefix('Effect size ')}")


@styled
def plot_connectogram(
    results: ModelResults, term: str | None = None, *, most_edges: int = MOST_EDGES
) -> Figure:
    """Draw a term's lost and gained edges across a ring of regions, by system or by hemisphere.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A term of the model; by default, the first.
    most_edges : int
        Beyond so many, the edges between two systems are drawn as one band. Without systems,
        those with the smallest p are drawn.

    Returns
    -------
    matplotlib.figure.Figure
        A ring for each network. The bars count all of each region's edges.
    """
    networks, (groups, order) = differential_networks(results, term), _ring(results)
    codes = groups.cat.codes.to_numpy()
    gaps = np.r_[0, np.cumsum(np.diff(codes[order]) != 0)] * (gap := max(len(order) / 80, 0.5))
    step, angles = 360 / (len(order) + gaps[-1] + gap), np.empty(len(order))
    angles[order] = (np.arange(len(order)) + gaps + (1 + gap) / 2) * step
    bundled = region_systems(results).count() and max(len(n.ends) for n in networks) > most_edges
    highest, sheet = max(1, *(own.degree.max() for own in networks)), Sheet(96)
    for place, network in enumerate(networks):
        centre, color = np.array([46 + 91.5 * place, 51]), COLORS[network.kind]
        drawn = len(network.ends) if bundled else min(len(network.ends), most_edges)
        sheet.text(centre[0] - 44, 2.5, plain(network.title, 50), size=7.5, weight="bold")
        sheet.text(centre[0] - 44, 6, network.size(drawn), size=6.5, color=style.MUTED)
        if bundled:
            _bands(sheet, centre, network, networks, codes, angles)
        elif drawn:
            thin = {"lw": 0.45, "alpha": 0.45} if drawn > 40 else {"lw": 0.9, "alpha": 0.8}
            sheet.stroke(_chords(centre, *angles[network.ends[:drawn]].T), ec=color, **thin)
        for region in np.flatnonzero(network.degree):
            ends = _RADIUS + 2 + np.array([[0], [_BARS * network.degree[region] / highest]])
            bar = Path(centre + ends * _direction(angles[region]))
            sheet.stroke(bar, ec=color, lw=min(0.9 * step, 3), capstyle="butt")
        for code, name in enumerate(groups.cat.categories):
            own = angles[codes == code]
            span = own.min() - step / 2 - 90, own.max() + step / 2 - 90
            shade = style.FAINT if code % 2 else style.MUTED
            sheet.axes.add_artist(
                Wedge(tuple(centre), _RADIUS + 1.5, *span, width=1.2, fc=shade, lw=0)
            )
            if len(order) > _MOST_NAMES:
                _name(sheet, centre, own.mean(), name)
        for name, angle in zip(groups.index, angles, strict=True):
            if len(order) <= _MOST_NAMES:
                _name(sheet, centre, angle, name)
    return sheet.figure


def _ring(results: ModelResults) -> tuple[pd.Series, np.ndarray]:
    """Return each region's group, and the regions' order clockwise from the top."""
    groups, order, points = region_systems(results), region_order(results), coordinates(results)
    if groups.count():
        groups = groups.astype(object).fillna("no system")
    elif points is None:
        groups = pd.Series("", groups.index)
    else:
        x, y = np.nan_to_num(points[:, :2]).T
        groups = pd.Series(np.where(x < 0, "left", "right"), groups.index)
        # The front is at the top.
        order = np.lexsort((np.where(x < 0, y, -y), x < 0))
    return groups.astype(pd.CategoricalDtype(groups.iloc[order].unique())), order


def _bands(
    sheet: Sheet,
    centre: np.ndarray,
    network: Network,
    networks: list[Network],
    codes: np.ndarray,
    angles: np.ndarray,
) -> None:
    """Draw a band for each pair of systems, as wide as the share of its edges in the network."""

    def counts(ends: np.ndarray) -> pd.Series:
        return pd.DataFrame(np.sort(codes[ends], axis=1)).value_counts()

    tested = counts(np.argwhere(np.triu(~np.isnan(network.values))))
    widest = max((counts(own.ends) / tested).max() for own in networks if len(own.ends))
    for (a, b), share in (counts(network.ends) / tested / widest).dropna().sort_values().items():
        first, second = angles[codes == a], angles[codes == b]
        # Each band leaves from its own part of a system's arc, on the side of its other end.
        along = 1 - (b - a) / (codes.max() + 1)
        start, stop = (0.15, 0.85) if a == b else (along, 1 - along)
        chord = _chords(centre, np.quantile(first, [start]), np.quantile(second, [stop]))
        look = {"lw": 6 * share, "alpha": 0.15 + 0.65 * share, "capstyle": "butt"}
        sheet.stroke(chord, ec=COLORS[network.kind], **look)


def _direction(degrees: np.ndarray | float) -> np.ndarray:
    return np.column_stack([np.sin(np.radians(degrees)), -np.cos(np.radians(degrees))])


def _chords(centre: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> Path:
    a, b = _RADIUS * _direction(starts), _RADIUS * _direction(stops)
    # The nearer two ends are, the less their chord bends towards the middle.
    bend = (a + b) / 2 * 0.6 * (1 - np.linalg.norm(a - b, axis=1, keepdims=True) / (2 * _RADIUS))
    codes = np.tile([Path.MOVETO, Path.CURVE3, Path.CURVE3], len(a))
    return Path(centre + np.stack([a, bend, b], axis=1).reshape(-1, 2), codes)


def _name(sheet: Sheet, centre: np.ndarray, angle: float, name: str) -> None:
    x, y = centre + (_RADIUS + _BARS + 3) * _direction(angle)[0]
    turn = {"rotation": (90 if angle < 180 else 270) - angle, "rotation_mode": "anchor"}
    sheet.text(x, y, plain(name, 11), size=6, ha="left" if angle < 180 else "right", **turn)


def strongest(results: ModelResults, term: str) -> list[tuple[str, pd.Series, pd.DataFrame]]:
    """Return the name, test and subjects' values of a term's strongest pairs and edges."""
    found = []
    if len(pairs := results.table(systems.SYSTEM_TESTS)):
        pairs = pairs[(pairs["term"] == term) & (pairs["q"] <= results.alpha)]
        values = results.table(systems.SYSTEM_VALUES)
        for _, row in pairs.nsmallest(_MOST_PANELS, "p").iterrows():
            own = values[(values[systems.PAIR] == row[systems.PAIR]).all(axis=1)]
            found.append((say.capital(pair_name(row)), row, own))
    if len(values := results.table(EDGE_VALUES)):
        edges = term_tests(results, term).query("significant == 1")
        for _, row in edges.head(_MOST_PANELS).iterrows():
            own = values[(values[ENDS] == row[ENDS]).all(axis=1)]
            found.append((" – ".join(row[ENDS]), row, own))
    return found


@styled
def plot_subject_values(results: ModelResults, term: str | None = None) -> Figure:
    """Draw every subject's values at a term's three strongest pairs of systems, and edges.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A term of the model; by default, the first that has such a finding.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each pair of systems or edge, in Fisher z.
    """
    terms = results.require(EDGE_TESTS)["term"].unique()
    term = term or next((own for own in terms if strongest(results, own)), None)
    term = term_tests(results, term)["term"].iloc[0]
    if not (found := strongest(results, term)):
        raise InputError(f"No pair of systems or edge varies with {term}; choose another term.")
    factors = [name for name in term.split(":") if name in results.factors]
    slopes = [name for name in term.split(":") if name not in factors]
    figure, grid = panels(len(found), _MOST_PANELS, 54)
    for axes, (name, test, rows) in zip(grid, found, strict=True):
        combinations = results.cells(rows.dropna(subset="value"), factors)
        if not slopes:
            draw_subjects(axes, combinations, 32)
        for place, (levels, own) in enumerate(combinations if slopes else ()):
            x, y = own[[slopes[0], "value"]].to_numpy(dtype=float).T
            marks: dict[str, Any] = {"ms": 2.8, "mew": 0, "alpha": 0.7, "color": style.color(place)}
            pixels = len(rows) > style.MOST_VECTOR_POINTS
            axes.plot(x, y, "o", label=plain(levels), rasterized=pixels, **marks)
            draw_fit(axes, x, y, color=style.color(place))
            axes.set_xlabel(plain(slopes[0], 30))
        which = [f"{test['level']} − {test['reference']}"] * int(
            test["df1"] > 1 and pd.notna(test["level"])
        )
        lines = name, *which, effect_size(results, test)
        axes.set_title("\n".join(plain(line, 40) for line in lines), size=6.5)
        axes.set_ylabel(say.of_weights(results, "Fisher z"))
    if slopes and factors:
        style.shared_legend(figure, grid[0])
    return figure
