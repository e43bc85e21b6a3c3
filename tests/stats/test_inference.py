from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nipype_spn.analyses.measures.tables import CONTRASTS, METRIC_TESTS
from nipype_spn.analyses.spn.differences import infer_edges, infer_nodes
from nipype_spn.analyses.spn.node_values import by_cell
from nipype_spn.analyses.spn.tables import EDGE_CONTRASTS, EDGE_TESTS
from nipype_spn.settings import ModelSettings
from nipype_spn.stats.inference import Outcomes
from nipype_spn.stats.long_tables import infer_long
from tests.stats.designs import crossed, layout_of, long_table, outcomes

EFFECTS = ["ci_low", "ci_high", "effect_size", "effect_low", "effect_high"]


def edges(design, values, model):
    return infer_edges(values.to_numpy(), 11, layout_of(design, model), model, 1).tests


def nodes(design, values, model):
    table = long_table(design[["participant_id", "condition"]], values, "node").assign(metric="m")
    parts = (table[start : start + 37] for start in range(0, len(table), 37))
    return infer_nodes(by_cell(parts, layout_of(design, model).design, model), model, 1)


def measures(design, values, model):
    return infer_long(long_table(design, values), keys=["metric"], model=model, seed=1).tests


@pytest.mark.parametrize(
    ("run", "correction"), [(edges, "nbs"), (edges, "fdr"), (nodes, "maxstat"), (measures, "nbs")]
)
@pytest.mark.filterwarnings("ignore:Permutations test mean_fd within")
def test_each_check_is_what_that_model_would_have_given(run, correction):
    design = crossed(14, condition="ab").drop(index=3)
    values = outcomes(design, 55) + 2 * np.outer(design["condition"] == "b", np.arange(55) < 9)
    model = ModelSettings(formula="group + condition", correction=correction, n_permutations=99)
    found = run(design, values, model)
    kinds = ["p", "q"] if correction == "fdr" else ["p", "q", "p_fwe"]
    added = [f"{kind}_{check}" for check in ("robust", "motion") for kind in kinds]
    assert list(found)[-len(added) - 5 :] == EFFECTS + added
    others = {
        "robust": replace(model, covariance="robust"),
        "motion": replace(model, formula="group + condition + mean_fd"),
    }
    for check, other in others.items():
        expected = run(design, values, other).query("term != 'mean_fd'").reset_index(drop=True)
        assert f"p_{check}" not in expected
        if correction != "fdr":
            expected["p_fwe"] = expected["p_fwe"].where(expected["term"] == "condition")
        assert_allclose(found[[f"{kind}_{check}" for kind in kinds]], expected[kinds])


def test_checks_that_cannot_be_made_are_blank_or_absent():
    design, model = crossed(4, condition="ab"), ModelSettings(within="condition")
    values = outcomes(design, 2)
    found = measures(design.assign(mean_fd=[0.1, 0.2] * 4), values, model)
    assert found["p"].notna().all()
    assert found[["p_robust", "q_robust", "p_motion", "q_motion"]].isna().all(axis=None)
    for motion in (0.1, [np.nan, *range(7)]):
        assert "p_motion" not in measures(design.assign(mean_fd=motion), values, model)


def test_effect_sizes_are_cohens_d_and_a_slope_over_one_standard_deviation():
    design = crossed(15)
    values = outcomes(design, 1)
    y, old = values[0], design["group"] == "old"
    model = ModelSettings(between="group")
    found = infer_long(long_table(design, values), keys=["metric"], model=model)
    peer = stats.ttest_ind(y[~old], y[old])
    for table in (found.tests, found.contrasts):
        expected = [*peer.confidence_interval(), peer.statistic * np.sqrt(1 / 7 + 1 / 8)]
        assert_allclose(table.loc[0, EFFECTS[:3]].astype(float), expected)
    r = stats.pearsonr(design["age"], y).statistic
    slope = measures(design, values, ModelSettings(covariates="age"))["effect_size"]
    assert_allclose(slope, r / np.sqrt(1 - r**2) * np.sqrt(13 / 15))


@pytest.mark.parametrize("covariance", ["intercept", "robust"])
@pytest.mark.parametrize("size", [0, 1.5])
def test_intervals_cover_a_planted_effect_size(covariance, size):
    design = crossed(24, condition="ab").drop(index=[0, 7])
    shift = (design["group"] == "young") * 1.0 + (design["condition"] == "b")
    values = outcomes(design, 1000, subject_sd=1).add(size * np.sqrt(2) * shift, axis=0)
    model = ModelSettings(formula="group + condition", covariance=covariance)
    tests, _ = Outcomes(values.to_numpy()).test(layout_of(design, model), model)
    covered = (tests["effect_low"] < size) & (size < tests["effect_high"])
    assert covered.groupby(tests["term"]).mean().between(0.93, 0.99).all()


@pytest.mark.parametrize("covariance", ["intercept", "robust"])
def test_every_column_is_described(covariance):
    design = crossed(10, condition="ab")
    values = outcomes(design, 3)
    model = ModelSettings(
        within="condition", covariance=covariance, correction="maxstat", n_permutations=19
    )
    long = infer_long(long_table(design, values), keys=["metric"], model=model)
    edge = infer_edges(values.to_numpy(), 3, layout_of(design, model), model, 0)
    for output, table in (
        (METRIC_TESTS, long.tests),
        (CONTRASTS, long.contrasts),
        (EDGE_TESTS, edge.tests.drop(columns="outcome")),
        (EDGE_CONTRASTS, edge.contrasts.drop(columns=["outcome", "contrast"])),
    ):
        assert [name for name in table if not output.meaning(name)] == []
