"""Measure each cell at matched strength, and test the model on the values."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from nipype_spn.analyses.cost.matching import Matching, Recipe, coefficients_of
from nipype_spn.analyses.measures.compute import widen_columns
from nipype_spn.errors import DesignError, SpnWarning
from nipype_spn.graph.cost_plan import INTEGRATION_COLUMNS, CostPlan
from nipype_spn.graph.curves import WEIGHT_METRICS, Curves
from nipype_spn.graph.integration import requested_integrations
from nipype_spn.graph.ranking import Ranking
from nipype_spn.graph.regional import REGIONAL_MEASURES
from nipype_spn.settings import CostSettings, ModelSettings
from nipype_spn.signal.weakening import edge_correlations, standardized, weakened_windows
from nipype_spn.stats.corrections import bonferroni, fdr
from nipype_spn.stats.design import BAND_COLUMNS, split_scales
from nipype_spn.stats.long_tables import infer_wide
from nipype_spn.stats.model_matrix import ModelMatrix, build_model_matrix
from nipype_spn.stats.pooling import positions_by_code, row_codes

TEST_COLUMNS = ["metric", "term", "estimate", "p_measured", "p_matched", "p", "level", "reference"]
_VALUE_COLUMNS = ["measured_value", "matched_value", "matched_volumes", "own_share", "shared_share"]
# These read the weights themselves, so matching would remove what they measure.
NOT_TOPOLOGY = (
    *WEIGHT_METRICS, "cost", "distance_efficiency", "distance_cost", "distance_local_efficiency",
    *REGIONAL_MEASURES,  # Only measures of the whole graph are matched.
)  # fmt: skip


class MatchedCell(NamedTuple):
    """One cell's values, each of shape (outcomes,)."""

    measured: np.ndarray
    matched: np.ndarray


class MatchedTables(NamedTuple):
    """A row per band, outcome and term; and a row per cell and outcome."""

    tests: pd.DataFrame
    values: pd.DataFrame


class CellMatcher:
    """Measure cells on ``n_nodes`` regions as they are, and at matched strength.

    It takes the ranking, the costs and the metrics of binary graphs from ``settings``.
    """

    def __init__(
        self,
        n_nodes: int,
        settings: CostSettings,
        seed: int,
        max_edges: int | None = None,
        estimator: str = "pearson",
    ) -> None:
        self.n_nodes, self.settings, self.seed = n_nodes, settings, seed
        self._center = estimator != "uncentered"
        n_levels = n_nodes * (n_nodes - 1) // 2
        asked = requested_integrations(settings, n_levels)
        integrations = list(dict.fromkeys(over.capped(max_edges or n_levels) for over in asked))
        metrics = [name for name in settings.cost_metrics if name not in NOT_TOPOLOGY]
        self.plan = CostPlan.of(metrics, integrations, settings, seed)

    @property
    def has_work(self) -> bool:
        """Whether the settings ask for any draw, and for any metric that can be matched."""
        return bool(self.settings.matched_draws and self.plan.rows)

    def measured_in(self, values: np.ndarray, outcomes: pd.DataFrame) -> np.ndarray:
        """Pick this matcher's columns from the cost analysis's (cells, ``outcomes``) values."""
        names = self.plan.labels()["metric"].unique()
        return np.hstack([values[:, (outcomes["metric"] == name).to_numpy()] for name in names])

    def __call__(self, coefficients: np.ndarray, recipe: Recipe) -> MatchedCell:
        """Measure one (volumes, N) cell, as it is and at matched strength."""
        edges = edge_correlations(self._standardized(coefficients), center=self._center)
        return MatchedCell(self.measure(edges), self.matched(coefficients, recipe))

    def matched(self, coefficients: np.ndarray, recipe: Recipe) -> np.ndarray:
        """Return every outcome of one (volumes, N) cell at matched strength."""
        values, rng = (
            self._standardized(coefficients),
            np.random.default_rng([self.seed, recipe.stream]),
        )
        shares, draws = (recipe.own, recipe.shared), self.settings.matched_draws
        windows = weakened_windows(values, recipe.volumes, *shares, recipe.echoes, draws, rng)
        found = [self.measure(edge_correlations(own, center=self._center)) for own in windows]
        return np.mean(found, axis=0)

    def _standardized(self, coefficients: np.ndarray) -> np.ndarray:
        return standardized(np.asarray(coefficients, dtype=float), center=self._center)

    def measure(self, edges: np.ndarray) -> np.ndarray:
        """Return every outcome of one upper triangle."""
        ranking = Ranking.of_edges(edges, self.n_nodes, self.settings.rank)
        return self.plan.evaluate(edges, Curves(ranking, self.plan.last))[:, 0]


def matched_tables(
    matching: Matching, cells: Mapping[int, MatchedCell], matcher: CellMatcher
) -> MatchedTables:
    """Test every term on the measured and on the matched values, and join the two answers.

    ``cells`` has the matcher's result for each of ``matching.recipes``, under the same key.
    """
    design, model, outcomes = matching.design, matching.model, matcher.plan.labels()
    bands = [name for name in BAND_COLUMNS if name in design]
    planned = np.array(sorted(matching.recipes), dtype=int)
    tests, values = [], []
    for at in split_scales(design.loc[planned]) if len(planned) else ():
        layout = build_model_matrix(design.loc[planned[at]], model.parsed)
        rows = planned[at][layout.rows]
        measured, matched = map(np.array, zip(*(cells[row] for row in rows), strict=True))
        try:
            found = _band_tests(design.loc[rows], measured, matched, layout, model)
        except DesignError as error:
            if not matching.exclusions:
                raise
            message = f"Too few cells are left for the tests at matched strength: {error}"
            warnings.warn(message, SpnWarning, stacklevel=2)
            continue
        tests.append(found.join(outcomes, on="position"))
        recipes = [matching.recipes[row] for row in rows]
        each = design.loc[rows].assign(
            matched_volumes=[recipe.volumes for recipe in recipes],
            own_share=[recipe.own for recipe in recipes],
            shared_share=[recipe.shared for recipe in recipes],
        )
        each = each.merge(outcomes, how="cross")
        values.append(each.assign(measured_value=measured.ravel(), matched_value=matched.ravel()))
    corrected = ["q", "p_bonferroni", "q_bonferroni"]
    test_columns = [*bands, "metric", *INTEGRATION_COLUMNS, *TEST_COLUMNS[1:], *corrected]
    value_columns = [*design, *outcomes, *_VALUE_COLUMNS]
    if not tests:
        return MatchedTables(*(pd.DataFrame(columns=own) for own in (test_columns, value_columns)))
    table = pd.concat(tests, ignore_index=True)
    families = positions_by_code(row_codes(table, [*bands, "term", *INTEGRATION_COLUMNS]))
    for check in ("", "_robust") if "p_robust" in table else ("",):
        q = np.full(len(table), np.nan)
        for family in families:
            q[family] = fdr(table[f"p{check}"].to_numpy()[family])
        table[f"q{check}"] = q
    test_columns += ["p_robust", "q_robust"] * ("p_robust" in table)
    test_columns += ["alternative"] * ("alternative" in table)
    table[corrected[1:]] = bonferroni(table[["p", "q"]].to_numpy(), len(tests))
    return MatchedTables(table[test_columns], pd.concat(values, ignore_index=True)[value_columns])


def _band_tests(
    design: pd.DataFrame,
    measured: np.ndarray,
    matched: np.ndarray,
    layout: ModelMatrix,
    model: ModelSettings,
) -> pd.DataFrame:
    both, count = np.hstack([measured, matched]), measured.shape[1]
    # No formula can name a column with a backquote, so this one is free.
    positions = pd.DataFrame({"`position`": range(2 * count)})
    scales = list(widen_columns(both, positions, design, model))
    plain = replace(model, correction="fdr")  # The table has no p_fwe.
    tests = infer_wide(scales, list(scales[0].outcomes), plain, (), None, 0).tests
    tests = tests.rename(columns={"`position`": "position"})
    before = tests[tests["position"] < count].reset_index(drop=True)
    after = tests[tests["position"] >= count].reset_index(drop=True)
    effects = coefficients_of(both, layout)
    products = effects[:, :count] * effects[:, count:]
    overlap = {term.name: products[term.columns].sum(axis=0) for term in layout.terms}
    agreement = np.where(
        before["df1"] == 1,
        before["estimate"] * after["estimate"],
        [overlap[term][at] for term, at in zip(before["term"], before["position"], strict=True)],
    )
    tests = after.assign(position=before["position"], p_measured=before["p"], p_matched=after["p"])
    for name in tests.columns.intersection(["p", "p_robust"]):
        larger = np.maximum(before[name], after[name])
        tests[name] = larger.where((agreement > 0) | larger.isna(), 1.0)
    return tests
