from pathlib import Path
from textwrap import indent

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.outputs.writer import write_array
from nipype_spn.readers.tables.series import read_series

NAMES = ("Insula_L", "Insula_R", "PCC", "Thalamus", "V1")
INDICES = (2, 3, 11, 12, 40)
ATLAS = {"names": NAMES, "indices": INDICES}
VALUES = np.random.default_rng(0).normal(size=(30, 5)).round(6)
FRAME = pd.DataFrame(VALUES, columns=NAMES)
BARE = {"header": False, "index": False}


def saved(frame, **options):
    frame.to_csv("s.csv", **{"index": False, **options})
    return "s.csv"


def typed(text, name="s.txt"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def holed(rows=(), columns=(), fill=np.nan):
    frame = FRAME.copy()
    frame.iloc[list(rows)] = fill
    frame.iloc[:, list(columns)] = fill
    return frame


NAMED = {
    "TSV": FRAME.to_csv(sep="\t", index=False),
    "CRLF and mark": "\ufeff" + FRAME.to_csv(index=False, lineterminator="\r\n"),
    "index": FRAME.to_csv(),
    "times": FRAME.set_axis(np.arange(30) * 0.72).to_csv(index_label="Time (s)"),
    "named volumes": FRAME.rename(index="vol{}".format).to_csv(),
    "R": FRAME.set_axis(range(1, 31)).to_csv(sep=" ", index_label=False, quoting=2),
    "decimal commas": FRAME.to_csv(sep=";", decimal=",", index=False),
    "spaces and decimal commas": FRAME.to_csv(sep=" ", decimal=",", index=False),
    "title": "Regional means\n\n" + FRAME.to_csv(index=False),
    "aligned": FRAME.to_string(index=False),
    "NumPy's header": "# " + FRAME.to_csv(sep=" ", index=False),
    "trailing delimiters": FRAME.to_csv(index=False).replace("\n", ",\n") + ",,,,,\n",
    "XCP-D's hashes": FRAME.add_suffix("_hash-e083b4a2+1f").to_csv(sep="\t", index=False),
    "rows": FRAME.T.to_csv(header=False),
    "rows under numbers": FRAME.T.to_csv(index_label="region"),
    "rows under times": FRAME.set_axis(np.arange(30) * 0.72).T.to_csv(),
    "rows under R's names": FRAME.rename(index=lambda i: f"V{i + 1}").T.to_csv(),
}
BY_VALUE = FRAME.set_axis(INDICES, axis=1).iloc[:, ::-1]
UNNAMED = {
    "bare": FRAME.to_csv(**BARE),
    "bare rows": FRAME.T.to_csv(sep=" ", **BARE),
    "index alone": FRAME.to_csv(header=False),
    "times alone": FRAME.set_axis(np.arange(30) * 0.72).to_csv(header=False),
    "1D": "# made by 3dmaskave\n" + FRAME.to_string(**BARE),
    "giga_connectome": pd.DataFrame(VALUES).to_csv(sep="\t", index=False),
    "pandas": pd.DataFrame(VALUES).to_csv(),
    "pandas rows": pd.DataFrame(VALUES.T).to_csv(),
    "R's names": FRAME.set_axis([f"V{i}" for i in range(1, 6)], axis=1).to_csv(index=False),
    "label values": BY_VALUE.to_csv(index=False),
    "label values in rows": BY_VALUE.T.to_csv(header=False),
    "ABIDE": BY_VALUE.add_prefix("#").to_csv(sep="\t", index=False),
    "a tab before each line": indent(FRAME.to_csv(sep="\t", **BARE), "\t"),
    "two commas before each line": indent(FRAME.to_csv(**BARE), ",,"),
    "a tab before all but the header": indent(BY_VALUE.to_csv(sep="\t", index=False), "\t")[1:],
    "C-PAC": "#" + BY_VALUE.add_prefix("Mean_").add_suffix("  ").to_csv(index=False),
    "C-PAC without the mark": BY_VALUE.add_prefix("Mean_").to_csv(sep="\t", index=False),
    "3dROIstats as 1D": "#File\tSub-brick\t"
    + "\t".join(BY_VALUE.add_prefix("Mean_"))
    + "\n"
    + indent(BY_VALUE.to_csv(sep="\t", **BARE), "#a.nii\t0[?]\n\t"),
    "3dROIstats": BY_VALUE.add_prefix("Mean_")
    .set_axis(pd.MultiIndex.from_product([["a.nii"], range(30)], names=["File", "Sub-brick"]))
    .to_csv(sep="\t"),
    "other order and case": FRAME.iloc[:, [3, 0, 4, 1, 2]].rename(columns=str.lower).to_csv(),
}


@pytest.mark.parametrize("form", NAMED)
def test_named_series_need_no_atlas(form):
    series = read_series(typed(NAMED[form]))
    assert series.names == NAMES
    assert_array_equal(series.values, VALUES)


@pytest.mark.parametrize("form", NAMED | UNNAMED)
def test_every_form_joins_the_atlas(form):
    series = read_series(typed((NAMED | UNNAMED)[form]), **ATLAS)
    assert series.names == NAMES
    assert_array_equal(series.values, VALUES)


def test_unnamed_columns_follow_the_label_values_not_the_table():
    series = read_series(saved(FRAME, header=False), names=NAMES[::-1], indices=INDICES[::-1])
    assert_array_equal(series.values, VALUES[:, ::-1])


def test_a_header_from_zero_counts_columns_and_does_not_name_labels():
    path = saved(pd.DataFrame(VALUES))
    assert_array_equal(read_series(path, names=NAMES, indices=range(1, 6)).values, VALUES)
    for start in (0, 1):
        with pytest.raises(InputError, match="5 unnamed regions but the atlas has 6"):
            read_series(path, names=[*NAMES, "V2"], indices=range(start, start + 6))


@pytest.mark.parametrize("seed", range(5))
def test_whole_numbers_are_not_taken_for_labels(seed):
    values = np.random.default_rng(seed).integers(9000, 11000, size=(30, 5))
    assert_array_equal(read_series(saved(pd.DataFrame(values), **BARE), **ATLAS).values, values)
    assert_array_equal(read_series(saved(pd.DataFrame(values)), **ATLAS).values, values)


def test_binary_files():
    np.save("s.npy", VALUES.T[None])
    savemat("s.mat", {"tr": 2.0, "motion": np.ones(30), "ts": VALUES})
    for path in ("s.npy", "s.mat"):
        assert_array_equal(read_series(path, **ATLAS).values, VALUES)
    savemat("s.mat", {"roi": {"data": VALUES.T, "names": np.array(NAMES, dtype=object)}})
    FRAME.to_excel("s.xlsx", startrow=2, startcol=1)
    for path in ("s.mat", "s.xlsx"):
        assert read_series(path).names == NAMES
        assert_array_equal(read_series(path).values, VALUES)


def test_ptseries():
    cifti = nib.cifti2
    parts = [
        (n, cifti.BrainModelAxis.from_surface([i], 5, "CortexLeft")) for i, n in enumerate(NAMES)
    ]
    axes = (cifti.SeriesAxis(0, 2, 30), cifti.ParcelsAxis.from_brain_models(parts))
    nib.Cifti2Image(VALUES, axes).to_filename("s.ptseries.nii")
    assert_array_equal(read_series("s.ptseries.nii", names=NAMES[::-1]).values, VALUES[:, ::-1])


def test_binary_files_that_are_refused():
    np.save("pickle.npy", np.array([{}]), allow_pickle=True)
    np.save("cube.npy", np.ones((3, 4, 5)))
    np.save("complex.npy", VALUES * 1j)
    savemat("two.mat", {"raw": VALUES, "clean": VALUES})
    Path("new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    for path, message in {
        "pickle.npy": "array of numbers",
        "cube.npy": r"\(3, 4, 5\)",
        "complex.npy": "real numbers",
        "two.mat": "has 2 .raw.*clean",
        "new.mat": "-v7",
    }.items():
        with pytest.raises(InputError, match=f"{path}: .*{message}"):
            read_series(path)


@pytest.mark.parametrize(
    "names",
    [
        NAMES,
        ("1", "2", "3", "4", "5"),
        ("0", "1", "2", "3", "4"),
        ("40", "7", "1001", "3", "9"),
        ("001", "002", "003", "004", "005"),
        ("time", "NA", "=x", 'a "b", c', "répos 1"),
        ("#1", "7", "-x", "a;b", "a\tb"),
    ],
)
def test_our_own_files_read_back_exactly(names):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(30, 5)) * 10.0 ** rng.integers(-12, 6, size=(30, 5))
    values[[0, 7, 29]] = values[:, 1] = np.nan
    series = read_series(write_array(Path("own.tsv"), values, names))
    assert series.names == names
    assert_array_equal(series.values, values)


def test_orientation_without_labels():
    wide = saved(FRAME.T, **BARE)
    assert_array_equal(read_series(wide, layout="regions-in-rows").values, VALUES)
    assert_array_equal(read_series(wide, layout="regions-in-columns").values, VALUES.T)
    with pytest.raises(InputError, match=r"5 rows and 30 columns.*--series-layout"):
        read_series(wide)
    with pytest.warns(SpnWarning, match="a region in each column"):
        assert read_series(saved(FRAME, **BARE)).names == ("1", "2", "3", "4", "5")
    with pytest.raises(InputError, match="--series-layout"):
        read_series(saved(FRAME[:5], **BARE), **ATLAS)
    with pytest.raises(InputError, match="against --series-layout"):
        read_series(saved(FRAME), layout="regions-in-rows")


def test_a_lost_column_in_a_run_as_long_as_the_atlas_is_not_transposed():
    path = saved(pd.DataFrame(np.random.default_rng(0).normal(size=(20, 19))))
    with pytest.raises(InputError, match="--series-layout"):
        read_series(path, indices=range(1, 21))


@pytest.mark.parametrize("fill", [0.0, np.nan])
def test_censored_volumes_and_missing_regions(fill):
    path = saved(holed([0, 9], [0, 2], fill), na_rep="n/a")
    assert_array_equal(read_series(path).values, holed([0, 9], [0, 2]))
    assert_array_equal(
        read_series(saved(FRAME.drop(columns="PCC")), **ATLAS).values, holed((), [2])
    )


@pytest.mark.parametrize("header", [True, False])
def test_rows_that_pandas_leaves_empty_keep_their_place(header):
    with pytest.warns(SpnWarning, match="count as censored volumes"):
        series = read_series(saved(holed([0, 9]), header=header), **ATLAS)
    assert_array_equal(series.values, holed([0, 9]))


def test_a_row_of_spreadsheet_gaps_is_no_comment():
    assert_array_equal(read_series(saved(holed([9]), na_rep="#N/A")).values, holed([9]))


def test_xcp_d_outliers():
    flags = np.isin(range(30), [0, 4, 5, 29])
    outliers = typed("framewise_displacement\n" + "\n".join(map(str, 1.0 * flags)), "outliers.tsv")
    expected = holed([0, 4, 5, 29], [1])
    for frame in (expected[~flags], holed((), [1])):
        series = read_series(saved(frame, sep="\t", na_rep="n/a"), outliers=outliers)
        assert_array_equal(series.values, expected)
    with pytest.raises(InputError, match=r"has 28 volumes, but outliers.tsv keeps 26 of 30"):
        read_series(saved(FRAME[2:]), outliers=outliers)
    with pytest.raises(InputError, match="not its motion file"):
        read_series(saved(FRAME), outliers=typed("framewise_displacement\n0\n0.2\n"))


CLEAN = NAMED["TSV"]
FIRST, LATER = str(VALUES[0, 0]), str(VALUES[3, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(LATER, "n/a"), "line 5 has a missing .* region Insula_L"),
        (CLEAN.replace(LATER, "inf"), "line 5 has a missing or infinite"),
        (CLEAN.replace(LATER, "#DIV/0!"), "line 5 has '#DIV/0!'"),
        (CLEAN.replace(LATER, "1_0"), "line 5 has '1_0'"),
        (UNNAMED["bare"].replace(FIRST, "oops"), "line 1 has 'oops'"),
        (FRAME.assign(Insula_L=FRAME["Insula_L"].map("{} au".format)).to_csv(index=False), "au'"),
        (CLEAN[:-25], "line 31 has 3 cells"),
        (CLEAN + CLEAN, "line 32 has"),
        (CLEAN.replace("PCC", "V1"), "several regions named V1"),
        (FRAME.drop(index=[4, 5]).to_csv(), "volumes jump from 3 to 6"),
        (pd.concat([FRAME, FRAME]).to_csv(), "volumes jump from 29 to 0"),
        (FRAME.assign(clock=range(30)).to_csv(), r"only ever rises \(clock\)"),
        (FRAME.corr().to_csv(), "connectivity matrix"),
        ((FRAME * 0).to_csv(index=False), "only zeros"),
        (FRAME[["PCC"]].to_csv(index=False), "single row or column"),
        (FRAME[:0].to_csv(index=False), "no rows of numbers"),
    ],
    ids=lambda value: value[:25],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=f"s.txt: .*{message}"):
        read_series(typed(text))


def test_gaps_in_an_unnamed_index_are_refused():
    with pytest.raises(InputError, match="volumes jump from 3 to 6"):
        read_series(saved(FRAME.drop(index=[4, 5]), header=False, index=True), **ATLAS)


def test_another_atlas_is_refused():
    with pytest.raises(InputError, match=r"atlas lacks \(V1\)"):
        read_series(saved(FRAME), names=NAMES[:4])
    with pytest.raises(InputError, match="only 5 of the atlas's 10 regions"):
        read_series(saved(FRAME), names=[*NAMES, *"abcde"])


def test_limits():
    for shape, message in {(3, 5001): "5,000 accepted", (100_001, 2): "100,000 accepted"}.items():
        np.save("s.npy", np.random.default_rng(0).normal(size=shape))
        with pytest.raises(InputError, match=message):
            read_series("s.npy", layout="regions-in-columns")


def test_real_series(shared):
    path = shared / "data/papers/achard_young_timeseries.txt"
    assert_array_equal(read_series(path, indices=range(1, 91)).values, np.loadtxt(path))
    for study in ("adhd", "nback", "multitask"):
        path = min((shared / "data" / study).rglob("*_timeseries.tsv"))
        expected = pd.read_csv(path, sep="\t", dtype=str).map(float)
        assert read_series(path).names == tuple(expected)
        assert_array_equal(read_series(path).values, expected)


@pytest.mark.parametrize(
    "labels",
    [
        {"names": ["c", "a", "b"], "networks": ["x", "x", "y"]},
        {"roi_names": ["c", "a", "b"], "colours": ["x", "y", "z"]},
        {"labels": [30, 10, 20], "sizes": [1, 2, 3]},
    ],
)
def test_a_mat_files_names_are_found_among_its_other_lists(labels):
    values = np.random.default_rng(0).normal(size=(20, 3))
    savemat("series.mat", {"data": values, **labels})
    series = read_series("series.mat", names=list("abc"), indices=[10, 20, 30])
    np.testing.assert_array_equal(series.values, values[:, [1, 2, 0]])


def test_a_mat_file_with_two_lists_of_names_is_refused():
    savemat("series.mat", {"data": np.ones((20, 2)), "short": ["a", "b"], "long": ["aa", "bb"]})
    with pytest.raises(InputError, match="several lists"):
        read_series("series.mat")


def test_an_empty_first_column_is_a_region_only_if_the_atlas_needs_it():
    path = saved(holed((), [0]), header=False)
    with pytest.warns(SpnWarning, match="taken for a missing region"):
        assert_array_equal(read_series(path, **ATLAS).values, holed((), [0]))
    with pytest.raises(InputError, match="4 unnamed regions but the atlas has 5"):
        read_series(typed(holed((), [0]).to_csv(sep="\t", **BARE), "s.1D"), **ATLAS)
    with pytest.warns(SpnWarning, match="taken for a margin"):
        assert_array_equal(read_series(path, layout="regions-in-columns").values, VALUES[:, 1:])


@pytest.mark.parametrize("tag", ["", "_hash-e083b4a2"])
def test_the_denoising_column_outranks_displacement(tag):
    moved, between = np.isin(range(30), [4, 7]), np.isin(range(30), [5, 6])
    flags = {"framewise_displacement": moved, "censor_between": between}
    table = pd.DataFrame(flags | {"denoising": moved | between}).astype(int).add_suffix(tag)
    outliers = typed(table.to_csv(sep="\t", index=False), "outliers.tsv")
    for frame in (FRAME, FRAME[~(moved | between)]):
        assert_array_equal(read_series(saved(frame), outliers=outliers).values, holed([4, 5, 6, 7]))


def test_art_outliers_censor_a_series():
    found = read_series(saved(FRAME), outliers=typed("0\n29\n", "art.txt"))
    assert_array_equal(found.values, holed([0, 29]))


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_region_that_one_of_the_joined_runs_lacks_is_missing(fill):
    frame = holed([20])
    frame.iloc[15:, 2] = fill
    with pytest.warns(SpnWarning, match="PCC has no signal for a part"):
        assert_array_equal(read_series(saved(frame, na_rep="n/a")).values, holed([20], [2]))


def test_scattered_zeros_are_values():
    frame = FRAME.clip(0).assign(V1=FRAME["V1"])
    assert_array_equal(read_series(saved(frame)).values, frame)


def test_afnis_series_are_in_rows():
    assert_array_equal(
        read_series(typed(FRAME.T.to_csv(sep="\t", **BARE), "a.netts")).values, VALUES
    )


@pytest.mark.parametrize(
    ("pattern", "shape"),
    [
        ("formats/cpac/sub-1001*.1D", 200),
        ("formats/halfpipe/sub-10171/func/*/*.tsv", 434),
        ("formats/dpabi/ROISignals_00027*", 114),
        ("abide/rois_ho/Caltech_0051456*", 111),
    ],
)
def test_other_tools_series_need_no_option(shared, pattern, shape):
    path = next((shared / "data").glob(pattern))
    expected = loadmat(path)["ROISignals"] if path.suffix == ".mat" else np.genfromtxt(path)
    series = read_series(path)
    assert len(series.names) == shape
    assert_array_equal(np.nan_to_num(series.values), np.nan_to_num(expected))
    assert series.names[0] == ("10" if "abide" in pattern else "1")
