import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from nipype_spn import wald_tests
from nipype_spn.errors import DesignError, SpnWarning
from nipype_spn.settings import ModelSettings
from nipype_spn.stats import bootstrap
from nipype_spn.stats.behavior import behavior_tests
from nipype_spn.stats.changes import paired_tests
from nipype_spn.stats.engine import fit_model
from nipype_spn.stats.hypotheses import follow_ups
from nipype_spn.stats.inference import Outcomes
from nipype_spn.stats.long_tables import infer_long
from nipype_spn.stats.paired import random_signs
from tests.commands import read_tsv
from tests.stats.designs import crossed, layout_of, long_table, outcomes, with_families
from tests.stats.test_permutation import all_f, draws_of

NUMBERS = ["estimate", "F", "df1", "df2", "p"]


@pytest.mark.parametrize("copies", [1, 10], ids=["each outcome apart", "shared gaps"])
@pytest.mark.parametrize("name", ["models", "families", "families_baseline"])
def test_clubsandwich_is_reproduced(shared, name, copies):
    data = read_tsv(shared / f"reference/{name.removesuffix('_baseline')}_data.tsv")
    if name.endswith("baseline"):
        data = data.query("session == 'pre' and condition == '0back'")
    values = pd.concat([data.filter(regex=r"^y\d")] * copies, axis=1)
    reference = read_tsv(shared / f"reference/{name}_robust_tests.tsv")
    for (model, cluster), expected in reference.groupby(["model", "cluster"]):
        found = wald_tests(values, data, model, cluster=cluster)
        both = found.merge(expected, on=["outcome", "term"])
        assert len(both) == copies * len(expected)
        for column in NUMBERS[1:]:
            assert_allclose(both[f"{column}_x"], both[f"{column}_y"], rtol=1e-3)


def test_a_balanced_factor_gets_hotellings_test_and_two_groups_welchs_statistic():
    design = crossed(11, condition="abcd")
    values = outcomes(design, 3)
    robust, exact = (
        wald_tests(values, design, "condition", covariance=name)[NUMBERS]
        for name in ("robust", "unstructured")
    )
    assert_allclose(robust, exact)
    welch = stats.ttest_ind(values[::8], values[4::8], equal_var=False)
    found = wald_tests(values[::4], design[::4], "group", covariance="robust")
    assert_allclose(found["F"], welch.statistic**2)


def test_twins_in_one_group_count_as_their_family_mean():
    design = with_families(crossed(24))
    design["group"] = np.where(np.arange(24) // 2 % 2, "a", "b")
    values = outcomes(design, 4)
    means = values.groupby(design["family"]).mean()
    found = wald_tests(values, design, "group + (1|family)")
    assert_allclose(found["p"], stats.ttest_ind(means[::2], means[1::2]).pvalue)


@pytest.mark.parametrize("seed", range(3))
def test_gaps_order_and_units_change_nothing_else(seed):
    rng = np.random.default_rng(seed)
    design = with_families(crossed(21, seed, session="12", condition="abc"))
    values = outcomes(design, 2, seed, subject_sd=30 * seed**4).mask(rng.random((126, 2)) < 0.2)
    formula = "session * condition + group + age + mean_fd + (1|family)"
    found = wald_tests(values, design, formula)
    assert found["p"].notna().all()
    for name, own in found.groupby("outcome"):
        rows = rng.permutation(np.flatnonzero(values[name].notna()))
        moved = design.iloc[rows].assign(age=design["age"] * 1e6)
        alone = wald_tests(values.iloc[rows][[name] * 40] * 1e-4 + 7, moved, formula)[::40]
        assert_allclose(own[NUMBERS[1:]], alone[NUMBERS[1:]], rtol=2e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(family=d["group"]), r"too few clusters \(2\)"),
        (lambda d: d.assign(family=d["condition"]), "'family' varies within sub-00"),
        (lambda d: d.assign(family=d["family"].mask(d.index == 5)), "no value for sub-02"),
        (lambda d: d.drop(columns="family"), "needs a column 'family'"),
        (lambda d: d.assign(group=np.where(d["family"] == "f00", "a", "b")), "cannot test group"),
    ],
)
def test_clusters_that_cannot_serve_are_refused(change, message):
    design = change(with_families(crossed(16, condition="ab")))
    with pytest.raises(DesignError, match=message):
        wald_tests(outcomes(design, 1), design, "group", cluster="family")


def test_a_term_that_only_names_the_clusters_is_withheld():
    design = crossed(48).assign(site=np.repeat(list("stuvwxyz"), 6))
    values = outcomes(design, 2)
    with pytest.warns(SpnWarning, match="cannot test site"):
        found = wald_tests(values, design, "group + site", cluster="site")
    means = values.groupby([design["group"], design["site"]]).mean()
    assert_allclose(found["p"][:2], stats.ttest_rel(means.loc["old"], means.loc["young"]).pvalue)
    assert found["p"][2:].isna().all()
    draws, _ = draws_of(design, 1, formula="group + site", cluster="site")
    assert np.isnan(all_f(draws, values.to_numpy())).all()


@pytest.mark.parametrize("factors", [{}, {"condition": "abc"}])
def test_each_draw_is_a_refit_of_flipped_null_residuals(factors):
    design = with_families(crossed(19, **factors))
    formula = "group * condition + age" if factors else "group + age"
    y = outcomes(design, 1).to_numpy()
    for at in range(4 if factors else 2):
        draws, model = draws_of(design, at, seed=4, formula=formula, cluster="family")
        layout = layout_of(design, model)
        null = sm.OLS(y, np.delete(layout.matrix, layout.terms[at].columns, axis=1)).fit()
        signs = random_signs(draws.draws, 10, 4)[:, layout.clusters].T
        flipped = null.fittedvalues[:, None] + signs * null.resid[:, None]
        assert_allclose(all_f(draws, y)[:, 0], fit_model(flipped, layout, "robust").f[at])


def test_unbalanced_outcomes_with_gaps_are_resampled_from_their_own_p_values():
    design = with_families(crossed(20, condition="abc")).drop(index=[4, 17, 30])
    values = outcomes(design, 30)
    values.iloc[:14, :10] = values.iloc[20:29, 10] = np.nan
    p = wald_tests(values, design, "condition + mean_fd", cluster="family")["p"].to_numpy()
    for at, expected in enumerate(p.reshape(2, -1)):
        draws, _ = draws_of(design, at, formula="condition + mean_fd", cluster="family")
        found = stats.f.sf(all_f(draws, values.to_numpy()), draws.df1, draws.df2)
        assert_allclose(found[0], expected, rtol=0.03)
        assert (found < 0.2).mean() == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize("most_work", [2e10, 1e7], ids=["all outcomes", "some outcomes"])
def test_pooled_p_values_follow_the_true_tail_where_groups_differ(monkeypatch, most_work):
    monkeypatch.setattr(bootstrap, "_MOST_POOLED_WORK", most_work)
    rng, model = np.random.default_rng(0), ModelSettings(between="group", covariance="robust")
    design = crossed(30).assign(group=np.repeat(["a", "b"], [8, 22]))
    spread = np.repeat([3.0, 1.0], [8, 22])[:, None]
    layout = layout_of(design, model)
    truth = fit_model(spread * rng.normal(size=(30, 40_000)), layout, "robust").p[0]
    tests, contrasts = Outcomes(spread * rng.normal(size=(30, 1000))).test(
        layout, model, follow_ups(layout, model)
    )
    tail = tests[tests["p"].between(0.002, 0.01)]
    true_p = (truth <= tail[["p"]].to_numpy()).mean(axis=1)
    assert np.mean(true_p / tail["p"]) > 1.5
    assert np.mean(true_p / tail["p_pooled"]) == pytest.approx(1, abs=0.25)
    assert_allclose(tests["q"], stats.false_discovery_control(tests["p_pooled"]))
    assert_allclose(contrasts["q"], tests["q"])


def test_copies_of_subjects_add_no_evidence_to_any_test_of_a_long_table():
    design = crossed(8, condition="ab")
    table = long_table(design, outcomes(design, 2)).assign(family=lambda t: t["participant_id"])
    scores = table[:16:2][["participant_id", "family"]].assign(score=np.arange(8.0) ** 2)

    def doubled(rows):
        return pd.concat([rows, rows.assign(participant_id=rows["participant_id"] + "twin")])

    def run(rows, scores, **errors):
        model = ModelSettings(within="condition", correction="maxstat", **errors)
        options = {"keys": ["metric"], "model": model}
        found = infer_long(rows, **options)
        return (
            found.tests[["p", "p_fwe"]],
            found.contrasts[["se", "df", "p"]],
            paired_tests(rows, **options, seed=0)[["estimate", "p", "p_fwe"]],
            behavior_tests(rows, scores, **options)[["estimate", "df2", "p"]],
        )

    with warnings.catch_warnings(action="ignore", category=SpnWarning):
        once = run(table, scores, covariance="robust")
        twice = run(doubled(table), doubled(scores), cluster="family")
    for expected, found in zip(once, twice, strict=True):
        assert expected.notna().all(axis=None)
        assert_allclose(found, expected, rtol=1e-6)
