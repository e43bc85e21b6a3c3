"""Options that say what to run, and how."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from nipype_spn.settings._section import Section, option

#: Each has a module of this name in analyses/, interfaces/, workflows/ and settings/.
Analysis = Literal["spn", "cost", "subnetworks", "icn"]
ANALYSES: tuple[str, ...] = get_args(Analysis)


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings(Section):
    """Which analyses the group level runs, and what its files are called."""

    title = "Analyses"

    analyses: tuple[Analysis, ...] = option(
        ("spn", "cost"),
        "What to test: edges (spn), strength and topology (cost), modules (subnetworks), or "
        "resting networks' share in task activation (icn).",
    )
    model_name: str | None = option(
        None,
        "Label in the names of the group files, model-LABEL_*, to keep several models side by "
        "side (default: made from the formula).",
        metavar="LABEL",
    )


@dataclass(frozen=True, kw_only=True)
class RandomSettings(Section):
    """The seed of every random draw."""

    title = "Randomness"

    seed: int = option(
        0,
        "Seed of every random draw: permutations, null graphs, communities and ICA.",
        metavar="N",
        low=0,
        high=2**32 - 1,
    )


@dataclass(frozen=True, kw_only=True)
class ExecutionSettings(Section):
    """Processes, memory and the cache; none of them changes a result."""

    title = "Execution"

    nprocs: int | None = option(
        None,
        "Processes to use (default: every core that the machine, Slurm and any container allow).",
        metavar="N",
        low=1,
    )
    mem_mb: int | None = option(
        None,
        "Memory that the processes may use together, in MB (default: 90 % of what the machine, "
        "Slurm and any container allow).",
        metavar="MB",
        low=1,
    )
    work_dir: Path | None = option(
        None,
        "Folder of the cache, from which a stopped command resumes (default: OUTPUT/.work).",
        metavar="DIR",
    )
    matrix_format: Literal["tsv", "h5"] = option(
        "tsv",
        "How a run's matrices are stored: a table each, or one HDF5 file, which is a fifth of the "
        "size and quicker to read. The results are the same.",
    )
    use_plugin: Path | None = option(
        None,
        "YAML file that names a Nipype plugin, such as SLURM, and its plugin_args (default: run "
        "on this machine).",
        metavar="FILE",
    )
