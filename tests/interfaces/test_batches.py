import numpy as np
import pytest

from nipype_spn.errors import InputError
from nipype_spn.interfaces import batches
from tests.graph.cost_cases import NAMES, correlations, write_matrices


@pytest.fixture
def files():
    matrices = [correlations(len(NAMES), seed) for seed in range(5)]
    for file, region in [(0, 3), (4, 3), (3, 7)]:
        matrices[file][region] = matrices[file][:, region] = np.nan
    return write_matrices(matrices)


@pytest.mark.parametrize("per_part", [1, 2, 9])
def test_missing_regions_are_counted_alike_in_parts_of_any_size(monkeypatch, files, per_part):
    monkeypatch.setattr(batches, "_ENTRIES_PER_BATCH", per_part * len(NAMES) ** 2)
    seen = []
    missing = batches.missing_regions(files, seen.append)
    assert missing == dict.fromkeys(NAMES, 0) | {NAMES[3]: 2, NAMES[7]: 1}
    assert [np.isnan(edges).sum() for edges in seen] == [11, 0, 0, 11, 11]


def test_a_region_that_a_file_lacks_cannot_be_asked_for(files):
    with pytest.raises(InputError, match=f"matrix3.tsv: lacks the region '{NAMES[7]}'"):
        list(batches.matrices_on(files, NAMES[5:9]))
