import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

from nipype_spn import wald_tests
from nipype_spn.errors import DesignError, InputError, SpnWarning
from nipype_spn.settings import ModelSettings
from nipype_spn.stats.behavior import behavior_tests
from nipype_spn.stats.event_scores import score_events
from nipype_spn.stats.long_tables import infer_long
from tests.stats.designs import crossed, long_table, outcomes

DESIGN = crossed(14, condition=["0back", "1back", "2back"])
VALUES = outcomes(DESIGN, 4)
TABLE = long_table(DESIGN, VALUES)
WITHIN = ModelSettings(within="condition")


def assert_same_test(row, expected):
    assert (row["t"], row["df"], row["p"]) == pytest.approx(
        (expected.statistic, expected.df, expected.pvalue)
    )
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(tuple(expected.confidence_interval()))


def test_families_and_scales_are_corrected_apart():
    table = TABLE.assign(part=np.where(TABLE["metric"] < "m2", "x", None), scale=2)
    table = pd.concat([table, table.assign(scale=3, value=table["value"] ** 2)])
    tests = infer_long(table, keys=["part", "metric"], model=WITHIN, family=["part"]).tests
    assert_allclose(tests["F"][:4], wald_tests(VALUES, DESIGN, "condition")["F"])
    for p, q in zip(*(tests[name].to_numpy().reshape(4, 2) for name in "pq"), strict=True):
        assert_allclose(q, multipletests(p, method="fdr_bh")[1])
    assert_allclose(tests["p_bonferroni"], np.minimum(2 * tests["p"], 1))


def test_unstructured_pairs_and_trend_are_t_tests():
    model = ModelSettings(within="condition", covariance="unstructured")
    found = infer_long(TABLE, keys=["metric"], model=model).contrasts.query("metric == 'm0'")
    wide = VALUES[0].to_numpy().reshape(14, 3)
    assert found["level"].tolist() == ["1back", "2back", "2back", "0back < 1back < 2back"]
    for row, (a, b) in enumerate([(1, 0), (2, 0), (2, 1)]):
        assert_same_test(found.iloc[row], stats.ttest_rel(wide[:, a], wide[:, b]))
    assert_same_test(found.iloc[3], stats.ttest_1samp(np.polyfit([0, 1, 2], wide.T, 1)[0], 0))
    assert_allclose(found["p_holm"][:3], multipletests(found["p"][:3], method="holm")[1])


def test_a_trend_follows_the_order_given():
    model = ModelSettings(within="condition", trend="condition=2back,0back")
    found = infer_long(TABLE, keys=["metric"], model=model).contrasts.query("metric == 'm0'")
    assert found["estimate"].iloc[3] == pytest.approx(-found["estimate"].iloc[1])


def test_the_four_post_hoc_comparisons_of_a_two_by_two_design():
    design = crossed(14, drug=["placebo", "sulpiride"])
    values = outcomes(design, 1, subject_sd=3)
    wide = values[0].to_numpy().reshape(14, 2)
    old, young = wide[::2], wide[1::2]

    def simple(covariance):
        model = ModelSettings(between="group", within="drug", covariance=covariance)
        found = infer_long(long_table(design, values), keys=[], model=model).contrasts
        return found[found["kind"] == "simple"].set_index("at")

    exact, mixed = simple("unstructured"), simple("intercept")
    assert list(exact.index) == ["drug=placebo", "drug=sulpiride", "group=old", "group=young"]
    assert_same_test(exact.loc["drug=sulpiride"], stats.ttest_ind(young[:, 1], old[:, 1]))
    assert_allclose(mixed["estimate"][2:], [np.diff(old).mean(), np.diff(young).mean()])
    # The split-plot errors: within, and the Satterthwaite blend of within and between.
    within = (np.diff(old).var(ddof=1) + np.diff(young).var(ddof=1)) / 4
    between = old.mean(1).var(ddof=1) + young.mean(1).var(ddof=1)
    blend = 12 * (within + between) ** 2 / (within**2 + between**2)
    assert_allclose(mixed["df"], [blend, blend, 12, 12])
    assert_allclose(mixed["se"][1:3] ** 2, [(within + between) / 7, 2 * within / 7])


def test_contrasts_of_an_unbalanced_fit_agree_with_its_f_tests():
    table = TABLE.query("condition != '2back'").drop(index=[0, 4, 9])
    found = infer_long(table, keys=["metric"], model=WITHIN)
    assert_allclose(found.contrasts[["p", "df"]], found.tests[["p", "df2"]])


def test_adjusted_tests_add_the_covariate_and_skip_it():
    table = TABLE.assign(cost=np.tile(VALUES[0], 4))
    found = infer_long(table, keys=["metric"], model=WITHIN, adjust_for="cost").adjusted
    expected = wald_tests(VALUES[[1, 2, 3]], DESIGN.assign(cost=VALUES[0]), "condition + cost")
    assert_allclose(found["p"], expected.sort_values("outcome", kind="stable")["p"])


def test_what_is_not_tested_is_on_record():
    table = TABLE.assign(value=TABLE["value"].mask(TABLE["metric"] == "m1", 0.3))
    found = infer_long(table, keys=["metric"], model=WITHIN)
    assert found.exclusions["item"].tolist() == ["metric=m1"]
    assert_allclose(
        found.tests["q"].dropna(), stats.false_discovery_control(found.tests.p.dropna())
    )
    assert infer_long(table, keys=["metric"], model=ModelSettings()).tests.empty
    with pytest.raises(DesignError, match="several values for participant_id=sub-00"):
        infer_long(table, keys=[], model=WITHIN)
    with pytest.raises(DesignError, match="'kind' is also a column of the results"):
        infer_long(table.assign(kind="x"), keys=["kind", "metric"], model=WITHIN)


def test_a_score_per_cell_gets_the_mixed_model():
    scores = DESIGN[["participant_id", "condition"]].assign(rt=VALUES[0] * 2 + VALUES[3])
    found = behavior_tests(TABLE, scores[::-1].astype(str), keys=["metric"], model=WITHIN)
    expected = wald_tests(scores[["rt"]], DESIGN.assign(m0=VALUES[0]), "condition + m0")
    assert found["role"][:2].tolist() == ["control", "measure"]
    assert_allclose(found[["estimate", "F", "df2"]][:2], expected[["estimate", "F", "df2"]])


@pytest.mark.parametrize("repeated", [False, True])
def test_a_score_per_subject_is_regressed_in_each_cell(repeated):
    scores = DESIGN[["participant_id", "condition"]].assign(iq=np.repeat(VALUES[1][:14].array, 3))
    model = ModelSettings(within="condition", between="group")
    given = scores[3:] if repeated else scores[3::3].drop(columns="condition")
    with pytest.warns(SpnWarning, match="sub-00"):
        found = behavior_tests(TABLE, given, keys=["metric"], model=model)
    row = found.query("term == 'm0' and at == 'condition=1back'").iloc[0]
    fit = smf.ols("iq ~ group + x", DESIGN.assign(iq=scores["iq"], x=VALUES[0])[4::3]).fit()
    assert (row["p"], row["ci_low"], row["ci_high"], row["n_subjects"]) == pytest.approx(
        (fit.pvalues["x"], *fit.conf_int().loc["x"], 13)
    )


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (
            {"participant_id": ["sub-01"] * 2, "rt": [1, 2]},
            "several rows for participant_id=sub-01",
        ),
        ({"participant_id": ["x"], "rt": [1]}, "spell them alike"),
        ({"participant_id": ["sub-01", "sub-02"], "rt": ["1", "slow"]}, "'rt'.*slow"),
        ({"participant_id": ["sub-01"], "note": ["fine"]}, "no numeric column"),
    ],
)
def test_behaviour_that_cannot_be_matched_is_refused(scores, message):
    with pytest.raises(DesignError, match=message):
        behavior_tests(TABLE, pd.DataFrame(scores), keys=["metric"], model=WITHIN)


def test_scores_from_trials():
    trials = pd.DataFrame(
        [
            ("a", 1, 0.9, 1),
            ("a", 1, 0.7, 1),
            ("a", 1, 0.1, 0),
            ("a", 2, np.nan, 0),
            ("a", 2, np.nan, 1),
            ("a", 3, 0.4, 1),
            ("b", 1, 2.5, 1),
        ],
        columns=["condition", "run_order", "response_time", "correct"],
    ).assign(participant_id="sub-01")
    scores = score_events(trials).set_index("condition").drop(columns="participant_id")
    assert list(scores) == ["penalized_rt", "accuracy", "rt_trend", "hit_rt", "corrected_accuracy"]
    # In a, three of four targets are answered, and one of the two other trials.
    expected = [[6 / 5, 4 / 6, -0.2, 2 / 3, 3 / 4 - 1 / 2], [2, 1, np.nan, 2.5, np.nan]]
    assert_allclose(scores, expected)
    plain = score_events(trials.drop(columns=["correct", "run_order"]), miss_penalty=3)
    assert_allclose(plain.iloc[:, 2:], [[8.1 / 6], [2.5]])
    with pytest.raises(InputError, match="in seconds"):
        score_events(trials.assign(response_time=trials["response_time"] * 1000))


@pytest.mark.parametrize("scored", [["1back", "2back"], ["2back"]])
def test_a_score_may_exist_in_some_conditions_only(scored):
    rows = DESIGN["condition"].isin(scored)
    scores = DESIGN[["participant_id", "condition"]].assign(rt=VALUES[3], session="1")[rows]
    found = behavior_tests(TABLE.query("metric == 'm0'"), scores, keys=["metric"], model=WITHIN)
    formula = "condition + m0" if len(scored) > 1 else "m0"
    expected = wald_tests(scores[["rt"]], DESIGN.assign(m0=VALUES[0])[rows], formula)
    assert_allclose(found["p"], expected["p"])
