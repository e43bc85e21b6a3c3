from pathlib import Path

import bct
import numpy as np
import pandas as pd
import pytest
from nipype import IdentityInterface, Node, Workflow
from scipy.stats import f_oneway, spearmanr, ttest_rel

from nipype_spn import cost_curves, cost_integrate, matched_curves, regional_efficiency
from nipype_spn.analyses.cost.compute import check
from nipype_spn.errors import DesignError, SettingsError
from nipype_spn.settings import Settings
from nipype_spn.settings.cost import PRESETS
from nipype_spn.workflows import init_cost_wf, init_spn_wf
from tests.commands import group_table, read_tsv, run_command
from tests.graph.cost_cases import NAMES, graph_at, write_matrices

SUBJECTS = 8
DESIGN = pd.DataFrame(
    {
        "participant_id": np.repeat([f"sub-{number}" for number in range(SUBJECTS)], 2),
        "condition": ["rest", "task"] * SUBJECTS,
        "site": np.repeat(["x", "y"], SUBJECTS),
    }
)
OPTIONS = {"within": "condition", "homologues": True, "regional_curves": True, "curve_points": 11}
pytestmark = pytest.mark.filterwarnings("ignore:.* changes weighted_cost too")


def simulate():
    """At rest there are two modules; in the task, the first region drives all the others."""
    rng = np.random.default_rng(0)
    matrices = []
    for condition in DESIGN["condition"]:
        series = rng.normal(size=(200, 12))
        series[:, 1:] += series[:, :1] if condition == "task" else 0
        series += np.repeat(rng.normal(size=(200, 2)), 6, axis=1) * (condition == "rest")
        matrices.append(np.corrcoef(series.T))
    return matrices


MATRICES = simulate()


def run(folder, options, matrices=MATRICES, design=DESIGN, spn=False, behavior=None, **keywords):
    """Run inside a lab's own workflow, where Nipype deletes whatever is not connected."""
    folder = Path(folder).absolute()
    folder.mkdir(exist_ok=True)
    files = sorted(folder.glob("matrices/*"), key=lambda path: int(path.stem[6:]))
    files = list(map(str, files)) or write_matrices(matrices, folder / "matrices")
    design.to_csv(folder / "design.tsv", sep="\t", index=False)
    settings = Settings.from_options(options)
    cost, lab = init_cost_wf(settings=settings, **keywords), Workflow("lab", base_dir=str(folder))
    parts = [cost, *([init_spn_wf(settings=settings)] if spn else [])]
    for part in parts:
        part.inputs.inputnode.trait_set(in_files=files, design_file=str(folder / "design.tsv"))
    if behavior is not None:
        behavior.to_csv(folder / "behavior.tsv", sep="\t", index=False)
        cost.inputs.inputnode.behavior_file = str(folder / "behavior.tsv")
    lab.connect(cost, "outputnode.derivatives", Node(IdentityInterface(["files"]), "sink"), "files")
    if spn:
        lab.connect(parts[1], "outputnode.derivatives", cost, "inputnode.spn_files")
    (collect,) = (node for node in lab.run().nodes if node.name == "collect")
    published = {Path(path).name: Path(path) for path in collect.result.outputs.out}
    assert len(published) == len(collect.result.outputs.out)
    return published


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    behavior = DESIGN.iloc[:, :2].assign(speed=np.random.default_rng(1).random(len(DESIGN)))
    return run(tmp_path_factory.mktemp("study"), OPTIONS, spn=True, behavior=behavior)


def test_metrics_and_their_tests(study):
    metrics = read_tsv(study["metrics.tsv"])
    assert not metrics.duplicated(["participant_id", "condition", "metric"]).any()
    tests = read_tsv(study["metrictests.tsv"]).set_index("metric")
    for metric in ("weighted_cost", "global_efficiency", "local_efficiency", "max_cost_efficiency"):
        expected = [cost_integrate(matrix, metrics=metric).item() for matrix in MATRICES]
        np.testing.assert_allclose(metrics.query("metric == @metric")["value"], expected)
        rest, task = expected[::2], expected[1::2]
        # With no variance between subjects the mixed model is least squares.
        paired = np.cov(rest, task)[0, 1] > 0
        f = ttest_rel(rest, task).statistic ** 2 if paired else f_oneway(rest, task).statistic
        assert tests.loc[metric, "F"] == pytest.approx(f, rel=1e-5)
    assert set(read_tsv(study["adjustedtests.tsv"])["term"]) == {"condition", "weighted_cost"}
    assert set(read_tsv(study["behaviortests.tsv"])["score"]) == {"speed"}


def test_the_sensitivity_table_is_the_papers_table_1(study):
    table = read_tsv(study["sensitivitytests.tsv"]).query("metric == 'global_efficiency'")
    assert table[["cost_max", "beta_a"]].to_numpy().tolist() == [
        [0.25, 1], [0.5, 1], [0.75, 1], [1, 1], [1, 2], [1, 3], [1, 4]
    ]  # fmt: skip
    main = read_tsv(study["metrictests.tsv"]).set_index("metric")
    assert table["F"].iloc[3] == pytest.approx(main.loc["global_efficiency", "F"])


def test_the_planted_hub_is_found(study):
    first = read_tsv(study["hubs.tsv"]).query("condition == 'task'").iloc[0]
    assert (first["node"], first["rank"], first["hub"]) == ("A_L", 1, 1)
    tests = read_tsv(study["regionaltests.tsv"]).query("metric == 'regional_efficiency'")
    assert tests["node"].tolist() == NAMES
    assert tests["estimate"].argmax() == 0
    assert tests["q"].iloc[0] < 0.001
    assert "weighted_cost" in set(read_tsv(study["desc-regional_adjustedtests.tsv"])["term"])


def test_agreement_between_conditions(study):
    efficiency = np.array([regional_efficiency(matrix) for matrix in MATRICES])
    paired = np.hstack([efficiency[:, :10].reshape(-1, 5, 2).mean(axis=2), efficiency[:, 10:]])
    table = read_tsv(study["regionalagreement.tsv"]).set_index("regions")
    for kind, values in {"all": efficiency, "homologues": paired}.items():
        expected = spearmanr(np.median(values[::2], axis=0), np.median(values[1::2], axis=0))
        assert table.loc[kind, ["rho", "p"]].tolist() == pytest.approx(tuple(expected))
        assert table.loc[kind, "n_regions"] == values.shape[1]


def test_mean_curves_lie_beside_matched_graphs(study):
    task = read_tsv(study["meancurves.tsv"]).query("condition == 'task'").set_index("edges")
    each = pd.concat([cost_curves(matrix, points=11) for matrix in MATRICES[1::2]]).groupby("edges")
    np.testing.assert_allclose(task[["global_efficiency", "local_efficiency"]], each.mean())
    np.testing.assert_allclose(task["local_efficiency_se"], each.sem().iloc[:, 1], atol=1e-12)
    matched = matched_curves(MATRICES[0], points=11).filter(regex="^(random|lattice)")
    np.testing.assert_allclose(task[matched.columns], matched)
    ranges = read_tsv(study["smallworld.tsv"]).set_index(["condition", "criterion"])
    low, high = ranges.loc[("task", "small_world"), ["cost_min", "cost_max"]]
    assert low <= 18 / 66 <= high
    assert task.query("@low <= cost <= @high")["small_world"].all()


def test_spns_are_compared_with_matched_graphs(study):
    table = read_tsv(study["spntopology.tsv"])
    assert {"mean", "lost", "gained"} <= set(table["network"])
    folder = study["spntopology.tsv"].parents[2] / "spn_wf" / "build"
    for row in table.itertuples():
        graph = read_tsv(folder / row.file, index_col=0).to_numpy(dtype=float)
        assert row.edges == graph.sum() / 2
        assert row.global_efficiency == pytest.approx(bct.efficiency_bin(graph))
        assert row.local_efficiency == pytest.approx(bct.efficiency_bin(graph, True).mean())


def test_batches_and_parts_change_no_byte_and_a_new_model_reuses_them(study, monkeypatch):
    monkeypatch.setattr("nipype_spn.analyses.measures.spool._ROWS_IN_PART", 300)
    split = run("split", OPTIONS, batch_size=5)
    assert set(study) - set(split) == {
        f"{name}.{end}"
        for name in (
            "spntopology",
            "behaviortests",
            "scores",
            "scoretests",
            "scorevalues",
            "desc-scores_contrasts",
        )
        for end in ("tsv", "json")
    }
    for name, path in split.items():
        assert not name.endswith(".tsv") or path.read_bytes() == study[name].read_bytes(), name
    # The random graphs, four batches, and each condition's nulls, which depend on the model.
    done = sorted(Path("split").glob("**/mapflow/*/done.pkl"))
    assert len(done) == 7
    batches = {path: path.stat().st_mtime_ns for path in done[:5]}
    tests = run("split", OPTIONS | {"between": "site"}, batch_size=5)["metrictests.tsv"]
    assert "site" in set(read_tsv(tests)["term"])
    assert batches == {path: path.stat().st_mtime_ns for path in batches}


def test_runs_are_pooled_and_no_model_only_describes():
    design = pd.DataFrame({"participant_id": ["a", "b", "a"], "volumes": [30, 20, 10]})
    published = run("study", {"sensitivity": False}, MATRICES[:3], design)
    z = np.arctanh(np.array(MATRICES[:3]) - np.eye(12))
    expected = [
        cost_integrate(m).iloc[0] for m in (np.tanh(0.75 * z[0] + 0.25 * z[2]), MATRICES[1])
    ]
    metrics = read_tsv(published["metrics.tsv"]).query("metric == 'global_efficiency'")
    np.testing.assert_allclose(metrics["value"], expected)
    assert read_tsv(published["metrictests.tsv"]).empty
    assert len(read_tsv(published["hubs.tsv"])) == 12
    assert "sensitivity.tsv" not in published


def test_scales_stay_apart():
    design = pd.concat([DESIGN.assign(scale=j, low_hz=0.1 / j, high_hz=0.2 / j) for j in (1, 2)])
    published = run("study", {"within": "condition"}, MATRICES + MATRICES[::-1], design)
    tests = read_tsv(published["metrictests.tsv"]).query("metric == 'global_efficiency'")
    assert tests["estimate"].iloc[0] == pytest.approx(-tests["estimate"].iloc[1])
    assert read_tsv(published["regionalagreement.tsv"])["scale"].tolist() == [1, 2]
    hubs = read_tsv(published["hubs.tsv"]).query("rank == 1").set_index(["scale", "condition"])
    assert hubs.loc[[(1, "task"), (2, "rest")], "node"].tolist() == ["A_L", "A_L"]


@pytest.mark.filterwarnings("ignore:assortativity_bin is undefined")
def test_a_single_matrix_and_a_batch_s_warning():
    options = {"cost_metrics": "assortativity_bin", "measure_method": "exact"}
    published = run("study", options, MATRICES[:1], DESIGN[:1])
    assert "assortativity_bin is undefined" in published["metrics.json"].read_text()
    assert read_tsv(published["meancurves.tsv"])["global_efficiency_se"].isna().all()


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"at_edges": 405}, SettingsError, "at most 66 edges"),
        ({"cost_metrics": "global_eficiency"}, SettingsError, "not a built-in"),
        ({"cost_metrics": "community_louvain"}, SettingsError, "choose one"),
        (
            {"cost_method": "grid", "grid_costs": 0.9, "cost_range": (0, 0.5)},
            SettingsError,
            "None of",
        ),
        ({"between": "method"}, DesignError, "column of the cost results"),
    ],
)
def test_what_would_fail_is_found_before_computing(options, error, cause):
    design = DESIGN.assign(method=DESIGN["site"])
    settings = Settings.from_options({"within": "condition"} | options)
    with pytest.raises(error, match=cause):
        check(design, pd.DataFrame({"name": NAMES}), settings)


@pytest.mark.parametrize(
    ("preset", "low", "high"), [("achard2007", 0.06, 0.11), ("ginestet2011", 0.015, 0.031)]
)
def test_presets_name_the_papers_bands(preset, low, high):
    settings = Settings.from_options(PRESETS[preset])
    assert low < settings.wavelet.frequency[0] < high
    assert not settings.wavelet.scale


def test_structural_matrices_through_the_command(tmp_path):
    counts = [np.round(abs(m) * 1e4) * graph_at(abs(m), 30 + at) for at, m in enumerate(MATRICES)]
    files = [Path(path).name for path in write_matrices(counts, "input")]
    DESIGN.assign(file=files).to_csv("input/manifest.tsv", sep="\t", index=False)
    flags = (
        "--within condition --analyses cost --cost-range 0 0.25 --cost-range 0 1 --cost-beta 2 3 "
        "--at-edges 10 --cost-metrics clustering weighted_efficiency --efficiency-weights raw "
        "--no-sensitivity --rewired-graphs 1 --curve-points 3 --skip-report"
    )
    done = run_command("input", "output", "all", *flags.split())
    assert "sparsest" in done.stdout + done.stderr
    metrics = group_table(tmp_path / "output", "metrics")
    metrics = metrics.query("participant_id == 'sub-0' and condition == 'task'")
    clustering = metrics.query("metric == 'clustering'")
    assert clustering["cost_max"].tolist() == pytest.approx([0.25, 30 / 66, 10 / 66])
    expected = bct.clustering_coef_bu(graph_at(counts[1], 10)).mean()
    assert clustering["value"].iloc[2] == pytest.approx(expected)
    assert metrics["value"].iloc[-1] == pytest.approx(bct.efficiency_wei(counts[1]))
    curves = group_table(tmp_path / "output", "meancurves")
    assert curves["edges"].tolist() == [10, 20, 30] * 2
    assert (curves["rewired_global_efficiency"] > 0).all()
