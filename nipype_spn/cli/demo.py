"""The ``nipype-spn-demo`` command: simulate a study, analyse it, and compare with the truth."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from nipype_spn.cli.main import guarded
from nipype_spn.cli.parser import Parser, build_parser
from nipype_spn.errors import InputError


def demo_parser() -> Parser:
    """Return the parser of the command's arguments."""
    parser = Parser(
        prog="nipype-spn-demo",
        description="Simulate a small N-back study with planted edges, and analyse it.",
    )
    parser.add_argument(
        "folder",
        metavar="DIR",
        type=Path,
        help="Folder to write into: the study goes to DIR/simulated, its results to DIR/results.",
    )
    parser.add_argument(
        "--nprocs", type=int, metavar="N", help="Processes to use (default: every core)."
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the demo and return its exit status."""
    arguments = demo_parser().parse_args(argv)
    return guarded(lambda: _demo(arguments.folder, arguments.nprocs))


def _demo(folder: Path, processes: int | None) -> None:
    from nipype_spn.cli.command import Command
    from nipype_spn.outputs.reader import read_output
    from nipype_spn.outputs.writer import write_bytes
    from nipype_spn.simulate.nback import simulate_nback

    root, results = folder / "simulated", folder / "results"
    marker = root / "README"
    notice = b"These data are simulated, by nipype-spn-demo.\n"
    if (
        root.exists()
        and any(root.iterdir())
        and not (marker.is_file() and marker.read_bytes() == notice)
    ):
        raise InputError("holds files that the demo did not make; choose another DIR.", root)
    write_bytes(marker, notice)
    print(
        "These data are simulated: an N-back study laid out as fMRIPrep would, with planted edges."
    )
    study = simulate_nback(root)
    command = [str(root), str(results), "all", "--atlas", str(study.atlas), "--within", "condition"]
    command += [
        "--covariance",
        "robust",
        "--behavior",
        str(study.behavior),
        *(["--nprocs", str(processes)] if processes else []),
    ]
    print(f"\n$ nipype-spn {shlex.join(command)}\n", flush=True)
    Command.from_flags(vars(build_parser().parse_args(command))).run()

    tests = read_output(results / "group" / "model-condition_edgetests.tsv")
    found = tests.loc[tests["sign"] != 0, ["node_a", "node_b", "sign"]]
    hits = len(found.merge(study.planted))
    print(
        f"\nFound {hits} of {len(study.planted)} planted edges, with {len(found) - hits} false "
        f"among the other {len(tests) - len(study.planted):,} (simulated data)."
    )
