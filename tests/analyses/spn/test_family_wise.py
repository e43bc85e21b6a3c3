"""The threshold-free statistic, against MRtrix and against its definition."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nipype_spn import Connectomes, analyze_spn
from nipype_spn.analyses.spn import family_wise
from nipype_spn.analyses.spn.family_wise import threshold_free_statistic
from nipype_spn.graph.threshold_free import HEIGHTS, Scorer, steps_reached
from nipype_spn.settings import ModelSettings
from nipype_spn.stats.inference import null_draws
from tests.stats.designs import crossed, layout_of, outcomes

NODES = 8
ENDS = np.column_stack(np.triu_indices(NODES, 1))
PLANTED = ENDS[:, 1] < 4


def by_definition(z):
    scores = np.zeros(len(z))
    for own in (z, -z):
        for height in np.arange(1, 10 * own.max() + 1) / 10:
            graph = nx.Graph(ENDS[own >= height].tolist())
            for nodes in nx.connected_components(graph):
                inside = (own >= height) & np.isin(ENDS[:, 0], list(nodes))
                scores[inside] += inside.sum() ** 0.4 * height**3
    return scores


def draws_of(design, **options):
    model = ModelSettings(**options)
    layout = layout_of(design, model)
    return null_draws(layout, layout.terms[0], model, 0)


def test_scores_are_mrtrixs(shared):
    root = shared / "data/adhd"
    people = pd.read_csv(root / "participants.tsv", sep="\t")
    files = [next(root.glob(f"{name}/func/*_timeseries.tsv")) for name in people["participant_id"]]
    series = [pd.read_csv(file, sep="\t").to_numpy() for file in files]
    nets = Connectomes.from_timeseries(series, people, 2.5, scale=2)
    found = analyze_spn(nets, "group + age + sex", correction="tfnbs", n_permutations=19).edges
    expected = pd.read_csv(shared / "reference/adhd_tfnbs.tsv", sep="\t")
    scores = found.query("term == 'group'")["tfnbs"]
    assert_allclose(scores, expected["gained"] + expected["lost"], rtol=1e-4)


def test_one_scorer_serves_graph_after_graph():
    rng, scorer = np.random.default_rng(0), Scorer(NODES)
    for spread in (len(HEIGHTS), 0, 30, 2, 10):
        steps = rng.integers(-spread, spread + 1, len(ENDS)).astype(np.int16)
        steps[:2] = spread, -spread
        expected = by_definition(steps / 10)
        assert_allclose(scorer.scores(steps), expected, rtol=1e-12)
        assert scorer.largest(steps) == pytest.approx(expected.max())


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_p_compares_with_each_permutations_largest_score(alternative):
    design = crossed(12)
    values, young = outcomes(design, len(ENDS)).to_numpy(), (design["group"] == "young").to_numpy()
    draws = draws_of(design, between="group", n_permutations=19, alternative=alternative)
    scores = []
    for order in next(draws._draw(range(20), 20))[1]:
        t = stats.ttest_ind(values[young[order]], values[~young[order]]).statistic
        z = stats.norm.ppf(stats.t.cdf(t, 10))
        scores.append(by_definition(np.minimum(z, 0) if alternative == "less" else z))
    found, p = threshold_free_statistic(values, NODES, draws)
    assert_allclose(found, scores[0])
    assert_allclose(p, (np.max(scores, axis=1)[:, None] >= scores[0] - 1e-9).mean(axis=0))


def test_a_term_of_several_df_is_scored_by_the_z_of_its_p():
    design = crossed(15).assign(group=list("abc") * 5)
    values = outcomes(design, len(ENDS)).to_numpy()
    z = stats.norm.isf(stats.f_oneway(*(values[at::3] for at in range(3))).pvalue)
    found, _ = threshold_free_statistic(
        values, NODES, draws_of(design, between="group", n_permutations=1)
    )
    assert_allclose(found, by_definition(np.maximum(z, 0)))


@pytest.mark.parametrize("df2", [1, 2.5, 30, 5000])
def test_thresholds_rise_to_the_last_height(df2):
    for df1 in (1, 3):
        thresholds = family_wise._f_at(HEIGHTS, df1, df2)
        assert (thresholds[1:] >= thresholds[:-1]).all()
        f = np.r_[0, np.geomspace(1e-4, 1e9, 999), thresholds, np.inf][None]
        assert_array_equal(steps_reached(f, thresholds), np.searchsorted(thresholds, f, "right"))


@pytest.mark.parametrize("covariance", ["intercept", "robust"])
def test_holding_fewer_draws_at_once_changes_nothing(covariance, monkeypatch):
    design = crossed(12, condition="ab")
    values = outcomes(design, len(ENDS)).to_numpy().copy()
    values[:4, :7], values[:, -1] = np.nan, np.nan
    draws = draws_of(design, within="condition", covariance=covariance, n_permutations=300)
    whole = threshold_free_statistic(values, NODES, draws)
    monkeypatch.setattr(family_wise, "_STEPS_AT_ONCE", 1)
    assert_array_equal(threshold_free_statistic(values, NODES, draws), whole)
    assert np.isnan(whole).sum() == 2


@pytest.mark.parametrize("covariance", ["intercept", "robust"])
def test_a_planted_network_is_found_checked_and_described(covariance, nets_of, tmp_path):
    design = crossed(24)
    z = outcomes(design, len(ENDS)).to_numpy() - 6 * np.outer(design["group"] == "young", PLANTED)
    found = analyze_spn(
        nets_of(z / 20, design),
        "group",
        correction="tfnbs",
        covariance=covariance,
        n_permutations=199,
    )
    assert_array_equal(found.edges["sign"], -1 * PLANTED)
    checks = found.edges.filter(like="p_fwe")
    assert checks.shape[1] == (2 if covariance == "robust" else 3)
    assert (checks[PLANTED] <= 0.05).all(axis=None)
    assert "threshold-free network-based statistic" in repr(found)
