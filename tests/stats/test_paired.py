import numpy as np
import pytest
from scipy import stats

from nipype_spn.stats.paired import paired_permutation_test


def exact_p(differences):
    return stats.permutation_test(
        (differences,), np.mean, permutation_type="samples", n_resamples=np.inf
    ).pvalue


def test_exact_p_equals_scipy_with_gaps():
    differences = np.random.default_rng(0).normal(0.5, size=(9, 4))
    differences[:2, 1] = np.nan
    result = paired_permutation_test(differences, n_permutations=512, seed=0)
    expected = [exact_p(column[np.isfinite(column)]) for column in differences.T]
    np.testing.assert_allclose(result["p"], expected)
    np.testing.assert_allclose(result["estimate"], np.nanmean(differences, axis=0))
    assert result["n_subjects"].tolist() == [9, 7, 9, 9]


def test_sampled_p_is_near_the_exact_one_and_never_zero():
    differences = np.random.default_rng(0).normal([0.3, 50], size=(14, 2))
    p = paired_permutation_test(differences, n_permutations=4999, seed=0)["p"]
    assert p[0] == pytest.approx(exact_p(differences[:, 0]), abs=0.02)
    assert 1 / 5000 <= p[1] < 0.001


def test_constant_and_empty_outcomes_leave_the_others_alone():
    real = np.random.default_rng(0).normal(1, size=(8, 1))
    both = np.hstack([real, np.zeros((8, 1)), np.full((8, 1), np.nan)])
    result = paired_permutation_test(both, n_permutations=999, seed=0)
    np.testing.assert_allclose(result["p_fwe"], [exact_p(real[:, 0]), 1, np.nan])


def test_family_wise_p_is_uniform_on_noise():
    rng = np.random.default_rng(0)
    smallest = [
        paired_permutation_test(
            rng.normal(size=(15, 10)), n_permutations=199, seed=seed
        ).p_fwe.min()
        for seed in range(300)
    ]
    assert stats.kstest(smallest, "uniform").pvalue > 0.01
