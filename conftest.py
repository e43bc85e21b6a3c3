import os
from pathlib import Path

import pytest

os.environ["NIPYPE_NO_ET"] = "1"
os.environ["MPLBACKEND"] = "Agg"
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

SHARED = Path(__file__).parent.parent / "shared"
LONG = ("tests/cli/", "tests/workflows/", "tests/report/", "tests/formats/", "tests/test_")


def pytest_collection_modifyitems(items):
    """Start with the files that run whole studies, so that no worker ends on a long one alone."""
    items.sort(key=lambda item: not item.nodeid.startswith(LONG))


@pytest.fixture(scope="session")
def need():
    """Skip a test whose outside requirement is absent; in CI, fail it."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def shared(need):
    need((SHARED / "data").is_dir(), "needs the public data and reference tables in ../shared")
    return SHARED


@pytest.fixture(autouse=True)
def _own_directory(tmp_path, monkeypatch):
    """Interfaces write into the working directory."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Run the command in this process, without the report; return what it printed."""
    from nipype_spn.cli.main import main

    def run(*arguments, status=0):
        capsys.readouterr()
        found = main([*map(str, arguments), "--nprocs", "1", "--skip-report"])
        printed = capsys.readouterr()
        assert found == status, printed.out + printed.err
        return printed.out + printed.err

    return run
