"""Options of the participant level: from a run's files to its matrices."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from nipype_spn.errors import SettingsError
from nipype_spn.settings._section import Section, option

Boundary = Literal["reflection", "drop", "periodic"]
Estimator = Literal["pearson", "uncentered", "ledoit-wolf", "partial"]
SeriesLayout = Literal["auto", "regions-in-columns", "regions-in-rows"]

DEFAULT_FREQUENCY_HZ = 0.05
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
        None, "Table of groups and covariates (default: participants.tsv).", metavar="FILE"
    )
    manifest: Path | None = option(
        None,
        "Table that lists the series or matrices of a plain folder (default: INPUT/manifest.tsv).",
        metavar="FILE",
    )
    participant_label: tuple[str, ...] = option((), "Use these subjects only.", metavar="LABEL")
    exclude_participant: tuple[str, ...] = option(
        (), "Leave these subjects out, on record.", metavar="LABEL"
    )
    task_id: tuple[str, ...] = option((), "Use these tasks only.", metavar="TASK")
    space: str | None = option(
        None, "Space of the images (default: the only template space, or MNI152NLin2009cAsym)."
    )
    filter: tuple[str, ...] = option(
        (), "Use only files with these entities, such as ses=1 or res=2.", metavar="ENTITY=VALUE"
    )
    repetition_time: float | None = option(
        None,
        "TR, in seconds, of runs whose sidecars give none.",
        metavar="SECONDS",
        low=0.01,
        high=LONGEST_TR_SECONDS,
    )
    series_layout: SeriesLayout = option(
        "auto", "Orientation of series files; auto goes by the header or the atlas labels."
    )

    def _check(self) -> None:
        for item in self.filter:
            if not all(item.partition("=")):
                raise SettingsError(f"--filter takes ENTITY=VALUE, such as ses=1, not {item!r}.")


@dataclass(frozen=True, kw_only=True)
class AtlasSettings(Section):
    """The parcellation."""

    title = "Atlas"

    atlas: str | None = option(
        None,
        "A label image, or a name: Schaefer100, Schaefer400 and the like, AAL90, AAL116, "
        "HarvardOxford112. "
        "For series, which atlas-<label> to use.",
        metavar="NAME_OR_FILE",
    )
    atlas_labels: Path | None = option(
        None, "Region names (default: the table beside the atlas).", metavar="FILE"
    )
    min_coverage: float = option(
        0.5, "A region with a smaller share of its voxels in the mask is n/a.", low=0, high=1
    )


@dataclass(frozen=True, kw_only=True)
class DenoiseSettings(Section):
    """Confound regression and scrubbing."""

    title = "Denoising"

    denoise: tuple[str, ...] | None = option(
        None,
        "none, all, nilearn's strategies (simple, scrubbing, compcor, ica_aroma), or confound "
        "columns (default: for images, 24 motion terms, white matter, CSF and cosines; for "
        "series, none).",
        metavar="STRATEGY_OR_COLUMN",
    )
    fd_threshold: float | None = option(
        None,
        "Scrub volumes whose framewise displacement is above this, in mm.",
        metavar="MM",
        low=0,
    )
    regress_task: Literal["none", "hrf", "fir"] = option(
        "none", "Remove evoked responses: with the canonical response, or one of free shape."
    )


@dataclass(frozen=True, kw_only=True)
class EventSettings(Section):
    """How an events table becomes blocks of volumes."""

    title = "Conditions"

    events_column: str = option(
        "trial_type", "Column of the events table that names the condition.", metavar="COLUMN"
    )
    conditions: tuple[str, ...] = option((), "Use these conditions only.", metavar="NAME")
    block_lag: float = option(
        6.0, "Time left out at each block's start, in seconds.", metavar="SECONDS", low=0
    )
    merge_gap: float = option(
        6.0,
        "Largest gap, in seconds, across which single trials of one condition merge into a block.",
        metavar="SECONDS",
        low=0,
    )
    equal_volumes: bool = option(False, "Use equally many volumes in each condition of a run.")


@dataclass(frozen=True, kw_only=True)
class WaveletSettings(Section):
    """The wavelet transform and the correlation of its coefficients."""

    title = "Wavelet correlation"

    scale: tuple[int, ...] = option(
        (), "Wavelet scales; scale J covers 2^-(J+1)/TR to 2^-J/TR Hz.", metavar="J", low=1, high=20
    )
    frequency: tuple[float, ...] = option(
        (),
        f"Use the scale whose band holds this frequency, in Hz (default: {DEFAULT_FREQUENCY_HZ}).",
        metavar="HZ",
        low=1e-6,
    )
    wavelet: str = option("la8", "An orthogonal filter, by its waveslim or PyWavelets name.")
    boundary: Boundary = option("reflection", "How the transform treats a run's two ends.")
    estimator: Estimator = option("pearson", "How the coefficients are correlated.")

    def _check(self) -> None:
        if self.scale and self.frequency:
            raise SettingsError("--scale and --frequency both choose the band; give one of them.")


@dataclass(frozen=True, kw_only=True)
class ExclusionSettings(Section):
    """Thresholds that leave a run or a cell out of the group level, on record."""

    title = "Exclusions"

    max_mean_fd: float | None = option(
        None,
        "Exclude runs whose mean framewise displacement is above this, in mm.",
        metavar="MM",
        low=0,
    )
    max_scrubbed: float | None = option(
        None,
        "Exclude runs with a larger share of censored volumes.",
        metavar="SHARE",
        low=0,
        high=1,
    )
    min_volumes: int = option(
        10, "Exclude a subject's cell with fewer volumes left, over its runs.", metavar="N", low=4
    )
