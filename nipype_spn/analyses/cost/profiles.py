"""Everything that the cost analysis takes from one matrix, in one pass, and its tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nipype_spn.graph.cost_plan import CostPlan, describe
from nipype_spn.graph.curves import REGIONAL_METRICS, Curves, is_level_by_level, resolve_metrics
from nipype_spn.graph.integration import (
    Quadrature,
    requested_integrations,
    sensitivity_integrations,
    spread_levels,
)
from nipype_spn.graph.measures import Measure
from nipype_spn.graph.null_graphs import rewired_columns
from nipype_spn.graph.ranking import Ranking, upper_triangle
from nipype_spn.graph.regional import REGIONAL_MEASURES, regional_integrals
from nipype_spn.graph.validation import checked_matrix
from nipype_spn.settings.cost import EFFICIENCIES, CostSettings

_ALWAYS_DRAWN = (*EFFICIENCIES, "clustering", "giant_component")
_DRAWN_IF_ASKED = ("distance_efficiency", "distance_cost")


class Profile(NamedTuple):
    """One matrix's results; the regional axis is (efficiency, degree)."""

    metrics: np.ndarray  # (rows of the plan, 2): value and standard error
    sensitivity: np.ndarray  # the same
    regional: np.ndarray  # (integrations, 2, N)
    curves: dict[str, np.ndarray]  # each (points,)
    regional_curves: np.ndarray  # (points, 2, N), or empty
    further_regional: np.ndarray  # (integrations, regional measures asked for, N)
    zeros: int
    tied: int

    def values(self) -> dict[str, np.ndarray]:
        """Return a vector for each tested table, in the order of its rows, and for each curve."""
        regional = np.append(self.regional, self.further_regional)
        tested = {"metrics": self.metrics[:, 0], "sensitivity": self.sensitivity[:, 0]}
        return tested | {"regional": regional} | self.curves


class Profiler:
    """Measure matrices on the regions ``names``, over costs up to ``max_edges`` (default: all).

    In its tables, the column ``matrix`` counts the profiles from 0.
    """

    def __init__(
        self, names: Sequence[str], settings: CostSettings, seed: int, max_edges: int | None = None
    ) -> None:
        self.names, self.settings, self.seed = list(names), settings, seed
        n_levels = len(names) * (len(names) - 1) // 2
        last = min(max_edges or n_levels, n_levels)
        asked = requested_integrations(settings, n_levels)
        integrations = list(dict.fromkeys(over.capped(last) for over in asked))
        metrics = ["weighted_cost", *_whole_graph_metrics(settings)]
        if "max_cost_efficiency" in metrics:
            metrics.insert(metrics.index("max_cost_efficiency") + 1, "peak_cost")
        self.plan = CostPlan.of(metrics, integrations, settings, seed)
        varied = [over.capped(last) for over in sensitivity_integrations(n_levels)]
        self.sensitivity = CostPlan.of(
            ["weighted_cost", *EFFICIENCIES] if settings.sensitivity else [],
            varied,
            CostSettings(),
            seed,
        )
        method = settings.cost_method
        self.integrations = pd.DataFrame([describe(over, method) for over in integrations])
        self._masses = np.array(
            [Quadrature.of(over, method, settings, seed).spread(n_levels) for over in integrations]
        )
        self._further = [name for name in REGIONAL_MEASURES if name in settings.cost_metrics]
        self._quadratures = [
            Quadrature.of(over, settings.measure_method, settings, seed)
            for over in (integrations if self._further else ())
        ]
        self.levels = spread_levels(last, settings.curve_points)
        self._grid = pd.DataFrame({"edges": self.levels, "cost": self.levels / n_levels})
        self._drawn = [*_ALWAYS_DRAWN, *(name for name in _DRAWN_IF_ASKED if name in metrics)]

    def __call__(self, matrix: np.ndarray) -> Profile:
        """Measure one (N, N) matrix."""
        return self.of_edges(upper_triangle(checked_matrix(matrix)))

    def of_edges(self, edges: np.ndarray) -> Profile:
        """Measure one finite upper triangle."""
        settings = self.settings
        ranking = Ranking.of_edges(edges, len(self.names), settings.rank)
        snapshots = self.levels if settings.regional_curves else None
        curves = Curves(ranking, masses=self._masses, snapshots=snapshots)
        drawn = {name: curves.at(name, self.levels) for name in self._drawn}
        return Profile(
            self.plan.evaluate(edges, curves),
            self.sensitivity.evaluate(edges, curves),
            curves.paths.regional_integrals,
            drawn | rewired_columns(ranking, self.levels, settings.rewired_graphs, self.seed),
            curves.paths.regional_curves,
            regional_integrals(ranking, self._further, self._quadratures),
            ranking.n_zeros,
            ranking.n_tied,
        )

    def metrics_table(self, profiles: Sequence[Profile]) -> pd.DataFrame:
        """Return a row per matrix, metric and integration."""
        values = np.concatenate([profile.metrics for profile in profiles])
        table = _repeated(self.plan.labels(), len(profiles)).assign(value=values[:, 0])
        sampled = (table["method"] == "monte-carlo").any()
        return table.assign(standard_error=values[:, 1]) if sampled else table

    def sensitivity_table(self, profiles: Sequence[Profile]) -> pd.DataFrame:
        """Return both efficiencies under the integrations of the sensitivity table."""
        values = np.concatenate([profile.sensitivity[:, 0] for profile in profiles])
        return _repeated(self.sensitivity.labels(), len(profiles)).assign(value=values)

    def regional_labels(self) -> pd.DataFrame:
        """Return a row per integration, regional metric and region, in that nesting.

        The measures that were asked for follow all rows of efficiency and degree.
        """
        labels = self.integrations.merge(self._regions(REGIONAL_METRICS), how="cross")
        if self._further:
            further = self.integrations.assign(method=self.settings.measure_method)
            labels = pd.concat([labels, further.merge(self._regions(self._further), how="cross")])
        return labels[["node", "metric", *self.integrations]]

    def regional_table(self, profiles: Sequence[Profile]) -> pd.DataFrame:
        """Return the rows of :meth:`regional_labels` for each matrix."""
        values = np.ravel([profile.values()["regional"] for profile in profiles])
        return _repeated(self.regional_labels(), len(profiles)).assign(value=values)

    def curves_table(self, profiles: Sequence[Profile]) -> pd.DataFrame:
        """Return a row per matrix and written level."""
        columns = {
            name: np.concatenate([profile.curves[name] for profile in profiles])
            for name in profiles[0].curves
        }
        return _repeated(self._grid, len(profiles)).assign(**columns)

    def regional_curves_table(self, profiles: Sequence[Profile]) -> pd.DataFrame:
        """Return a row per matrix, written level and region."""
        labels = self._grid.merge(pd.DataFrame({"node": self.names}), how="cross")
        values = np.concatenate([profile.regional_curves for profile in profiles])
        return _repeated(labels, len(profiles)).assign(
            regional_efficiency=values[:, 0].ravel(), degree=values[:, 1].ravel().astype(int)
        )

    def _regions(self, metrics: Sequence[str]) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([metrics, self.names], names=["metric", "node"])
        return index.to_frame(index=False)


def is_slow(settings: CostSettings) -> bool:
    """Tell whether the settings ask for anything that is computed level by level."""
    return settings.rewired_graphs > 0 or any(map(is_level_by_level, settings.cost_metrics))


def try_measures(settings: CostSettings, n_nodes: int, seed: int) -> None:
    """Call each outside measure on one random graph, so that a wrong one fails at once."""
    for metric in resolve_metrics(_whole_graph_metrics(settings), seed).values():
        if isinstance(metric, Measure):
            weights = np.random.default_rng(seed).random(n_nodes * (n_nodes - 1) // 2)
            metric(Ranking.of_edges(weights, n_nodes, "signed").adjacency(len(weights) // 4 + 1))


def _whole_graph_metrics(settings: CostSettings) -> list[str]:
    return [name for name in settings.cost_metrics if name not in REGIONAL_MEASURES]


def _repeated(labels: pd.DataFrame, times: int) -> pd.DataFrame:
    texts = [name for name, column in labels.items() if column.dtype.kind == "O"]
    labels = labels.astype(dict.fromkeys(texts, "category"))
    table = labels.iloc[np.tile(np.arange(len(labels)), times)].reset_index(drop=True)
    table.insert(0, "matrix", np.repeat(np.arange(times), len(labels)))
    return table
