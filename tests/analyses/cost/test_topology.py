import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from nipype_spn import cost_integrate, topology_tests, wavelet_coefficients
from nipype_spn.analyses.cost import tables
from nipype_spn.analyses.cost.matched import CellMatcher, matched_tables
from nipype_spn.analyses.cost.matched_behavior import matched_score_tests, plan_score_matching
from nipype_spn.analyses.cost.matching import matched_shares, plan_matching
from nipype_spn.analyses.cost.profiles import Profiler
from nipype_spn.errors import DesignError, InputError, SettingsError, SpnWarning
from nipype_spn.settings import CostSettings, ModelSettings

REGIONS = 16
MODULES = np.kron(np.eye(4), np.ones((4, 4)))
RING = 0.6 ** np.minimum(
    *(np.subtract.outer(*[np.arange(REGIONS)] * 2) * [[[1]], [[-1]]] % REGIONS)
)
PAIRED = pd.DataFrame({"participant_id": np.arange(24) // 2, "condition": ["a", "b"] * 12})
MODEL = ModelSettings(formula="condition")


def draw(truths, volumes=100, seed=0):
    rng, cells = np.random.default_rng(seed), []
    for true, count in zip(truths, np.resize(volumes, len(truths)), strict=True):
        true = np.where(np.eye(REGIONS), 1, true)
        cells.append(rng.normal(size=(count, REGIONS)) @ np.linalg.cholesky(true).T)
    return cells


WEAKER = draw([0.4 * MODULES, 0.2 * MODULES] * 12)


def run(cells, design, model=MODEL, **options):
    plan = plan_matching(cells, design, model)
    matcher = CellMatcher(REGIONS, CostSettings(**options), 0)
    found = {row: matcher(cells[row], recipe) for row, recipe in plan.recipes.items()}
    return matched_tables(plan, found, matcher)


def test_a_change_of_strength_alone_is_no_change_of_topology():
    tests = topology_tests(WEAKER, PAIRED, "condition", seed=0)
    assert list(tests)[:6] == ["metric", "term", "estimate", "p_measured", "p_matched", "p"]
    plain = np.array([cost_integrate(np.corrcoef(cell.T)) for cell in WEAKER])
    np.testing.assert_allclose(tests["p_measured"], ttest_rel(plain[::2], plain[1::2]).pvalue, 1e-4)
    assert (tests["p_measured"] < 1e-3).all()
    assert (tests["p"] > 0.05).all()


def test_a_ring_differs_from_modules():
    tests = topology_tests(draw([0.5 * MODULES, RING] * 12), PAIRED, "condition", seed=0)
    local = tests.set_index("metric").loc["local_efficiency"]
    assert local["p"] == max(local["p_measured"], local["p_matched"]) < 1e-3
    assert (local["level"], local["reference"], np.sign(local["estimate"])) == ("b", "a", -1)


@pytest.mark.parametrize("levels", [2, 3])
def test_effects_that_turn_round_give_a_p_of_one(levels):
    cells = draw([0.12 * MODULES, *[RING] * (levels - 1)] * 10, 150)
    design = pd.DataFrame([(s, c) for s in range(10) for c in "abc"[:levels]], columns=list(PAIRED))
    plan, matcher = plan_matching(cells, design, MODEL), CellMatcher(REGIONS, CostSettings(), 0)
    found = {row: matcher(cells[row], recipe) for row, recipe in plan.recipes.items()}
    for sign in (1, -1):
        made = {row: own._replace(matched=sign * own.measured) for row, own in found.items()}
        tests = matched_tables(plan, made, matcher).tests
        assert (tests["p"] == 1).tolist() == [sign < 0] * 3


def test_the_plan_recovers_planted_strength_in_an_interaction():
    design = PAIRED.assign(group=np.repeat(["x", "y"], 12))
    truths = [0.4 * MODULES] * 12 + [0.4 * MODULES, 0.2 * MODULES + 0.2] * 6
    plan = plan_matching(draw(truths, 600), design, ModelSettings(formula="group * condition"))
    shares = np.array([(plan.recipes[row].own, plan.recipes[row].shared) for row in range(24)])
    expected = [(0.5, 0.2)] * 12 + [(0.5, 0.2), (1, 0)] * 6
    np.testing.assert_allclose(shares, expected, atol=0.04)


def test_shares_that_would_pass_one_shrink_together():
    mean, spread = np.array([0.1, 0.5]), np.array([0.1, 0.1])
    own, shared = matched_shares(mean, spread)
    np.testing.assert_allclose([own, shared], [[1 / 1.4] * 2, [0.4 / 1.4, 0]])


def test_windows_hold_equally_many_independent_volumes():
    noise = draw([0.3 * MODULES] * 24, 400)
    cells = [wavelet_coefficients(cell, 2 + row % 2) for row, cell in enumerate(noise)]
    recipes = plan_matching(cells, PAIRED, MODEL).recipes
    assert (recipes[0].volumes, recipes[1].volumes) == (pytest.approx(200, rel=0.08), 400)


def test_results_depend_on_labels_and_not_on_order_or_process():
    order = np.random.default_rng(1).permutation(24)
    first = run(WEAKER, PAIRED)
    second = run([WEAKER[row] for row in order], PAIRED.iloc[order])
    for one, other in zip(first, second, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-9)
    recipe = plan_matching(WEAKER, PAIRED, MODEL).recipes[0]
    matcher = CellMatcher(REGIONS, CostSettings(), 0)
    copy, copied = pickle.loads(pickle.dumps((matcher, recipe)))
    own = matcher(WEAKER[0], recipe).matched
    assert (copy(WEAKER[0], copied).matched == own).all()
    assert (CellMatcher(REGIONS, CostSettings(), 1)(WEAKER[0], recipe).matched != own).any()


def test_the_tables_follow_the_settings_and_keep_scales_apart():
    design = pd.concat([PAIRED.assign(scale=2), PAIRED.assign(scale=3)])
    options = {"rank": "absolute", "cost_range": [(0.1, 0.3), (0, 1)], "matched_draws": 1}
    metrics = ["clustering", "weighted_efficiency"]
    cells = WEAKER + draw([0.3 * MODULES] * 24, 50)
    tests, values = run(cells, design, cost_metrics=metrics, **options)
    expected = [[scale, "clustering", high] for scale in (2, 3) for high in (0.3, 1)]
    assert tests[["scale", "metric", "cost_max"]].to_numpy().tolist() == expected
    np.testing.assert_allclose(tests["p_bonferroni"], np.minimum(2 * tests["p"], 1))
    own = cost_integrate(
        np.corrcoef(cells[0].T), metrics="clustering", rank="absolute", cost_range=(0.1, 0.3)
    )
    assert values["measured_value"][0] == pytest.approx(own.iloc[0])
    assert values.groupby("scale")["matched_volumes"].max().tolist() == [100, 50]
    means = values.groupby(["scale", "cost_max", "condition"], observed=True)["matched_value"]
    np.testing.assert_allclose(tests["estimate"], means.mean().diff()[1::2])
    assert all(map(tables.MATCHED_TESTS.meaning, tests))
    assert all(map(tables.MATCHED_VALUES.meaning, values.drop(columns="condition")))


def test_runs_are_joined_and_censored_volumes_dropped():
    gap = np.full((3, REGIONS), np.nan)
    runs = [part for cell in WEAKER for part in (np.vstack([gap, cell]), 50 + 9 * cell)]
    joined = topology_tests(runs, PAIRED.loc[PAIRED.index.repeat(2)], "condition", matched_draws=1)
    plain = np.array([cost_integrate(np.corrcoef(cell.T)) for cell in WEAKER])
    np.testing.assert_allclose(
        joined["p_measured"], ttest_rel(plain[::2], plain[1::2]).pvalue, 1e-4
    )


def test_a_stub_of_a_cell_is_left_out_on_record():
    cells = [WEAKER[0][:30], *WEAKER[1:]]
    plan = plan_matching(cells, PAIRED, MODEL)
    assert min(recipe.volumes for recipe in plan.recipes.values()) > 95
    assert [item for _, item, *_ in plan.exclusions] == ["participant_id=0, condition=a"]
    with pytest.warns(SpnWarning, match="has 30 volumes, and 50 are needed"):
        topology_tests(cells, PAIRED, "condition", matched_draws=1)


def test_partial_correlations_are_withheld():
    plan = plan_matching(WEAKER, PAIRED, MODEL, "partial")
    assert "partial correlations" in plan.exclusions[0][3]
    tests, values = matched_tables(plan, {}, CellMatcher(REGIONS, CostSettings(), 0))
    assert (len(tests), len(values), "p_matched" in tests) == (0, 0, True)


def test_uncentered_cells_keep_their_means():
    cell, recipe = (
        WEAKER[0] + np.arange(REGIONS) / 9,
        plan_matching(WEAKER, PAIRED, MODEL).recipes[0],
    )
    unit = cell / np.linalg.norm(cell, axis=0)
    matcher = CellMatcher(REGIONS, CostSettings(), 0, estimator="uncentered")
    np.testing.assert_allclose(matcher(cell, recipe).measured[:2], cost_integrate(unit.T @ unit))


def test_measured_values_can_come_from_the_cost_analysis():
    metrics = ["peak_cost", "standardized_cost", "clustering", "max_cost_efficiency"]
    settings = CostSettings(cost_metrics=metrics, cost_range=[(0, 0.4), (0, 1)], at_cost=0.2)
    profiler = Profiler(list("abcdefghijklmnop"), settings, 0, 100)
    values = np.array([profiler(np.corrcoef(cell.T)).metrics[:, 0] for cell in WEAKER[:3]])
    matcher = CellMatcher(REGIONS, settings, 0, 100)
    recipe = plan_matching(WEAKER, PAIRED, MODEL).recipes[0]
    own = [matcher(cell, recipe).measured for cell in WEAKER[:3]]
    np.testing.assert_allclose(matcher.measured_in(values, profiler.plan.labels()), own)


def test_a_score_that_follows_strength_is_told_from_one_that_follows_topology():
    dose = np.linspace(0, 1, 20)
    design = pd.DataFrame({"participant_id": np.arange(40) // 2, "condition": ["a", "b"] * 20})
    score = pd.Series(np.column_stack([np.full(20, np.nan), dose]).ravel(), name="value")
    matcher = CellMatcher(REGIONS, CostSettings(cost_metrics=["local_efficiency"]), 0)
    for end, is_topology in ((0.15 * MODULES, False), (RING, True)):
        cells = draw([(1 - own) * 0.5 * MODULES + own * end for own in dose.repeat(2)], 150)
        plan = plan_score_matching(cells, design, MODEL, score)
        assert sorted(plan.recipes) == list(range(1, 40, 2))
        assert plan.exclusions[0][1:3] == ("20 of 40 cells", "matched tests of value")
        found = {row: matcher(cells[row], recipe) for row, recipe in plan.recipes.items()}
        (test,) = matched_score_tests(plan, found, matcher, "value").to_dict("records")
        assert test["term"] == "value"
        assert test["p_measured"] < 0.01
        assert (test["p"] < 0.05) == is_topology


def test_a_level_of_pure_noise_leaves_nothing_to_find():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tests = topology_tests(draw([0.5 * MODULES, 0 * MODULES] * 12), PAIRED, "condition")
    assert (tests["p_measured"] < 1e-4).all()
    assert (tests["p"] > 0.05).all()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"coefficients": WEAKER[1:]}, InputError, "23 arrays and 24 rows"),
        ({"coefficients": [*WEAKER[1:], WEAKER[0].T]}, InputError, "row 23 has 100 regions"),
        ({"coefficients": [own * np.arange(REGIONS) for own in WEAKER]}, InputError, "Region 0"),
        ({"coefficients": [own[:9] for own in WEAKER]}, DesignError, "No cell has the 12"),
        ({"coefficients": [np.corrcoef(own.T) for own in WEAKER]}, InputError, "needs series"),
        (
            {"coefficients": [wavelet_coefficients(own, 4)[:40] for own in WEAKER]},
            DesignError,
            "independent volumes",
        ),
        ({"metrics": "weighted_cost"}, SettingsError, "binary graphs"),
        ({"matched_draws": 0}, SettingsError, "1 or more"),
        ({"formula": "method", "design": PAIRED.assign(method=list("xy") * 12, condition="a")},
         DesignError, "rename"),
    ],
)  # fmt: skip
def test_what_cannot_be_matched_is_refused(change, error, message):
    arguments = {"coefficients": WEAKER, "design": PAIRED, "formula": "condition"}
    with pytest.raises(error, match=message):
        topology_tests(**arguments | change)
