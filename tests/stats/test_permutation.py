import itertools

import bct
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nipype_spn import wald_tests
from nipype_spn.settings import ModelSettings
from nipype_spn.stats import permutation
from nipype_spn.stats.draws import exceedance, max_statistic
from nipype_spn.stats.inference import null_draws
from nipype_spn.stats.long_tables import infer_long
from nipype_spn.stats.nbs import network_based_statistic
from tests.stats.designs import crossed, layout_of, long_table, outcomes

NODES = 12
ENDS = np.triu_indices(NODES, 1)


def draws_of(design, term=0, seed=0, **options):
    model = ModelSettings(**{"n_permutations": 199, **options})
    layout = layout_of(design, model)
    return null_draws(layout, layout.terms[term], model, seed), model


def all_f(draws, values):
    f = np.full((draws.draws, values.shape[1]), np.nan)
    for block in draws.blocks(values):
        f[block.first_draw : block.first_draw + len(block.f), block.outcomes] = block.f
    return f


@pytest.mark.parametrize(
    ("factors", "formula"),
    [
        ({}, "group + age"),
        ({"condition": "abc"}, "group * condition + age"),
        ({"session": "12", "condition": "abc"}, "group * session * condition"),
    ],
)
def test_the_unpermuted_statistic_is_the_models_f(factors, formula):
    design = crossed(13, **factors).sample(frac=1, random_state=0)
    values = outcomes(design, 3, subject_sd=5)
    expected = wald_tests(values, design, formula)["F"].to_numpy().reshape(-1, 3)
    for term, f in enumerate(expected):
        assert_allclose(all_f(draws_of(design, term, formula=formula)[0], values.to_numpy())[0], f)


def test_covariates_follow_freedman_and_lane():
    design = crossed(5)
    y = outcomes(design, 1)[0].to_numpy() + design["age"].to_numpy()
    nuisance = sm.add_constant(design["age"].to_numpy())
    full, reduced = np.c_[nuisance, design["group"] == "old"], sm.OLS(y, nuisance).fit()
    every = [
        sm.OLS(reduced.fittedvalues + reduced.resid[list(order)], full).fit().tvalues[2] ** 2
        for order in itertools.permutations(range(5))
    ]
    found = all_f(draws_of(design, formula="group + age", n_permutations=2000)[0], y[:, None])
    assert_allclose(np.unique(found.round(6)), np.unique(np.round(every, 6)))


@pytest.mark.parametrize("covariance", ["intercept", "unstructured"])
def test_max_statistic_approaches_the_exact_paired_test(covariance):
    design = crossed(8, condition="ab")
    values = outcomes(design, 5).to_numpy() + np.outer(design["condition"] == "b", range(5)) / 2
    change = values[1::2] - values[::2]
    signs = np.array(list(itertools.product([1, -1], repeat=8)))
    t = np.abs(stats.ttest_1samp(signs[:, :, None] * change, 0, axis=1).statistic)
    exact = (t.max(axis=1)[:, None] >= t[0] - 1e-9).mean(axis=0)
    draws, _ = draws_of(design, within="condition", n_permutations=20_000, covariance=covariance)
    assert_allclose(max_statistic(values, draws), exact, atol=4 * 0.5 / np.sqrt(20_000))


def test_p_is_never_zero_and_depends_on_the_seed_alone(monkeypatch):
    design = crossed(30)
    values = outcomes(design, 700).to_numpy(copy=True)
    values[:, 0] += 50 * (design["group"] == "old")
    values[:3, 5:9] = np.nan
    first = max_statistic(values, draws_of(design, between="group")[0])
    assert first[0] == 1 / 200
    assert (first != max_statistic(values, draws_of(design, seed=1, between="group")[0])).any()
    monkeypatch.setattr(permutation, "DRAWS_AT_ONCE", 7)
    monkeypatch.setattr(permutation, "_RESIDUALS_AT_ONCE", 3000)
    monkeypatch.setattr(permutation, "_REGRESSORS_AT_ONCE", 1000)
    assert_array_equal(
        max_statistic(values[::-1], draws_of(design[::-1], between="group")[0]), first
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("subjects", "factors", "options"),
    [
        (6, {}, {"formula": "group"}),
        (5, {}, {"formula": "group + age", "alternative": "less"}),
        (60, {}, {"formula": "group * age", "alternative": "greater"}),
        (4, {"condition": "abc"}, {"formula": "condition * group"}),
    ],
)
def test_single_precision_decides_no_p_value(subjects, factors, options, seed):
    design, rng = crossed(subjects, **factors), np.random.default_rng(seed)
    draws, _ = draws_of(design, seed=seed, **options)
    # Few values make ties and perfect fits, and the noise makes what only double precision parts.
    values = rng.integers(3, size=(len(design), 8)).repeat(90, axis=1).astype(float)
    values += rng.normal(size=values.shape) * rng.choice([0, 1e-8, 1e-7], 720)
    f = all_f(draws, values)
    assert_array_equal(max_statistic(values, draws), exceedance(f[0], f[1:].max(axis=1)))


@pytest.mark.parametrize("held", [1, 7, 100])
def test_draws_made_a_few_at_a_time_are_those_of_one_stream(held):
    draws, _ = draws_of(crossed(6, condition="abc")[2:-1], seed=5, within="condition")
    rng, expected = np.random.default_rng(5), np.zeros((199, 15), dtype=int)
    for rows in ([[0]], [[13, 14]], np.arange(1, 13).reshape(4, 3)):
        expected[:, rows] = rng.permuted(np.tile(rows, (199, 1, 1)), axis=2)
    found = np.vstack([own for _, own in draws._draw(range(30, 180), held)])
    assert_array_equal(found, expected[29:179])


def test_an_outcome_with_gaps_keeps_its_own_p_value():
    design = crossed(12, condition="abc")
    values = outcomes(design, 2, subject_sd=5)
    values.iloc[:9, 1] = np.nan
    draws, _ = draws_of(design, within="condition", n_permutations=2000)
    f = all_f(draws, values.to_numpy())
    p = stats.f.sf(f, draws.df1, draws.df2)
    assert_allclose(p[0], wald_tests(values, design, "condition")["p"], rtol=1e-4)
    assert_allclose((p < 0.2).mean(axis=0), 0.2, atol=0.04)


@pytest.mark.parametrize("measure", ["extent", "intensity"])
def test_components_agree_with_bctpy(measure):
    design = crossed(24)
    values = outcomes(design, len(ENDS[0]), subject_sd=0).to_numpy(copy=True)
    values += 2.5 * np.outer(design["group"] == "old", (ENDS[1] < 4) | (ENDS[0] == 10))
    draws, model = draws_of(design, between="group", nbs_measure=measure)
    found = network_based_statistic(values, NODES, draws, model)
    assert found.threshold == pytest.approx(stats.t.isf(0.005, 22) ** 2)
    stack = np.zeros((NODES, NODES, 24))
    stack[ENDS] = stack[ENDS[::-1]] = values.T
    theirs = bct.nbs_bct(stack[..., ::2], stack[..., 1::2], found.threshold**0.5, k=1, seed=0)[1]
    pairs = set(zip(found.labels, theirs[ENDS], strict=True))
    assert len(pairs) == len(set(found.labels)) == len(set(theirs[ENDS])) > 2
    excess = stats.ttest_ind(values[::2], values[1::2]).statistic ** 2 - found.threshold
    weights = excess if measure == "intensity" else np.ones(len(excess))
    assert found.size[0] == pytest.approx(weights[found.labels == 1].sum())
    assert found.p[0] == 1 / 200


def test_no_edge_above_the_threshold_is_an_empty_result():
    design = crossed(12)
    draws, model = draws_of(design, between="group", nbs_threshold=1e-12)
    found = network_based_statistic(outcomes(design, 66).to_numpy(), NODES, draws, model)
    assert found.p.size == 0
    assert (found.edge_p == 1).all()


@pytest.mark.parametrize("correction", ["maxstat", "nbs"])
def test_long_tables_get_the_largest_statistic_of_each_family(correction):
    design = crossed(10, condition="ab")
    values = outcomes(design, 4)
    table = long_table(design, values).assign(half=lambda rows: rows["metric"] > "m1")
    draws, model = draws_of(design, seed=3, within="condition", correction=correction)
    tests = infer_long(table, keys=["half", "metric"], model=model, family=["half"], seed=3).tests
    expected = [max_statistic(half, draws) for half in np.hsplit(values.to_numpy(), 2)]
    assert_allclose(tests["p_fwe"], np.ravel(expected))
    assert list(tests).index("p_fwe") == list(tests).index("q_bonferroni") + 1
