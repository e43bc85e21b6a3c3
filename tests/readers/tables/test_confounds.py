from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from nilearn.interfaces.fmriprep import load_confounds_strategy
from numpy.testing import assert_allclose, assert_array_equal

from nipype_spn.errors import InputError, SettingsError, SpnWarning
from nipype_spn.readers.tables.confounds import read_confounds
from nipype_spn.settings.connectivity import DenoiseSettings
from tests.images import write

REAL = ["v1.x*/sub-0001", "v1.x*/sub-0002", "v20*/sub-104", "v23*/sub-01"]
OWN = "pulse\tbreath\n1\t5\n2\t5\n6\t8\n"


def read(path, *denoise, volumes=3, bold=None, **options):
    return read_confounds(path, DenoiseSettings(denoise=denoise or None, **options), volumes, bold)


def real_table(shared, start):
    path = next(shared.glob(f"data/fmriprep_samples/{start}*confounds*.tsv"))
    return path, pd.read_csv(path, sep="\t")


def save_table(table):
    table.to_csv("confounds.tsv", sep="\t", na_rep="n/a", index=False)
    return "confounds.tsv"


@pytest.mark.parametrize("start", REAL)
@pytest.mark.parametrize(
    ("strategy", "options"),
    [
        *((name, {}) for name in ("simple", "scrubbing", "compcor", "ica_aroma")),
        ("scrubbing", {"fd_threshold": 0.2}),
    ],
)
def test_strategies_agree_with_nilearn(shared, start, strategy, options):
    source, table = real_table(shared, start)
    path = Path("sub-1_task-a_desc-confounds_timeseries.tsv")
    path.symlink_to(source)
    path.with_suffix(".json").symlink_to(source.with_suffix(".json"))
    kind = "smoothAROMAnonaggr" if strategy == "ica_aroma" else "preproc"
    bold = write(f"sub-1_task-a_space-MNI152NLin6Asym_desc-{kind}_bold.nii.gz", "")
    expected, kept = load_confounds_strategy(f"./{bold.name}", strategy, **options)
    found = read(path, strategy, volumes=len(table), bold=bold, **options)
    assert sorted(found.regressors) == sorted(expected)
    assert_allclose(found.regressors[expected.columns], expected, atol=1e-7, rtol=1e-9)
    unflagged = np.flatnonzero(~(found.scrubbed | found.non_steady))
    assert_array_equal(unflagged, range(len(table)) if kept is None else kept)


@pytest.mark.parametrize("camel_case", [False, True])
def test_expansions_computed_for_an_old_table_are_fmripreps_own(shared, camel_case):
    path, table = real_table(shared, REAL[3])
    expected = read(path, volumes=300).regressors
    old = table[[name for name in table if "power2" not in name and "derivative" not in name]]
    if camel_case:
        names = {f"trans_{a}": a.upper() for a in "xyz"} | {
            f"rot_{a}": f"Rot{a.upper()}" for a in "xyz"
        }
        names |= {"csf": "CSF", "white_matter": "WhiteMatter", "cosine00": "Cosine00"}
        old = old.rename(columns=names)
    found = read(save_table(old), volumes=300).regressors
    assert expected.shape == (300, 24 + 2 + 8)
    assert_allclose(found, expected, atol=1e-9)


def test_a_strategy_takes_further_columns(shared):
    found = read(real_table(shared, REAL[3])[0], "simple", "global_signal", "csf", volumes=300)
    assert found.regressors.shape[1] == 35
    assert "global_signal" in found.regressors


@pytest.mark.parametrize("count", [0, 1, 3])
@pytest.mark.parametrize("prefix", ["non_steady_state_outlier", "NonSteadyStateOutlier"])
def test_flags_are_read_whatever_is_regressed(prefix, count):
    table = pd.DataFrame({f"{prefix}0{n}": np.eye(6)[n] for n in range(count)}, index=range(6))
    table["framewise_displacement"] = motion = [np.nan, 0.1, 0.3, 0.31, 0.1, 2]
    found = read(save_table(table), "none", volumes=6, fd_threshold=0.3)
    assert found.regressors.shape == (6, 0)
    assert_array_equal(found.non_steady, np.arange(6) < count)
    assert np.flatnonzero(found.scrubbed).tolist() == [3, 5]
    assert_array_equal(found.framewise_displacement, motion)


def test_the_first_row_of_a_derivative_is_filled():
    found = read(write("c.tsv", "a_derivative1\tb\nn/a\t0\n1\t0\n4\t0\n"), "a_derivative1")
    assert found.regressors["a_derivative1"].tolist() == [-1, -1, 2]


@pytest.mark.parametrize(
    "text", [OWN, "1 5\n2 5\n6 8\n", "# AFNI\n  1.0e+00  5 \n2 5\n6 8\n", "0,1\n1,5\n2,5\n6,8\n"]
)
def test_all_takes_every_column_of_a_labs_own_table(text):
    found = read(write("c.txt", text), "all")
    assert found.regressors.to_numpy().tolist() == [[-2, -1], [-1, -1], [3, 2]]
    assert found.framewise_displacement is None


def test_a_first_row_of_zeros_is_data():
    assert read(write("c.txt", "0 0\n3 0\n6 3\n"), "all").regressors.iloc[0].tolist() == [-3, -1]


@pytest.mark.parametrize(
    ("text", "denoise", "options", "cause"),
    [
        (OWN, (), {}, "name the columns .* --denoise all"),
        (OWN, ("puls",), {}, "no column puls; .* such as pulse"),
        (OWN, ("all",), {"volumes": 4}, "3 rows, but the run has 4"),
        (OWN, ("all",), {"fd_threshold": 0.5}, "no column framewise_displacement"),
        (OWN.replace("1", "n/a"), ("all",), {}, "line 2 has n/a for pulse"),
        (OWN.replace("6", "inf"), ("all",), {}, "line 4 gives pulse"),
        ("a_derivative1\nn/a\n1\nn/a\n", ("all",), {}, "line 4 has n/a"),
        ("7 2\n3\n4 5\n", ("all",), {}, "line 2 has 1 values"),
    ],
)
def test_bad_tables_name_the_file_and_the_cause(text, denoise, options, cause):
    with pytest.raises(InputError, match=f"c.tsv: .*{cause}"):
        read(write("c.tsv", text), *denoise, **options)


def test_compcor_needs_its_sidecar(shared):
    with pytest.raises(InputError, match=r"confounds\.json: is missing"):
        read(save_table(real_table(shared, REAL[0])[1]), "compcor", volumes=160)


def test_ica_aroma_needs_the_cleaned_image():
    path = write("c.tsv", "csf\twhite_matter\n1\t5\n2\t5\n6\t8\n")
    with pytest.raises(InputError, match="removes no motion"):
        read(path, "ica_aroma", bold="sub-1_desc-preproc_bold.nii.gz")
    with pytest.warns(SpnWarning, match="removes no motion"):
        read(path, "ica_aroma")


def test_none_stands_alone():
    with pytest.raises(SettingsError, match="no other value"):
        read(write("c.tsv", OWN), "none", "pulse")
