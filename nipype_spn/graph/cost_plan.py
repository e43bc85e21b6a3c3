"""The integrals wanted from every matrix of a study, worked out once."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Self

import numpy as np
import pandas as pd

from nipype_spn.errors import SpnWarning
from nipype_spn.graph import weighted
from nipype_spn.graph.curves import (
    PEAK_METRICS,
    WEIGHT_METRICS,
    Curves,
    MetricName,
    is_level_by_level,
    resolve_metrics,
)
from nipype_spn.graph.integration import Integration, Quadrature
from nipype_spn.graph.measures import Measure
from nipype_spn.settings.cost import UNIFORM, CostSettings

INTEGRATION_COLUMNS = ["cost_min", "cost_max", "beta_a", "beta_b", "method"]


@dataclass(frozen=True)
class _Row:
    metric: str | Measure
    label: dict[str, str | float]
    quadrature: Quadrature | None = None


def describe(integration: Integration, method: str) -> dict[str, str | float]:
    """Return the columns that say how a value was integrated."""
    fields = asdict(integration) | {"method": method}
    return {name: fields[name] for name in INTEGRATION_COLUMNS}


@dataclass(frozen=True)
class CostPlan:
    """Each metric under each integration. All matrices share the levels of a grid or a sample."""

    rows: tuple[_Row, ...]
    efficiency_weights: str

    @classmethod
    def of(
        cls,
        metrics: MetricName | Iterable[MetricName],
        integrations: Sequence[Integration],
        settings: CostSettings,
        seed: int,
    ) -> Self:
        """Cross the metrics with the integrations, by the methods that the settings name."""
        quadrature = cache(lambda over, method: Quadrature.of(over, method, settings, seed))
        # A peak has no distribution, and needs a range wherever one is asked for.
        ranges = [over for over in integrations if over.first < over.last] or integrations
        peak_ranges = [replace(over, beta_a=UNIFORM[0], beta_b=UNIFORM[1]) for over in ranges]
        unweighted: dict[str, str | float] = dict.fromkeys(["beta_a", "beta_b"], math.nan)
        rows = []
        for name, metric in resolve_metrics(metrics, seed).items():
            if metric in WEIGHT_METRICS:
                whole = dict.fromkeys(INTEGRATION_COLUMNS, math.nan) | {"method": "exact"}
                rows.append(_Row(metric, {"metric": name, **whole}))
                continue
            peak = metric in PEAK_METRICS
            method = settings.measure_method if is_level_by_level(metric) else settings.cost_method
            for over in dict.fromkeys(peak_ranges if peak else integrations):
                label = {"metric": name} | describe(over, method) | (unweighted if peak else {})
                rows.append(_Row(metric, label, quadrature(over, method)))
        return cls(tuple(rows), settings.efficiency_weights)

    @property
    def last(self) -> int:
        """The highest level needed."""
        return max((row.quadrature.levels[-1] for row in self.rows if row.quadrature), default=0)

    def labels(self) -> pd.DataFrame:
        """Name the rows of :meth:`evaluate`."""
        columns = ["metric", *INTEGRATION_COLUMNS]
        return pd.DataFrame([row.label for row in self.rows], columns=columns)

    def evaluate(self, edges: np.ndarray, curves: Curves) -> np.ndarray:
        """Return each row's value and Monte Carlo standard error, shape (rows, 2).

        ``edges`` is the upper triangle that ``curves`` has ranked.
        """
        estimates = [self._estimate(row, edges, curves) for row in self.rows]
        return np.array(estimates, dtype=float).reshape(-1, 2)

    def _estimate(self, row: _Row, edges: np.ndarray, curves: Curves) -> tuple[float, float]:
        if row.quadrature is None:
            if row.metric == "weighted_efficiency":
                n_nodes = curves.ranking.n_nodes
                return weighted.efficiency_of_edges(edges, n_nodes, self.efficiency_weights), np.nan
            standardize = row.metric == "standardized_cost"
            return weighted.mean_weight(edges, standardize=standardize), np.nan
        levels = row.quadrature.levels
        if row.metric in PEAK_METRICS:
            gains = curves.along("cost_efficiency", levels)
            # Levels that tie but for rounding are equal, and the cheapest of them is the peak.
            peak = levels[np.argmax(gains >= gains.max() - 1e-13)] / curves.ranking.n_levels
            return (peak if row.metric == "peak_cost" else gains.max()), np.nan
        estimate = row.quadrature.estimate(curves.along(row.metric, levels))
        if math.isfinite(estimate[0]):
            return estimate
        warnings.warn(
            f"{row.label['metric']} is undefined at some costs from {row.label['cost_min']:g} to "
            f"{row.label['cost_max']:g}, so its integral is n/a; narrow the range.",
            SpnWarning,
            stacklevel=2,
        )
        return np.nan, np.nan
