import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.anova import AnovaRM, anova_lm

from nipype_spn import wald_tests
from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.settings import ModelSettings
from nipype_spn.stats.engine import fit_model
from nipype_spn.stats.error_models.unstructured import sphericity
from tests.commands import read_tsv
from tests.stats.designs import crossed, layout_of, outcomes

NUMBERS = ["estimate", "F", "df1", "df2", "p"]


@pytest.mark.parametrize("copies", [1, 40], ids=["each outcome apart", "shared gaps"])
def test_lmertest_is_reproduced(shared, copies):
    data = read_tsv(shared / "reference/models_data.tsv")
    values = pd.concat([data.filter(regex=r"^y\d")] * copies, axis=1)
    for model, expected in read_tsv(shared / "reference/models_tests.tsv").groupby("model"):
        both = wald_tests(values, data, model).merge(expected, on=["outcome", "term"])
        assert len(both) == copies * len(expected)
        assert_allclose(both["F_x"], both["F_y"], rtol=1e-6, atol=1e-6)
        assert_allclose(both["df2_x"], both["df2_y"], rtol=0.01)
        assert (both["df1_x"] == both["df1_y"]).all()


def test_unbalanced_fits_agree_with_statsmodels():
    design = crossed(16, condition="ab").drop(index=[3, 8, 21])
    values = outcomes(design, 3)
    found = wald_tests(values, design, "group + condition + mean_fd")
    for name, own in found.groupby("outcome"):
        data = design.assign(y=values[name])
        model = smf.mixedlm("y ~ group + condition + mean_fd", data, groups=data["participant_id"])
        fit = model.fit(method="bfgs", gtol=1e-9)
        assert_allclose(own["estimate"], fit.fe_params.iloc[1:], rtol=1e-4)


def test_one_row_per_subject_is_least_squares_with_centred_covariates():
    design = crossed(21).assign(site=list("xyz") * 7)
    values = outcomes(design, 1)
    data = design.assign(y=values[0], age=design["age"] - design["age"].mean())
    expected = anova_lm(smf.ols("y ~ C(site, Sum) * age", data).fit(), typ=3).iloc[1:-1]
    found = wald_tests(values, design, "site * age")
    assert_allclose(found[["F", "p"]], expected[["F", "PR(>F)"]])
    assert (found["df2"] == 15).all()


def test_no_subject_variance_is_least_squares():
    design = crossed(10, condition="abc")
    values = outcomes(design, 1)
    values -= 0.99 * values.groupby(design["participant_id"]).transform("mean")
    found = wald_tests(values, design, "condition").iloc[0]
    assert found["df2"] == 27
    assert found["F"] == pytest.approx(stats.f_oneway(*values[0].to_numpy().reshape(10, 3).T)[0])


def test_the_unbounded_search_finds_a_negative_correlation():
    design = crossed(12, condition="ab")
    values = outcomes(design, 1)
    values = (values - 0.9 * values.groupby(design["participant_id"]).transform("mean")).to_numpy()
    paired = stats.ttest_rel(values[2::2], values[3::2])
    # A lone outcome with a gap goes through the search, though what is left is balanced.
    gapped = np.where(np.arange(24)[:, None] < 2, np.nan, values)
    layout = layout_of(design, ModelSettings(formula="condition"))
    found = fit_model(gapped, layout, "intercept", bounded=False)
    assert (found.p.item(), found.df2.item()) == pytest.approx((paired.pvalue.item(), 10))


def test_estimates_are_differences_of_equal_weight_means():
    design = crossed(9, condition="abc")
    values = outcomes(design, 1).add(design["condition"].map({"a": 0, "b": 2, "c": -5}), axis=0)
    means = values[0].groupby([design["group"], design["condition"]]).mean().unstack()
    found = wald_tests(values, design, "group * condition").set_index("term")
    assert found.loc["condition", ["level", "reference"]].tolist() == ["c", "a"]
    assert found.loc["condition", "estimate"] == pytest.approx((means["c"] - means["a"]).mean())
    assert np.isnan(found.loc["group:condition", "estimate"])
    two = design["condition"] != "c"
    interaction = wald_tests(values[two], design[two], "group * condition").iloc[-1]
    assert interaction["estimate"] == pytest.approx((means["b"] - means["a"]).diff().iloc[1])


def test_two_within_factors_get_their_own_error_strata():
    design = crossed(9, session="12", condition="abc")
    values = outcomes(design, 1)
    factors = ["session", "condition"]
    expected = AnovaRM(design.assign(y=values[0]), "y", "participant_id", factors).fit().anova_table
    assert_allclose(wald_tests(values, design, "session * condition")[NUMBERS[1:]], expected)


def test_a_cell_covariate_gets_a_slope_in_each_stratum():
    design = crossed(12, session="12", condition="ab")
    values = outcomes(design, 1)
    found = wald_tests(values, design, "session * condition + mean_fd").set_index("term")
    change, motion = (
        column.to_numpy().reshape(12, 4) @ [-1, 1, -1, 1] for column in (values[0], design.mean_fd)
    )
    fit = smf.ols("change ~ motion", pd.DataFrame({"change": change, "motion": motion})).fit()
    assert found.loc["condition", "p"] == pytest.approx(fit.pvalues["Intercept"])


def test_incomplete_subjects_are_named_where_strata_need_every_cell():
    design = crossed(9, session="12", condition="ab")
    values = outcomes(design, 2)
    with pytest.warns(SpnWarning, match="leave out sub-00"):
        found = wald_tests(values[1:], design[1:], "session * condition")
    assert_allclose(
        found[NUMBERS], wald_tests(values[4:], design[4:], "session * condition")[NUMBERS]
    )


def test_unstructured_covariance_gives_wilks_exact_f():
    design = crossed(15, condition="abcd").assign(group=np.repeat(list("xyz") * 5, 4))
    values = outcomes(design, 1)
    wide = values[0].to_numpy().reshape(15, 4)
    data = pd.DataFrame(np.diff(wide), columns=["u", "v", "w"]).assign(group=list("xyz") * 5)
    expected = MANOVA.from_formula("u + v + w ~ C(group, Sum)", data).mv_test().results
    found = wald_tests(values, design, "group * condition", covariance="unstructured")
    for row, name in ((1, "Intercept"), (2, "C(group, Sum)")):
        wilks = expected[name]["stat"].loc["Wilks' lambda"].astype(float)
        assert_allclose(
            found.loc[row, NUMBERS[1:]].astype(float),
            wilks[["F Value", "Num DF", "Den DF", "Pr > F"]],
        )
    assert found.loc[0, "F"] == pytest.approx(stats.f_oneway(*wide.mean(1).reshape(5, 3).T)[0])


def test_sphericity_follows_the_textbook_formulas():
    design = crossed(12, condition="abc")
    values = outcomes(design, 1).to_numpy() * np.tile([[1], [1], [3]], (12, 1))
    p, epsilon = sphericity(values, layout_of(design, ModelSettings(formula="condition")))[
        "condition"
    ]
    contrasts = np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6)])
    s = contrasts @ np.cov(values.reshape(12, 3).T) @ contrasts.T
    # With three levels the p-value has a closed form.
    assert p[0] == pytest.approx((np.linalg.det(s) / (np.trace(s) / 2) ** 2) ** 5)
    assert epsilon[0] == pytest.approx(np.trace(s) ** 2 / (2 * (s * s).sum()))


@pytest.mark.parametrize("seed", range(6))
def test_gaps_order_and_units_change_nothing_else(seed):
    rng = np.random.default_rng(seed)
    design = crossed(12, seed, condition="abc")
    values = outcomes(design, 4, seed, subject_sd=seed / 2).mask(rng.random((36, 4)) < 0.15)
    formula = "group * condition + age + mean_fd"
    found = wald_tests(values, design, formula)
    for name, own in found.groupby("outcome"):
        rows = rng.permutation(np.flatnonzero(values[name].notna()))
        moved = design.iloc[rows].assign(age=design["age"] * 1e6)
        alone = wald_tests(values.iloc[rows][[name] * 40] * 1e-4 + 7, moved, formula)[::40]
        assert_allclose(own[NUMBERS[1:]], alone[NUMBERS[1:]], rtol=1e-6)


@pytest.mark.parametrize("covariance", ["intercept", "unstructured", "robust"])
@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize("first", [0, 1], ids=["balanced", "unbalanced"])
@pytest.mark.filterwarnings("ignore:Incomplete cells")
def test_outcomes_that_cannot_be_fitted_spoil_no_other(covariance, copies, first):
    design = crossed(8, condition="abc")[first:]
    good = outcomes(design, 1)
    bad = pd.DataFrame(
        {
            "constant": 0.1,
            "absent": np.nan,
            "infinite": np.inf,
            "no level": good[0].mask(design["condition"] == "b"),
            "no residual": design["condition"].map({"a": 0.1, "b": 0.2, "c": 0.7}),
            "per subject": design["age"],
            "one subject": good[0].where(design["participant_id"] == "sub-03"),
        }
    )
    values = pd.concat([*[bad] * copies, good], axis=1)
    found = wald_tests(values, design, "condition", covariance=covariance)
    assert found["p"][:-1].isna().all()
    alone = wald_tests(good, design, "condition", covariance=covariance)
    assert_allclose(found[NUMBERS][-1:], alone[NUMBERS], rtol=1e-7)


def test_an_outcome_with_one_row_per_subject_is_least_squares():
    design = crossed(12, condition="ab")
    values = outcomes(design, 1).where((design["condition"] == "a") == (design["group"] == "old"))
    found = wald_tests(values, design, "condition").iloc[0]
    expected = stats.ttest_ind(*(own.dropna() for _, own in values[0].groupby(design["group"])))
    assert (found["p"], found["df2"]) == pytest.approx((expected.pvalue, 10))


def test_rows_must_correspond():
    design = crossed(6, condition="ab").rename(columns={"participant_id": "id"})
    values = pd.DataFrame({"y": np.arange(12.0) ** 2})
    assert wald_tests(values, design, "condition", subject="id")["df2"].tolist() == [5]
    for wrong, message in ((values[1:], "11 rows"), (values[::-1], "different orders")):
        with pytest.raises(InputError, match=message):
            wald_tests(wrong, design, "condition", subject="id")


def test_labelled_rows_are_matched_or_refused():
    design = crossed(8, condition="ab")
    values = outcomes(design, 2)
    expected = wald_tests(values, design, "group * condition")
    keys = ["participant_id", "condition"]
    labelled = values.set_axis(pd.MultiIndex.from_frame(design[keys])).sample(
        frac=1, random_state=0
    )
    for given in (labelled, labelled.rename_axis([None, None]), labelled.reset_index(keys[0])):
        for described in (design, design.set_index(keys)):
            found = wald_tests(given, described, "group * condition")
            assert_allclose(found[NUMBERS], expected[NUMBERS])
    with pytest.raises(InputError, match="cannot be matched"):
        wald_tests(labelled.droplevel("condition"), design, "condition")
    with pytest.raises(InputError, match="index and its column"):
        wald_tests(values, design.set_axis(design["participant_id"][::-1]), "condition")


@pytest.mark.parametrize("name", [None, "participant_id", "subject"])
@pytest.mark.parametrize("labels", [[f"sub-{n}" for n in range(9)], list(range(101, 110))])
def test_an_index_of_subjects_is_followed(name, labels):
    design = crossed(9).assign(participant_id=labels)
    values = outcomes(design, 2)
    indexed = values.set_axis(pd.Index(labels, name=name))[::-1]
    expected = wald_tests(values, design, "age")
    assert_allclose(wald_tests(indexed, design, "age")[NUMBERS], expected[NUMBERS])
    with pytest.raises(InputError, match="cannot be matched"):
        wald_tests(indexed.rename(index={labels[0]: labels[1]}), design, "age")


@pytest.mark.parametrize("gaps", [False, True], ids=["shared rows", "own gaps"])
def test_one_repeated_subject_gives_no_certain_effect(gaps):
    design = crossed(8, condition="ab")
    values = outcomes(design, 20 if gaps else 200)
    absent = design.index.isin([3, 4, 7, 8, 11, 12, 15])
    values[absent] = np.nan
    rows = np.full(len(design), True) if gaps else ~absent
    f = wald_tests(values[rows], design[rows], "condition")["F"]
    assert 0 < f.count() < len(f)
    assert f.max() < 1e6
