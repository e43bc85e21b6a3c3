"""--help is short and its examples work; --help-all leaves nothing out."""

import re
import shlex

import pytest

from nipype_spn.cli.command import Command
from nipype_spn.cli.main import main
from nipype_spn.cli.parser import build_parser


@pytest.fixture
def screen(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def show(*words, status=0):
        with pytest.raises(SystemExit) as stop:
            main(words)
        assert stop.value.code == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return show


def listed(text):
    heads = re.findall(r"^  (--[\w-]+)(?:, (--no-[\w-]+))?", text, re.M)
    return [flag for head in heads for flag in head if flag]


def test_help_shows_about_twenty_options(screen):
    text = screen("--help")
    assert 18 <= len(listed(text)) <= 24
    assert {"--atlas", "--within", "--covariance", "--help-all"} <= set(listed(text))
    assert screen("-h") == screen("in", "out", "all", "--help") == text


def test_help_all_shows_every_option_once(screen):
    text = screen("--help-all")
    assert sorted([*listed(text), "-h"]) == sorted(build_parser()._option_string_actions)
    assert screen("--help_all") == text


def test_entries_give_values_and_defaults(screen):
    text = " ".join(screen("--help-all").split())
    assert "--alpha ALPHA Significance level after correction. Default: 0.05. --" in text
    assert "--conditions NAME ... Use these conditions only. --" in text
    assert "--band-pass LOW HIGH In place" in text
    assert "Default: spn cost." in text


@pytest.mark.parametrize("flag", ["--help", "--help-all"])
def test_screens_fit_the_terminal_and_name_real_flags(screen, flag):
    text = screen(flag)
    assert max(map(len, text.splitlines())) <= 80
    assert set(re.findall(r"--[a-z][\w-]*", text)) <= set(build_parser()._option_string_actions)


def test_the_examples_are_accepted(screen):
    examples = re.findall(r"^  nipype-spn (.*)", screen("--help").replace("\\\n", ""), re.M)
    commands = [
        Command.from_flags(vars(build_parser().parse_args(shlex.split(own)))) for own in examples
    ]
    assert [own.settings.model.fixed_effects for own in commands] == [
        "condition",
        "C(group) + age + mean_fd",
        "group * condition + age",
    ]


def test_a_mistake_points_to_the_screen_that_explains_it(screen):
    assert screen("in", "out", "all", "--rank", "x", status=2).endswith("--help-all.\n")
    assert screen("in", "out", "all", "--hel", status=2).endswith("--help-all.\n")
    assert screen("in", status=2).endswith("nipype-spn --help.\n")
