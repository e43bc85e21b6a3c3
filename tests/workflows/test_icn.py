"""The workflow on plain files, and the study through the command."""

import json
import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_spn.analyses.icn.group import subject_receipt
from nipype_spn.analyses.planning import plan_study
from nipype_spn.ica.matching import spatial_correlation
from nipype_spn.report import ModelResults, headlines, plot_icn_activation, plot_icn_behavior
from nipype_spn.settings import Settings
from nipype_spn.simulate.icn import CONDITIONS, simulate_icn_study
from nipype_spn.workflows import init_group_wf, init_icn_wf, init_participant_wf
from tests.commands import group_table, read_tsv, run_command
from tests.ica.planted import recovery
from tests.recipes import promised_figures, recipes, trials
from tests.studies import tables_of

GORDON = "Gordon et al."
pytestmark = [
    pytest.mark.filterwarnings("ignore:White matter or CSF is unknown"),
    pytest.mark.filterwarnings("ignore:No regression of .* perfect separation"),
    pytest.mark.filterwarnings("ignore:Without task maps or networks"),
]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("icn") / "in"
    truth, rng = simulate_icn_study(root, 8, voxel_mm=8), np.random.default_rng(0)
    for subject, time, _ in read_tsv(root / "behavior.tsv").to_numpy():
        (path,) = root.glob(f"{subject}/func/*events.tsv")
        pace = dict(zip(CONDITIONS, time + 0.1 * np.arange(3), strict=True))
        trials(read_tsv(path), 3, pace, rng).to_csv(path, sep="\t", index=False, na_rep="n/a")
    return root, truth


@pytest.fixture(scope="module")
def output(study):
    root, truth = study
    first, _ = recipes(GORDON, fmriprep=root, raw=root, out=root.with_name("out"))
    run_command(*first, "--skip-report", "--icn-reference-maps", *truth.reference_files)
    return root.with_name("out")


def volumes(path, truth):
    return nib.load(path).get_fdata()[truth.mask]


def problems_of(root, level="all", out="planned", given=(), **options):
    settings = Settings.from_options({"analyses": "icn", **options})
    return plan_study(Path(root), Path(out), level, settings, {*options, *given}, Path()).problems


def run_levels(root, out, *factories, **options):
    settings = Settings.from_options({"analyses": "icn", **options})
    for factory in factories:
        workflow = factory(input_dir=root, output_dir=out, settings=settings)
        workflow.base_dir = str(Path("work").absolute())
        workflow.run()


def results(workflow, folder):
    workflow.base_dir = str(folder)
    workflow.config["execution"]["remove_unnecessary_outputs"] = "false"
    (collect,) = (node for node in workflow.run().nodes if node.name == "collect")
    return {path.rpartition("/")[2]: path for path in collect.result.outputs.out}


def test_the_command_recovers_the_networks(study, output):
    truth = study[1]
    (group,) = output.glob("group/*_desc-group_components.nii.gz")
    assert recovery(truth.networks, volumes(group, truth)).mean() > 0.8
    matched = group_table(output, "icnmatches").query("status == 'matched'")
    have = matched.query("network == 'planted5'")["participant_id"]
    assert set(matched["participant_id"]) - set(have) == set(truth.lacking)


def test_the_command_rejects_both_artefacts(study, output):
    truth = study[1]
    (group,) = output.glob("group/*_desc-group_components.nii.gz")
    rim = spatial_correlation(truth.artefacts, volumes(group, truth))[1].argmax()
    assert not group_table(output, "icnnetworks")["keep"][rim]
    for subject, rows in group_table(output, "icnmatches").groupby("participant_id"):
        maps = volumes(output / subject / "func" / f"{subject}_desc-ica_components.nii.gz", truth)
        fast = spatial_correlation(truth.artefacts, maps)[0]
        assert fast.max() ** 2 > 0.5
        assert rows["status"].iloc[fast.argmax()] == "fast"


def test_the_command_finds_the_load_effect_in_the_right_networks_only(output):
    significant = group_table(output, "icntests").query("p_bonferroni < 0.05")
    assert set(significant["network"]) == {"planted0", "planted1"}
    assert (significant["estimate"] > 0).all()
    text = "\n".join(headlines(output))
    assert "deactivates planted2 (" in text
    assert re.search(
        r"varies with condition in (planted0 and planted1|planted1 and planted0) \(", text
    )


def test_the_papers_recipe_ties_reaction_time_to_its_network(study, output, command, tmp_path):
    root = study[0]
    out = shutil.copytree(output, tmp_path / "out", ignore=shutil.ignore_patterns(".work"))
    table = group_table(out, "icnnetworks")
    table["keep"] = table["network"].isin([f"planted{k}" for k in range(4)]).astype(int)
    table.to_csv("networks.tsv", sep="\t", index=False)
    command(*recipes(GORDON, fmriprep=root, raw=root)[1])
    tests = group_table(out, "behaviortests").query("score == 'hit_rt'").sort_values("p")
    assert tests.iloc[0]["network"] == "planted0"
    assert tests.iloc[0]["estimate"] < 0
    assert tests.iloc[0]["p_bonferroni"] < 0.05

    assert len(promised_figures(GORDON, out)["plot_icn_contrasts"].axes[0].images) == 5 * 6
    results = ModelResults(out)
    (axes,) = (own for own in plot_icn_behavior(results).axes if own.get_ylabel() == "hit_rt")
    weights = group_table(out, "icnweights").query("contrast == 'mean' and metric == 'beta'")
    x, y = axes.lines[0].get_data()
    assert list(x) == pytest.approx(list(weights.query("network == 'planted0'")["value"]))
    planted = read_tsv(root / "behavior.tsv")["reaction_time"] + 0.1
    assert list(y) == pytest.approx(list(planted), abs=0.01)
    axes = plot_icn_activation(results).axes[0]
    means = weights.groupby("network", sort=False)["value"].mean()
    assert list(axes.lines[-1].get_xdata()) == pytest.approx(list(means))
    assert "planted2 *" in [label.get_text() for label in axes.get_yticklabels()]

    peaks = group_table(out, "icnpeaks").query("network == 'planted0'")[list("xyz")].to_numpy()
    blobs = np.array([[0, 21, 34], [0, -21, -34]])
    assert (np.linalg.norm(peaks[:2, None] - blobs, axis=2).min(axis=0) < 8).all()


@pytest.mark.slow
def test_the_real_maps_give_the_reference_figure(shared, tmp_path):
    maps = shared / "data/maps"
    words = sorted(maps.glob("words/*.nii.gz"))
    (tmp_path / "in").mkdir()
    table = pd.DataFrame({"participant_id": range(len(words)), "file": words})
    table.to_csv("in/maps.tsv", sep="\t", index=False)
    run_command(
        *("in", "out", "all", "--analyses", "icn", "--icn-contrast-table", "in/maps.tsv"),
        *("--icn-group-components", *sorted(maps.glob("smith2009/*.nii.gz"))),
        *("--icn-weight", "standardized_beta", "--skip-report"),
    )
    activation = group_table(tmp_path / "out", "icnactivation")
    assert len(activation) == 10
    (auditory,) = activation.query("p_bonferroni < 0.05").itertuples()
    assert auditory.network == "PNAS_2mm_net0006"
    assert (round(auditory.estimate, 3), round(auditory.p_bonferroni, 3)) == (0.154, 0.003)
    fits = group_table(tmp_path / "out", "icnweights").query("metric == 'r2'")
    assert round(fits["value"].mean(), 2) == 0.16


def test_the_workflow_runs_dual_regression_from_plain_runs(study, tmp_path):
    root, truth = study
    options = {"icn_method": "dual-regression", "icn_components": 8, "within": "condition"}
    workflow = init_icn_wf(
        settings=Settings.from_options({**options, "icn_reference_maps": truth.reference_files})
    )

    def files(pattern):
        return sorted(map(str, root.glob(f"sub-0[123]/func/*{pattern}")))

    for kind, task in (("rest", "rest"), ("task", "nback")):
        workflow.inputs.inputnode.trait_set(
            **{
                f"{kind}_participants": ["sub-a", "sub-b", "sub-c"],
                f"{kind}_files": files(f"{task}*bold.nii.gz"),
                f"{kind}_masks": files("rest*mask.nii.gz")[0],
                f"{kind}_confounds": files(f"{task}*timeseries.tsv"),
            }
        )
    workflow.inputs.inputnode.task_events = files("events.tsv")
    with pytest.warns(UserWarning, match="White matter or CSF is unknown"):
        written = results(workflow, tmp_path)
    own = volumes(written["sub-b_desc-dualreg_components.nii.gz"], truth)
    assert recovery(truth.networks, own).mean() > 0.8
    tests = read_tsv(written["icntests.tsv"]).sort_values("estimate")
    assert set(tests["network"][-2:]) == {"planted0", "planted1"}
    assert list(read_tsv(written["icnmatches.tsv"])["status"]).count("fast") == 3


def test_a_lab_can_enter_with_melodic_folders_and_its_own_maps(study, output, tmp_path):
    maps = pd.concat(
        read_tsv(path).assign(
            **{
                key: lambda t, key=key, at=path: [at.with_name(n) for n in t[key]]
                for key in ("file", "mask")
            }
        )
        for path in sorted(output.glob("sub-*/func/*_icnmaps.tsv"))
    )
    maps.dropna(subset="condition").to_csv("maps.csv", index=False)
    for number in range(1, 9):
        stem = output / f"sub-0{number}/func/sub-0{number}_desc-ica"
        (folder := tmp_path / f"{number}.ica").mkdir()
        shutil.copy(f"{stem}_components.nii.gz", folder / "melodic_IC.nii.gz")
        np.savetxt(folder / "melodic_mix", read_tsv(f"{stem}_mixing.tsv").iloc[:, 2:])
    rows = [f"{number},{number}.ica,2" for number in range(1, 9)]
    (tmp_path / "melodic.csv").write_text("\n".join(["subject,file,repetition_time", *rows]))
    options = {
        "icn_contrast_table": "maps.csv",
        "icn_component_table": "melodic.csv",
        "icn_group_components": list(output.glob("group/*_desc-group_components.nii.gz")),
        "icn_network_table": next(output.glob("group/*_icnnetworks.tsv")),
        "within": "condition",
    }
    (tmp_path / "empty").mkdir()
    run_levels("empty", "out", init_group_wf, **options)
    pd.testing.assert_frame_equal(
        group_table(tmp_path / "out", "icntests"), group_table(output, "icntests")
    )


def test_every_problem_is_listed_before_computing(study, tmp_path):
    root = shutil.copytree(study[0], tmp_path / "in")
    next(root.glob("sub-01/func/*events.tsv")).unlink()
    next(root.glob("sub-02/func/*rest*timeseries.tsv")).unlink()
    next(root.glob("sub-03/func/*nback*mask.nii.gz")).write_text("spoiled")
    problems = problems_of(root, icn_group_components="absent.nii")
    causes = ["absent.nii: is not a file", "no events table", "no *_desc-confounds", "corrupt"]
    assert [cause in problem for cause, problem in zip(causes, problems, strict=True)] == [True] * 4
    assert "no rest run" in problems_of(root, "group", task_id="nback")[0]
    assert "122 degrees" in problems_of(study[0], icn_components=130)[0]
    assert "have no session" in problems_of(study[0], within="session")[0]


def test_rest_runs_under_another_name_are_found_once_it_is_given(study, tmp_path):
    root = shutil.copytree(study[0], tmp_path / "in")
    for path in list(root.rglob("*task-rest*")):
        path.rename(path.with_name(path.name.replace("task-rest", "task-fixation")))
    assert any("no rest run" in problem for problem in problems_of(root))
    assert problems_of(root, icn_rest_task="fixation") == []


def test_the_group_refuses_absent_and_unlike_subjects(study, output, tmp_path):
    copy = shutil.copytree(output, tmp_path / "out", ignore=shutil.ignore_patterns(".work"))

    def problems(**options):
        return "\n".join(problems_of(study[0], "group", copy, **options))

    assert "made with --icn-fwhm 8.0, not --icn-fwhm 4" in problems(icn_fwhm=4)
    subject_receipt(copy, "sub-02").unlink()
    next(copy.glob("sub-03/func/*statmap.nii.gz")).unlink()
    record = json.loads(subject_receipt(copy, "sub-04").read_text())
    record["Settings"]["icn_hrf"] = "glover"
    subject_receipt(copy, "sub-04").write_text(json.dumps(record))
    assert re.search(r"(?s)sub-02.*sub-03.*sub-04.*--icn-hrf glover", problems())
    assert problems(exclude_participant=["2", "3", "4"]) == ""


def test_the_group_refuses_events_edited_since(study, output, tmp_path):
    root = shutil.copytree(study[0], tmp_path / "in")
    (events,) = root.glob("sub-05/func/*events.tsv")
    events.write_text(events.read_text().replace("1-back", "0-back"))
    (problem,) = problems_of(root, "group", output)
    assert re.match(r"\S+sub-05_task-nback\S+ .* had other events", problem)


def test_a_run_over_the_motion_threshold_is_left_out_on_record(study, tmp_path):
    root = shutil.copytree(study[0], tmp_path / "in")
    (path,) = root.glob("sub-01/func/*rest*timeseries.tsv")
    read_tsv(path).assign(framewise_displacement=2).to_csv(
        path, sep="\t", index=False, na_rep="n/a"
    )
    two, out = {"participant_label": ["1", "2"]}, tmp_path / "out"
    run_levels(root, out, init_participant_wf, max_mean_fd=0.5, icn_components=8, **two)
    assert (
        "not --icn-components 20" in problems_of(root, "group", out, ["icn_components"], **two)[0]
    )
    with pytest.warns(UserWarning, match="sub-01 cannot enter"):
        run_levels(root, out, init_group_wf, **two)
    assert len(group_table(out, "icnnetworks")) == 8
    left_out = group_table(out, "exclusions").query("kind not in ['component', 'network']")
    assert list(left_out["kind"]) == ["run", "subject"]


def test_a_run_that_turned_too_far_is_left_out_on_record(study, tmp_path):
    root = shutil.copytree(study[0], tmp_path / "in")
    (path,) = root.glob("sub-01/func/*rest*timeseries.tsv")
    table = read_tsv(path)
    table.loc[50:, "rot_y"] += 0.5
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    options = {"analyses": "icn", "participant_label": "1", "max_motion": (20, 20)}
    plan = plan_study(root, Path("out"), "participant", Settings.from_options(options), (), Path())
    ((_, item, _, reason),) = plan.subjects[0].exclusions
    assert "task-rest" in item
    assert reason.startswith("its largest rotation is")


def test_runs_are_combined_and_sessions_kept_apart(study, tmp_path):
    root = shutil.copytree(study[0], tmp_path / "in")
    for path in list(root.glob("sub-0[123]/func/*nback*")):
        for session, run in (("a", 1), ("a", 2), ("b", 1)):
            name = path.name.replace("task-nback", f"ses-{session}_task-nback_run-{run}")
            (folder := path.parents[1] / f"ses-{session}" / "func").mkdir(
                parents=True, exist_ok=True
            )
            shutil.copy(path, folder / name)
        path.unlink()
    options = {
        "participant_label": ["1", "2", "3"],
        "icn_group_components": study[1].reference_files,
        "icn_method": "group",
    }
    assert "differ in session (a, b)" in problems_of(root, **options)[0]
    out, model = tmp_path / "out", {"within": "session", "covariates": "mean_fd"}
    run_levels(root, out, init_participant_wf, init_group_wf, **model, **options)
    cells = json.loads(subject_receipt(out, "sub-01").read_text())["Cells"]
    assert [len(cell["Runs"]) for cell in cells] == [2, 1]
    first, second = (rows for _, rows in group_table(out, "icnweights").groupby("session"))
    np.testing.assert_allclose(first["value"], second["value"], atol=1e-6)
    assert set(group_table(out, "icntests")["term"]) == {"session", "mean_fd"}


def test_rest_serves_the_networks_and_task_both_analyses(study, command, tmp_path):
    root, truth = study
    labels = np.zeros(truth.mask.shape, np.int16)
    labels[truth.mask] = (truth.networks.argmax(axis=1) + 1) * (truth.networks.max(axis=1) > 0.3)
    nib.Nifti1Image(labels, truth.affine).to_filename("atlas.nii.gz")
    options = ["--analyses", "spn", "icn", "--within", "condition", "--atlas", "atlas.nii.gz"]
    options += ["--icn-components", 8, "--participant-label", 1, 2, 3, 4]
    assert "only the intrinsic networks use them" in command(root, "out", "all", *options)
    out = tmp_path / "out"
    assert {name.split("_")[1] for name in group_table(out, "runs")["name"]} == {"task-nback"}
    assert len(group_table(out, "edgetests")) == 15
    assert set(group_table(out, "icntests")["term"]) == {"condition"}
    together = tables_of(out)
    command(root, "out", "group", *options)
    assert tables_of(out) == together


def test_the_model_is_checked_before_any_run_is_fitted(study, command):
    options = [study[0], "out", "all", "--preset", "gordon2012", "--dry-run"]
    assert "reference condition=1-back; 8 subjects" in command(*options, "--covariates", "mean_fd")
    assert "not a level" in command(*options, "--reference", "condition=0back", status=2)


def test_the_dry_run_finds_what_would_stop_the_networks(study, tmp_path):
    root = shutil.copytree(study[0], tmp_path / "in")
    options = {"participant_label": ["1", "2", "3", "4"], "icn_components": 8}
    scores = {"behavior": root / "behavior.tsv", "icn_accuracy": "hits"}
    assert "no score hits" in problems_of(root, **options, **scores)[0]
    people = pd.DataFrame({"participant_id": range(1, 5), "contrast": list("abab")})
    people.to_csv(root / "participants.tsv", sep="\t", index=False)
    assert "'contrast' is a column" in problems_of(root, **options, between="contrast")[0]
    for correction in ("nbs", "tfnbs"):
        assert "use maxstat" in problems_of(root, **options, correction=correction)[0]
    for path in list(root.rglob("*space-*")):
        path.rename(path.with_name(re.sub("space-[A-Za-z0-9]+", "space-orig", path.name)))
    assert "not in a template space" in problems_of(root, **options)[0]


def test_the_group_workflow_runs_the_networks_and_obeys_the_correction(study, output, tmp_path):
    copy = shutil.copytree(
        output, tmp_path / "out", ignore=shutil.ignore_patterns(".work", "group")
    )
    options = {"icn_group_components": study[1].reference_files, "icn_method": "group"}
    run_levels(
        study[0],
        copy,
        init_group_wf,
        **options,
        within="condition",
        correction="maxstat",
        n_permutations=999,
    )
    tests = read_tsv(copy / "group/model-conditionIcnMaxstat_icntests.tsv")
    assert set(tests.query("p_fwe < 0.05")["network"]) == {"planted0", "planted1"}
    # With eight subjects there are 256 patterns of signs, and all are used.
    assert group_table(copy, "icnactivation")["p_fwe"].min() == pytest.approx(2 / 256)
    assert "family-wise" in " ".join(headlines(copy))


def test_the_workflow_leaves_out_the_maps_that_the_settings_name(study, output, tmp_path):
    paths = sorted(output.glob("sub-*/func/*desc-mean_stat-effect_statmap.nii.gz"))
    options = {"icn_group_components": study[1].reference_files, "icn_method": "group"}
    settings = Settings.from_options(options | {"exclude_participant": "1", "max_mean_fd": 0.5})
    workflow = init_icn_wf(settings=settings, fit_contrasts=False, fit_components=False)
    workflow.inputs.inputnode.trait_set(
        contrast_files=list(map(str, paths)),
        contrast_participants=[path.name[:6] for path in paths],
        contrast_mean_fd=[0.1] * 7 + [0.9],
    )
    written = results(workflow, tmp_path)
    assert set(read_tsv(written["icnweights.tsv"])["participant_id"]) == {
        f"sub-0{n}" for n in range(2, 8)
    }
    assert list(read_tsv(written["desc-icnmaps_exclusions.tsv"])["item"].str[:6]) == [
        "sub-01",
        "sub-08",
    ]
