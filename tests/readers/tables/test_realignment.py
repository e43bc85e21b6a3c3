from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.eulerangles import angle_axis2euler
from nipype.algorithms.confounds import FramewiseDisplacement
from nipype.algorithms.rapidart import ArtifactDetect
from numpy.testing import assert_allclose, assert_array_equal

from nipype_spn.errors import InputError, SettingsError, SpnWarning
from nipype_spn.readers.tables.confounds import ConfoundFiles, read_confounds
from nipype_spn.readers.tables.realignment import MOTION, read_realignment
from nipype_spn.settings.connectivity import DenoiseSettings
from tests.images import write

VOLUMES = 40
SPM = np.random.default_rng(0).normal(size=(VOLUMES, 6)).cumsum(0) * np.repeat([0.05, 0.001], 3)


def as_written_by(source, motion=SPM):
    x, y, z, pitch, roll, yaw = motion.T
    afni = [*np.degrees([yaw, pitch, roll]), z, x, y]
    columns = {
        "SPM": [x, y, z, pitch, roll, yaw],
        "FSL": [pitch, roll, yaw, x, y, z],
        "AFNI": afni,
        "FSFAST": [np.arange(len(x)), *afni, x, x, x],
    }
    return np.column_stack(columns[source])


def saved(values, name="motion.txt", **options):
    np.savetxt(name, values, **options)
    return name


def read(files, *denoise, volumes=VOLUMES, **options):
    return read_confounds(files, DenoiseSettings(denoise=denoise or None, **options), volumes)


@pytest.mark.parametrize("source", ["SPM", "FSL", "AFNI", "FSFAST"])
def test_displacement_is_nipypes(source):
    path = saved(as_written_by(source))
    assert_allclose(read_realignment(path, source), SPM)
    theirs = FramewiseDisplacement(in_file=path, parameter_source=source).run().outputs.out_file
    expected = np.r_[np.nan, np.loadtxt(theirs, skiprows=1)]
    limit = np.nanmedian(expected) + 1e-6
    for files, regressors in [
        (ConfoundFiles(realignment=path, parameter_source=source), 24),
        (ConfoundFiles(theirs, path, source), 24),
        (theirs, 0),
    ]:
        found = read(files, fd_threshold=limit)
        assert_allclose(found.framewise_displacement, expected)
        assert_array_equal(found.scrubbed, expected > limit)
        assert found.regressors.shape == (VOLUMES, regressors)
        assert found.denoise == (("motion",) if regressors else ("none",))


def test_nipys_rotation_vectors_become_angles():
    motion = SPM * 5
    angles = [angle_axis2euler(np.linalg.norm(turn), turn)[::-1] for turn in motion[:, 3:]]
    assert_allclose(read_realignment(saved(motion), "NIPY"), np.c_[motion[:, :3], angles])


@pytest.mark.parametrize("source", ["SPM", "FSL", "AFNI"])
def test_the_24_terms_are_fmripreps_own(shared, source):
    path = next(shared.glob("data/fmriprep_samples/v23*/sub-01*confounds*.tsv"))
    table = pd.read_csv(path, sep="\t")
    motion = saved(as_written_by(source, table[list(MOTION)].to_numpy()))
    found = read(ConfoundFiles(None, motion, source), volumes=300)
    expected = table.filter(regex="^(trans|rot)_").bfill()
    assert_allclose(
        found.regressors, (expected - expected.mean())[list(found.regressors)], atol=1e-9
    )
    assert_allclose(found.framewise_displacement, table["framewise_displacement"], atol=1e-4)
    for wrong in {"SPM", "FSL", "AFNI"} - {source}:
        with pytest.raises((InputError, SpnWarning), match="another tool's"):
            read_realignment(motion, wrong)


@pytest.mark.parametrize(
    ("name", "source"), [("rp_func.txt", "SPM"), ("mc.par", "FSL"), ("dfile.1D", "FSFAST")]
)
def test_the_source_is_inferred_where_it_is_certain(name, source):
    assert_allclose(read_realignment(saved(as_written_by(source), name)), SPM)


def test_as_a_plain_table_the_six_columns_keep_their_names():
    for name in ("rp_func.txt", "mc.par", "other.txt"):
        found = read(saved(SPM, name), "all")
        assert list(found.regressors) == [f"column_{n}" for n in range(1, 7)]
        assert (found.framewise_displacement is not None) == (name == "rp_func.txt")
    assert read("rp_func.txt").regressors.shape[1] == 24
    assert list(read(ConfoundFiles(realignment="rp_func.txt"), "all").regressors) == list(MOTION)


def test_a_table_beside_the_motion_is_never_ignored():
    motion = saved(SPM, "rp_a.txt")
    tissue = saved(SPM[:, :2] ** 3, "t.txt", header="csf white_matter", comments="")
    assert read(ConfoundFiles(tissue, motion)).regressors.shape[1] == 26
    own = ConfoundFiles(saved(SPM[:, 0], "own.txt", header="pulse", comments=""), motion)
    assert read(own, "motion", "pulse").regressors.shape[1] == 25
    with pytest.raises(InputError, match="--denoise motion takes"):
        read(own)
    other = saved(SPM[::-1], "other.txt", header=" ".join(MOTION), comments="")
    with pytest.raises(InputError, match="another trans_x"):
        read(ConfoundFiles(other, motion))


@pytest.mark.parametrize(
    ("values", "name", "source", "cause"),
    [
        (SPM, "motion.1D", None, "give parameter_source"),
        (as_written_by("FSL"), "rp_a.txt", None, "another tool's"),
        (as_written_by("AFNI"), "motion.1D", "SPM", "another tool's"),
        (SPM, "rp_a.txt", "AFNI", "another tool's"),
        (np.c_[SPM, SPM], "aff12.1D", "AFNI", "has 12 columns"),
        (SPM[1:], "rp_a.txt", None, "39 rows, but the run has 40"),
        (np.where(SPM[3, 1] == SPM, np.nan, SPM), "rp_a.txt", None, "line 4 has no value"),
    ],
)
def test_faults_are_named(values, name, source, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(ConfoundFiles(None, saved(values, name), source))


def test_a_title_is_skipped_and_a_damaged_first_line_is_not():
    text = pd.DataFrame(SPM).to_csv(sep="\t", header=False, index=False)
    assert_allclose(read_realignment(write("rp_a.txt", "Motion of run one\n" + text)), SPM)
    with pytest.raises(InputError, match="line 1 gives column_1 as 'about"):
        read_realignment(write("rp_a.txt", "about " + text))


def test_an_unknown_source_is_refused():
    with pytest.raises(SettingsError, match="one of SPM"):
        read_realignment(saved(SPM), "ANTs")


def test_only_differences_may_be_a_row_short():
    with pytest.raises(InputError, match="39 rows"):
        read(saved(SPM[1:, 0], header="csf", comments=""), "all")


@pytest.mark.parametrize("jolts", [[], [7], [0, 1], [3, 20, 39]])
def test_arts_own_outliers_are_censored(jolts):
    motion = SPM.copy()
    motion[jolts, 0] += 20
    signal = np.random.default_rng(0).normal(100, size=(3, 3, 3, VOLUMES))
    nib.Nifti1Image(signal, np.eye(4)).to_filename("f.nii")
    art = ArtifactDetect(
        realigned_files="f.nii",
        realignment_parameters=saved(motion),
        parameter_source="SPM",
        use_differences=[False, False],
        norm_threshold=5,
        zintensity_threshold=9,
        mask_type="thresh",
        mask_threshold=0,
        save_plot=False,
    ).run()
    found = read(ConfoundFiles(outliers=art.outputs.outlier_files))
    assert np.flatnonzero(found.scrubbed).tolist() == jolts


def test_outlier_files_add_up():
    spikes = saved(np.eye(VOLUMES)[:, [2, 9]], "fsl.txt", fmt="%d")
    found = read(ConfoundFiles(outliers=(spikes, write("a.txt", "9 3.0e+01"))))
    assert np.flatnonzero(found.scrubbed).tolist() == [2, 9, 30]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("40", "lists 40, which is none of the run's volumes 0 to 39"),
        ("-1", "lists -1"),
        ("0.3\n0.2", "lists 0.3"),
        ("1\n" * 39 + "0\n", "as in AFNI, kept"),
        ("denoising\n0\n1\n", "2 rows, but the run has 40"),
        ("spike\n0\n1\n", "no column named denoising"),
    ],
)
def test_bad_outlier_files(text, cause):
    Path("art.txt").write_text(text)
    with pytest.raises(InputError, match=f"art.txt: .*{cause}"):
        read(ConfoundFiles(outliers=("art.txt",)))
