import pytest

from tests.studies import series_study


@pytest.fixture
def study(tmp_path):
    return series_study(tmp_path / "in")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
