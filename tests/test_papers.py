"""The manual's recipes find what was planted in small studies of each paper's design.

Gordon's recipe runs in workflows/test_icn.py, which has its study.
"""

import bct
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nipype_spn import report
from nipype_spn.analyses.cost.rankings import rankings
from nipype_spn.analyses.spn.follow_up_figures import pairwise_networks, uncorrected_networks
from nipype_spn.cli.main import main
from nipype_spn.errors import SettingsError
from nipype_spn.report import ModelResults
from nipype_spn.simulate.fmriprep import displacement, motion_terms
from nipype_spn.simulate.nback import CONDITIONS, mirrored_atlas
from tests.recipes import promised_figures, recipes, trials
from tests.studies import func_folder, write, write_series

REGIONS = mirrored_atlas(16, np.random.default_rng(0))[1]
NAMES = list(REGIONS["name"])
SIMMONS, GINESTET, ACHARD = "Ginestet and Simmons", "Ginestet et al.", "Achard and Bullmore"
pytestmark = [
    pytest.mark.filterwarnings("ignore:.* changes weighted_cost too"),
    pytest.mark.filterwarnings("ignore:The matched tests leave out"),
]


def write_tsv(path, table):
    write(path, table.to_csv(sep="\t", index=False, na_rep="n/a"))


def write_run(root, stem, series, seconds, rng, degrees=0.0):
    """Add motion stronger than the signal, which only the recipe's denoising takes out again."""
    motion = rng.normal(0, 1, (len(series), 6)) * np.repeat([0.02, 0.0004], 3)
    series = series + 200 * motion[:, :1]
    motion[-1, -1] += np.radians(degrees)
    confounds = motion_terms(motion).assign(framewise_displacement=displacement)
    confounds["cosine00"] = np.cos(np.pi * (np.arange(len(series)) + 0.5) / len(series))
    folder = root / "fmriprep"
    write_tsv(func_folder(folder, stem) / f"{stem}_desc-confounds_timeseries.tsv", confounds)
    series = pd.DataFrame(series, columns=NAMES).round(4)
    write_series(folder, f"{stem}_atlas-AAL90", series, RepetitionTime=seconds)
    write_tsv(folder / "atlas-AAL90_dseg.tsv", REGIONS)


def follow(authors, root):
    (arguments,) = recipes(authors, **{name: root / name for name in ("fmriprep", "raw", "out")})
    assert main([*map(str, arguments), "--nprocs", "1", "--skip-report"]) == 0
    return ModelResults(root / "out")


@pytest.fixture(scope="module")
def nback(tmp_path_factory):
    """The first ten regions uncouple with load, and answers slow down."""
    root, rng = tmp_path_factory.mktemp("nback"), np.random.default_rng(0)
    for subject, gain in enumerate(np.linspace(0.7, 1, 12), 1):
        stem = f"sub-{subject:02}_task-nback"
        order = np.concatenate([rng.permutation(4) for _ in range(3)])
        share = gain * np.array([0.95, 0.6, 0.3, 0])[order[np.arange(186) * 2 // 31], None]
        share = share * (np.arange(16) < 10)
        series = np.sqrt(share) * rng.normal(size=(186, 1))
        write_run(root, stem, series + np.sqrt(1 - share) * rng.normal(size=(186, 16)), 2.0, rng)
        blocks = {"onset": 31 * np.arange(12), "duration": 31}
        blocks = pd.DataFrame(blocks).assign(trial_type=np.array(CONDITIONS)[order])
        pace = dict(zip(CONDITIONS, 1.5 - gain + 0.1 * np.arange(4), strict=True))
        events = func_folder(root / "raw", stem) / f"{stem}_events.tsv"
        write_tsv(events, trials(blocks, 2, pace, rng))
    return root


@pytest.fixture(scope="module")
def load(nback):
    return follow(SIMMONS, nback)


@pytest.fixture(scope="module")
def ageing(tmp_path_factory):
    """The young have a hub that joins four modules; the drug weakens it, and the old lack it."""
    root, rng = tmp_path_factory.mktemp("ageing"), np.random.default_rng(0)
    people = {f"sub-{number:02}": "young" if number % 2 else "old" for number in range(1, 8)}
    for subject, group in people.items():
        for drug in ("placebo", "sulpiride"):
            modules = rng.normal(size=(518, 4)).repeat(4, axis=1)
            series = (0.4 if group == "young" else 1) * modules + rng.normal(size=(518, 16))
            hub = (group == "young") * (1.0 if drug == "placebo" else 0.15)
            series[:, 1:] += hub * series[:, :1]
            stem = f"{subject}_ses-{drug}_task-rest"
            write_run(root, stem, series, 1.1, rng, degrees=0.5 * (subject == "sub-07"))
    table = pd.DataFrame(people.items(), columns=["participant_id", "group"])
    write_tsv(root / "raw" / "participants.tsv", table)
    return follow(ACHARD, root)


def test_ginestet_and_simmons_find_the_edges_lost_with_load(load):
    assert load.scales == [4]
    edges = load.table("edgetests").query("significant == 1")
    planted = edges["node_a"].isin(NAMES[:10]) & edges["node_b"].isin(NAMES[:10])
    assert (edges["sign"][planted] == -1).sum() > 30
    assert (~planted).sum() <= 4
    (strength,) = load.table("metrictests").query("metric == 'weighted_cost'").itertuples()
    assert strength.q < 0.01
    assert strength.estimate < 0
    (slowing,) = load.table("scoretests").query("metric == 'penalized_rt'").itertuples()
    assert slowing.p < 0.01
    assert slowing.estimate > 0
    assert len(promised_figures(SIMMONS, load.output_dir, load.label)) == 4


def test_pairs_and_uncorrected_networks_hold_the_edges_of_the_tables(load):
    def named(network):
        return {(NAMES[a], NAMES[b]) for a, b in network.ends}

    def listed(rows):
        assert len(rows)
        return set(zip(rows["node_a"], rows["node_b"], strict=True))

    lost = pairwise_networks(load, None, [("0back", "3back")])[0]
    rows = load.table("edgecontrasts").query("reference == '0back' and level == '3back'")
    assert named(lost) == listed(rows.query("q <= 0.05 and estimate < 0"))
    regained = pairwise_networks(load, None, [("3back", "0back")])[1]
    assert named(regained) == named(lost)
    np.testing.assert_array_equal(regained.values, -lost.values)
    titles = [own.title for own in pairwise_networks(load, None, None)[::2]]
    assert titles == [f"Lost from {n}back to {n + 1}back" for n in range(3)]
    with pytest.raises(SettingsError, match="choose from 0back to 1back"):
        pairwise_networks(load, None, [("0back", "4back")])
    gained = uncorrected_networks(load, None, 0.5)[1]
    assert named(gained) == listed(load.table("edgetests").query("p <= 0.5 and estimate > 0"))


def test_degree_is_drawn_against_its_own_region(load):
    axes = report.plot_node_degree(load).axes[0]
    lost = load.table("edgetests").query("sign == -1")
    degree = pd.concat([lost["node_a"], lost["node_b"]]).value_counts().reindex(NAMES).fillna(0)
    means = load.table("nodevalues").groupby("node")["value"].mean()[NAMES]
    assert axes.lines[0].get_xydata() == pytest.approx(np.c_[means, degree])
    fit = stats.linregress(means, degree)
    t = axes.get_title("left").split("t(14) = ")[1].split(",")[0].replace("−", "-")
    assert float(t) == pytest.approx(fit.slope / fit.stderr, rel=0.01)


def test_homologues_are_averaged_within_subjects_and_then_ranked(load):
    ranked = dict(rankings(load, homologues=True))["0back"].set_index("node")
    rows = load.table("regional").query("metric == 'regional_efficiency' and condition == '0back'")
    pairs = rows.groupby([rows["node"].str[:-2], "participant_id"])["value"].mean()
    medians = pairs.groupby("node").median().sort_values(ascending=False)
    assert list(ranked.index) == list(medians.index)
    assert ranked["median"].to_numpy() == pytest.approx(medians.to_numpy())
    assert set(ranked.index[:5]) == {f"Area0{number}" for number in range(1, 6)}


def test_ginestet_et_al_find_weaker_networks_and_converging_estimates(nback, load):
    results = follow(GINESTET, nback)
    tests = results.table("sensitivitytests")
    assert (tests["metric"] == "global_efficiency").sum() == 7
    (strength,) = tests.query("metric == 'weighted_cost'").itertuples()
    assert strength.p < 0.01
    assert strength.estimate < 0
    figures = promised_figures(GINESTET, results.output_dir)
    assert len(figures["plot_sensitivity"].axes) == 7
    singles = results.table("metrictests").query("cost_min == cost_max")["cost_min"]
    assert list(singles) == pytest.approx([0.05, 0.15, 0.35, 0.55, 0.75])

    means = results.table("meanspn").query("condition == '3back'").sort_values("mean_r")[::-1]
    graph, curve = pd.DataFrame(0.0, NAMES, NAMES), []
    for a, b in zip(means["node_a"], means["node_b"], strict=True):
        graph.loc[a, b] = graph.loc[b, a] = 1
        curve.append(bct.efficiency_bin(graph.to_numpy()))
    axes = figures["plot_convergence"].axes[0]
    running, exact = (line.get_ydata() for line in axes.lines)
    assert exact[0] == pytest.approx(np.mean(curve))
    band = axes.collections[0].get_paths()[0].vertices
    error = np.std(curve) / np.sqrt(5000)
    assert np.ptp(band[band[:, 0] == 5000, 1]) == pytest.approx(4 * error, rel=0.05)
    assert abs(running[-1] - exact[0]) < 3 * error


def test_achard_and_bullmore_find_age_and_drug_in_efficiency(ageing):
    assert (ageing.scales, ageing.subjects) == ([3], 6)
    tests = ageing.table("metrictests").query("metric == 'global_efficiency' and cost_max < 0.2")
    tests = tests.set_index("term").loc[["group", "session"]]
    assert (tests["p"] < 0.01).all()
    assert (tests["estimate"] < 0).all()
    hubs = dict(rankings(ageing, 0.1))["young, placebo"]
    assert (hubs["node"].iloc[0], hubs["cost_max"].iloc[0]) == (NAMES[0], pytest.approx(0.1))
    with pytest.raises(SettingsError, match=r"choose from costs 0\.05–0\.34, cost 0\.1,"):
        rankings(ageing, 0.2)
    assert len(promised_figures(ACHARD, ageing.output_dir)["plot_subject_curves"].axes) == 4
    assert report.plot_matched(ageing).axes[1].get_title("left").startswith("At matched strength")


def test_a_subjects_curves_are_their_own(ageing):
    axes = report.plot_subject_curves(ageing, "4").axes[1]
    rows = ageing.table("curves").query("participant_id == 'sub-04' and session == 'sulpiride'")
    assert axes.get_title("left") == "sub-04\nold, sulpiride"
    expected = rows["global_efficiency"] - rows["cost"]
    assert axes.lines[2].get_xydata() == pytest.approx(np.c_[rows["cost"], expected])
    with pytest.raises(SettingsError, match="no subject 7"):
        report.plot_subject_curves(ageing, "7")
