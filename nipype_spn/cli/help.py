"""The two help screens: the common options with examples, and every option by topic."""

import shutil
import textwrap
from argparse import BooleanOptionalAction
from collections.abc import Mapping
from typing import Any

#: Flags, each with its keywords for argparse, its ``help`` and perhaps its ``shown_default``.
Topic = dict[str, dict[str, Any]]

USAGE = "nipype-spn INPUT OUTPUT {participant,group,all} [options]"
ARGUMENTS = {
    "INPUT": "fMRIPrep's output folder, a folder of regional series (as from XCP-D), or any "
    "folder with a manifest.tsv that lists its files.",
    "OUTPUT": "Folder for the matrices, the tables and report.html.",
    "participant": "Turn each run into connectivity matrices.",
    "group": "Test the matrices in OUTPUT, and write the report.",
    "all": "Do both.",
}
#: What ``--help`` lists. It shows the first sentence of each, which must stand alone.
COMMON = {
    "Data": ("--bids-dir", "--participants-file", "--participant-label", "--task-id"),
    "Matrices": ("--atlas", "--denoise", "--fd-threshold", "--scale", "--band-pass"),
    "Model": (
        "--within",
        "--between",
        "--covariates",
        "--formula",
        "--reference",
        "--max-mean-fd",
    ),
    "Tests": ("--analyses", "--covariance", "--correction", "--behavior"),
    "Running": ("--dry-run", "--nprocs", "--config", "--help-all"),
}
#: A purpose, and the lines of its command.
EXAMPLES = {
    "Which connections change between a task's conditions?": (
        "nipype-spn fmriprep out all --bids-dir raw --atlas Schaefer100",
        "--within condition --covariance robust",
    ),
    "Patients against controls at rest, adjusted for age and head motion": (
        "nipype-spn fmriprep out all --bids-dir raw --atlas Schaefer100",
        "--task-id rest --between group --reference group=control",
        "--covariates age mean_fd --covariance robust",
    ),
    "Another model on the first example's matrices; check it before it runs": (
        "nipype-spn fmriprep out group --bids-dir raw",
        "--formula 'group * condition + age' --covariance robust --dry-run",
    ),
}
_INDENT, _WIDEST = 26, 100


def short_help(topics: Mapping[str, Topic]) -> str:
    """Return the screen of ``--help``."""
    flags = {flag: keywords for topic in topics.values() for flag, keywords in topic.items()}
    common = {
        title: {flag: {**flags[flag], "help": first_sentence(flags[flag]["help"])} for flag in own}
        for title, own in COMMON.items()
    }
    examples = (f"  # {purpose}\n  " + " \\\n      ".join(own) for purpose, own in EXAMPLES.items())
    return (
        f"{full_help(common)}\nExamples:\n"
        + "\n\n".join(examples)
        + "\n\nThese are the common options; nipype-spn --help-all explains them all.\n"
        "To try it on simulated data, run: nipype-spn-demo DIR\n"
    )


def full_help(topics: Mapping[str, Topic]) -> str:
    """Return the screen of ``--help-all``."""
    lines = [f"usage: {USAGE}", "", "From fMRIPrep's output to statistics on brain networks.", ""]
    lines += [_entry(name, text) for name, text in ARGUMENTS.items()]
    for title, topic in topics.items():
        lines += ["", f"{title}:"]
        lines += [_entry(spelled(flag, own), explained(own)) for flag, own in topic.items()]
    return "\n".join(lines) + "\n"


def spelled(flag: str, keywords: Mapping[str, Any]) -> str:
    """Write a flag with the values that it takes, as in ``--scale J ...``."""
    if keywords.get("action") is BooleanOptionalAction:
        return f"{flag}, --no-{flag[2:]}"
    if "choices" in keywords:
        values = "{" + ",".join(keywords["choices"]) + "}"
    elif "type" in keywords:
        values = keywords.get("metavar", flag[2:].upper())
    else:
        return flag
    names = [values] if isinstance(values, str) else values
    return " ".join([flag, *names, *["..."] * (keywords.get("nargs") == "+")])


def explained(keywords: Mapping[str, Any]) -> str:
    """Return a flag's help, with its default."""
    default = keywords.get("shown_default")
    return keywords["help"] + (f" Default: {default}." if default else "")


def first_sentence(text: str) -> str:
    """Cut a help text after its first full stop."""
    return text.partition(". ")[0].removesuffix(".") + "."


def _entry(name: str, text: str) -> str:
    width = max(min(shutil.get_terminal_size().columns - 1, _WIDEST), 2 * _INDENT)
    margin = " " * _INDENT
    body = textwrap.fill(
        text, width, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
    head = f"  {name}  "
    return head + body[len(head) :] if len(head) <= _INDENT else f"{head.rstrip()}\n{body}"
