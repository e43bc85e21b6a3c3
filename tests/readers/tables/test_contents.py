"""Matrices as other tools write them, and what kind of thing a file holds."""

import tracemalloc
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.readers.tables import arrays
from nipype_spn.readers.tables.contents import content_of
from nipype_spn.readers.tables.matlab import matlab_variables
from nipype_spn.readers.tables.matrices import read_matrix
from nipype_spn.readers.tables.series import read_series
from tests.images import write

NAMES = ("Insula L", "Insula R", "PCC", "Thalamus", "V1")
SERIES = np.random.default_rng(0).normal(size=(7, 30, 5))
STACK = np.array([np.corrcoef(series.T) for series in SERIES]).round(4)
R = STACK[0]
EDGES = ~np.eye(5, dtype=bool)
Z = np.arctanh(R * EDGES)
BARE = {"header": False, "index": False}


def with_diagonal(values, diagonal):
    return np.where(EDGES, values, diagonal)


def saved(values, name="m.txt"):
    np.savetxt(name, values)
    return name


@pytest.mark.parametrize(
    ("values", "name", "weights"),
    [
        (R, "m.txt", "r"),
        (R, "from_fisher_z.txt", "r"),
        (with_diagonal(Z, np.inf), "m.txt", "z"),
        (with_diagonal(Z, [np.inf, 18.715, np.nan, 18.37, np.inf]), "m.txt", "z"),
        (with_diagonal(Z, np.arctanh(0.999999)), "m.txt", "z"),
        (with_diagonal(Z * 5, np.nan), "m.txt", "z"),
        (Z, "ROICorrelation_FisherZ_01.txt", "z"),
        (Z, "sub-fisher.txt", None),
        (with_diagonal(R, np.nan), "m.txt", None),
        (np.abs(Z * 900).round(), "m.txt", "other"),
        (with_diagonal(np.abs(Z * 900), np.inf), "m.txt", "other"),
        (np.cov(SERIES[0].T * 2), "m.txt", None),
    ],
)
def test_the_kind_of_weight_is_told_where_it_shows(values, name, weights):
    matrix = read_matrix(saved(values, name))
    assert matrix.weights == weights
    assert_allclose(matrix.values, values)


def test_z_is_turned_back_once():
    for matrix in (
        read_matrix(saved(with_diagonal(Z, np.inf))),
        read_matrix(saved(Z), weights="z"),
    ):
        assert_allclose(matrix.z_as_r().z_as_r().values, R)
        assert matrix.z_as_r().weights == "r"


def test_a_statement_that_the_file_contradicts():
    with pytest.raises(InputError, match="holds Fisher z, but its weights are given as r"):
        read_matrix(saved(with_diagonal(Z, np.inf)), weights="r")
    with pytest.raises(InputError, match="too large for Fisher z"):
        read_matrix(saved(Z * 900), weights="z")
    with pytest.warns(SpnWarning, match="diagonal and range of r"):
        read_matrix(saved(R), weights="z")


def test_conns_results_have_more_targets_than_sources():
    order = [4, 0, 1, 2, 3]
    z = np.c_[np.ones(5), with_diagonal(Z, np.nan)[:, order]]
    names = {
        "names": np.array(NAMES, object),
        "names2": np.array(["Grey Matter", *np.take(NAMES, order)], object),
    }
    savemat("one.mat", {"Z": z, "DOF": 58.0, "xyz": np.ones((6, 3)), **names})
    savemat("all.mat", {"Z": np.dstack([z * 2, z]), "SE": np.ones((2, 6)), **names})
    assert content_of("all.mat") == ("stack", 2)
    for matrix in (read_matrix("one.mat"), read_matrix("all.mat", layer=1)):
        assert (matrix.names, matrix.weights) == (NAMES, "z")
        assert_allclose(matrix.z_as_r().values, R)


def netcc(blocks, labels):
    lines = ["# 5  # Number of network ROIs", f"# {len(blocks)}  # Number of netcc matrices"]
    lines += (
        ["# WITH_ROI_LABELS", "\t".join(f" {label:>10} " for label in labels)] if labels else []
    )
    lines.append("\t".join(f" {value:10d} " for value in (2, 3, 11, 12, 40)))
    for name, block in blocks.items():
        lines += [f"# {name}", *("\t".join(f"{value:12.4f}" for value in row) for row in block)]
    return write("a_000.netcc", "\n".join(lines) + "\n")


@pytest.mark.parametrize("labels", [NAMES, ("002", "003", "011", "012", "040"), None])
def test_netcc_is_its_correlations(labels):
    path = netcc({"CC": R, "FZ": with_diagonal(Z, 4), "PC": R / 2}, labels)
    assert content_of(path, timed=True).kind == "matrix"
    assert read_matrix(path).names == (NAMES if labels == NAMES else ("2", "3", "11", "12", "40"))
    matrix = read_matrix(path, names=list("abcde"), indices=[40, 12, 11, 3, 2])
    assert matrix.weights == "r"
    assert_array_equal(matrix.values, R[::-1, ::-1])
    with pytest.raises(InputError, match="is a connectivity matrix"):
        read_series(path)
    with pytest.raises(InputError, match="cut short"):
        read_matrix(write(path, path.read_text()[:300]))


def test_pconn():
    cifti = nib.cifti2
    places = [cifti.BrainModelAxis.from_surface([i], 5, "CortexLeft") for i in range(5)]
    parcels = cifti.ParcelsAxis.from_brain_models(list(zip(NAMES, places, strict=True)))
    nib.Cifti2Image(R, (parcels, parcels)).to_filename("a.pconn.nii")
    assert content_of("a.pconn.nii", timed=True).kind == "matrix"
    assert_array_equal(read_matrix("a.pconn.nii", names=NAMES[::-1]).values, R[::-1, ::-1])


@pytest.mark.parametrize("options", [{}, {"index": False}, {"header": False}, BARE])
@pytest.mark.parametrize("fill", ["0", "n/a", ""])
@pytest.mark.parametrize("diagonal", [0, -1])
@pytest.mark.parametrize("upper", [False, True])
def test_one_triangle(upper, diagonal, fill, options):
    kept = np.tri(5, k=diagonal, dtype=bool)
    frame = pd.DataFrame(np.where(kept.T if upper else kept, R, np.nan), NAMES, NAMES)
    path = write("m.csv", frame.to_csv(na_rep=fill, **options))
    assert content_of(path, timed=True).kind == "matrix"
    matrix = read_matrix(path)
    assert matrix.names == (tuple("12345") if options == BARE else NAMES)
    assert_array_equal(with_diagonal(matrix.values, 1), R)


@pytest.mark.parametrize("diagonal", [0, 1])
def test_a_triangle_of_ever_longer_lines(diagonal):
    text = "\n".join(" ".join(map(str, row[: i + diagonal])) for i, row in enumerate(R))
    assert_array_equal(with_diagonal(read_matrix(write("m.1D", text)).values, 1), R)


@pytest.mark.parametrize("options", [{}, {"index": False}, {"header": False}])
def test_an_empty_first_region_keeps_its_place(options):
    frame = pd.DataFrame(R, NAMES, NAMES)
    frame.iloc[0] = frame.iloc[:, 0] = np.nan
    assert_array_equal(read_matrix(write("m.csv", frame.to_csv(**options))).values, frame)


def save_7_3(name, values, names):
    with h5py.File(name, "w", userblock_size=512) as file:
        file.create_dataset("study/values", data=values.T).attrs["MATLAB_class"] = b"double"
        references = []
        for text in names:
            word = file.create_dataset(f"#refs#/{text}", data=np.uint16([[ord(c)] for c in text]))
            word.attrs["MATLAB_class"] = np.bytes_("char")
            references.append([word.ref])
        file.create_dataset("study/names", data=references, dtype=h5py.ref_dtype)
    with Path(name).open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    return name


def test_matlab_7_3():
    assert_array_equal(read_series(save_7_3("s.mat", SERIES[0], NAMES)).values, SERIES[0])
    matrix = read_matrix(save_7_3("m.mat", np.moveaxis(STACK, 0, 2), NAMES), layer=3)
    assert matrix.names == NAMES
    assert_array_equal(matrix.values, STACK[3])


def test_a_file_that_matlab_itself_saved_as_7_3(need):
    path = Path(scipy.io.matlab.__file__).parent / "tests/data/testhdf5_7.4_GLNX86.mat"
    need(path.exists(), "needs SciPy's sample files")
    assert_allclose(
        matlab_variables(path.read_bytes(), path)["testdouble"], np.arange(9) * np.pi / 4
    )


@pytest.mark.parametrize("count", [2, 5, 7])
@pytest.mark.parametrize("axis", [0, 2])
def test_stacks_whichever_way_they_lie(axis, count):
    stack = np.moveaxis(STACK[:count], 0, axis)
    cells = np.empty(count, object)
    cells[:] = list(STACK[:count])
    np.save("s.npy", stack)
    savemat("s.mat", {"Mat": stack, "design": np.ones((count, 2)), "xyz": np.ones((5, 3))})
    savemat("cells.mat", {"all": cells})
    for path in ("s.npy", "s.mat", "cells.mat"):
        assert content_of(path) == ("stack", count)
        assert_array_equal([read_matrix(path, layer=i).values for i in range(count)], STACK[:count])
        for read in (read_matrix, read_series):
            with pytest.raises(InputError, match=f"{path}: is a stack of {count} matrices"):
                read(path)
        with pytest.raises(InputError, match=f"none with the number {count + 1}"):
            read_matrix(path, layer=count)


def test_a_layer_is_read_without_the_rest():
    np.save("s.npy", np.ones((400, 50, 50)))
    tracemalloc.start()
    read_matrix("s.npy", layer=7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Path("s.npy").stat().st_size / 10


def test_the_nbs_toolboxs_stack_is_unpacked_once(shared):
    path = shared / "data/formats/nbs/matrices.mat"
    before = arrays._last_file.cache_info().misses
    found = [read_matrix(path, layer=i).values for i in range(content_of(path).layers)]
    assert_array_equal(np.dstack(found), loadmat(path)["Mat"])
    assert arrays._last_file.cache_info().misses == before + 1


def test_cpacs_fisher_z(shared):
    path = shared / "data/formats/cpac/sub-1001_ses-01.Network_CORR_Z_tsv.txt"
    assert_allclose(read_matrix(path).z_as_r().values, np.tanh(np.loadtxt(path)))


def test_what_is_refused_leads_with_its_cause():
    directed = with_diagonal(SERIES[0, :5], 0)
    gifti = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(np.ones(9, "f4"))])
    np.save("runs.npy", SERIES)
    for path, cause in {
        saved(directed): "is not symmetric",
        write("a.func.gii", gifti.to_xml().decode()): "is a GIFTI file",
        write("a.txt", gifti.to_xml().decode()): "is a GIFTI file",
        write("a.dconn.nii", ""): "is an image",
        "runs.npy": r"must hold .* \(7, 30, 5\)",
    }.items():
        for timed in (False, True):
            with pytest.raises(InputError, match=f"^{path}: {cause}"):
                content_of(path, timed=timed)


def test_a_square_is_a_series_only_with_a_tr():
    assert content_of(saved(SERIES[0])).kind == "series"
    assert content_of(saved(SERIES[0, :5]), timed=True).kind == "series"
    with pytest.raises(InputError, match="is not symmetric"):
        content_of(saved(SERIES[0, :5]))
