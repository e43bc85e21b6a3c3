from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat
from scipy.sparse import csc_array

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.outputs.reader import read_stored_matrix
from nipype_spn.outputs.writer import write_array
from nipype_spn.readers.tables.matrices import read_matrix


def symmetric(count):
    upper = np.triu(np.random.default_rng(0).uniform(-1, 1, (count, count)), 1)
    return upper + upper.T + np.eye(count)


NAMES = ("7Net-A", "B 2", "C", "D", "E")
VALUES = symmetric(5)
FRAME = pd.DataFrame(VALUES, NAMES, NAMES)
UPPER = np.triu_indices(5, 1)


def typed(text, name="m.txt"):
    Path(name).write_text(text)
    return name


def without(*regions, values=VALUES):
    values = values.copy()
    values[list(regions)] = values[:, list(regions)] = np.nan
    return values


def changed(row, column, value):
    frame = FRAME.copy()
    frame.iloc[row, column] = value
    return frame


BY_VALUE = pd.DataFrame(VALUES, [2, 3, 11, 12, 40], [2, 3, 11, 12, 40]).iloc[::-1, ::-1]
FORMS = {
    "relmat": FRAME.to_csv(sep="\t", index_label="Node"),
    "pandas": FRAME.to_csv(),
    "header only": FRAME.to_csv(index=False),
    "row names only": FRAME.to_csv(header=False),
    "bare": FRAME.to_csv(sep=" ", index=False, header=False),
    "R": FRAME.to_csv(sep=" ", index_label=False),
    "R's column names": FRAME.rename(columns={"7Net-A": "X7Net.A", "B 2": "B.2"}).to_csv(),
    "numbered rows": FRAME.reset_index(drop=True).to_csv(),
    "giga_connectome": pd.DataFrame(VALUES).to_csv(sep="\t", index=False),
    "numbered frame": pd.DataFrame(VALUES).to_csv(),
    "label values": BY_VALUE.to_csv(),
    "label values and a zero corner": BY_VALUE.to_csv(index_label="0"),
    "rows in another order": FRAME.iloc[[2, 0, 1, 4, 3]].to_csv(),
    "both in another order": FRAME.iloc[[2, 0, 1, 4, 3], [2, 0, 1, 4, 3]].to_csv(),
    "edited": "Title;;;;;\n" + FRAME.to_csv(sep=";", decimal=",").replace("\n", "\n;;;;;\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(form):
    matrix = read_matrix(typed(FORMS[form]), names=NAMES, indices=[2, 3, 11, 12, 40])
    assert matrix.names == NAMES
    assert_array_equal(matrix.values, VALUES)


def test_binary_files():
    np.save("m.npy", VALUES)
    savemat("m.mat", {"r": csc_array(VALUES)})
    for path in ("m.npy", "m.mat"):
        assert read_matrix(path).names == ("1", "2", "3", "4", "5")
        assert_array_equal(read_matrix(path).values, VALUES)


@pytest.mark.parametrize(
    "names",
    [NAMES, tuple("12345"), ("1.5", "NA", "inf", "-1", "07"), ("=x", "#é", '"', "a,b", "Node")],
)
@pytest.mark.parametrize("values", [VALUES, without(0, 3), (VALUES > 0).astype(int)])
def test_our_own_files_read_back_exactly(names, values):
    path = write_array(Path("own_relmat.tsv"), values, names, row_names=True)
    np.savez("own.npz", values=values, names=np.array(names, dtype=str))
    for found, own in (read_matrix(path), read_matrix("own.npz"), read_stored_matrix(path)):
        assert own == names
        assert_array_equal(found, values)


@pytest.mark.parametrize("options", [{}, {"index": False}, {"index": False, "header": False}])
@pytest.mark.parametrize("diagonal", [np.nan, np.inf, 0])
def test_any_diagonal_and_a_missing_region(diagonal, options):
    values = VALUES.copy()
    np.fill_diagonal(values, diagonal)
    values = without(2, values=values)
    text = pd.DataFrame(values, NAMES, NAMES).to_csv(**options)
    assert_array_equal(read_matrix(typed(text)).values, values)


def test_rounding_is_mirrored_away():
    path = typed(changed(1, 0, VALUES[1, 0] + 1e-7).to_csv())
    assert_array_equal(read_matrix(path).values, VALUES)


def test_zeros_are_a_missing_region_in_a_full_matrix_only():
    full = np.nan_to_num(without(3, values=symmetric(12)))
    np.save("m.npy", full)
    with pytest.warns(SpnWarning, match="4 has only zeros"):
        assert_array_equal(read_matrix("m.npy").values, without(3, values=full))
    np.save("m.npy", full.clip(0))
    assert_array_equal(read_matrix("m.npy").values, full.clip(0))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (changed(2, 3, 5), "not symmetric: C to D is 5"),
        (changed(2, 3, np.nan), "nan between C and D"),
        (changed(2, 3, np.inf), "inf between C and D"),
        (changed(2, slice(None), np.nan), "between 7Net-A and C"),
        (FRAME * np.nan, "only missing values"),
        (FRAME[:4], "4 rows and 5 columns"),
        (FRAME.rename(index={"C": "Z"}), r"differently \(C, Z\)"),
        (FRAME.rename(index={"C": "D"}, columns={"C": "D"}), "several regions named D"),
    ],
)
def test_faults_are_named(frame, message):
    with pytest.raises(InputError, match=f"m.txt: .*{message}"):
        read_matrix(typed(frame.to_csv(na_rep="n/a")))


def test_real_matrix(shared):
    path = shared / "data/papers/ginestet_subject1_0back_correlation.tsv"
    expected = pd.read_csv(path, sep="\t", dtype=str).map(float)
    assert read_matrix(path).names == tuple(expected)
    assert_array_equal(np.triu(read_matrix(path).values), np.triu(expected))
