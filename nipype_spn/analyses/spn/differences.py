"""Differential statistical parametric networks: edges and nodes that the model's terms change."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nipype_spn.analyses.spn.family_wise import correct_edges
from nipype_spn.errors import SpnWarning
from nipype_spn.settings.model import ModelSettings
from nipype_spn.stats.columns import Values
from nipype_spn.stats.draws import Draws
from nipype_spn.stats.error_models import error_model
from nipype_spn.stats.error_models.unstructured import sphericity
from nipype_spn.stats.hypotheses import Contrast, follow_ups
from nipype_spn.stats.inference import Outcomes, new_columns_last, null_draws
from nipype_spn.stats.long_tables import Wide, label_outcomes
from nipype_spn.stats.model_matrix import ModelMatrix, build_model_matrix
from nipype_spn.stats.nbs import Components
from nipype_spn.stats.pooling import positions_by_code, row_codes
from nipype_spn.stats.sides import SIDES

_MAUCHLY_LEVEL = 0.05
#: Sphericity is flagged where Mauchly's test rejects it three times as often as chance would.
_FLAGGED_SHARE = 3 * _MAUCHLY_LEVEL
_FEWEST_FLAGGED = 3


@dataclass(frozen=True)
class EdgeInference:
    """One scale's results; ``outcome`` is an edge's position in ``triu_indices`` order.

    In ``contrasts``, ``contrast`` is a position in ``follow_ups``.
    """

    tests: pd.DataFrame
    contrasts: pd.DataFrame
    follow_ups: Sequence[Contrast]
    components: pd.DataFrame


def infer_edges(
    z: Values, nodes: int, layout: ModelMatrix, model: ModelSettings, seed: int
) -> EdgeInference:
    """Test every term and follow-up contrast on (design rows, edges) Fisher z."""
    wanted = [] if model.edge_contrasts == "none" else follow_ups(layout, model)
    edges = Outcomes(z, seed=seed, statistic=None)
    listed = model.edge_contrasts != "all"
    tests, contrasts = edges.test(layout, model, wanted, significant_only=listed)
    components = pd.DataFrame()
    permuted = model.correction != "fdr" and not error_model(layout, model.covariance).is_robust
    for name in layout.cell_covariates if permuted else ():
        warnings.warn(
            f"Permutations test {name} within subjects only; its estimate, F, p and q also draw "
            "on differences between subjects.",
            SpnWarning,
            stacklevel=2,
        )
    if model.correction != "fdr":

        def p_fwe(values: Values, draws: Draws) -> np.ndarray:
            return correct_edges(values, nodes, draws, model).columns["p_fwe"]

        edges = replace(edges, statistic=p_fwe)
        found = {
            term.name: correct_edges(z, nodes, null_draws(layout, term, model, seed), model)
            for term in layout.terms
        }
        added = pd.concat((pd.DataFrame(own.columns) for own in found.values()), ignore_index=True)
        tests = tests.join(added)
        if model.correction == "nbs":
            components = pd.concat(
                _component_table(own.components, term, nodes, model)
                for term, own in found.items()
                if own.components
            )
    contrasts["sign"] = (np.sign(contrasts["estimate"]) * (contrasts["q"] <= model.alpha)).fillna(0)
    tests = _decide(edges.check(tests, layout, model), layout, model)
    return EdgeInference(
        tests, new_columns_last(contrasts.astype({"sign": int})), wanted, components
    )


def infer_nodes(wide: Wide, model: ModelSettings, seed: int) -> pd.DataFrame:
    """Test every term on each ``node``'s measures, correcting each ``metric`` over nodes."""
    layout = build_model_matrix(wide.design, model.parsed)
    families = positions_by_code(row_codes(wide.outcomes, ["metric"]))
    # Wavelet coefficients sum to zero over a run, so neighbouring blocks' means are negatively
    # correlated; a subject variance held at zero would then inflate F.
    measures = Outcomes(wide.values, families, seed, bounded=False)
    tests = measures.check(measures.test(layout, model)[0], layout, model)
    return label_outcomes(_decide(tests, layout, model), wide.outcomes)


def sphericity_table(z: Values, layout: ModelMatrix, model: ModelSettings) -> pd.DataFrame:
    """Sum up Mauchly's tests over edges, and warn where the model leans on what they reject."""
    assumed = error_model(layout, model.covariance).assumes_sphericity
    rows = []
    for term, (p, epsilon) in sphericity(z, layout).items():
        tested = ~np.isnan(p)
        if not tested.any():
            continue
        rejected = p[tested] < _MAUCHLY_LEVEL
        share = rejected.mean()
        flagged = assumed and share > _FLAGGED_SHARE and rejected.sum() >= _FEWEST_FLAGGED
        rows.append((term, len(rejected), share, np.median(epsilon[tested]), assumed, flagged))
        if flagged:
            warnings.warn(
                f"Sphericity over {term} fails on {share:.0%} of edges, so its tests may find too "
                "much; use --covariance robust, or --covariance unstructured.",
                SpnWarning,
                stacklevel=2,
            )
    columns = ["term", "edges", "share_rejected", "median_epsilon", "assumed", "flagged"]
    return pd.DataFrame(rows, columns=columns)


def _decide(tests: pd.DataFrame, layout: ModelMatrix, model: ModelSettings) -> pd.DataFrame:
    for name in tests.columns.intersection(["p_fwe", "tfnbs"]):
        tests[name] = tests[name].where(tests["p"].notna())
    significant = tests["p_fwe" if "p_fwe" in tests else "q"] <= model.alpha
    undirected = tests["term"].isin([term.name for term in layout.terms if not term.has_direction])
    sign = np.sign(tests["estimate"])
    if side := SIDES[model.alternative]:
        # Permutations test a covariate of cells within subjects, where its sign may differ.
        sign = sign.mask(tests["df1"] == 1, side)
    sign = sign.where(significant, 0).mask(undirected)
    return new_columns_last(
        tests.assign(significant=significant.astype(int), sign=sign.astype("Int64"))
    )


def _component_table(
    found: Components, term: str, nodes: int, model: ModelSettings
) -> pd.DataFrame:
    ends = np.array(np.triu_indices(nodes, 1))
    members = [np.flatnonzero(found.labels == label + 1) for label in range(len(found.p))]
    return pd.DataFrame(
        {
            "term": term,
            "component": np.arange(1, len(members) + 1),
            "nodes": np.array([len(np.unique(ends[:, edges])) for edges in members], dtype=int),
            "edges": np.array([len(edges) for edges in members], dtype=int),
            "measure": model.nbs_measure,
            "size": found.size,
            "threshold": found.threshold,
            "p_fwe": found.p,
            "significant": (found.p <= model.alpha).astype(int),
        }
    )
