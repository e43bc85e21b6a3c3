"""One run's stages, on what Nipype's own interfaces write."""

import json
import warnings
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from nipype import MapNode, Node, Workflow
from nipype.algorithms.confounds import FramewiseDisplacement
from nipype.algorithms.modelgen import SpecifyModel
from nipype.algorithms.rapidart import ArtifactDetect
from nipype.interfaces.base import Bunch
from nipype.interfaces.fsl import Level1Design

from nipype_spn import wavelet_correlation
from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.interfaces import (
    DenoiseTimeseries,
    ExtractTimeseries,
    TaskContrasts,
    WaveletCorrelation,
)
from nipype_spn.outputs.reader import read_output
from nipype_spn.readers.tables.realignment import MOTION
from nipype_spn.settings import Settings
from nipype_spn.workflows import init_connectivity_wf
from tests.images import painted, save, slabs, write
from tests.signal.test_filters import as_xcpd

pytestmark = pytest.mark.filterwarnings("ignore:At scale")
VOLUMES, JERK = 160, 70
ONSETS = {"tap": [10.0, 170.0], "rest": [90.0, 250.0]}


def bunch(shift=0.0):
    onsets = [np.array(own) + shift for own in ONSETS.values()]
    return Bunch(conditions=list(ONSETS), onsets=onsets, durations=[[60.0], [60.0]])


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """An SPM lab's run, whose subject jerks once."""
    monkeypatch.chdir(tmp_path)
    values, series = painted(slabs(), VOLUMES)
    image = nb.Nifti1Image(values, np.eye(4))
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = 2.0
    image.to_filename("swrafunc.nii")
    motion = np.random.default_rng(1).normal(size=(VOLUMES, 6)).cumsum(0) * (
        [0.02] * 3 + [4e-4] * 3
    )
    motion[JERK:, 0] += 3
    np.savetxt("rp_afunc.txt", motion)
    rows = [f"{onset}\t60\t{name}\n" for name, own in ONSETS.items() for onset in own]
    fd = FramewiseDisplacement(in_file="rp_afunc.txt", parameter_source="SPM").run().outputs
    return Bunch(
        bold=str(tmp_path / "swrafunc.nii"),
        atlas=str(save("atlas.nii", slabs())),
        rp=str(tmp_path / "rp_afunc.txt"),
        events=str(write("events.tsv", "onset\tduration\ttrial_type\n" + "".join(rows))),
        table=str(
            write(
                "series.tsv", pd.DataFrame(series, columns=[*"abc"]).to_csv(sep="\t", index=False)
            )
        ),
        fd=fd,
        motion=motion,
        series=series,
    )


def art_outliers(lab):
    art = ArtifactDetect(
        realigned_files=lab.bold,
        realignment_parameters=lab.rp,
        parameter_source="SPM",
        norm_threshold=1.0,
        zintensity_threshold=9.0,
        mask_type="thresh",
        mask_threshold=1.0,
        save_plot=False,
    )
    return art.run().outputs.outlier_files


def residuals(lab):
    steps = np.diff(lab.motion, axis=0, prepend=np.nan)
    steps[0] = steps[1]
    kept = np.arange(VOLUMES) != JERK
    design = np.c_[lab.motion, steps, lab.motion**2, steps**2][kept]
    design = np.c_[np.ones(VOLUMES - 1), design / design.std(axis=0)]
    return lab.series[kept] - design @ np.linalg.lstsq(design, lab.series[kept], rcond=None)[0]


def correlated(lab, **inputs):
    outputs = WaveletCorrelation(in_file=lab.table, repetition_time=2.0, **inputs).run().outputs
    return read_output(outputs.index_file).set_index("condition")


@pytest.mark.parametrize("source", ["SPM", "FSL"])
def test_motion_is_regressed_and_arts_outliers_are_censored(lab, source):
    np.savetxt("motion.txt", lab.motion if source == "SPM" else np.roll(lab.motion, 3, axis=1))
    inputs = {"realignment_parameters": "motion.txt", "outlier_files": art_outliers(lab)}
    with pytest.raises(InputError, match="give parameter_source"):
        DenoiseTimeseries(in_file=lab.table, **inputs).run()
    for stage in (
        ExtractTimeseries(in_file=lab.bold, atlas_file=lab.atlas),
        DenoiseTimeseries(in_file=lab.table, out_stem="clean"),
    ):
        found = read_output(stage.run(**inputs, parameter_source=source).outputs.out_file)
        assert list(np.flatnonzero(found.isna().any(axis=1))) == [JERK]
        np.testing.assert_allclose(found.dropna(), residuals(lab), atol=1e-7)


def test_motion_reaches_the_index_in_any_form(lab):
    for inputs in ({"realignment_parameters": [lab.rp]}, {"confounds_file": lab.fd.out_file}):
        index = correlated(lab, events_file=lab.events, **inputs)
        assert index["run_mean_fd"].to_numpy() == pytest.approx(lab.fd.fd_average)
        # Nipype's row i is the step into volume i + 1.
        steps = np.loadtxt(lab.fd.out_file, skiprows=1)[np.r_[8:35, 88:115] - 1]
        assert index["mean_fd"]["tap"] == pytest.approx(steps.mean())
    assert correlated(lab, outlier_files=art_outliers(lab))["volumes"].item() == VOLUMES - 1
    scrubbed = DenoiseTimeseries(in_file=lab.table, confounds_file=lab.fd.out_file, fd_threshold=1)
    found = read_output(scrubbed.run(out_stem="scrubbed").outputs.out_file)
    assert list(np.flatnonzero(found.isna().any(axis=1))) == [JERK]


@pytest.mark.filterwarnings("ignore:.*past the run's end")
def test_out_file_alone_carries_clock_and_motion_through_a_workflow(lab, tmp_path):
    inputs = {"realignment_parameters": lab.rp, "repetition_time": 2.0, "start_time": 1.0}
    extract = Node(ExtractTimeseries(in_file=lab.bold, atlas_file=lab.atlas, **inputs), "extract")
    correlate = MapNode(WaveletCorrelation(), ["subject_info"], "correlate")
    correlate.inputs.subject_info = [bunch(), bunch(40.0)]
    workflow = Workflow("lab", str(tmp_path))
    workflow.connect(extract, "out_file", correlate, "in_file")
    workflow.run()
    assert not list(tmp_path.glob("lab/extract/*_timeseries.json"))
    first, second = map(read_output, sorted(tmp_path.glob("lab/correlate/**/*_index.tsv")))
    assert first["run_mean_fd"][0] == pytest.approx(lab.fd.fd_average)
    assert (list(first["volumes"]), list(second["volumes"])) == ([54, 54], [54, 39])


def test_every_form_of_events_gives_the_same_matrices_and_regressors(lab):
    model = SpecifyModel(
        subject_info=bunch(),
        functional_runs=lab.bold,
        input_units="secs",
        time_repetition=2.0,
        high_pass_filter_cutoff=128.0,
    )
    design = Level1Design(
        session_info=model.run().outputs.session_info,
        interscan_interval=2.0,
        bases={"dgamma": {"derivs": False}},
        model_serial_correlations=True,
    )
    forms = {
        "events_file": lab.events,
        "subject_info": bunch(),
        "event_files": design.run().outputs.ev_files,
    }
    checksums, cleaned = [], []
    for name, value in forms.items():
        checksums.append(correlated(lab, **{name: value})["checksum"].to_dict())
        stage = DenoiseTimeseries(in_file=lab.table, regress_task="hrf", repetition_time=2.0)
        cleaned.append(read_output(stage.run(out_stem="clean", **{name: value}).outputs.out_file))
    assert checksums[0] == checksums[1] == checksums[2]
    assert set(checksums[0]) == set(ONSETS)
    assert cleaned[0].equals(cleaned[1])
    assert cleaned[0].equals(cleaned[2])
    assert not np.allclose(cleaned[0], lab.series - lab.series.mean(axis=0), atol=0.01)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (lambda lab: {"events_file": lab.events, "subject_info": bunch()}, "set one of them"),
        (lambda lab: {"realignment_parameters": [lab.rp] * 2}, "lists 2 runs"),
        (lambda lab: {"event_files": [[lab.rp], [lab.events]]}, "lists 2 runs"),
        (lambda lab: {"subject_info": [bunch(), bunch()]}, "describes 2 runs"),
    ],
)
def test_inputs_of_several_runs_are_refused(lab, inputs, message):
    with pytest.raises(InputError, match=message):
        correlated(lab, **inputs(lab))


def test_a_bunch_is_hashed_by_its_values():
    def hashed(onsets):
        info = Bunch(conditions=["tap"], onsets=[onsets], durations=[[1]])
        return WaveletCorrelation(subject_info=info).inputs.get_hashval()[1]

    # NumPy prints only the two ends of so long an array.
    onsets = np.arange(1200.0)
    assert hashed(onsets) == hashed(list(onsets)) != hashed(onsets + (onsets == 600) / 2)


def test_a_header_that_contradicts_the_repetition_time_is_pointed_out(lab):
    with pytest.warns(SpnWarning, match="header gives a TR of 2 and .* 2.5 s"):
        ExtractTimeseries(in_file=lab.bold, atlas_file=lab.atlas, repetition_time=2.5).run()
    unstated = save("unstated.nii", painted(slabs())[0])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*header")
        for bold, seconds in ((lab.bold, 2.0), (unstated, 2.5)):
            ExtractTimeseries(in_file=bold, atlas_file=lab.atlas, repetition_time=seconds).run()


def test_the_workflow_takes_a_labs_inputs(lab, tmp_path):
    settings = Settings.from_options({"regress_task": "hrf"})
    workflow = init_connectivity_wf(atlas_file=lab.atlas, repetition_time=2.0, settings=settings)
    workflow.base_dir = str(tmp_path)
    workflow.inputs.inputnode.trait_set(
        bold=lab.bold,
        subject_info=bunch(),
        realignment_parameters=lab.rp,
        parameter_source="SPM",
        outlier_files=art_outliers(lab),
    )
    workflow.run()
    (sidecar,) = tmp_path.glob("*/denoise/*_timeseries.json")
    facts = json.loads(sidecar.read_text())
    assert (len(facts["ConfoundRegressors"]), facts["TaskRegressors"]) == (24, 2)
    index = read_output(next(tmp_path.glob("*/correlate/*_index.tsv")))
    assert list(index["volumes"]) == [54, 53]
    assert index["run_mean_fd"][0] == pytest.approx(lab.fd.fd_average)


@pytest.mark.filterwarnings("ignore:Series without region names")
def test_the_band_series_are_those_behind_each_matrix(lab, monkeypatch):
    series = np.c_[lab.series, np.full(VOLUMES, np.nan)]
    series[20] = np.nan
    np.save("gaps.npy", series)
    stage = WaveletCorrelation(
        in_file="gaps.npy",
        repetition_time=2.0,
        events_file=lab.events,
        whole_run=True,
        scale=[2, 3],
    )
    outputs = stage.run().outputs
    assert outputs.series_file in outputs.derivatives
    index, content = read_output(outputs.index_file), Path(outputs.series_file).read_bytes()
    with np.load(outputs.series_file) as stored:
        assert set(stored) == {"names", "estimator", *index["checksum"]}
        assert list(stored["names"]) == [*"1234"]
        for row in index.itertuples():
            own = stored[row.checksum]
            assert (own.dtype, own.shape) == (np.float32, (row.volumes, 4))
            matrix = read_output(row.file).iloc[:, 1:]
            np.testing.assert_allclose(np.corrcoef(own.T), matrix, atol=1e-6)
        whole = np.corrcoef(stored[index["checksum"][0]].T)
        np.testing.assert_allclose(whole, wavelet_correlation(series, 2), atol=1e-6)
    monkeypatch.setattr("time.time", lambda: 2e9)
    assert Path(stage.run().outputs.series_file).read_bytes() == content


def test_regressors_are_filtered_as_the_series_were(lab):
    confound = np.random.default_rng(2).normal(size=(VOLUMES, 1))
    series, regressor = as_xcpd(lab.series + 20 * confound), as_xcpd(confound)
    pd.DataFrame(series, columns=[*"abc"]).to_csv("filtered.csv", index=False)
    pd.DataFrame(confound, columns=["csf"]).to_csv("csf.csv", index=False)
    stage = DenoiseTimeseries(
        in_file="filtered.csv", confounds_file="csf.csv", denoise="csf", repetition_time=2.0
    )
    with pytest.warns(SpnWarning, match="seem to be low-pass filtered"):
        stage.run()
    cleaned = stage.run(filtered_hz=(0.01, 0.08)).outputs.out_file
    design = np.c_[np.ones(VOLUMES), regressor]
    expected = series - design @ np.linalg.lstsq(design, series, rcond=None)[0]
    np.testing.assert_allclose(read_output(cleaned), expected, atol=1e-8)
    with pytest.raises(InputError, match="removed the band"):
        WaveletCorrelation(in_file=cleaned, scale=1).run()


@pytest.mark.filterwarnings("ignore:.*has no brain mask")
def test_the_intrinsic_networks_take_motion_and_outliers_too(lab):
    inputs = {"in_files": lab.bold, "repetition_times": 2.0, "events_files": lab.events}
    inputs |= {"outlier_files": art_outliers(lab), "participant_id": "01"}
    pd.DataFrame(lab.motion, columns=MOTION).to_csv("motion.csv", index=False)
    forms = (
        {"realignment_parameters": lab.rp},
        {"confounds_files": "motion.csv", "denoise": "motion"},
    )
    first, second, neither = (
        nb.load(TaskContrasts(**inputs, **form).run().outputs.out_files[0]).get_fdata()
        for form in (*forms, {})
    )
    np.testing.assert_allclose(first, second, atol=1e-5)
    assert not np.allclose(first, neither, atol=1e-2)
