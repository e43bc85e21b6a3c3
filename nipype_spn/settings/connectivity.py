"""Options that take a run from its files to its matrices."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

from nipype_spn.errors import SettingsError
from nipype_spn.settings._section import Section, option

Boundary = Literal["reflection", "drop", "periodic"]
Estimator = Literal["pearson", "uncentered", "ledoit-wolf", "partial"]

DEFAULT_FREQUENCY_HZ = 0.05


@dataclass(frozen=True, kw_only=True)
class AtlasSettings(Section):
    """The parcellation."""

    title = "Atlas"

    atlas: str | None = option(
        None,
        "The regions: a name (Schaefer100, Schaefer400 and the like, AAL90, AAL116, "
        "HarvardOxford112), or the file of a label image, of 4D probabilistic maps or of "
        "coordinates. For series, which atlas-<label> to use.",
        metavar="NAME_OR_FILE",
    )
    atlas_labels: Path | None = option(
        None, "Table of the regions' names (default: the table beside the atlas).", metavar="FILE"
    )
    min_coverage: float = option(
        0.5,
        "A region counts as missing in a run if less than this share of it lies in the brain "
        "mask and has signal.",
        metavar="SHARE",
        low=0,
        high=1,
    )


@dataclass(frozen=True, kw_only=True)
class DenoiseSettings(Section):
    """Confound regression and scrubbing."""

    title = "Denoising"

    denoise: tuple[str, ...] | None = option(
        None,
        "What to regress out (default: simple for fMRIPrep's images, motion if there are only "
        "realignment parameters, none for series). Give a strategy, columns of the confounds "
        "table, or both. The strategies are none, all (every column), motion (24 terms), and "
        "nilearn's simple (motion, white matter, CSF and cosines), scrubbing, compcor and "
        "ica_aroma.",
        metavar="STRATEGY_OR_COLUMN",
    )
    fd_threshold: float | None = option(
        None,
        "Leave out (scrub) the volumes whose framewise displacement is above this, in mm.",
        metavar="MM",
        low=0,
    )
    regress_task: Literal["none", "hrf", "fir"] = option(
        "none",
        "Regress out the responses that the task's events evoke: with the canonical response "
        "(hrf), or one of free shape (fir).",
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
        6.0,
        "Time left out at each block's start, in seconds, while the BOLD response catches up.",
        metavar="SECONDS",
        low=0,
    )
    merge_gap: float = option(
        6.0,
        "Largest gap, in seconds, across which single trials of one condition merge into a block.",
        metavar="SECONDS",
        low=0,
    )
    equal_volumes: bool = option(
        False,
        "Shorten the longer conditions, so that all conditions of a run have as many volumes.",
    )
    gap_condition: str | None = option(
        None, "Make the time between a run's events a condition of this name.", metavar="NAME"
    )


@dataclass(frozen=True, kw_only=True)
class WaveletSettings(Section):
    """The band, as a wavelet scale or a band-pass, and the correlation within it."""

    title = "Wavelet correlation"

    scale: tuple[int, ...] = option(
        (),
        "Choose the band by wavelet scale (default: the one that holds 0.05 Hz). Scale J covers "
        "2^-(J+1)/TR to 2^-J/TR Hz, so scale 3 at a TR of 2 s is 0.031 to 0.0625 Hz. Each scale "
        "is analysed on its own.",
        metavar="J",
        low=1,
        high=20,
    )
    frequency: tuple[float, ...] = option(
        (),
        f"Use the scale whose band holds this frequency, in Hz (default: {DEFAULT_FREQUENCY_HZ}).",
        metavar="HZ",
        low=1e-6,
    )
    wavelet: str = option(
        "la8",
        "The wavelet: haar, d4, d6, d8, d16, la8, la16 or la20 as in waveslim, or an orthogonal "
        "one of PyWavelets.",
        metavar="NAME",
    )
    boundary: Boundary = option(
        "reflection",
        "How the wavelet transform treats a run's ends: mirror the series (reflection), leave "
        "out the coefficients that reach past them (drop), or wrap around (periodic).",
    )
    estimator: Estimator = option(
        "pearson",
        "How regions are correlated: by Pearson's r, without subtracting the means (uncentered), "
        "with shrinkage (ledoit-wolf), or by partial correlation from the shrunk estimate.",
    )
    band_pass: tuple[float, float] | None = option(
        None,
        "In place of a wavelet scale, filter the series to this band, in Hz, with a zero-phase "
        "Butterworth filter. Runs of any TR can then be compared.",
        metavar=("LOW", "HIGH"),
        low=0,
    )

    def _check(self) -> None:
        ways = {"--scale": self.scale, "--frequency": self.frequency, "--band-pass": self.band_pass}
        if len(given := [flag for flag, value in ways.items() if value]) > 1:
            raise SettingsError(
                f"{given[0]} and {given[1]} both choose the band; give one of them."
            )
        if self.band_pass is None:
            return
        if self.band_pass[0] >= self.band_pass[1]:
            raise SettingsError("--band-pass takes the lower edge first, such as 0.01 0.1.")
        if (self.wavelet, self.boundary) != (WaveletSettings.wavelet, WaveletSettings.boundary):
            raise SettingsError("--band-pass uses no wavelet; leave out --wavelet and --boundary.")


#: The options that shape a run's matrices, and those of them that may also choose among matrices.
SHAPING_OPTIONS = (
    "min_coverage",
    *(
        own.name
        for part in (DenoiseSettings, EventSettings, WaveletSettings)
        for own in fields(part)
    ),
)
CHOOSING_OPTIONS = ("scale", "frequency", "band_pass", "conditions")
