"""The demo, and its output as a BIDS derivative."""

import fnmatch
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.commands import group_table, read_tsv

pytestmark = pytest.mark.slow

# Any attempt to reach the network fails the demo.
OFFLINE_DEMO = """
import sys
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        import os; print("network:", arguments, flush=True); os._exit(99)
sys.addaudithook(refuse)
from nipype_spn.cli.demo import main
sys.exit(main([sys.argv[1], "--nprocs", "1"]))
"""
NAME = re.compile(r"(sub|model)-[A-Za-z0-9]+(_[a-z]+-[A-Za-z0-9]+)*_[a-z]+\.[a-z.]+")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    done = subprocess.run(
        [sys.executable, "-c", OFFLINE_DEMO, folder], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return folder, done.stdout


def test_the_demo_finds_its_planted_edges_and_says_so(demo):
    folder, printed = demo
    planted = read_tsv(folder / "simulated/planted_edges.tsv")
    found = group_table(folder / "results", "edgetests").query("sign != 0")
    hits = len(found.merge(planted, on=["node_a", "node_b", "sign"]))
    assert hits >= 0.9 * len(planted)
    assert len(found) - hits <= 3
    assert (
        f"Found {hits} of {len(planted)} planted edges, with {len(found) - hits} false" in printed
    )
    assert "simulated" in printed.splitlines()[0]


def test_the_output_passes_the_bids_validator(demo):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run(
        [validator, demo[0] / "results", "--format", "json"], capture_output=True, text=True
    )
    issues = json.loads(done.stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []
    assert done.returncode == 0


def test_the_names_that_bidsignore_hides_are_entities_and_a_suffix(demo):
    results = demo[0] / "results"
    hidden = (results / ".bidsignore").read_text().split()
    for path in results.glob("sub-*/func/*"):
        assert any(fnmatch.fnmatch(path.name, pattern) for pattern in hidden), path
        assert path.name.startswith(f"{path.parent.parent.name}_task-nback_run-")
        assert "_space-MNI152NLin2009cAsym_atlas-Simulated_" in path.name
    for path in [*results.glob("sub-*/func/*"), *results.glob("group/*")]:
        assert NAME.fullmatch(path.name), path
        keys = re.findall(r"([a-z]+)-", path.name)
        assert len(keys) == len(set(keys)), path


def test_every_table_has_a_sidecar_that_explains_its_columns(demo):
    results, users = demo[0] / "results", {"condition", "response_time"}
    for path in [*results.glob("sub-01/func/*.tsv"), *results.glob("group/*.tsv")]:
        sidecar = json.loads(path.with_suffix(".json").read_text())
        assert sidecar["FormatVersion"] == 1
        if not path.name.endswith(("_relmat.tsv", "_timeseries.tsv")):
            assert list(sidecar["Columns"]) == list(read_tsv(path, nrows=0))
            unexplained = {
                name
                for name, column in sidecar["Columns"].items()
                if "study's own" in column["Description"]
            }
            assert unexplained <= users, path
