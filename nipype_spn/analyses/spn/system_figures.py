"""Figures of the tests within and between systems."""

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.path import Path

from nipype_spn.analyses.spn import systems
from nipype_spn.analyses.spn.drawn_networks import region_order, region_systems, term_tests
from nipype_spn.presentation import style
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.effects import compared, effect_column
from nipype_spn.presentation.findings import of_term
from nipype_spn.presentation.regions import edge_matrix
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.sheet import Sheet, effect_scale
from nipype_spn.presentation.style import plain, styled

MOST_COMPARISONS = 6
_TOP, _SIDE, _SMALL_SIDE = 7.0, 56.0, 37.0
#: In mm: the least room for a line of text, and for a number.
_LINE, _NUMBER = 2.1, 5.0


@styled
def plot_systems(results: ModelResults, term: str | None = None) -> Figure:
    """Draw a term's effect on every edge, ordered by system, and on each pair of systems.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A term of the model; by default, the first.

    Returns
    -------
    matplotlib.figure.Figure
        Two matrices on one colour scale. The pairs with q at most alpha are framed in the first.
    """
    pairs = of_term(results.require(systems.SYSTEM_TESTS), term)
    edges, members = term_tests(results, pairs["term"].iloc[0]), region_systems(results)
    column, label = effect_column(results, pairs)
    order = region_order(results)[: members.count()]
    values = edge_matrix(results, edges, column)[np.ix_(order, order)]
    colors = effect_scale([pairs[column].to_numpy(), np.array([style.largest([values], 99)])])
    sizes = members.value_counts(sort=False)
    sheet = Sheet(_TOP + _SIDE + _room_below(sizes.index))
    title = plain(compared(results, pairs), 40)
    sheet.text(22, 3, f"{title}: every edge", size=7.5, weight="bold")
    sheet.image(values, (22, _TOP, _SIDE, _SIDE), colors)
    bounds = np.r_[0, sizes.cumsum()] * _SIDE / len(order)
    _frame(sheet, (22, _TOP), bounds, pairs[pairs["q"] <= results.alpha], sizes.index)
    sheet.text(108, 3, "The mean of each pair of systems", size=7.5, weight="bold")
    _pairs(sheet, results, (108, _TOP, _SIDE), pairs, column, colors)
    sheet.colorbar(colors, 168, _TOP, _SIDE, label)
    return sheet.figure


@styled
def plot_system_contrasts(results: ModelResults, term: str | None = None) -> Figure:
    """Draw each level of a factor against the reference, within and between systems.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A factor; by default the model's first.

    Returns
    -------
    matplotlib.figure.Figure
        A matrix of effect sizes for each level, in standard deviations.
    """
    tests = against_reference(results, of_term(results.require(systems.SYSTEM_CONTRASTS), term))
    parts = [own for _, own in tests.groupby("level", sort=False)][:MOST_COMPARISONS]
    colors = effect_scale([own["effect_size"].to_numpy() for own in parts])
    row = _TOP + _SMALL_SIDE + _room_below(region_systems(results).cat.categories)
    sheet = Sheet(row * -(-len(parts) // 3))
    for place, own in enumerate(parts):
        x, y = 18 + place % 3 * 56, place // 3 * row + _TOP
        title = plain(compared(results, own.assign(df1=1)), 30)
        sheet.text(x, y - 4, title, size=7.5, weight="bold")
        _pairs(sheet, results, (x, y, _SMALL_SIDE), own, "effect_size", colors)
    sheet.colorbar(colors, 170, _TOP, _SMALL_SIDE, "Effect size d")
    return sheet.figure


def against_reference(results: ModelResults, contrasts: pd.DataFrame) -> pd.DataFrame:
    """Keep the contrasts of a level with its factor's reference."""
    references = contrasts["term"].map(results.references)
    return contrasts[(contrasts["kind"] == "pairwise") & (contrasts["reference"] == references)]


def _room_below(names: pd.Index) -> float:
    return 4 + min(max(map(len, names)), 14)


def _pairs(
    sheet: Sheet,
    results: ModelResults,
    box: tuple[float, float, float],
    tests: pd.DataFrame,
    column: str,
    colors: ScalarMappable,
) -> None:
    """Draw a square for each pair below the diagonal, with its number where that fits."""
    (x, y, side), names = box, region_systems(results).cat.categories
    a, b = np.sort([names.get_indexer(tests[end]) for end in systems.PAIR], axis=0)
    values, step = np.full((len(names),) * 2, np.nan), side / len(names)
    values[b, a], found = tests[column], tests["q"].to_numpy() <= results.alpha
    sheet.image(values, (x, y, side, side), colors, frame=False)
    _frame(sheet, (x, y), np.arange(len(names) + 1) * step, tests[found], names)
    for across, down, bold in zip(a, b, found, strict=True):
        if step >= _NUMBER and np.isfinite(value := values[down, across]):
            sheet.text(
                x + (across + 0.5) * step,
                y + (down + 0.5) * step,
                say.decimals(value)
                if step > 7 and abs(value) < 10
                else f"{value:.1f}".replace("-", "−"),
                size=5.5,
                ha="center",
                weight="bold" if bold else "normal",
                color="white" if abs(value) > 0.6 * colors.get_clim()[1] else style.INK,
            )


def _frame(
    sheet: Sheet,
    corner: tuple[float, float],
    bounds: np.ndarray,
    found: pd.DataFrame,
    names: pd.Index,
) -> None:
    """Part a matrix by system, name the systems, and outline the ``found`` pairs."""
    (x, y), side, last = corner, bounds[-1], -_LINE
    for bound in bounds[1:-1]:
        for ends in ([(bound, 0), (bound, side)], [(0, bound), (side, bound)]):
            sheet.stroke(Path(np.add(ends, corner)), ec="white", lw=0.7, zorder=2)
    for name, middle in zip(names, (bounds[:-1] + bounds[1:]) / 2, strict=True):
        if middle - last >= _LINE:
            last, text = middle, plain(name, 14)
            sheet.text(x - 1, y + middle, text, size=6, ha="right")
            slant = {"rotation": 45, "rotation_mode": "anchor"}
            sheet.text(x + middle, y + side + 1.5, text, size=6, ha="right", **slant)
    for a, b in np.sort([names.get_indexer(found[end]) for end in systems.PAIR], axis=0).T:
        start = x + bounds[a] + 0.25, y + bounds[b] + 0.25
        width, height = np.diff(bounds)[[a, b]] - 0.5
        outline = Rectangle(start, width, height, fill=False, ec=style.INK, lw=0.6, zorder=3)
        sheet.axes.add_artist(outline)
