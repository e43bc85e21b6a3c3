"""Figures of the modules and of what changes within and between them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.path import Path

from nipype_spn.analyses.measures.text import metric_name
from nipype_spn.analyses.subnetworks import tables as subnetworks
from nipype_spn.analyses.subnetworks.text import module_metric
from nipype_spn.presentation import style
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.brain import Layout
from nipype_spn.presentation.findings import of_term
from nipype_spn.presentation.points import draw_fit
from nipype_spn.presentation.regions import coordinates, edge_matrix
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.sheet import Sheet, color_scale
from nipype_spn.presentation.style import MOST_COMBINATIONS, panels, plain, styled
from nipype_spn.stats.levels import natural_key

MOST_PARTIALS, MOST_COMPARISONS = 12, 6
_UNMEASURED = {"color": style.FAINT, "marker": "o"}
_METRIC_UNITS = {"density": "share of pairs", "path_length": "length", "clustering": "0 to 1"}


def module_places(results: ModelResults) -> tuple[list[str], np.ndarray]:
    """Return the measured modules, and each region's place among them: the last + 1 for none."""
    partition = results.require(subnetworks.PARTITION)
    partition = partition[partition["measured"] == 1]
    own = partition.set_index("node")["module"].map(str)
    names = sorted(own.unique(), key=natural_key)
    places = own.map({name: place for place, name in enumerate(names)})
    return names, places.reindex(results.regions.index).fillna(len(names)).to_numpy(dtype=int)


def module_marker(place: int, count: int) -> dict[str, Any]:
    """Return the colour and shape of one of ``count`` modules, or of the regions in none."""
    if place >= count:
        return _UNMEASURED
    # The palette's last colour is a grey, which here is kept for regions without a module.
    color = style.color(place % (len(style.PALETTE) - 1))
    return {"color": color, "marker": style.MARKERS[place % len(style.MARKERS)]}


@styled
def plot_modules(results: ModelResults) -> Figure:
    """Draw the regions on the brain, coloured by module.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        A glass brain, or a circle if there are no coordinates, with a key to the modules.
    """
    names, places = module_places(results)
    layout = Layout(results.regions.index, coordinates(results), np.argsort(places, kind="stable"))
    sheet = Sheet(max(layout.height + 2, 4.0 * (len(names) // 2 + 2)))
    layout.backdrop(sheet, 1, np.ones(len(places)))
    draw_module_key(sheet, layout, names, places)
    return sheet.figure


def draw_module_key(sheet: Sheet, layout: Layout, names: list[str], places: np.ndarray) -> None:
    """Mark each region by its module, and list the modules beside them."""
    present = np.unique(places)
    columns = 1 if len(present) <= 11 else 2
    for place in present:
        members, measured = places == place, place < len(names)
        marker = module_marker(place, len(names))
        layout.nodes(sheet, 1, members * layout.widest * 0.7, **marker)
        column, line = divmod(place, -(-len(present) // columns))
        x, y = 128 + 28 * column, 6 + 3.8 * line
        sheet.dots(np.array([[x, y]]), 5, **marker)
        name = plain(names[place], 28 // columns) if measured else "Not measured"
        name = f"Module {name}" if name.isdigit() else name
        size = say.counted(members.sum(), "region") if columns == 1 else members.sum()
        sheet.text(x + 2.5, y, f"{name} ({size})", size=6.5)


@styled
def plot_module_matrices(results: ModelResults) -> Figure:
    """Draw each cell's mean filtered graph, with the regions ordered by module.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        A matrix of mean absolute Fisher z for each of up to 8 cells.
    """
    combinations = results.cells(results.require(subnetworks.MEAN_GRAPHS))[:MOST_COMBINATIONS]
    return draw_module_matrices(results, combinations, "Mean weight (|Fisher z|)")[0].figure


def draw_module_matrices(
    results: ModelResults,
    combinations: list[tuple[str, pd.DataFrame]],
    unit: str,
    *,
    room_below: bool = False,
) -> tuple[Sheet, list[tuple[float, float, float]]]:
    """Draw tables of edges as matrices; return the sheet, and each one's left, top and side."""
    names, places = module_places(results)
    order, boxes = np.argsort(places, kind="stable"), []
    matrices = [edge_matrix(results, rows, "weight", 0.0) for _, rows in combinations]
    colors = color_scale("Greys", 0, style.largest([own[own > 0] for own in matrices], 98))
    columns = min(max(len(combinations), 3), 4)
    step = 166 / columns
    side, row = step - 5, step + 5 + room_below * (step - 3)
    sheet = Sheet(-(-len(combinations) // columns) * row)
    bounds = np.cumsum([0, *np.bincount(places)]) / len(places) * side
    for at, ((name, _), matrix) in enumerate(zip(combinations, matrices, strict=True)):
        x, y = 4 + at % columns * step, 5 + at // columns * row
        boxes.append((x, y, side))
        sheet.text(x, y - 2.2, plain(name, 26), size=7.5)
        sheet.image(matrix[np.ix_(order, order)], (x, y, side, side), colors)
        sheet.text(x + side / 2, y + side + 2.2, "Regions, by module", size=6, ha="center")
        for place in range(len(names)):
            low, high = bounds[place : place + 2]
            corners = np.array([(low, low), (high, low), (high, high), (low, high), (low, low)])
            color = module_marker(place, len(names))["color"]
            sheet.stroke(Path(corners + np.array([x, y])), ec=color, lw=0.9, zorder=3)
            if high - low > 2:
                label = plain(names[place], max(2, int(high - low)))
                sheet.text(x - 1.6, y + (low + high) / 2, label, size=5.5, ha="center", rotation=90)
    x = 2 + min(len(combinations), columns) * step
    sheet.colorbar(colors, x, 5, side, say.of_weights(results, unit), extend="max")
    return sheet, boxes


def module_changes(results: ModelResults, term: str | None) -> pd.DataFrame:
    """Return a term's estimates: by paired permutation if it has them, else by the mixed model."""
    rows = of_term(results.require("subnetworktests"), term)
    term = rows["term"].iloc[0]
    paired = results.table(subnetworks.PAIRED_TESTS)
    if len(paired) and term in set(paired["term"]):
        rows = paired[paired["term"] == term]
        return rows.assign(title=rows["level"] + " − " + rows["reference"], shown=rows["estimate"])
    if rows["df1"].max() > 1:
        return rows.assign(title=f"F of {say.term_name(term)}", shown=rows["F"])
    first = rows.sort_values("p").iloc[0]
    factor = term in results.references
    title = (
        f"{first['level']} − {first['reference']}" if factor else f"Slope on {say.term_name(term)}"
    )
    return rows.assign(title=title, shown=rows["estimate"])


@styled
def plot_module_changes(results: ModelResults, term: str | None = None) -> Figure:
    """Draw how a term changes the metrics within and between modules.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A term of the model, such as ``"group"`` or ``"group:condition"``. By default, the first.

    Returns
    -------
    matplotlib.figure.Figure
        A row of matrices of modules for each of up to 6 comparisons.
    """
    modules = pd.Index(module_places(results)[0])
    changes = module_changes(results, term).astype({"module_a": str, "module_b": str})
    changes = changes[
        changes["module_a"].isin(modules) & changes["metric"].isin(list(_METRIC_UNITS))
    ]
    titles = list(changes["title"].unique())[:MOST_COMPARISONS]
    longest = min(max(map(len, modules)), 12)
    margin, count = 5 + 1.3 * longest, len(modules)
    side, row = 43 - margin, 51.0
    sheet = Sheet(len(titles) * row)
    middles = (np.arange(count) + 0.5) / count * side
    for column, (metric, unit) in enumerate(_METRIC_UNITS.items()):
        own = changes[changes["metric"] == metric]
        limit = style.largest([own["shown"].to_numpy()])
        colors = color_scale(style.DIVERGING, -limit, limit)
        if "df1" in changes and changes["df1"].max() > 1:
            colors, unit = color_scale("Greens", 0, limit), "F"
        for line, title in enumerate(titles):
            rows, (x, y) = own[own["title"] == title], (61 * column + margin, line * row + 9)
            a, b = (modules.get_indexer(rows[f"module_{end}"]) for end in "ab")
            a, b = np.maximum(a, b), np.minimum(a, b)
            matrix = np.full((count, count), np.nan)
            matrix[a, b] = rows["shown"]
            sheet.image(matrix, (x, y, side, side), colors)
            marked = np.column_stack([x + middles[b], y + middles[a]])[rows["q"] <= results.alpha]
            sheet.dots(marked, min(4.5, 1.6 * side / count), "white", mec=style.INK, mew=0.6)
            if column == 0:
                sheet.text(1, y - 6.5, plain(title), size=7.5, weight="bold")
            sheet.text(x, y - 2.2, say.capital(metric_name(metric)))
            size = min(6.5, 2.6 * side / count)
            for middle, name in zip(middles, modules, strict=True):
                label = plain(name, 12)
                sheet.text(x - 1, y + middle, label, size=size, ha="right")
                turn = 90 if longest > 2 else 0
                sheet.text(
                    x + middle, y + side + 1, label, size=size, ha="center", va="top", rotation=turn
                )
            sheet.text(x - margin + 1.5, y + side / 2, "Module", size=6.5, rotation=90, ha="center")
            sheet.colorbar(colors, x + side + 1.5, y, side, unit if unit == "F" else f"Δ ({unit})")
    return sheet.figure


@styled
def plot_partial_regressions(results: ModelResults) -> Figure:
    """Draw each selected metric against its score, both less what the other metrics explain.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        Up to 12 panels, with residuals in standard deviations.
    """
    points = results.require(subnetworks.SELECTION_PARTIALS)
    keys = ["outcome", "level", "metric", "module_a", "module_b"]
    parts = [rows for _, rows in points.groupby(keys, dropna=False, sort=False)][:MOST_PARTIALS]
    figure, grid = panels(len(parts), 3, 52)
    for axes, rows in zip(grid, parts, strict=True):
        first, pixels = rows.iloc[0], len(rows) > style.MOST_VECTOR_POINTS // 2
        x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
        axes.plot(x, y, "o", color=style.color(0), ms=3, mew=0, alpha=0.75, rasterized=pixels)
        draw_fit(axes, x, y, color=style.INK, lw=0.9)
        if not pd.isna(first["level"]):
            axes.set_title(plain(f"{first['level']} − {first['reference']}", 32), color=style.MUTED)
        axes.set_xlabel(f"{plain(say.capital(module_metric(first)), 38)}\n(residual, SD)")
        axes.set_ylabel(f"{plain(first['outcome'], 18)} (residual, SD)")
    return figure
