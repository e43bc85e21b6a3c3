"""A quick, seeded cut of benchmarks/calibration.py."""

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.calibration import ALPHA, CASES, findings

STUDIES = 40
CASE = {(case.title, case.term, case.covariance): case for case in CASES}


@pytest.mark.parametrize(
    "key",
    [
        ("spherical", "condition", "intercept"),
        ("random slopes", "condition", "unstructured"),
        ("subject × factor", "session", "intercept"),
        ("missing cells", "group:condition", "intercept"),
        ("confounded groups", "group", "intercept"),
    ],
    ids=" ".join,
)
def test_false_positives_stay_at_their_nominal_rate(key):
    results = np.array([findings(CASE[key], seed) for seed in range(STUDIES)], dtype=float)
    assert results[:, :2].mean(axis=0) == pytest.approx(ALPHA, abs=0.01)
    assert (results[:, 2:].sum(axis=0) <= binom.isf(0.001, STUDIES, ALPHA)).all()


def test_the_calibration_sees_a_broken_assumption_and_a_planted_effect():
    broken = [findings(CASE["random slopes", "condition", "intercept"], seed) for seed in range(15)]
    assert np.sum(broken, axis=0)[3] > binom.isf(0.001, 15, ALPHA)
    spherical = CASE["spherical", "condition", "intercept"]
    assert np.mean([findings(spherical, s, planted=True) for s in range(10)], axis=0).min() > 0.7
