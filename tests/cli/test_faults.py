"""The command is killed, or the disk fills, just as a file is about to land: nothing is lost."""

import errno
import itertools
import os
import shutil
import subprocess
import sys

import pytest

from nipype_spn.cli.main import main
from tests.studies import series_study, tables_of

MODEL = ["--within", "condition", "--matched-draws", "0", "--skip-report", "--nprocs", "1"]


def run(folder, level, *more):
    return main([f"{folder}/in", f"{folder}/out", level, *MODEL, *more])


def run_until(fault, point, *arguments):
    """Run in a child, whose files stop landing at some point; return its exit status."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    landed = itertools.count()

    def strike(event, _):
        if event == "os.rename" and next(landed) >= point:
            if fault == "kill":
                os._exit(9)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    sys.addaudithook(strike)
    try:
        os._exit(run(*arguments))
    finally:
        os._exit(70)


def contents(folder):
    return tables_of(folder / "out") | {
        str(path.relative_to(folder)): path.read_bytes() for path in folder.glob("out/sub-*/*/*.h5")
    }


def strike_everywhere(folder, fault, matrix_format, stride):
    """Interrupt the change from one scale to another, at every so many files."""
    series_study(folder / "in", subjects=3)
    old, new = (["--scale", scale, "--matrix-format", matrix_format] for scale in "21")
    expected = []
    for flags in (new, old):
        assert run(folder, "all", *flags) == 0
        expected.append(contents(folder))
    shutil.copytree(folder / "out", folder / "before", symlinks=True)
    for point in itertools.count(stride // 2, stride):
        shutil.rmtree(folder / "out")
        shutil.copytree(folder / "before", folder / "out", symlinks=True)
        if (status := run_until(fault, point, folder, "all", *new)) == 0:
            assert contents(folder) == expected[0], point
            return point // stride
        assert status == (9 if fault == "kill" else 1), point
        whole = {item for own in expected for item in own.items()}
        assert {own for own in contents(folder).items() if ".partial" not in own[0]} <= whole, point
        assert run(folder, "all", *new) == 0, point
        assert contents(folder) == expected[0], point


@pytest.mark.parametrize(
    ("fault", "matrix_format", "stride"),
    [
        ("kill", "h5", 90),
        *(
            pytest.param(fault, name, 11, marks=pytest.mark.slow)
            for fault in ("kill", "full")
            for name in ("tsv", "h5")
        ),
    ],
)
def test_a_fault_at_any_point_loses_nothing(tmp_path, pytestconfig, fault, matrix_format, stride):
    # In a process of its own, as one that has run other tests' threads is not safe to fork.
    script = (
        "from pathlib import Path; from tests.cli.test_faults import strike_everywhere;"
        f"assert strike_everywhere(Path.cwd(), {fault!r}, {matrix_format!r}, {stride}) >= 3"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PYTHONPATH": str(pytestconfig.rootpath)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
