"""The test of edges against zero."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nipype_spn import analyze_spn
from nipype_spn.analyses.spn.zero import zero_tests
from nipype_spn.report import ModelResults
from nipype_spn.report.methods import write_up
from nipype_spn.settings import ModelSettings
from nipype_spn.stats.design import prepare_design
from tests.stats.designs import crossed, outcomes, with_families


def one_table(z, design, **options):
    model = ModelSettings(**options)
    (table,) = zero_tests(z, 5, prepare_design(design, model), [], model, 0)
    return table


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_it_is_scipys_one_sample_test(alternative):
    design = crossed(9)
    z = outcomes(design, 10).to_numpy() + 1
    z[:3, 0], z[2:, 1], z[1:, -2], z[:, -1] = np.nan, np.nan, np.nan, 0.3
    found = one_table(z, design, alternative=alternative)
    expected = stats.ttest_1samp(z[:, :-2], 0, nan_policy="omit", alternative=alternative)
    assert_allclose(found[["t", "df", "p"]][:-2].T, [expected[0], expected.df, expected[1]])
    assert_allclose(found["q"][:-2], stats.false_discovery_control(expected.pvalue))
    interval = stats.ttest_1samp(z[:, 2:-2], 0).confidence_interval()
    assert_allclose(found[["ci_low", "ci_high"]][2:-2].T, interval)
    assert found["p"][-2:].isna().all()
    assert list(found["n_subjects"][:3]) == [6, 2, 9]


def test_twins_count_as_their_mean_and_too_few_families_give_no_test():
    design = with_families(crossed(16))
    z = outcomes(design, 10).to_numpy()
    expected = stats.ttest_1samp((z[::2] + z[1::2]) / 2, 0).pvalue
    assert_allclose(one_table(z, design, cluster="family")["p"], expected)
    few = one_table(z[:10], design[:10], cluster="family", correction="nbs")
    assert few[["p", "p_fwe"]].isna().all(axis=None)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_flipped_signs_approach_the_exact_test(alternative):
    design = crossed(7)
    z = outcomes(design, 10).to_numpy() + 1.5
    signs = np.array(list(itertools.product([1, -1], repeat=7)))
    t = stats.ttest_1samp(signs[..., None] * z, 0, axis=1).statistic
    t = np.abs(t) if alternative == "two-sided" else np.maximum(t, 0)
    found = one_table(z, design, correction="maxstat", alternative=alternative)
    exact = (t.max(axis=1)[:, None] >= t[0] - 1e-9).mean(axis=0)
    assert_allclose(found["p_fwe"], exact, atol=4 * 0.5 / np.sqrt(5000))


def test_each_combination_is_tested_and_a_terms_direction_does_not_reach_it(nets_of):
    design = crossed(10, condition="ab")
    z = outcomes(design, 10).to_numpy() / 10
    found = analyze_spn(nets_of(z, design), "condition", alternative="less").zero
    for at, level in enumerate("ab"):
        expected = stats.ttest_1samp(z[at::2], 0).pvalue
        assert_allclose(found["p"][found["at"] == f"condition={level}"], expected, rtol=1e-5)


@pytest.mark.parametrize("correction", ["fdr", "nbs", "tfnbs"])
def test_one_group_gets_a_sentence_and_methods(correction, nets_of, tmp_path):
    design, truth = crossed(20), np.repeat([1, -1, 0], [4, 2, 4])
    noise = outcomes(design, 10).to_numpy() / 20
    nets = nets_of(noise - noise.mean(axis=0) + 0.4 * truth, design)
    found = analyze_spn(nets, correction=correction, n_permutations=199)
    assert_array_equal(found.zero["sign"], truth)
    text = " ".join(repr(found).split())
    assert "6 of 10 edges are detectably different from zero: 4 positive and 2 negative" in text
    assert "two-sided one-sample t-test" in write_up(ModelResults(found.save(tmp_path))).markdown
