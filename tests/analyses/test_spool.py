import pickle

import numpy as np
import pandas as pd
import pytest

from nipype_spn import Connectomes, analyze_cost, analyze_subnetworks
from nipype_spn.analyses.measures import spool
from nipype_spn.outputs.collection import Parts


@pytest.mark.parametrize(
    ("analyze", "options"),
    [
        (analyze_cost, {"matched_draws": 1, "random_graphs": 1, "sensitivity": False}),
        (analyze_subnetworks, {"community_nulls": 1, "louvain_runs": 3, "n_permutations": 19}),
    ],
)
@pytest.mark.filterwarnings("ignore:The modules come from the reference")
def test_parts_threads_and_pickling_change_no_table(monkeypatch, analyze, options):
    rng = np.random.default_rng(0)
    series = rng.normal(size=(12, 120, 10)) + rng.normal(size=(12, 120, 2)).repeat(5, axis=2)
    design = pd.DataFrame({"participant_id": np.arange(12) // 2, "drug": ["no", "yes"] * 6})
    nets = Connectomes.from_timeseries(series, design, 2, scale=1)
    whole = analyze(nets, "drug", **options).tables
    monkeypatch.setattr(spool, "_ROWS_IN_PART", 500)
    cut = pickle.loads(pickle.dumps(analyze(nets, "drug", nprocs=2, **options)))
    assert any(isinstance(own, Parts) for own in cut._out.contents.values())
    assert list(cut.tables) == list(whole)
    for name, table in whole.items():
        pd.testing.assert_frame_equal(cut.tables[name], table, check_exact=True, obj=name)
