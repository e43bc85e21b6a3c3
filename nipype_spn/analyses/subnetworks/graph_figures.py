"""Figures of the group's filtered mean matrices, and of each subject's metrics."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.path import Path

from nipype_spn.analyses.subnetworks import tables as subnetworks
from nipype_spn.analyses.subnetworks.figures import (
    draw_module_key,
    draw_module_matrices,
    module_marker,
    module_places,
)
from nipype_spn.analyses.subnetworks.text import module_metric
from nipype_spn.presentation import style
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.brain import Layout
from nipype_spn.presentation.points import draw_subjects
from nipype_spn.presentation.regions import coordinates, edge_ends
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.sheet import Sheet
from nipype_spn.presentation.style import MOST_COMBINATIONS, panels, plain, styled

MOST_EDGES, MOST_METRICS = 600, 6
_KEYS = ["metric", "module_a", "module_b"]


@styled
def plot_module_network(results: ModelResults) -> Figure:
    """Draw the reference's filtered mean matrix on the brain, with the modules in colour.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        Its strongest edges, up to 600.
    """
    names, places = module_places(results)
    name, rows = results.cells(results.require(subnetworks.FILTERED_MEANS))[0]
    layout = Layout(results.regions.index, coordinates(results), np.argsort(places, kind="stable"))
    sheet = Sheet(max(layout.height + 2, 4.0 * (len(names) // 2 + 2)))
    sheet.text(1, 2.5, plain(name), size=7.5)
    layout.backdrop(sheet, 1, np.ones(len(places)))
    ends = _strongest(results, rows)
    for color, own in _by_module(ends[layout.placed[ends].all(axis=1)], places, len(names)):
        layout.edges(sheet, 1, own, color)
    draw_module_key(sheet, layout, names, places)
    return sheet.figure


@styled
def plot_filtered_means(results: ModelResults) -> Figure:
    """Draw each combination's filtered mean matrix, by module: as a matrix, and on a circle.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        Up to 8 cells, with up to 600 edges on each circle.
    """
    names, places = module_places(results)
    combinations = results.cells(results.require(subnetworks.FILTERED_MEANS))[:MOST_COMBINATIONS]
    sheet, boxes = draw_module_matrices(
        results, combinations, "Weight (|Fisher z|)", room_below=True
    )
    angles = 2 * np.pi * (np.argsort(np.argsort(places, kind="stable")) + 0.5) / len(places)
    for (x, y, side), (_, rows) in zip(boxes, combinations, strict=True):
        centre = np.array([x + side / 2, y + 1.5 * side + 5])
        points = centre + (side / 2 - 1) * np.column_stack([np.sin(angles), -np.cos(angles)])
        for color, ends in _by_module(_strongest(results, rows), places, len(names)):
            a, b = points[ends[:, 0]], points[ends[:, 1]]
            corners = np.stack([a, centre + 0.45 * ((a + b) / 2 - centre), b], axis=1)
            codes = np.tile([Path.MOVETO, Path.CURVE3, Path.CURVE3], len(ends))
            sheet.stroke(Path(corners.reshape(-1, 2), codes), ec=color, lw=0.45, alpha=0.7)
        for place in np.unique(places):
            marker = module_marker(place, len(names))
            sheet.dots(points[places == place], float(np.clip(300 / len(places), 1.5, 4)), **marker)
    return sheet.figure


def _strongest(results: ModelResults, rows: pd.DataFrame) -> np.ndarray:
    return edge_ends(results, rows.nlargest(MOST_EDGES, "weight"))


def _by_module(ends: np.ndarray, places: np.ndarray, count: int) -> list[tuple[str, np.ndarray]]:
    """Split edges into those between modules, in grey, and those of each module, in its colour."""
    a, b = places[ends].T
    owner = np.where((a == b) & (a < count), a, -1)
    return [
        (style.MUTED if place < 0 else module_marker(place, count)["color"], ends[owner == place])
        for place in np.unique(owner)
    ]


@styled
def plot_module_metrics(results: ModelResults) -> Figure:
    """Draw each subject's whole-graph density, and the metrics that best tell cells apart.

    Those are the ones that a logistic regression selected, and then those of the smallest p.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of up to 6 metrics.
    """
    as_text = dict.fromkeys(_KEYS, str)
    metrics = results.require(subnetworks.SUBNETWORK_METRICS).astype(as_text)
    features = results.table(subnetworks.SELECTION_FEATURES)
    features = features.reindex(columns=[*_KEYS, "regression", "selected"])
    tests = results.table("subnetworktests").reindex(columns=[*_KEYS, "p"])
    ranked = [
        features[(features["regression"] == "logistic") & (features["selected"] == 1)],
        tests.dropna(subset="p").sort_values("p", kind="stable"),
    ]
    keys = [("density", "all", "all")]
    keys += [tuple(row) for own in ranked for row in own[_KEYS].astype(as_text).to_numpy()]
    keys = list(dict.fromkeys(keys))[:MOST_METRICS]
    figure, grid = panels(len(keys), 3, 50)
    for axes, key in zip(grid, keys, strict=True):
        rows = metrics[(metrics[_KEYS] == list(key)).all(axis=1)]
        draw_subjects(axes, results.cells(rows, results.main_factors), 30)
        axes.set_ylabel(textwrap.fill(plain(say.capital(module_metric(rows.iloc[0]))), 28))
    return figure
