"""Each analysis still gives the tables of the first release, on small simulated studies.

``released_tables.json`` holds a digest of every column that the release wrote, and is never edited.
"""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest

from nipype_spn.simulate import simulate_icn_study, simulate_nback
from tests.commands import read_tsv

RELEASED = Path(__file__).with_name("released_tables.json")
# Randomised graphs differ between versions of igraph.
UNPINNED = {"null_modularity"}


def nback(root):
    study = simulate_nback(root, subjects=8, runs=2, regions=16)
    return ["--atlas", study.atlas, "--within", "condition", "--behavior", study.behavior]


def spn(root):
    flags = "--analyses spn --between group --covariates age --scale 2 3 --conditions 0back 3back"
    return [*nback(root), *flags.split(), "--correction", "nbs", "--n-permutations", 50]


def cost(root):
    return [*nback(root), "--homologues", "--curve-points", 8, "--exclude-participant", 8]


def subnetworks(root):
    flags = "--analyses subnetworks --conditions 0back 3back --community-resolutions 1"
    counts = "--community-nulls 1 --louvain-runs 10 --n-permutations 9 --min-module-size 3"
    return [*nback(root), *flags.split(), *counts.split()]


def icn(root):
    maps = simulate_icn_study(root, 4, voxel_mm=10).reference_files
    flags = "--analyses icn --within condition --icn-method dual-regression"
    return [*flags.split(), "--icn-group-components", *maps]


def digest(column):
    """Stand for values and their order: a checksum of text, or a weighted sum of numbers."""
    if column.dtype.kind not in "fi":
        return f"{zlib.crc32(chr(9).join(map(str, column)).encode()):08x}"
    values = np.nan_to_num(column.to_numpy(float), nan=-7, posinf=9, neginf=-9)
    return float(f"{np.arcsinh(values) @ np.linspace(1, 2, len(values)):.9g}")


def digests(output):
    matrices = sorted([*output.glob("group/*_relmat.tsv"), *output.glob("sub-01/*/*_relmat.tsv")])
    tables = {*output.glob("group/*.tsv"), *output.glob("sub-01/*/*_index.tsv")} - set(matrices)
    found = {
        path.name: {key: digest(own) for key, own in read_tsv(path).items() if key not in UNPINNED}
        for path in sorted(tables)
    }
    found["matrices"] = {
        path.name: digest(read_tsv(path, index_col=0).stack()) for path in matrices
    }
    return found


@pytest.mark.parametrize("study", [spn, cost, subnetworks, icn])
@pytest.mark.filterwarnings("ignore:The modules come from the reference")
@pytest.mark.filterwarnings("ignore:.* is constant, so .* is not regressed")
def test_released_columns_keep_their_place_and_values(study, command, tmp_path):
    out = tmp_path / "out"
    command(tmp_path / "in", out, "all", *study(tmp_path / "in"), "--work-dir", tmp_path / "work")
    found = digests(out)
    for name, released in json.loads(RELEASED.read_text())[study.__name__].items():
        assert list(found[name])[: len(released)] == list(released), name
        for column, value in released.items():
            if not isinstance(value, str):
                # Images are held in single precision, whose sums differ between processors.
                value = pytest.approx(value, rel=1e-3 if study is icn else 1e-6, abs=1e-7)
            assert found[name][column] == value, (name, column)
