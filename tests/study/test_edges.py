import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from nipype_spn.errors import InputError
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.reader import read_stored_matrix
from nipype_spn.outputs.writer import write_array
from nipype_spn.study import edges as storage
from nipype_spn.study.connectomes import Connectomes, on_common_regions, on_regions
from nipype_spn.study.designs import read_connectomes
from nipype_spn.study.edges import LazyRows, read_edges
from nipype_spn.study.pooling import pool
from tests.studies import random_series

NAMES = list("Abcde")
VALUES = np.corrcoef(random_series(0).T)[:5, :5].round(6)
FRAME = pd.DataFrame(VALUES, NAMES, NAMES)
UPPER = np.triu_indices(5, 1)


def saved(*frames):
    for number, frame in enumerate(frames):
        frame.to_csv(f"{number}.csv")
    return [f"{number}.csv" for number in range(len(frames))]


def without(region):
    return FRAME.drop(index=region, columns=region).reindex(index=NAMES, columns=NAMES)


@pytest.mark.parametrize("in_memory", [0, 1000])
@pytest.mark.filterwarnings("ignore:The graphs use only")
def test_matrices_are_aligned_by_name_and_know_their_common_regions(monkeypatch, in_memory):
    monkeypatch.setattr(storage, "_MOST_IN_MEMORY", in_memory)
    reverse = FRAME.iloc[::-1, ::-1].rename(index=str.lower, columns=str.lower)
    nets, out = read_connectomes(saved(FRAME.iloc[:4, :4], reverse, without("b")), None), Outputs()
    assert nets.names == NAMES
    assert_array_equal(
        nets.edges, [own.to_numpy()[UPPER] for own in (without("e"), FRAME, without("b"))]
    )
    common = on_common_regions(nets, "cost", out)
    assert common.names == ["A", "c", "d"]
    assert_array_equal(list(common.edges), [VALUES[[0, 0, 2], [2, 3, 3]]] * 3)
    assert list(out.contents["desc-cost_exclusions.tsv"]["item"]) == ["b", "e"]
    assert_array_equal(on_regions(nets, ["d", "A"]).edges[1], [VALUES[0, 3]])
    with pytest.raises(InputError, match=r"2\.csv: lacks the region 'b'"):
        on_regions(nets, ["A", "b"])


@pytest.mark.parametrize(
    ("first", "second"),
    [("abcde", "vwxyz"), ("abcde", "abcdefghij"), ("12345", "1234"), ("12345", "01234")],
)
def test_other_atlases_and_shifted_numbering_are_refused(first, second):
    for names in (first, second):
        values = np.corrcoef(np.random.default_rng(0).normal(size=(len(names), 30)))
        np.savez(f"{names}.npz", values=values, names=list(names))
    for order in ((first, second), (second, first)):
        with pytest.raises(InputError, match="use one atlas"):
            read_edges([f"{names}.npz" for names in order])


def test_a_large_study_is_not_held_in_memory(monkeypatch):
    monkeypatch.setattr(storage, "_MOST_IN_MEMORY", 0)
    np.save("m.npy", np.corrcoef(np.random.default_rng(0).normal(size=(100, 30))))
    tracemalloc.start()
    edges = read_edges(["m.npy"] * 300)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < edges.nbytes / 5


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text[:-9],
        lambda text: text.replace("\nb\t", "\nz\t"),
        lambda text: text.replace("\t1.0\t", "\t1.0\t0", 1).replace("\t00.", "\t0.1", 1),
        lambda text: text.replace("\t", ","),
        lambda text: text + text,
        lambda text: "",
    ],
)
def test_our_own_matrices_are_read_strictly(spoil):
    path = write_array(Path("own_relmat.tsv"), VALUES, NAMES, row_names=True)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match="is not as this package wrote it"):
        read_stored_matrix(path)


def test_pooling_reads_each_matrix_once():
    reads, edges = [], np.random.default_rng(0).uniform(-0.5, 0.5, (4, 3))
    design = pd.DataFrame({"participant_id": list("aabb")})
    rows = LazyRows(range(4), lambda row: reads.append(row) or edges[row])
    nets = Connectomes(rows, design, pd.DataFrame({"index": [1, 2, 3], "name": list("xyz")}))
    cells = pool(nets, ["participant_id"], design[::2], Outputs())
    assert reads == [0, 1, 2, 3]
    np.testing.assert_allclose(cells.edges, np.tanh(np.arctanh(edges).reshape(2, 2, 3).mean(1)))
