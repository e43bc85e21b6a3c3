"""The ready-made workflows obey every setting that concerns them, or refuse it."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nipype_spn.errors import InputError, SettingsError
from nipype_spn.settings import Settings
from nipype_spn.workflows import init_cost_wf, init_spn_wf, init_subnetwork_wf
from tests.commands import read_tsv
from tests.studies import random_series


@pytest.fixture
def inputs(tmp_path):
    rows = itertools.product(range(1, 8), ["x", "y"], ["a", "b", "c"])
    design = pd.DataFrame(rows, columns=["participant_id", "task", "condition"])
    design = design.assign(
        mean_fd=np.where(design["participant_id"] == 2, 0.9, 0.1),
        volumes=np.where(design["participant_id"] == 3, 30, 60),
    )
    design.to_csv("design.tsv", sep="\t", index=False)
    for row in design.index:
        np.save(f"{row}.npy", np.corrcoef(random_series(row).T))
    Path("modules.txt").write_text("\n".join("111222"))
    files = [tmp_path / f"{row}.npy" for row in design.index]
    return {"in_files": list(map(str, files)), "design_file": str(tmp_path / "design.tsv")}


@pytest.mark.parametrize(
    ("factory", "table"),
    [(init_spn_wf, "cells"), (init_cost_wf, "metrics"), (init_subnetwork_wf, "subnetworkmetrics")],
)
@pytest.mark.filterwarnings("ignore:The limits on motion and volumes leave out")
def test_filters_and_limits_are_obeyed_on_record(inputs, tmp_path, factory, table):
    options = {"within": "condition", "conditions": ["a", "b"], "task_id": "y", "n_permutations": 9}
    options |= {"exclude_participant": 1, "max_mean_fd": 0.5, "min_volumes": 40}
    options |= {"partition": "modules.txt", "min_module_size": 3, "curve_points": 3}
    workflow = factory(settings=Settings.from_options(options))
    workflow.inputs.inputnode.trait_set(**inputs)
    workflow.base_dir = tmp_path
    workflow.config["execution"]["remove_unnecessary_outputs"] = False
    workflow.run()
    used = read_tsv(next(tmp_path.glob(f"*_wf/*/{table}.tsv")))
    assert set(used["participant_id"]) == {4, 5, 6, 7}
    assert (set(used["condition"]), set(used["task"])) == ({"a", "b"}, {"y"})
    reasons = " ".join(read_tsv(next(tmp_path.glob("*_wf/*/desc-cells_exclusions.tsv")))["reason"])
    assert all(
        flag in reasons for flag in ("--exclude-participant", "--max-mean-fd", "--min-volumes")
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_scrubbed": 0.1}, "censored volumes is unknown"),
        ({"filter": "ses=1"}, "no run with ses-1"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(inputs, options, cause):
    interface = init_spn_wf(settings=Settings.from_options(options)).get_node("build").interface
    with pytest.raises(InputError, match=cause):
        interface.run(**inputs)
    with pytest.raises(SettingsError, match="event_scores"):
        init_cost_wf(settings=Settings.from_options({"event_scores": True}))
