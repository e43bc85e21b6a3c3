"""Figures of what lies behind an integral: other ranges, single subjects, and sampling error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nipype_spn.analyses.cost import tables as cost
from nipype_spn.analyses.cost.figures import COST_AXIS, outcomes
from nipype_spn.analyses.cost.text import cost_range, metric_axis
from nipype_spn.analyses.measures.text import metric_name
from nipype_spn.analyses.spn.drawn_networks import mean_column
from nipype_spn.analyses.spn.tables import MEAN_SPN
from nipype_spn.errors import InputError, SettingsError
from nipype_spn.graph.curves import Curves
from nipype_spn.graph.ranking import Ranking
from nipype_spn.presentation import style
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.points import draw_subjects
from nipype_spn.presentation.regions import edge_matrix
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.style import MOST_COMBINATIONS, panels, plain, styled
from nipype_spn.presentation.subjects import chosen_subjects
from nipype_spn.readers.tables.tables import listed
from nipype_spn.settings.cost import EFFICIENCIES
from nipype_spn.stats.model_matrix import SUBJECT

_MOST_POINTS = 500


@styled
def plot_sensitivity(results: ModelResults, metric: str = "global_efficiency") -> Figure:
    """Draw an efficiency by cell, over four ranges of costs and under three beta-binomials.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    metric : {"global_efficiency", "local_efficiency"}
        Which efficiency to draw.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each range and weighting, on its own scale.
    """
    if metric not in EFFICIENCIES:
        raise SettingsError(f"metric is {metric!r}; choose from {listed(EFFICIENCIES)}.")
    table = results.require(cost.SENSITIVITY)
    parts = outcomes(table[table["metric"] == metric])
    figure, grid = panels(len(parts), 4, 52)
    for axes, rows in zip(grid, parts, strict=True):
        draw_subjects(axes, results.cells(rows, results.main_factors), 22)
        axes.set_title(say.capital(cost_range(rows.iloc[0])), color=style.MUTED)
    figure.supylabel(metric_axis(results, metric), size=7)
    return figure


@styled
def plot_subject_curves(
    results: ModelResults, subjects: str | Sequence[str] | None = None
) -> Figure:
    """Draw single subjects' efficiencies and cost-efficiency against cost, a panel per cell.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    subjects : str or list of str, optional
        Their ``participant_id``. By default, each combination of levels shows its first subject.

    Returns
    -------
    matplotlib.figure.Figure
        A dot marks the highest cost-efficiency among the costs drawn, and a vertical line each
        single cost of the model.
    """
    table = results.require(cost.CURVES)
    wanted = None if subjects is None else chosen_subjects(subjects, table)
    cells = [
        (subject, name, rows[rows[SUBJECT] == subject])
        for name, rows in results.cells(table, results.main_factors)
        for subject in wanted or rows[SUBJECT].iloc[:1]
    ]
    cells = [cell for cell in cells if len(cell[2])][: None if wanted else MOST_COMBINATIONS]
    metrics = results.require(cost.METRICS)
    singles = metrics["cost_min"][metrics["cost_min"] == metrics["cost_max"]].unique()
    figure, grid = panels(len(cells), 3 if len(cells) in (3, 6) else 4, 54, sharey=True)
    for axes, (subject, name, rows) in zip(grid, cells, strict=True):
        curves = rows.groupby("cost")[list(EFFICIENCIES)].mean()
        curves["cost_efficiency"] = curves["global_efficiency"] - curves.index
        for place, (metric, curve) in enumerate(curves.items()):
            axes.plot(curve, color=style.color(place), label=say.capital(metric_name(metric)))
        peak = curves["cost_efficiency"]
        axes.plot(peak.idxmax(), peak.max(), "o", ms=3, color=style.color(2))
        for single in singles:
            axes.axvline(single, color=style.INK, lw=0.6)
        title = plain(subject, 24) + f"\n{plain(name, 26)}" * bool(results.main_factors)
        axes.set(xlabel=COST_AXIS, xlim=(0, curves.index.max()), title=title)
    grid[0].set_ylabel("Efficiency (0 to 1)")
    style.shared_legend(figure, grid[0])
    return figure


@styled
def plot_convergence(
    results: ModelResults, cell: str | None = None, *, samples: int = 5000
) -> Figure:
    """Draw how Monte Carlo estimates of both efficiencies approach their exact integrals.

    Parameters
    ----------
    results : ModelResults
        Of a model with the SPN analysis, whose mean matrices are used.
    cell : str, optional
        A combination of levels, as the figures name it; by default the first.
    samples : int
        Cost levels to draw, evenly from all, with the model's seed.

    Returns
    -------
    matplotlib.figure.Figure
        The running mean, a band of two standard errors, and the exact value dashed.
    """
    means = dict(results.cells(results.require(MEAN_SPN)))
    cell = next(iter(means)) if cell is None else cell
    if cell not in means:
        raise SettingsError(f"The model has no cell {cell!r}; choose from {listed(means)}.")
    if samples < 2:
        raise SettingsError(f"samples is {samples}; a standard error needs 2 or more.")
    matrix = edge_matrix(results, means[cell], mean_column(means[cell]))
    present = np.isfinite(matrix).any(axis=0)
    np.fill_diagonal(matrix, 0)
    matrix = matrix[np.ix_(present, present)]
    if len(matrix) < 2 or not np.isfinite(matrix).all():
        raise InputError(f"Some edges have no mean in {cell}; choose another cell.")
    curves = Curves(Ranking.of_matrix(matrix, results.settings.cost.rank))
    levels = np.arange(1, curves.ranking.n_levels + 1)
    drawn = np.random.default_rng(results.settings.random.seed).integers(len(levels), size=samples)
    counts = np.unique(np.linspace(2, samples, _MOST_POINTS).round().astype(int))
    figure, grid = panels(2, 2, 60)
    for axes, metric in zip(grid, EFFICIENCIES, strict=True):
        curve = curves.at(metric, levels)
        mean, error = (own[counts - 1] for own in _running_estimates(curve[drawn]))
        band: dict[str, Any] = {"color": style.FAINT, "lw": 0, "label": "Two standard errors"}
        axes.fill_between(counts, mean - 2 * error, mean + 2 * error, **band)
        axes.plot(counts, mean, color=style.color(0), lw=0.9, label="Running mean")
        axes.axhline(curve.mean(), color=style.INK, ls="--", lw=0.8, label="Exact")
        # The first few estimates would squeeze all the others flat.
        if reach := 4 * curve.std() / np.sqrt(max(samples / 25, 1)):
            axes.set_ylim(curve.mean() - reach, curve.mean() + reach)
        axes.set(xlabel="Levels drawn", ylabel=metric_axis(results, metric), xlim=(0, samples))
        axes.set_title(f"Mean matrix of {plain(cell, 36)}", color=style.MUTED)
    style.shared_legend(figure, grid[0])
    return figure


def _running_estimates(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and its standard error after each value."""
    so_far = pd.Series(values).expanding()
    return so_far.mean().to_numpy(), (so_far.std() / np.sqrt(so_far.count())).to_numpy()
