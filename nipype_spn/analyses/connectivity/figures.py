"""Figures of motion, coverage and the atlas's fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nipype_spn.analyses.connectivity.manipulation import SCORE_VALUES
from nipype_spn.analyses.connectivity.snapshots import (
    atlas_overlay,
    read_coverage,
    subject_snapshots,
)
from nipype_spn.errors import InputError
from nipype_spn.presentation import style
from nipype_spn.presentation.points import draw_subjects
from nipype_spn.presentation.regions import coordinates, edge_ends
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.style import panels, plain, styled
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.tables import CELLS, MOTION

MOST_SCORES = 12


def has_motion(results: ModelResults) -> bool:
    """Tell whether framewise displacement is known."""
    return bool(results.table(CELLS).get("mean_fd", pd.Series()).notna().any())


@styled
def plot_motion(results: ModelResults) -> Figure:
    """Draw motion by cell, its correlation with each edge, and that against the edge's length.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        Up to three panels; the last needs the regions' coordinates. Motion is mean framewise
        displacement, in mm.
    """
    if not has_motion(results):
        raise InputError("has no framewise displacement; give confounds.", results.output_dir)
    edges, points = results.table(MOTION), coordinates(results)
    edges = edges.dropna(subset="r") if len(edges) else edges
    figure, grid = panels(1 if edges.empty else 2 if points is None else 3, 3, 55)
    design = results.scale_design
    draw_subjects(
        grid[0], results.cells(design.assign(value=design["mean_fd"]), results.main_factors), 30
    )
    grid[0].set_ylabel("Mean framewise\ndisplacement (mm)")
    label = "Correlation of edge with motion (r)"
    if len(grid) > 1:
        grid[1].hist(edges["r"], 50, range=(-1, 1), color=style.FAINT, histtype="stepfilled")
        grid[1].axvline(0, color=style.INK, lw=0.6)
        grid[1].set(xlabel=label, ylabel="Edges", xlim=(-1, 1))
    if len(grid) > 2 and points is not None:
        a, b = edge_ends(results, edges).T
        lengths = pd.Series(np.linalg.norm(points[a] - points[b], axis=1), edges.index)
        opacity = float(np.clip(15 / np.sqrt(len(edges)), 0.05, 0.7))
        marks: dict[str, Any] = {"ms": 1.8, "mew": 0, "alpha": opacity, "rasterized": True}
        grid[2].plot(lengths, edges["r"], "o", color=style.MUTED, **marks)
        bins = edges["r"].groupby(lengths // 15 * 15 + 7.5)
        grid[2].plot(bins.median()[bins.size() >= 10], color=style.RED)
        grid[2].axhline(0, color=style.INK, lw=0.6)
        grid[2].set(xlabel="Distance between regions (mm)", ylabel=label)
    return figure


@styled
def plot_scores(results: ModelResults) -> Figure:
    """Draw each behavioural score by condition and group, with a point for each subject.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of up to 12 scores.
    """
    scores = list(results.require(SCORE_VALUES).groupby("metric", sort=False))[:MOST_SCORES]
    figure, grid = panels(len(scores), 3, 50)
    for axes, (name, rows) in zip(grid, scores, strict=True):
        factors = [own for own in dict.fromkeys([*results.main_factors, "run"]) if own in rows]
        combinations = results.cells(rows, [own for own in factors if rows[own].notna().all()])
        # The rows are in the order of the score's own levels, which may be another task's runs.
        draw_subjects(axes, sorted(combinations, key=lambda own: own[1].index[0]), 30)
        axes.set_ylabel(plain(name, 32))
    return figure


@styled
def plot_coverage(results: ModelResults, *, coverage: pd.DataFrame | None = None) -> Figure:
    """Draw how much of each region is covered, over runs, and how much of the atlas in each run.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    coverage : DataFrame, shape (runs, regions), optional
        Shares from 0 to 1. By default they are read from the ``sub-*`` folders.

    Returns
    -------
    matplotlib.figure.Figure
        The median and the lowest coverage, in percent, of each region and of each run.
    """
    coverage = read_coverage(results) if coverage is None else coverage
    if coverage.empty:
        raise InputError("has no run with a coverage table; they need images.", results.output_dir)
    figure, grid = panels(2, 2, 50)
    threshold = 100 * results.settings.atlas.min_coverage
    for axes, table, name in zip(grid, (coverage, coverage.T), ("Regions", "Runs"), strict=True):
        table = 100 * table.iloc[:, np.argsort(table.min().to_numpy(), kind="stable")]
        ranks = np.arange(1, table.shape[1] + 1)
        axes.plot(ranks, table.median(), color=style.color(0), label="median")
        axes.plot(ranks, table.min(), ".", ms=2.5, color=style.RED, label="lowest")
        axes.axhline(threshold, color=style.INK, ls="--", lw=0.7, label="threshold")
        axes.set(xlabel=f"{name}, by their lowest coverage", ylabel="Coverage (%)", ylim=(-3, 103))
        axes.locator_params(axis="x", integer=True)
    grid[1].legend(loc="lower right", ncols=3, columnspacing=1)
    return figure


@styled
def plot_atlas_overlay(results: ModelResults, participant_id: str) -> Figure:
    """Draw the atlas's borders over the mean image of a subject's least covered run.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    participant_id : str
        The subject, such as ``"sub-01"``, who must have NIfTI runs.

    Returns
    -------
    matplotlib.figure.Figure
        Slices of the image, with the regions' borders.
    """
    runs = subject_snapshots(results, read_coverage(results))
    runs = runs[runs[SUBJECT] == participant_id]
    if runs.empty:
        raise InputError(
            f"has no image of {participant_id!r}; give a participant_id with NIfTI runs.",
            results.output_dir,
        )
    figure = Figure((style.WIDTH / style.MM_PER_INCH, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.imshow(atlas_overlay(runs["path"].iloc[0], 400))
    axes.set_title(plain(runs["name"].iloc[0], 110))
    axes.set_axis_off()
    return figure
