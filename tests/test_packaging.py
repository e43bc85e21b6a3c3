"""The files of a release agree with the package. .ci/package builds and runs it."""

import configparser
import re
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from nipype_spn import __version__

ROOT = Path(__file__).parent.parent


def test_the_citation_and_the_manual_name_the_latest_release():
    latest = re.search(r"^## (\d\S+)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1]
    assert latest == __version__ or ".dev" in __version__
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == latest
    assert set(re.findall(r"\d+\.\d+\.\d+", (ROOT / "docs/install.md").read_text())) == {latest}


@pytest.mark.parametrize(
    "place", [("options", "install_requires"), ("options.extras_require", "dev")]
)
def test_each_dependency_has_a_tested_version(place):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    tested = dict(re.findall(r"^(\S+)==(\S+)", (ROOT / "constraints.txt").read_text(), re.M))
    for needed in map(Requirement, setup.get(*place).split()):
        assert tested[needed.name.lower()] in needed.specifier
