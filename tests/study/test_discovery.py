import pytest

from nipype_spn.errors import InputError, InputProblems
from nipype_spn.readers.layouts import list_runs
from nipype_spn.settings import Settings
from nipype_spn.study.discovery import find_study
from tests.studies import func_folder, write

MNI = "space-MNI152NLin2009cAsym"


def found(root, **options):
    settings = Settings.from_options(options)
    return find_study(list_runs(root, settings), settings)


def lay_out(root, *names):
    write(root / "bold.json", {"RepetitionTime": 2})
    for name in names:
        write(func_folder(root, name) / name, "{}")
    return root


@pytest.fixture
def listed(shared, tmp_path):
    """Lay out a real listing of file names, with empty files."""

    def make(name, sidecar=None):
        for line in (shared / f"data/fmriprep_samples/file_names/{name}.txt").read_text().split():
            if (
                line.startswith(("sub-", "data", "derivatives", "ds0"))
                and "." in line.rpartition("/")[2]
            ):
                write(tmp_path / line, sidecar or {"RepetitionTime": 2})
        return tmp_path

    return make


@pytest.mark.parametrize(
    ("listing", "folder", "table"),
    [
        ("fmriprep-1.x_ds002790", "derivatives", "regressors"),
        ("fmriprep-21.0.2_ds000115_nback", "", "timeseries"),
        ("fmriprep_ds000001", "ds000001-fmriprep", "timeseries"),
    ],
)
def test_real_fmriprep_trees_give_each_run_once_with_its_own_files(listed, listing, folder, table):
    root = listed(listing) / folder
    study = found(root, atlas="Schaefer100")
    assert study.problems == []
    assert sorted(run.confounds for run in study.runs) == sorted(
        root.rglob(f"*confounds_{table}.tsv")
    )
    for run in study.runs:
        start = run.path.name.removesuffix("_desc-preproc_bold.nii.gz")
        assert MNI in start
        assert run.mask.name == f"{start}_desc-brain_mask.nii.gz"
        assert run.confounds.name == f"{start.split('_space-')[0]}_desc-confounds_{table}.tsv"


def test_another_space_and_cifti_by_request(listed):
    root = listed("fmriprep-21.0.2_ds000115_nback")
    count = len(found(root).runs)
    native, surface = found(root, space="T1w").runs, found(root, atlas="x.dlabel.nii").runs
    assert [("space-T1w" in run.mask.name) for run in native] == [True] * count
    assert [run.path.name.endswith("den-91k_bold.dtseries.nii") for run in surface] == [
        True
    ] * count
    with pytest.raises(
        InputError, match=r"no run with space-Talairach; choose from MNI152NLin2009cAsym, T1w"
    ):
        found(root, space="Talairach")


def test_xcp_d_needs_its_atlas_chosen_and_brings_outliers_and_motion(listed):
    root = listed("xcp_d") / "derivatives"
    with pytest.raises(InputError, match=r"several versions \(atlas: 4S156Parcels.*--atlas"):
        found(root)
    runs = found(root, atlas="Glasser").runs
    assert len(runs) == len(list(root.rglob("*Glasser_timeseries.tsv"))) > 0
    for run in runs:
        start = run.path.name.split("_space-")[0]
        assert (run.outliers.name, run.confounds.name) == (
            f"{start}_outliers.tsv",
            f"{start}_motion.tsv",
        )


def test_giga_connectome_timing_counts_the_volumes_it_removed(listed):
    sidecar = {"SamplingFrequency": 0.5, "NumberOfVolumesDiscardedByNonsteadyStatesDetector": 3}
    root = (
        listed("giga_connectome", sidecar)
        / "data/giga_connectome/connectome_Schaefer20187Networks_dev"
    )
    atlas = "Schaefer20187Networks100Parcels"
    assert {(run.repetition_time, run.start_time) for run in found(root, atlas=atlas).runs} == {
        (2, 6)
    }
    listed("giga_connectome", {**sidecar, "NumberOfVolumesDiscardedByMotionScrubbing": 12})
    study = found(root, atlas=atlas)
    assert study.runs == []
    assert "lost 12 volumes to scrubbing" in study.problems[0]


@pytest.mark.parametrize(
    "entity", ["res-2", "cohort-1", "echo-1", "dir-AP", "acq-mb", "rec-norm", "part-mag"]
)
def test_an_entity_of_the_image_may_be_absent_from_its_confounds(tmp_path, entity):
    start = "sub-01_ses-a_task-x"
    lay_out(
        tmp_path,
        f"{start}_{entity}_{MNI}_desc-preproc_bold.nii",
        f"{start}_desc-confounds_regressors.tsv",
    )
    (run,) = found(tmp_path).runs
    assert run.confounds.name == f"{start}_desc-confounds_regressors.tsv"
    assert entity in run.stem


@pytest.mark.filterwarnings("ignore:Left out for having confounds but no")
def test_a_run_never_borrows_the_confounds_or_mask_of_another(tmp_path):
    lay_out(
        tmp_path,
        f"sub-01_task-x_run-2_{MNI}_res-2_desc-preproc_bold.nii.gz",
        "sub-01_task-x_run-1_desc-confounds_timeseries.tsv",
        "sub-01_task-x_desc-confounds_timeseries.tsv",
        "sub-01_task-x_run-2_desc-brain_mask.nii.gz",
        f"sub-01_task-x_run-2_{MNI}_desc-brain_mask.nii.gz",
    )
    (run,) = found(tmp_path).runs
    assert (run.confounds, run.mask) == (None, None)


def test_one_confounds_table_for_two_acquisitions_is_a_problem(tmp_path):
    images = [f"sub-01_task-x_dir-{way}_desc-preproc_bold.nii.gz" for way in ("AP", "PA")]
    lay_out(tmp_path, *images, "sub-01_task-x_desc-confounds_timeseries.tsv")
    assert "fits both" in found(tmp_path).problems[0]


def test_resolutions_and_echoes_of_a_run_count_once(tmp_path):
    versions = [f"{MNI}_res-1", f"{MNI}_res-02", "space-T1w", "echo-1", "echo-2"]
    lay_out(
        tmp_path, *(f"sub-01_task-x_{version}_desc-preproc_bold.nii.gz" for version in versions)
    )
    assert [run.stem for run in found(tmp_path).runs] == [f"sub-01_task-x_{MNI}_res-02"]
    for choice in ({"filter": ["res=1"]}, {"space": "MNI152NLin2009cAsym:res-1"}):
        assert [run.entities["res"] for run in found(tmp_path, **choice).runs] == ["1"]


def test_a_run_that_lacks_the_chosen_space_or_exists_twice_is_a_problem(tmp_path):
    names = [f"sub-01_task-x_{MNI}", "sub-02_task-x_space-T1w", f"sub-03_task-x_{MNI}"]
    lay_out(
        tmp_path,
        *(f"{name}_desc-preproc_bold.nii.gz" for name in names),
        f"{names[2]}_desc-preproc_bold.nii",
    )
    study = found(tmp_path)
    assert [run.participant_id for run in study.runs] == ["sub-01"]
    assert "sub-02" in study.problems[0]
    assert "is the same run as" in study.problems[1]


def test_sidecars_and_events_are_inherited_from_the_raw_folder(tmp_path):
    raw, root = tmp_path / "raw", tmp_path / "derivatives"
    for subject in ("01", "02"):
        name = f"sub-{subject}_task-x_run-1_{MNI}_desc-preproc_bold.nii.gz"
        write(func_folder(root / "fmriprep", name) / name)
    write(raw / "task-x_bold.json", {"RepetitionTime": 3})
    write(raw / "task-y_bold.json", {"RepetitionTime": 9})
    write(
        root / f"fmriprep/sub-02/func/sub-02_task-x_run-1_{MNI}_desc-preproc_bold.json",
        {"RepetitionTime": 2, "StartTime": 0.9},
    )
    common, own = (
        write(raw / "task-x_events.tsv"),
        write(raw / "sub-02/func/sub-02_task-x_run-01_events.tsv"),
    )
    write(raw / "sub-01/func/sub-01_task-x_run-02_events.tsv")
    runs = found(root, bids_dir=raw).runs
    assert [(run.repetition_time, run.start_time, run.events) for run in runs] == [
        (3, 0, common),
        (2, 0.9, own),
    ]


def test_two_events_tables_that_fit_equally_are_a_problem(tmp_path):
    lay_out(
        tmp_path,
        "sub-01_task-x_acq-a_run-1_timeseries.tsv",
        "sub-01_task-x_acq-a_events.tsv",
        "sub-01_task-x_run-1_events.tsv",
    )
    write(tmp_path / "timeseries.json", {"RepetitionTime": 2})
    assert "fits both" in found(tmp_path).problems[0]


@pytest.mark.parametrize(
    ("sidecar", "cause"),
    [
        ({}, "no RepetitionTime"),
        ({"RepetitionTime": 2000}, "in seconds"),
        ({"RepetitionTime": "2"}, "a number"),
        ("{", "as JSON"),
    ],
)
def test_a_bad_repetition_time_is_a_problem(tmp_path, sidecar, cause):
    write(lay_out(tmp_path, "sub-01_task-x_desc-preproc_bold.nii.gz") / "bold.json", sidecar)
    assert cause in found(tmp_path).problems[0]


def test_links_are_followed_and_a_dangling_one_is_content_not_fetched(tmp_path):
    folder = lay_out(tmp_path) / "sub-01/func"
    folder.mkdir(parents=True)
    (folder / "sub-01_task-x_desc-preproc_bold.nii.gz").symlink_to(write(tmp_path / "annex/key"))
    (folder / "sub-01_task-y_desc-preproc_bold.nii.gz").symlink_to(tmp_path / "annex/absent")
    study = found(tmp_path)
    assert [run.stem for run in study.runs] == ["sub-01_task-x"]
    assert "content not fetched" in study.problems[0]


def test_subjects_are_chosen_by_any_unambiguous_spelling(tmp_path):
    lay_out(tmp_path, *(f"sub-{n}_task-x_desc-preproc_bold.nii.gz" for n in ("01", "02", "10")))
    study = found(tmp_path, participant_label=["1", "sub-10"], exclude_participant=["10"])
    assert [run.participant_id for run in study.runs] == ["sub-01"]
    assert [row[:2] for row in study.left_out] == [("subject", "sub-10")]
    with pytest.raises(InputProblems, match="No subject matches '7'"):
        found(tmp_path, participant_label=["7"])
