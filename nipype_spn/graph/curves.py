"""A weighted graph's measures as functions of cost, each computed once and only when asked for."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from nipype_spn.errors import InputError, SettingsError
from nipype_spn.graph import weighted
from nipype_spn.graph._neighborhoods import local_curves
from nipype_spn.graph._paths import UNREACHABLE, PathCurves, path_curves
from nipype_spn.graph._triangles import triangle_curves
from nipype_spn.graph.measures import Measure
from nipype_spn.graph.ranking import Ranking

MetricName = str | Callable[[np.ndarray], Any]

# One pass gives these at every level.
KERNEL_CURVES = (
    "cost",
    "global_efficiency",
    "local_efficiency",
    "cost_efficiency",
    "giant_component",
    "clustering",
    "distance_efficiency",
    "distance_cost",
)
CURVES = (*KERNEL_CURVES, "distance_local_efficiency")
PEAK_METRICS = ("max_cost_efficiency", "peak_cost")
WEIGHT_METRICS = ("weighted_cost", "standardized_cost", "weighted_efficiency")
REGIONAL_METRICS = ("regional_efficiency", "degree")
_BUILT_IN = (*CURVES, *PEAK_METRICS, *WEIGHT_METRICS)


def is_level_by_level(metric: str | Measure) -> bool:
    """Tell whether a metric has no kernel, so that each level costs an evaluation."""
    return metric not in (*KERNEL_CURVES, *PEAK_METRICS, *WEIGHT_METRICS)


def resolve_metrics(
    metrics: MetricName | Iterable[MetricName], seed: int
) -> dict[str, str | Measure]:
    """Map the metrics' names to themselves where they are built in, and otherwise to measures."""
    resolved: dict[str, str | Measure] = {}
    given = [metrics] if isinstance(metrics, str) or callable(metrics) else metrics
    for metric in dict.fromkeys(given):
        if isinstance(metric, str) and metric in _BUILT_IN:
            resolved[metric] = metric
            continue
        measure = Measure.of(metric, seed)
        if measure.name in (*resolved, *_BUILT_IN):
            raise SettingsError(f"Two metrics are named {measure.name}; rename your function.")
        resolved[measure.name] = measure
    return resolved


class Curves:
    """The curves of one ranking, from level 1 to ``last`` (default: every level).

    ``masses`` (integrations, last) and ``snapshots`` ask :attr:`paths` for regional values.
    """

    def __init__(
        self,
        ranking: Ranking,
        last: int | None = None,
        masses: np.ndarray | None = None,
        snapshots: np.ndarray | None = None,
    ) -> None:
        if ranking.n_nodes > UNREACHABLE:
            raise InputError(
                f"The matrix has {ranking.n_nodes} regions, and the limit is {UNREACHABLE}; use a "
                "coarser atlas."
            )
        self.ranking = ranking
        self._graph = (ranking.rows[:last], ranking.columns[:last], ranking.n_nodes)
        self._regional = (masses, snapshots)
        self._whole: dict[str, np.ndarray] = {}
        self._single: dict[tuple[str | Measure, int], float] = {}

    @cached_property
    def paths(self) -> PathCurves:
        """Everything that follows from the whole graph's shortest paths."""
        return path_curves(*self._graph, *self._regional)

    def at(self, metric: str | Measure, levels: np.ndarray) -> np.ndarray:
        """Return a metric at these numbers of edges."""
        if isinstance(metric, str) and metric in KERNEL_CURVES:
            return self._curve(metric)[levels - 1]
        values = np.array([self._value(metric, level) for level in levels.tolist()])
        if isinstance(metric, Measure):
            return values
        complete = self._value(metric, self.ranking.n_levels)
        return values / complete if complete else values

    def along(self, metric: str | Measure, levels: np.ndarray) -> np.ndarray:
        """Do as :meth:`at` does for strictly rising levels; a stretch of a curve is not copied."""
        unbroken = levels[-1] - levels[0] == len(levels) - 1
        if unbroken and isinstance(metric, str) and metric in KERNEL_CURVES:
            return self._curve(metric)[levels[0] - 1 : levels[-1]]
        return self.at(metric, levels)

    def _curve(self, name: str) -> np.ndarray:
        if name not in self._whole:
            self._whole[name] = self._compute(name)
        return self._whole[name]

    def _compute(self, name: str) -> np.ndarray:
        match name:
            case "cost":
                return np.arange(1, len(self._graph[0]) + 1) / self.ranking.n_levels
            case "global_efficiency":
                return self.paths.efficiency
            case "giant_component":
                return self.paths.giant_component
            case "cost_efficiency":
                return self.paths.efficiency - self._curve("cost")
            case "local_efficiency":
                self._whole["clustering"], efficiency = local_curves(*self._graph)
                return efficiency
            case "clustering":
                return triangle_curves(*self._graph)[0]
            case "distance_efficiency":
                return weighted.distance_efficiency(self.ranking)
            case _:
                return weighted.distance_cost(self.ranking)

    def _value(self, metric: str | Measure, level: int) -> float:
        if (metric, level) not in self._single:
            self._single[metric, level] = (
                metric(self.ranking.adjacency(level))
                if isinstance(metric, Measure)
                else weighted.distance_local_efficiency(self.ranking, level)
            )
        return self._single[metric, level]
