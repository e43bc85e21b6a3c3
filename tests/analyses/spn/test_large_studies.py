"""Neither the disk nor threads change a result, and memory does not follow the subjects."""

import threading
import tracemalloc
from contextlib import ExitStack

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from nipype_spn import analyze_spn
from nipype_spn.analyses.spn import compute, storage
from nipype_spn.settings import ModelSettings
from nipype_spn.stats import columns, permutation, threads
from nipype_spn.stats.draws import max_statistic
from nipype_spn.stats.error_models import robust
from nipype_spn.stats.inference import Outcomes, null_draws
from tests.stats.designs import crossed, layout_of, outcomes

NODES = 12
ENDS = np.triu_indices(NODES, 1)


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (90, 1), (23, 37), (7, 300)])
def test_stored_columns_come_back_exactly(shape, monkeypatch):
    monkeypatch.setattr(storage, "_VALUES_AT_ONCE", 200)
    monkeypatch.setattr(storage, "_VALUES_IN_TILE", 80)
    rng = np.random.default_rng(0)
    values = np.where(rng.random(shape) < 0.02, np.nan, rng.normal(size=shape))
    with ExitStack() as files:
        stored = storage.store_by_column(values, shape, files)
        for some in (slice(None), slice(1, None, 3), rng.integers(shape[1], size=40)):
            assert_array_equal(np.asarray(stored[:, some]), values[:, some])
            assert_array_equal(stored[:, some].gapped, np.isnan(values[:, some]).any(axis=0))


@pytest.fixture
def analyzed(nets_of):
    design = crossed(14, condition="abc")[1:]
    z = outcomes(design, len(ENDS[0])).to_numpy() / 10
    z += np.outer(design["condition"] == "b", ENDS[1] < 4) / 2
    z[:5, ENDS[0] == 0] = np.nan

    def tables(**options):
        nets, systems = nets_of(z, design), list("xyz") * 4
        found = analyze_spn(nets, "condition", n_permutations=139, partition=systems, **options)
        return list(found.tables.values())

    return tables


@pytest.mark.parametrize(
    ("correction", "covariance"), [("maxstat", "robust"), ("nbs", "intercept"), ("tfnbs", None)]
)
def test_tables_are_the_same_from_disk_and_on_threads(
    correction, covariance, analyzed, monkeypatch
):
    expected = analyzed(correction=correction, covariance=covariance, nprocs=1)
    monkeypatch.setattr(compute, "_MOST_IN_MEMORY", 0)
    found = analyzed(correction=correction, covariance=covariance, nprocs=3)
    for ours, theirs in zip(found, expected, strict=True):
        assert_frame_equal(ours, theirs, check_exact=True)


def test_smaller_blocks_change_only_the_rounding(analyzed, monkeypatch):
    expected = analyzed(correction="maxstat")
    monkeypatch.setattr(columns, "_VALUES_AT_ONCE", 0)
    monkeypatch.setattr(columns, "_FEWEST_AT_ONCE", 20)
    monkeypatch.setattr(columns, "_MOST_VALUES_AT_ONCE", 1000)
    monkeypatch.setattr(robust, "_NUMBERS_AT_ONCE", 400)
    monkeypatch.setattr(permutation, "_REGRESSORS_AT_ONCE", 5000)
    for ours, theirs in zip(analyzed(correction="maxstat"), expected, strict=True):
        assert_frame_equal(ours, theirs, rtol=1e-9, atol=1e-12)


def test_threads_work_at_once_and_pass_on_an_error():
    together = threading.Barrier(2, timeout=30)
    with threads.using_threads(2):
        assert sorted(threads.spread(lambda _: together.wait(), "ab")) == [0, 1]
        with pytest.raises(ZeroDivisionError):
            list(threads.spread(lambda number: 1 / number, range(-9, 9)))


@pytest.mark.parametrize("covariance", ["intercept", "robust"])
def test_nothing_is_held_for_each_pair_of_subjects_or_each_draw(covariance, monkeypatch):
    monkeypatch.setattr(permutation, "_REGRESSORS_AT_ONCE", 2**19)
    design = crossed(3000, condition="ab")[1:]
    model = ModelSettings(formula="condition", covariance=covariance, n_permutations=2999)
    layout, values = layout_of(design, model), outcomes(design, 50).to_numpy()
    tracemalloc.start()
    try:
        Outcomes(values).test(layout, model)
        max_statistic(values[:, :2], null_draws(layout, layout.terms[0], model, 0))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 3000**2
