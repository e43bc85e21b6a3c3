"""What a whole analysis claims, on studies whose truth is planted."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nipype_spn import (
    Connectomes,
    analyze_cost,
    analyze_spn,
    analyze_subnetworks,
    topology_tests,
    wavelet_coefficients,
)
from nipype_spn.analyses.subnetworks.held_out import held_out_metrics
from nipype_spn.analyses.subnetworks.modules import consensus_modules
from nipype_spn.errors import SpnWarning
from nipype_spn.report import ModelResults, headlines
from nipype_spn.report.methods import write_up
from nipype_spn.settings import Settings
from tests.commands import read_tsv

DESIGN = pd.DataFrame({"participant_id": np.arange(32) // 2, "drug": ["no", "yes"] * 16})
MODULES, RING = np.eye(4).repeat(4, axis=1), np.eye(16) + np.roll(np.eye(16), 1, axis=1)
QUICK = {"sensitivity": False, "random_graphs": 2, "curve_points": 10}
pytestmark = pytest.mark.filterwarnings("ignore:.* changes weighted_cost too")


def study(*loadings, volumes=300):
    rng = np.random.default_rng(0)
    return [
        rng.normal(size=(volumes, len(own))) @ own + rng.normal(size=(volumes, 16))
        for own in loadings * (32 // len(loadings))
    ]


def words(results):
    return " ".join(repr(results).split())


def connectomes(series, design=DESIGN):
    return Connectomes.from_timeseries(series, design, 2, scale=1)


@pytest.mark.parametrize(
    ("drug", "answer"),
    [
        (0.8 * MODULES, "there is no evidence that strength or topology changed"),
        (0.5 * MODULES, "strength changed, and there is no evidence that topology did"),
        (0.7 * RING, "both strength and topology changed"),
    ],
)
def test_each_term_gets_one_plain_answer(drug, answer):
    found = analyze_cost(connectomes(study(0.8 * MODULES, drug)), "drug", **QUICK)
    assert f"With drug, {answer}." in words(found)


def test_the_analysis_gives_the_matched_tests_of_the_array_function():
    series = study(0.8 * MODULES, 0.5 * MODULES)
    found = analyze_cost(connectomes(series), "drug", seed=3, **QUICK)
    coefficients = [wavelet_coefficients(own, 1) for own in series]
    expected = topology_tests(coefficients, DESIGN.assign(scale=1), "drug", seed=3)
    columns = ["estimate", "p_measured", "p_matched", "p"]
    np.testing.assert_allclose(found.matched[columns][:2], expected[columns], rtol=1e-4)
    assert (found.matched["p_measured"] < 0.01).any()


def test_without_series_or_draws_nothing_is_matched_or_answered():
    nets = connectomes(study(0.8 * MODULES, 0.7 * RING))
    for found in (
        analyze_cost(nets, "drug", matched_draws=0, **QUICK),
        analyze_cost(Connectomes.from_matrices(nets.values, DESIGN), "drug", **QUICK),
    ):
        assert "matchedtests" not in found.tables
        assert "topology changed" not in words(found)


def test_partial_correlations_are_withheld_on_record():
    nets = Connectomes.from_timeseries(study(MODULES), DESIGN, 2, scale=1, estimator="partial")
    with pytest.warns(SpnWarning, match="matched tests leave out all cells"):
        assert "matchedtests" not in analyze_cost(nets, "drug", **QUICK).tables


def test_a_run_that_lacks_a_region_gives_way_to_its_cells_other_run():
    series = study(0.8 * MODULES, 0.5 * MODULES)
    extra = np.where(np.arange(16) == 3, np.nan, series[2])
    nets = connectomes([*series, extra], pd.concat([DESIGN, DESIGN[:1]]))
    values = [
        analyze_cost(own, "drug", **QUICK).tables["matchedvalues"]["matched_value"]
        for own in (nets, connectomes(series))
    ]
    np.testing.assert_allclose(*values)


def test_a_score_that_follows_strength_is_not_said_to_follow_topology():
    gains = np.linspace(0.3, 1, 32)
    design = pd.DataFrame({"participant_id": range(32)})
    nets = connectomes(study(*(gain * MODULES for gain in gains)), design)
    found = analyze_cost(nets, behavior=design.assign(recall=gains), **QUICK)
    assert (found.tables["matchedbehaviortests"]["p_measured"] < 1e-3).any()
    assert "This does not hold at matched strength" in words(found)


def test_only_more_than_correlation_is_small_world():
    for loadings, beyond in ((0 * MODULES, False), (MODULES, True)):
        found = analyze_cost(connectomes(study(loadings)), matched_draws=0, sensitivity=False)
        ranges = found.tables["smallworld"].query("criterion == 'small_world'")
        assert ranges["cost_min"].notna().all()
        assert ranges["beyond_min"].notna().all() == beyond


def test_findings_that_rest_on_unequal_variances_or_on_motion_are_counted():
    rng, small = np.random.default_rng(1), np.arange(48) < 8
    design = pd.DataFrame({"participant_id": range(48), "group": np.where(small, "b", "a")})
    design["mean_fd"] = rng.uniform(0.1, 0.2, 48) + 0.1 * small
    z = rng.normal(size=(48, 190)) * np.where(small, 0.3, 0.05)[:, None]
    z[:, 0] = small + rng.normal(0, 0.01, 48)
    stack = np.zeros((48, 20, 20))
    stack[:, *np.triu_indices(20, 1)] = z
    nets = Connectomes.from_matrices(stack + stack.swapaxes(1, 2), design, weights="z")
    count = (
        stats.false_discovery_control(stats.ttest_ind(z[small], z[~small]).pvalue) <= 0.05
    ).sum()
    text = words(analyze_spn(nets, "group"))
    assert count > 10
    assert f"Under robust errors, 1 of {count} findings on edges survives. Where" in text
    assert "With mean_fd in the model" in text
    assert "Under robust" not in words(analyze_spn(nets, "group", covariance="robust"))


@pytest.mark.parametrize("covariance", ["robust", "intercept"])
def test_the_methods_name_the_bootstrap_where_q_comes_from_it(covariance, tmp_path):
    nets = Connectomes.from_matrices(
        [np.corrcoef(own) for own in np.random.default_rng(0).normal(size=(32, 12, 40))], DESIGN
    )
    result = analyze_spn(nets, "drug", covariance=covariance, seed=3)
    text = write_up(ModelResults(result.save(tmp_path))).markdown
    said = "wild-bootstrap p-value, pooled over those outcomes (256 draws, seed 3)" in text
    assert said == ("p_pooled" in result.edges) == (covariance == "robust")


@pytest.mark.filterwarnings("ignore:The task's evoked responses explain")
def test_shared_activation_is_warned_of_and_noise_is_not(recwarn):
    events = pd.DataFrame({"onset": np.arange(12) * 46.0 + 16, "duration": 30})
    events["trial_type"] = ["a", "b"] * 6
    box = np.isin((np.arange(290) - 8) % 46, range(23, 38)) & (np.arange(290) >= 8)
    response = np.convolve(box, stats.gamma.pdf(np.arange(0, 32, 2), 6) * 2)[:290, None]
    design = pd.DataFrame({"participant_id": range(32)})
    for size in (0, 1):
        series = [own + size * response for own in study(0 * MODULES, volumes=290)]
        nets = Connectomes.from_timeseries(series, design, 2, events=events, scale=4)
        recwarn.clear()
        analyze_spn(nets, "condition")
        assert any("--regress-task fir" in str(own.message) for own in recwarn) == bool(size)


@pytest.mark.filterwarnings("ignore:The modules come from the reference")
def test_a_change_in_the_references_modules_must_hold_without_each_subject(tmp_path):
    quick = {"community_resolutions": [1], "community_nulls": 1, "louvain_runs": 5}
    quick |= {"n_permutations": 19, "min_module_size": 2}
    found = analyze_subnetworks(connectomes(study(MODULES, 0.7 * RING)), "drug", **quick)
    assert "also on modules found without each subject" in words(found)
    (path,) = found.save(tmp_path).glob("group/*_heldouttests.tsv")
    read_tsv(path).assign(q=0.5).to_csv(path, sep="\t", index=False, na_rep="n/a")
    assert "No change of the 4 modules with drug is shown" in " ".join(headlines(tmp_path))


def test_a_subjects_held_out_metrics_ignore_their_own_communities():
    rng, design = np.random.default_rng(0), DESIGN[::2][:5]
    graphs = Connectomes(rng.uniform(size=(5, 120)), design, connectomes(study(RING)).regions)
    settings, votes, found = (
        Settings.from_options({"louvain_runs": 5}),
        rng.integers(1, 3, (5, 16)),
        [],
    )
    for own in (votes[1], votes[2]):
        table = pd.DataFrame([own, *votes[1:]], columns=graphs.names)
        group = consensus_modules(table, design, settings)
        metrics = held_out_metrics(graphs, table, design, group, settings)
        found.append(metrics.query("metric == 'modularity'")["value"].to_numpy())
    assert found[0][0] == pytest.approx(found[1][0])
    assert not np.allclose(found[0][1:], found[1][1:])
