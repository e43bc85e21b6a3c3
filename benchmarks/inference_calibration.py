"""Trials of the threshold-free statistic, one-sided tests, tests against zero and regional tests.

Each takes a seed and a planted effect, and says what each of its methods found.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks import null_studies as studies
from benchmarks.null_studies import ALPHA, NODES
from nipype_spn.analyses.spn.family_wise import correct_edges
from nipype_spn.graph.integration import Integration, Quadrature
from nipype_spn.graph.ranking import Ranking
from nipype_spn.graph.regional import REGIONAL_MEASURES, regional_integrals
from nipype_spn.graph.small_world import small_world_sigma
from nipype_spn.graph.subnetworks import node_roles
from nipype_spn.settings import CostSettings, ModelSettings
from nipype_spn.stats.corrections import fdr
from nipype_spn.stats.design import prepare_design
from nipype_spn.stats.draws import Draws
from nipype_spn.stats.engine import fit_model
from nipype_spn.stats.inference import Outcomes, null_draws
from nipype_spn.stats.model_matrix import build_model_matrix
from nipype_spn.stats.sides import SIDES
from nipype_spn.stats.zero import ZeroTest

PERMUTATIONS = 199
PLANTED = studies.ENDS[1] < 6
EDGE_METHODS = ("`p`", "FDR", "maxstat", "NBS extent", "TFNBS")
REGION_METHODS = ("σ", "betweenness", "clustering", "participation")
_MODULES = np.arange(NODES) % 4
_POPULATION = 300


def term(
    seed: int, effect: float = 0.0, *, simulate: studies.Simulator, **options: str
) -> list[float]:
    """Test a model's first term, a factor, on every edge; in the order of ``EDGE_METHODS``."""
    model = ModelSettings(**options, n_permutations=PERMUTATIONS)
    design, values = simulate(np.random.default_rng([seed, bool(effect)]))
    layout = build_model_matrix(prepare_design(design, model), model.parsed)
    watched = replace(layout, terms=layout.terms[:1])
    factor = layout.design[layout.terms[0].name]
    shift = (factor == factor.cat.categories[-1]) * (SIDES[model.alternative] or 1)
    values = values + effect * np.outer(shift, PLANTED)
    p = fit_model(values, watched, model.covariance, alternative=model.alternative).p[0]
    # Pooling only raises p-values, so it is skipped where they find nothing anyway.
    if ((q := fdr(p)) <= ALPHA).any():
        q = Outcomes(values, seed=seed).test(watched, model)[0]["q"].to_numpy()
    return _found(p, q, values, null_draws(layout, layout.terms[0], model, seed), effect)


def zero(
    seed: int, effect: float = 0.0, *, simulate: studies.Simulator, side: int = 0
) -> list[float]:
    """Test every edge against zero, over families if there are any."""
    design, values = simulate(np.random.default_rng([seed, bool(effect)]))
    values = values + effect * PLANTED
    clusters = design["family"].to_numpy() if "family" in design else None
    test = ZeroTest(len(values), clusters, side, PERMUTATIONS, seed)
    p = test.table(test.moments(values), ALPHA)["p"].to_numpy()
    return _found(p, fdr(p), values, test, effect)


def one_group(rng: np.random.Generator) -> studies.Study:
    """Draw 24 subjects, of whom four lack each of two regions."""
    design, values = studies.missing_regions(rng)
    return design[::4], values[::4] / np.sqrt(2)


def regions(seed: int, effect: float = 0.0, covariance: str = "intercept") -> list[bool]:
    """Compare 15 patients with 30 controls; in the order of ``REGION_METHODS``.

    With an effect, the patients' first four regions load that much on a second module.
    """
    rng = np.random.default_rng([seed, bool(effect)])
    model = ModelSettings(formula="group", covariance=covariance)
    design = prepare_design(studies.crossed(rng, 45), model)
    chosen, patient = rng.choice(_POPULATION, 45, replace=False), design[["group"]] == "patient"
    values = np.where(patient, _population(effect)[chosen], _population(0.0)[chosen])
    p = fit_model(values, build_model_matrix(design, model.parsed), covariance).p[0]
    counted = slice(4 if effect else None)
    return [
        p[0] <= ALPHA,
        *((fdr(own)[counted] <= ALPHA).any() for own in p[1:].reshape(-1, NODES)),
    ]


@cache
def _population(effect: float) -> np.ndarray:
    """Measure subjects once for all studies: σ, then three measures of each region."""
    rng, levels, rows = np.random.default_rng(0), len(PLANTED), []
    costs = Integration.over((0.15, 0.4), (1, 1), levels)
    grid = Quadrature.of(costs, "grid", CostSettings(grid_points=3), 0)
    for _ in range(_POPULATION):
        loadings = np.eye(4)[:, _MODULES] * rng.uniform(0.5, 1, NODES)
        loadings[:, :4] += effect * np.roll(loadings[:, :4], 1, axis=0)
        r = np.corrcoef((rng.normal(size=(60, 4)) @ loadings + rng.normal(size=(60, NODES))).T)
        ranking = Ranking.of_matrix(r, "signed")
        graphs = [ranking.adjacency(level) for level in grid.levels]
        sigma = grid.weights @ [small_world_sigma(graph, 0) for graph in graphs]
        regional = regional_integrals(ranking, list(REGIONAL_MEASURES), [grid])
        roles = node_roles(graphs[0] * r, _MODULES)
        rows.append([sigma, *regional.ravel(), *roles["participation"]])
    return np.array(rows)


def _found(
    p: np.ndarray, q: np.ndarray, values: np.ndarray, draws: Draws, effect: float
) -> list[float]:
    """Give the share of edges found by ``p``, and whether each correction finds any."""
    # The corrections share one resampling.
    shared = studies.replayed(draws, values)
    corrected = [
        correct_edges(values, NODES, shared, ModelSettings(correction=name)).columns["p_fwe"]
        for name in ("maxstat", "nbs", "tfnbs")
    ]
    counted = PLANTED if effect else slice(None)
    return [np.mean(p[counted] <= ALPHA), *(np.any(c[counted] <= ALPHA) for c in (q, *corrected))]
