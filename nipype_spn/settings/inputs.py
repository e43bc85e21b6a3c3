"""Options that say where a study's files are, and which of them to use."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from nipype_spn.errors import SettingsError
from nipype_spn.settings._section import Section, option

SeriesLayout = Literal["auto", "regions-in-columns", "regions-in-rows"]
LONGEST_TR_SECONDS = 30.0


@dataclass(frozen=True, kw_only=True)
class InputSettings(Section):
    """Where the study's files are, and which of them to use."""

    title = "Inputs and filters"

    bids_dir: Path | None = option(
        None,
        "Raw BIDS folder with the events and participants.tsv (default: INPUT).",
        metavar="DIR",
    )
    participants_file: Path | None = option(
        None,
        "Table of each subject's groups and covariates (default: participants.tsv).",
        metavar="FILE",
    )
    manifest: Path | None = option(
        None,
        "Table that lists your images, series or matrices, for data that are not in BIDS "
        "(default: INPUT/manifest.tsv).",
        metavar="FILE",
    )
    participant_label: tuple[str, ...] = option(
        (), "Use these subjects only, such as 01 02.", metavar="LABEL"
    )
    exclude_participant: tuple[str, ...] = option(
        (), "Leave these subjects out, and list them among the exclusions.", metavar="LABEL"
    )
    task_id: tuple[str, ...] = option((), "Use these tasks only.", metavar="TASK")
    space: str | None = option(
        None,
        "Template space of the images (default: the atlas file's own; else MNI152NLin2009cAsym, "
        "MNI152NLin6Asym or the only one).",
        metavar="NAME",
    )
    filter: tuple[str, ...] = option(
        (),
        "Use only files with these BIDS entities in their names, such as ses=1 or res=2.",
        metavar="ENTITY=VALUE",
    )
    session_label: tuple[str, ...] = option((), "Use these sessions only.", metavar="LABEL")
    bids_filter_file: Path | None = option(
        None, 'JSON file of filters, as for fMRIPrep; its "bold" entry is used.', metavar="FILE"
    )
    exclude_run: tuple[str, ...] = option(
        (),
        "Leave out the runs with these entities, such as sub-01_task-x_run-2, and list them "
        "among the exclusions.",
        metavar="NAME",
    )
    repetition_time: float | None = option(
        None,
        "TR, in seconds, of runs whose JSON sidecars give none.",
        metavar="SECONDS",
        low=0.01,
        high=LONGEST_TR_SECONDS,
    )
    series_layout: SeriesLayout = option(
        "auto",
        "Whether a file of series has its regions in columns or in rows; auto goes by its header "
        "or by the atlas's names.",
    )
    missing_values: tuple[str, ...] = option(
        (),
        "Codes that stand for a missing covariate or score: -9999 holds in any column, and "
        "FIQ=-1 in that column only.",
        metavar="CODE",
    )

    def _check(self) -> None:
        for item in self.filter:
            if not all(item.partition("=")):
                raise SettingsError(f"--filter takes ENTITY=VALUE, such as ses=1, not {item!r}.")


@dataclass(frozen=True, kw_only=True)
class ExclusionSettings(Section):
    """Limits on motion and missing data, beyond which a run or a cell is left out."""

    title = "Exclusions"

    max_mean_fd: float | None = option(
        None,
        "Exclude runs whose mean framewise displacement is above this, in mm.",
        metavar="MM",
        low=0,
    )
    max_scrubbed: float | None = option(
        None,
        "Exclude runs in which more than this share of the volumes, from 0 to 1, is censored.",
        metavar="SHARE",
        low=0,
        high=1,
    )
    min_volumes: int = option(
        10,
        "Exclude a subject's cell (one condition, session and so on) if its runs have fewer "
        "usable volumes than this in all.",
        metavar="N",
        low=4,
    )
    max_missing_regions: float | None = option(
        None,
        "Exclude runs that lack more than this share of the regions, from 0 to 1. Graphs use "
        "only the regions that every remaining subject has.",
        metavar="SHARE",
        low=0,
        high=1,
    )
    max_motion: tuple[float, float] | None = option(
        None,
        "Exclude runs in which the head moves further than this from where it was in the first "
        "volume: along any one axis, in mm, or about any one axis, in degrees.",
        metavar=("MM", "DEGREES"),
        low=0,
    )
