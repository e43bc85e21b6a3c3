"""The command's arguments, made from the settings. Nothing heavy is imported: --help is instant."""

import argparse
import sys
from pathlib import Path
from typing import Any, Literal, NoReturn, get_args, get_origin

from nipype_spn._version import __version__
from nipype_spn.cli.help import Topic, full_help, short_help
from nipype_spn.settings import AnalysisSettings, ExecutionSettings
from nipype_spn.settings._section import Option, options_of
from nipype_spn.settings.presets import PRESETS
from nipype_spn.settings.study import sections

USAGE_ERROR = 2
_SYNONYMS = {
    **dict.fromkeys(("--n-cpus", "--ncpus", "--nthreads", "--n-procs"), "--nprocs"),
    "-w": "--work-dir",
}
#: No validator is ever run.
_IGNORED = ("--skip-bids-validator", "--skip-bids-validation")
_HELP_KEYS = {"help", "shown_default"}
_COMMAND_OPTIONS: dict[str, Topic] = {
    AnalysisSettings.title: {
        "--preset": {
            "choices": sorted(PRESETS),
            "help": "Start from a paper's choices. --config and flags override them.",
        },
        "--config": {
            "type": Path,
            "metavar": "FILE",
            "help": "Read options from a TOML file, such as the settings.toml that each command "
            "saves. Flags override it.",
        },
    },
    ExecutionSettings.title: {
        "--dry-run": {
            "action": "store_true",
            "help": "Check the inputs, print the runs and the model that would be used, and stop.",
        },
        "--skip-report": {"action": "store_true", "help": "Write the tables without the report."},
    },
    "Help": {
        "--help": {"action": "help", "help": "Show the common options, with examples. Also -h."},
        "--help-all": {"action": "help-all", "help": "Show every option, by topic."},
        "--version": {
            "action": "version",
            "version": f"%(prog)s {__version__}",
            "help": "Show the version.",
        },
    },
}


class Parser(argparse.ArgumentParser):
    """Answer a wrong argument with one line."""

    def error(self, message: str) -> NoReturn:
        """Print the cause and exit."""
        on_options = "--" in message and "--help-all" in self._option_string_actions
        page = "--help-all" if on_options else "--help"
        self.exit(USAGE_ERROR, f"{self.prog}: error: {message}; see {self.prog} {page}.\n")


class _HelpAll(argparse.Action):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(nargs=0, **keywords)

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        parser._print_message(full_help(topics()), sys.stdout)
        parser.exit()


class _AppParser(Parser):
    """Take the spellings of other BIDS Apps too, without listing them."""

    def format_help(self) -> str:
        """Return the common options only."""
        return short_help(topics())

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse the arguments, once their flags are respelled."""
        words = list(sys.argv[1:] if args is None else args)
        end = words.index("--") if "--" in words else len(words)
        flags = [self._respelled(word) for word in words[:end]]
        kept = [word for word in flags if word not in _IGNORED]
        return super().parse_known_args(kept + words[end:], namespace)

    def _respelled(self, word: str) -> str:
        flag, equals, value = word.partition("=")
        flag = flag.replace("_", "-")
        flag = _SYNONYMS.get(flag, flag)
        known = flag in self._option_string_actions or flag in _IGNORED
        return flag + equals + value if known else word


def build_parser() -> Parser:
    """Return a parser whose result holds only the options that were given."""
    parser = _AppParser(
        prog="nipype-spn", argument_default=argparse.SUPPRESS, allow_abbrev=False, add_help=False
    )
    parser.register("action", "help-all", _HelpAll)
    parser.add_argument("input_dir", metavar="INPUT", type=Path)
    parser.add_argument("output_dir", metavar="OUTPUT", type=Path)
    parser.add_argument("level", choices=("participant", "group", "all"))
    parser.add_argument("-h", action="help")
    for topic in topics().values():
        for flag, keywords in topic.items():
            parser.add_argument(flag, **{k: keywords[k] for k in keywords.keys() - _HELP_KEYS})
    return parser


def topics() -> dict[str, Topic]:
    """Return every flag by topic; the parser, both help screens and the manual are made of this."""
    found: dict[str, Topic] = {}
    for section in sections().values():
        declared = {option.flag: _argument(option) for option in options_of(section)}
        found.setdefault(section.title, {}).update(declared)
    for title, own in _COMMAND_OPTIONS.items():
        found.setdefault(title, {}).update(own)
    return found


def _argument(option: Option) -> dict[str, Any]:
    kind = option.kind
    keywords: dict[str, Any] = {}
    if get_origin(kind) is tuple:
        kind, more = get_args(kind)[:2]
        if more is not Ellipsis:
            keywords = {"nargs": len(get_args(option.kind))}
        elif get_origin(kind) is tuple:
            keywords = {"nargs": len(get_args(kind)), "action": "append"}
            kind = get_args(kind)[0]
        else:
            keywords = {"nargs": "+", "action": "extend"}
    if kind is bool:
        keywords["action"] = argparse.BooleanOptionalAction
    elif get_origin(kind) is Literal:
        keywords["choices"] = get_args(kind)
    else:
        keywords["type"] = kind
    if option.metavar and kind is not bool:
        keywords["metavar"] = option.metavar
    return {**keywords, "help": option.help, "shown_default": option.shown_default}
