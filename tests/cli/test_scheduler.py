"""The local scheduler keeps to the memory that it was given."""

import pytest
from nipype import Function, Node, Workflow
from nipype.utils.filemanip import loadpkl

from nipype_spn.cli.execution import Runner
from nipype_spn.settings import ExecutionSettings


def meets_the_other(folder, own, other, patience):
    """Wait for the other node to start; the first of two in a row waits in vain."""
    import time
    from pathlib import Path

    Path(folder, own).touch()
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline and not Path(folder, other).exists():
        time.sleep(0.01)
    return Path(folder, other).exists()


# The command itself takes 384 MB.
@pytest.mark.parametrize(
    ("mem_mb", "patience", "meetings"), [(2432, 60, 2), (2431, 2, 1), (100, 2, 1)]
)
def test_two_nodes_of_a_gigabyte_run_together_only_where_both_fit(
    tmp_path, mem_mb, patience, meetings
):
    workflow = Workflow("pair")
    for own, other in ("ab", "ba"):
        node = Node(Function(function=meets_the_other), own, mem_gb=1)
        node.inputs.trait_set(folder=str(tmp_path), own=own, other=other, patience=patience)
        workflow.add_nodes([node])
    runner = Runner(ExecutionSettings(nprocs=2, mem_mb=mem_mb), tmp_path / "work", tmp_path)
    try:
        assert runner.run(workflow, lambda _: None) == []
    finally:
        runner.close()
    results = [loadpkl(path).outputs.out for path in tmp_path.rglob("result_*.pklz")]
    assert (len(results), sum(results)) == (2, meetings)
