"""The ``nipype-spn-report`` command: rebuild a report from the tables alone."""

from collections.abc import Sequence
from pathlib import Path

from nipype_spn.cli.main import guarded
from nipype_spn.cli.parser import Parser


def report_parser() -> Parser:
    """Return the parser of the command's arguments."""
    parser = Parser(
        prog="nipype-spn-report",
        description="Write report.html, its figures and its methods again, from the tables that "
        "nipype-spn wrote. The study's data are not needed.",
    )
    parser.add_argument("folder", metavar="OUTPUT", type=Path, help="The OUTPUT of nipype-spn.")
    parser.add_argument(
        "--model",
        metavar="LABEL",
        help="The label in OUTPUT/group/model-LABEL_* (default: the model written last).",
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Rebuild the report and return the exit status."""
    arguments = report_parser().parse_args(argv)
    return guarded(lambda: _report(arguments.folder.expanduser(), arguments.model))


def _report(folder: Path, model: str | None) -> None:
    from nipype_spn.cli.terminal import Terminal
    from nipype_spn.report import ModelResults, build_report, headlines

    terminal, results = Terminal(), ModelResults(folder, model)
    terminal.warn(results.warnings)
    page = build_report(folder, results.label)
    terminal.say(*headlines(folder, results.label), "", f"Report of model {results.label}: {page}")
