"""The manual's examples run, its commands parse, and its flags and links exist."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from nipype_spn.cli.command import Command
from nipype_spn.cli.parser import build_parser
from nipype_spn.settings.files import read_config
from tests.manual import ROOT, fenced
from tests.studies import series_study, write

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TESTED_APART = {"README.md", "recipes.md", "tutorial.md"}
OTHER_PROGRAMS_FLAGS = {
    "--skip-bids-validator",
    "--array",
    "--cpus-per-task",
    "--mem",
    "--memory",
    "--model",
    "--only",
    "--studies",
    "--time",
}


def blocks(page, *languages):
    return [text for language, text in fenced(PAGES[page]) if language in languages]


def run_python(page, before="", after=""):
    code = "\n".join([before, *blocks(page, "python"), after])
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page not in TESTED_APART]
)
@pytest.mark.slow
def test_python_examples_run(page, need):
    need("write_graph" not in PAGES[page].read_text() or shutil.which("dot"), "needs Graphviz")
    run_python(page)


def test_the_readmes_three_lines_find_a_planted_edge():
    given = """
import numpy as np, pandas as pd
rng = np.random.default_rng(0)
arrays, xyz = rng.normal(size=(24, 300, 6)), rng.uniform(-45, 45, (6, 3))
arrays[1::2, :, 0] += arrays[1::2, :, 1]
design = pd.DataFrame({"participant_id": range(24), "group": ["a", "b"] * 12, "age": range(20, 44)})
"""
    check = "assert list(spn.edges.nsmallest(1, 'p').iloc[0][['node_a', 'node_b']]) == ['1', '2']"
    run_python("README.md", given, check)


@pytest.mark.slow
def test_the_recipes_workflow_runs(tmp_path):
    root = series_study(tmp_path / "in")
    series = sorted(map(str, root.rglob("*_timeseries.tsv")))
    run_python("recipes.md", f"series, events = {series}, {str(root / 'task-x_events.tsv')!r}")
    assert (tmp_path / "work/lab/spn/edgetests.tsv").exists()


def test_commands_and_the_settings_file_are_accepted(tmp_path):
    config = write(tmp_path / "study.toml", blocks("command.md", "toml")[0])
    assert read_config(config)["scale"] == [2, 3]
    shell = "\n".join(text for page in PAGES for text in blocks(page, "bash", "sh"))
    lines = re.findall(r"^nipype-spn (.*)", shell.replace("\\\n", " "), re.M)
    assert len(lines) > 10
    for line in lines:
        Command.from_flags(vars(build_parser().parse_args(shlex.split(line, comments=True))))


@pytest.mark.parametrize("page", PAGES)
def test_flags_and_links_exist(page):
    text, known = PAGES[page].read_text(), set(build_parser()._option_string_actions)
    flags = re.findall(r"(?<=`)--[a-z][a-z_-]*", text)
    assert {build_parser()._respelled(flag) for flag in flags} <= known | OTHER_PROGRAMS_FLAGS
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)(.+?)\)", text)
    ):
        path = PAGES[page].parent / (target or page)
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
            ]
