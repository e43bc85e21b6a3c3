"""One-sided tests, under every error model and correction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nipype_spn import Connectomes, analyze_spn, topology_tests, wald_tests
from nipype_spn.errors import DesignError, SpnWarning
from nipype_spn.report import ModelResults
from nipype_spn.report.methods import write_up
from nipype_spn.settings import ModelSettings
from nipype_spn.stats.inference import Outcomes, null_draws
from nipype_spn.stats.long_tables import infer_long
from tests.stats.designs import crossed, layout_of, long_table, outcomes

COVARIANCES = ["intercept", "unstructured", "robust"]


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_p_is_scipys(alternative):
    design = crossed(14, condition="ab")
    y, sided = outcomes(design, 6, subject_sd=5), {"alternative": alternative}
    paired = stats.ttest_rel(y[1::2].to_numpy(), y[::2].to_numpy(), **sided).pvalue
    for covariance in COVARIANCES:
        found = wald_tests(y, design, "condition", covariance=covariance, **sided)
        assert_allclose(found["p"], paired)
    design, y = design[::2], y[::2]
    groups = stats.ttest_ind(y[1::2].to_numpy(), y[::2].to_numpy(), **sided).pvalue
    assert_allclose(wald_tests(y, design, "group", **sided)["p"], groups)
    slopes = [stats.linregress(design["age"], y[name], **sided).pvalue for name in y]
    assert_allclose(wald_tests(y, design, "age", **sided)["p"], slopes)


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("formula", ["group * session * condition", "group * age + condition"])
@pytest.mark.filterwarnings("ignore:The robust test of .* rests on few")
def test_tests_and_draws_look_where_the_estimate_points(covariance, formula):
    design = crossed(16, condition="ab", **({"session": "12"} if "session" in formula else {}))
    y = outcomes(design, 8, subject_sd=4)
    both = wald_tests(y, design, formula, covariance=covariance)
    less = wald_tests(y, design, formula, covariance=covariance, alternative="less")
    lower = both["estimate"] < 0
    assert_allclose(less["p"], np.where(lower, both["p"] / 2, 1 - both["p"] / 2))
    model = ModelSettings(
        formula=formula, covariance=covariance, alternative="less", n_permutations=1
    )
    layout = layout_of(design, model)
    for term in layout.terms:
        (block,) = null_draws(layout, term, model, 0).blocks(y.to_numpy())
        assert_array_equal(block.f[0] > 0, lower[both["term"] == term.name])


def test_pooled_p_and_the_checks_are_one_sided_too():
    design = crossed(20)
    y, found = outcomes(design, 60).to_numpy(), {}
    for alternative in ("two-sided", "greater"):
        model = ModelSettings(formula="group", covariance="robust", alternative=alternative)
        layout, own = layout_of(design, model), Outcomes(y)
        found[alternative] = own.check(own.test(layout, model)[0], layout, model)
    both, greater = found.values()
    higher = both["estimate"] > 0
    assert_allclose(greater["p_pooled"][higher], both["p_pooled"][higher] / 2)
    assert (greater["p_pooled"][~higher] >= 0.5).all()
    motion = wald_tests(y, design, "group + mean_fd", covariance="robust", alternative="greater")
    assert_allclose(greater["p_motion"], motion["p"][:60])


def test_a_direction_is_never_dropped_in_silence():
    design = crossed(10, condition="abc")
    y = outcomes(design, 2)
    with pytest.raises(DesignError, match="cannot apply to condition"):
        wald_tests(y, design, "condition", alternative="less")
    with pytest.warns(SpnWarning, match="cannot apply to condition"):
        found = wald_tests(y, design, "group + condition", alternative="less")
    assert list(found["alternative"]) == ["less", "less", "two-sided", "two-sided"]
    assert_allclose(found["p"][2:], wald_tests(y, design, "group + condition")["p"][2:])
    with pytest.warns(SpnWarning, match="no terms"):
        infer_long(long_table(design, y), keys=["metric"], model=ModelSettings(alternative="less"))


def test_matched_topology_is_tested_in_the_direction_asked():
    rng, design = np.random.default_rng(0), crossed(8, condition="ab")
    series = rng.normal(size=(16, 60, 3)) @ np.eye(3).repeat(4, axis=1)
    series += rng.normal(size=series.shape)
    greater, less = (
        topology_tests(series, design, "condition", matched_draws=1, alternative=alternative)
        for alternative in ("greater", "less")
    )
    assert_allclose(greater["p_matched"] + less["p_matched"], 1)
    assert set(less["alternative"]) == {"less"}


@pytest.mark.parametrize("correction", ["fdr", "maxstat", "nbs", "tfnbs"])
def test_only_the_direction_asked_is_found_and_the_report_says_so(correction, tmp_path):
    design, truth = crossed(24), np.repeat([1, -1, 0], [4, 3, 3])
    noise = outcomes(design, 10).to_numpy()[::2].repeat(2, axis=0)
    stack = np.zeros((24, 5, 5))
    stack[:, *np.triu_indices(5, 1)] = noise + 8 * np.outer(design["group"] == "young", truth)
    nets = Connectomes.from_matrices((stack + stack.swapaxes(1, 2)) / 20, design, weights="z")
    found = analyze_spn(
        nets, "group", correction=correction, alternative="less", n_permutations=199
    )
    assert_array_equal(found.edges["sign"], np.minimum(truth, 0))
    assert "only for a level below its reference" in " ".join(repr(found).split())
    methods = write_up(ModelResults(found.save(tmp_path))).markdown
    assert "one-sided, for a level below its reference" in methods
