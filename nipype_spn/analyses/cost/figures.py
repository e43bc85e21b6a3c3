"""Figures of connectivity strength and cost-integrated topology."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nipype_spn.analyses.cost import tables as cost
from nipype_spn.analyses.cost.rankings import Costs, rankings
from nipype_spn.analyses.cost.text import OUTCOME, cost_range, metric_axis
from nipype_spn.analyses.measures import tables as inference
from nipype_spn.analyses.measures.text import STRENGTH
from nipype_spn.errors import SettingsError
from nipype_spn.presentation import style
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.points import draw_fit, draw_subjects
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.style import MOST_COMBINATIONS, panels, plain, styled
from nipype_spn.settings.cost import EFFICIENCIES
from nipype_spn.stats.levels import level_text
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.tables import BEHAVIOR

MOST_OUTCOMES, MOST_SCORES, MOST_MATCHED = 12, 6, 4
_NULLS = {"random": "random", "lattice": "lattice", "correlation": "random correlations"}
COST_AXIS = "Cost (share of all edges)"


def outcomes(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Split a table by metric and integration, weighted cost first."""
    parts = [rows for _, rows in table.groupby(OUTCOME, dropna=False, sort=False)]
    return sorted(parts, key=lambda rows: (rows["metric"].iloc[0] != STRENGTH, rows.index[0]))


@styled
def plot_metrics(results: ModelResults) -> Figure:
    """Draw weighted cost and each integrated metric by cell, with every subject's points.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of up to 12 measures.
    """
    parts = outcomes(results.require(cost.METRICS))[:MOST_OUTCOMES]
    factors = results.main_factors
    combinations = len(results.cells(parts[0], factors))
    columns = 2 if combinations > 5 or len(parts) == 4 else 3
    figure, grid = panels(len(parts), columns, 52 if combinations <= 4 else 64)
    for axes, rows in zip(grid, parts, strict=True):
        first = rows.iloc[0]
        draw_subjects(axes, results.cells(rows, factors), 96 // columns)
        axes.set_ylabel(plain(metric_axis(results, first["metric"])))
        axes.set_title(say.capital(cost_range(first) or "all weights"), color=style.MUTED)
    return figure


@styled
def plot_matched(results: ModelResults) -> Figure:
    """Draw each metric of topology by cell: as measured, and beside it at matched strength.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        A pair of panels for each of up to 4 metrics.
    """
    parts = outcomes(results.require(cost.MATCHED_VALUES))[:MOST_MATCHED]
    figure, grid = panels(2 * len(parts), 2, 52)
    titles = {"measured_value": "As measured", "matched_value": "At matched strength"}
    for place, rows in enumerate(parts):
        pair, first = grid[2 * place : 2 * place + 2], rows.iloc[0]
        tests = results.table(cost.MATCHED_TESTS)
        test = tests.merge(rows[OUTCOME].head(1)) if len(tests) else tests
        for axes, (column, title) in zip(pair, titles.items(), strict=True):
            cells = results.cells(rows.assign(value=rows[column]), results.main_factors)
            draw_subjects(axes, cells, 48)
            title = f"{title}, {cost_range(first)}".rstrip(", ")
            if len(test) == 1:
                p = test[f"p_{column.removesuffix('_value')}"].item()
                title += f": {say.stated('p', p, results.alpha)}"
            axes.set_title(title, color=style.MUTED)
        pair[0].set_ylabel(plain(metric_axis(results, first["metric"])))
        # Matching shifts all values, so the panels share a scale and not their limits.
        span = max(np.ptp(axes.get_ylim()) for axes in pair)
        for axes in pair:
            axes.set_ylim(np.mean(axes.get_ylim()) + np.array([-0.5, 0.5]) * span)
    return figure


@styled
def plot_cost_curves(
    results: ModelResults, metrics: str | Sequence[str] = (*EFFICIENCIES, "cost_efficiency")
) -> Figure:
    """Draw both efficiencies and cost-efficiency against cost, with random graphs and lattices.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    metrics : str or list of str
        Columns of ``_meancurves.tsv``; ``giant_component`` is another.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each metric, with a line for each of up to 8 cells.
    """
    table = results.require(cost.MEAN_CURVES)
    metrics = [metrics] if isinstance(metrics, str) else metrics
    if not metrics or not set(metrics) <= set(table.select_dtypes("number")):
        raise SettingsError(f"metrics is {list(metrics)}; name columns of _meancurves.tsv.")
    combinations = results.cells(table)[:MOST_COMBINATIONS]
    figure, grid = panels(len(metrics), 3, 64)
    for axes, metric in zip(grid, metrics, strict=True):
        source = "global_efficiency" if metric == "cost_efficiency" else metric
        for place, (name, rows) in enumerate(combinations):
            mean, error, color = rows[metric], rows.get(f"{source}_se", 0), style.color(place)
            axes.fill_between(
                rows["cost"], mean - error, mean + error, color=color, alpha=0.2, lw=0
            )
            axes.plot(rows["cost"], mean, color=color, lw=1, label=plain(name, 30))
        rows = combinations[0][1]
        for kind, dashes in (("random", "--"), ("lattice", ":"), ("correlation", "-.")):
            if f"{kind}_{source}" not in rows or rows[f"{kind}_{source}"].isna().all():
                continue
            curve = rows[f"{kind}_{source}"] - (0 if metric == source else rows["cost"])
            axes.plot(rows["cost"], curve, dashes, color=style.INK, lw=0.8, label=_NULLS[kind])
        axes.set(
            xlabel=COST_AXIS, ylabel=metric_axis(results, metric), xlim=(0, rows["cost"].max())
        )
    style.shared_legend(figure, grid[0])
    return figure


@styled
def plot_hubs(
    results: ModelResults, *, most_regions: int = 15, costs: Costs = None, homologues: bool = False
) -> Figure:
    """Draw each cell's most efficient regions in order, with their quartiles over subjects.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    most_regions : int
        How many to draw.
    costs : float or (low, high), optional
        One of the model's single costs or ranges; by default its first.
    homologues : bool
        Average each subject's left and right homologues, and rank the pairs.

    Returns
    -------
    matplotlib.figure.Figure
    """
    combinations = rankings(results, costs, homologues)[:MOST_COMBINATIONS]
    count = min(most_regions, len(combinations[0][1]))
    figure, grid = panels(
        len(combinations), 4 if len(combinations) != 6 else 3, 18 + 3 * count, sharex=True
    )
    for place, (axes, (name, rows)) in enumerate(zip(grid, combinations, strict=True)):
        rows, color = rows.sort_values("rank", kind="stable").head(count), style.color(place)
        y, hub = np.arange(len(rows)), rows["hub"].to_numpy() == 1
        axes.hlines(y, rows["lower_quartile"], rows["upper_quartile"], color=color, lw=0.9)
        for chosen, face in ((hub, color), (~hub, "white")):
            axes.plot(rows["median"][chosen], y[chosen], "o", ms=3.5, mec=color, mfc=face, mew=0.8)
        axes.set_yticks(
            y, [plain(node, 15 if len(combinations) > 3 else 24) for node in rows["node"]]
        )
        axes.tick_params(axis="y", length=0)
        axes.locator_params(axis="x", nbins=3)
        axes.set(ylim=(len(rows) - 0.4, -0.6), title=plain(name, 24))
    over = cost_range(combinations[0][1].iloc[0])
    figure.supxlabel(f"{metric_axis(results, 'regional_efficiency')}, {over}", size=7)
    return figure


@styled
def plot_behavior(results: ModelResults) -> Figure:
    """Draw each score against weighted cost and both efficiencies, with a line per cell.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        A row of panels for each of up to 6 scores.
    """
    tests = results.require(inference.BEHAVIOR_TESTS)
    names = list(tests["score"].unique())[:MOST_SCORES]
    firsts = {
        rows["metric"].iloc[0]: rows for rows in outcomes(results.require(cost.METRICS))[::-1]
    }
    parts = [firsts[name] for name in (STRENGTH, *EFFICIENCIES) if name in firsts]
    scores, factors = results.require(BEHAVIOR), results.main_factors
    on = [name for name in (SUBJECT, *results.factors) if name in scores]
    scores = scores.assign(**{name: scores[name].map(level_text) for name in on}).set_index(on)
    figure, grid = panels(len(names) * len(parts), len(parts), 52)
    for axes, (name, rows) in zip(grid, ((n, p) for n in names for p in parts), strict=True):
        keys = rows[on].map(level_text).set_index(on).index
        points = pd.DataFrame(
            {"x": rows["value"], "y": scores[name].reindex(keys).to_numpy(dtype=float)}
        )
        pixels = len(points) > style.MOST_VECTOR_POINTS // 2
        marks: dict[str, Any] = {"ms": 2.8, "mew": 0, "alpha": 0.7, "rasterized": pixels}
        for place, (combination, own) in enumerate(results.cells(rows, factors)):
            x, y = points.loc[own.index].dropna().to_numpy().T
            color, marker = style.color(place), style.MARKERS[place % len(style.MARKERS)]
            axes.plot(x, y, marker, color=color, label=plain(combination), **marks)
            if len(x) > 2:
                draw_fit(axes, x, y, color=color)
        first = rows.iloc[0]
        slopes = tests[(tests["role"] == "measure") & (tests["score"] == name)]
        slopes = slopes.merge(rows[OUTCOME].head(1))
        if len(slopes) == 1:
            slope = slopes.iloc[0]
            q = say.stated("q", slope["q"], results.alpha)
            axes.set_title(f"Slope {say.number(slope['estimate'])}, {q}", color=style.MUTED)
        axes.locator_params(nbins=5)
        axes.set(xlabel=metric_axis(results, first["metric"]), ylabel=plain(name, 32))
    if factors:
        style.shared_legend(figure, grid[0])
    return figure
