"""The model fitted to behaviour and to head motion."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nipype_spn import Connectomes, analyze_spn
from nipype_spn.analyses.connectivity.manipulation import (
    MOTION_TESTS,
    SCORE_TESTS,
    SCORE_VALUES,
    add_manipulation_checks,
)
from nipype_spn.outputs.collection import Outputs
from nipype_spn.settings import ModelSettings


@pytest.fixture
def cells():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "participant_id": np.repeat([f"sub-{n}" for n in range(12)], 3),
            "group": np.repeat(["old", "young"], 18),
            "condition": ["rest", "easy", "hard"] * 12,
        }
    )
    own = rng.uniform(0.1, 0.4, 12).repeat(3)
    return rows.assign(
        mean_fd=own + rng.uniform(0, 0.02, 36) + 0.03 * (rows["condition"] == "hard")
    )


def checked(cells, scores=None, **model):
    out = Outputs()
    add_manipulation_checks(cells, scores, ModelSettings(**model), out)
    return out


def test_a_score_is_tested_where_it_was_measured(cells):
    """Nobody has a reaction time at rest, the reference."""
    scores = cells.query("condition != 'rest'")[["participant_id", "condition"]]
    scores["rt"] = np.random.default_rng(1).normal(size=24) + 3 * np.arange(12).repeat(2)
    out = checked(cells, scores, within=("condition",), reference=("condition=rest",))
    (row,) = out.get(SCORE_TESTS).itertuples()
    easy, hard = scores["rt"].to_numpy().reshape(12, 2).T
    assert (row.level, row.reference) == ("hard", "easy")
    assert (row.estimate, row.p) == pytest.approx(
        ((hard - easy).mean(), stats.ttest_rel(hard, easy).pvalue)
    )


def test_a_score_per_subject_counts_once(cells):
    scores = cells[["participant_id"]].drop_duplicates().assign(iq=np.arange(12.0) ** 2)
    out = checked(cells, scores, formula="group * condition + mean_fd")
    (row,) = out.get(SCORE_TESTS).itertuples()
    assert (row.term, row.df2, len(out.get(SCORE_VALUES))) == ("group", 10, 12)
    assert row.p == pytest.approx(stats.ttest_ind(*scores["iq"].to_numpy().reshape(2, 6)).pvalue)
    assert list(out.get(MOTION_TESTS)["term"]) == ["group", "condition", "group:condition"]


def test_a_crossover_keeps_both_of_its_factors(cells):
    visits = cells.query("condition != 'rest'").rename(columns={"condition": "drug"})
    visits["session"] = ["1", "2", "2", "1"] * 6
    tests = checked(visits, formula="drug + session", covariance="robust").get(MOTION_TESTS)
    easy, hard = visits["mean_fd"].to_numpy().reshape(12, 2).T
    assert list(tests["term"]) == ["drug", "session"]
    assert tests["estimate"].iloc[0] == pytest.approx((hard - easy).mean())


def test_a_runs_motion_is_no_evidence_on_its_conditions(cells):
    cells["mean_fd"] = cells.groupby("participant_id")["mean_fd"].transform("mean")
    assert checked(cells, within=("condition",)).get(MOTION_TESTS) is None


def test_a_score_of_too_few_subjects_is_on_record(cells):
    scores = pd.DataFrame({"participant_id": ["sub-0", "sub-11"], "iq": [90, 110]})
    out = checked(cells, scores, between=("group",), within=("condition",))
    assert out.get(SCORE_TESTS) is None
    assert list(out.facts(out.find(SCORE_VALUES))["Untested"]) == ["iq"]


def test_a_notebook_tests_motion_once_over_scales(cells):
    design = cells.query("condition != 'rest'").rename(columns={"condition": "session"})
    series = np.random.default_rng(0).normal(size=(24, 100, 4))
    results = analyze_spn(Connectomes.from_timeseries(series, design, 2, scale=[1, 2]), "session")
    easy, hard = design["mean_fd"].to_numpy().reshape(12, 2).T
    assert results.motiontests["F"].item() == pytest.approx(
        stats.ttest_rel(hard, easy).statistic ** 2
    )
    assert "Head motion differs with session (hard − easy = 0.0" in repr(results)
