import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

from nipype_spn.simulate.icn import simulate_icn_study
from nipype_spn.simulate.nback import simulate_nback
from tests.report.studies import (
    GAINED,
    LEVELS,
    LOST,
    NAMES,
    SCORE,
    analyse,
    write_matrices,
    write_tsv,
)


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """Ready-made matrices with no coordinates, awkward names, one edge lost and one gained."""
    root = tmp_path_factory.mktemp("awkward")
    effect = np.zeros((len(NAMES),) * 2)
    effect[LOST], effect[GAINED] = -0.5, 0.4
    regions = write_matrices(root / "in", NAMES, LEVELS, 13, effect)
    subjects = [f"sub-{number:02}" for number in range(13)]
    people = pd.DataFrame({"participant_id": subjects, "group": np.resize(["a", "b"], 13)})
    write_tsv(root / "in" / "participants.tsv", people)
    scores = pd.DataFrame({"participant_id": subjects, SCORE: np.random.default_rng(1).random(13)})
    # pytest puts the filters back after the test that first asks for this study.
    warnings.filterwarnings("ignore", "metric=density.* is constant")
    analyse(
        root / "in", root / "out", "all", "--within", "condition", "--between", "group",
        "--reference", "condition=rest", "--analyses", "spn", "cost", "subnetworks",
        "--atlas-labels", write_tsv(root / "regions.tsv", regions), "--partition-column", "module",
        "--behavior", write_tsv(root / "scores.tsv", scores), "--n-permutations", 20,
        "--exclude-participant", "12", "--alpha", 0.001, "--model-name", "main",
    )  # fmt: skip
    return root / "out"


@pytest.fixture(scope="session")
def imaged(tmp_path_factory):
    """Images with motion and coordinates, at two scales."""
    root = tmp_path_factory.mktemp("imaged")
    study = simulate_nback(root / "in", subjects=5, runs=1, regions=12)
    analyse(
        study.root, root / "out", "all", "--atlas", study.atlas, "--within", "condition",
        "--scale", 1, 2, "--analyses", "spn", "--fd-threshold", 0.9, "--wavelet", "d4",
    )  # fmt: skip
    return root / "out"


@pytest.fixture(scope="session")
def intrinsic(tmp_path_factory):
    root = tmp_path_factory.mktemp("intrinsic")
    simulate_icn_study(root / "in", 4, voxel_mm=8)
    analyse(
        root / "in", root / "out", "all", "--analyses", "icn", "--within", "condition",
        "--icn-components", 8,
    )  # fmt: skip
    return root / "out"


@pytest.fixture
def copied(tmp_path):
    """Copy a model's tables, and nothing else, into a folder of the test's own."""

    def copy(output):
        ignore = shutil.ignore_patterns("*_report.html", "*_methods.*")
        shutil.copytree(output / "group", tmp_path / "copy" / "group", ignore=ignore)
        return tmp_path / "copy"

    return copy
