"""Each folder here is a released format, made from a simulated study and never edited."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from nipype_spn.outputs.kinds import FORMAT_VERSION
from nipype_spn.outputs.reader import read_output
from nipype_spn.report import build_report
from tests.commands import group_table, read_tsv
from tests.studies import series_study

HERE = Path(__file__).parent


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return Path(shutil.copytree(HERE / f"v{request.param}", tmp_path / "out"))


def test_every_table_opens_and_the_report_is_rebuilt(stored):
    for path in stored.rglob("*.tsv"):
        assert read_output(path).shape == read_tsv(path).shape
    edges = read_tsv(next(stored.glob("group/*_edgetests.tsv")))
    assert edges.nsmallest(1, "p")["node_a"].item() in build_report(stored).read_text()


def test_stored_runs_and_settings_give_the_stored_results(command, stored, tmp_path):
    (receipt,) = stored.glob("group/*_files.json")
    model = json.loads(receipt.read_text())["Model"]
    (tmp_path / "in").mkdir()
    config = stored / f"group/model-{model}_settings.toml"
    command(tmp_path / "in", stored, "group", "--config", config, "--model-name", "again")
    for suffix in ("cells", "edgetests", "nodetests", "meanspn", "metrics", "metrictests"):
        old, new = (
            read_tsv(stored / f"group/model-{name}_{suffix}.tsv") for name in (model, "again")
        )
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The matched tests leave out 2 of 12 cells")
def test_runs_of_two_versions_are_pooled_with_a_warning(command, tmp_path):
    study, out = series_study(tmp_path / "in"), tmp_path / "out"
    command(study, out, "participant", "--scale", 2)
    # Version 0.1.0 kept no band-limited series.
    (receipt,) = out.glob("sub-01/func/*_files.json")
    content = json.loads(receipt.read_text()) | {"SoftwareVersion": "0.1.0"}
    content["Files"] = [name for name in content["Files"] if "bandseries" not in name]
    receipt.write_text(json.dumps(content))
    printed = " ".join(command(study, out, "group", "--within", "condition").split())
    assert "come from several versions (0.1.0, " in printed
    assert "The matched tests leave out 2 of 12 cells" in printed
    assert group_table(out, "metrics")["participant_id"].nunique() == 6
    assert group_table(out, "matchedvalues")["participant_id"].nunique() == 5
