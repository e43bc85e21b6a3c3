"""Which volumes of a run go into which matrix. This needs the run's timing, not its signal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nipype_spn.errors import RunTooShort
from nipype_spn.settings.connectivity import EventSettings, WaveletSettings
from nipype_spn.signal.censoring import kept_span
from nipype_spn.signal.correlation import correlate
from nipype_spn.signal.filters import Band, bands_for
from nipype_spn.signal.modwt import FEWEST_COEFFICIENTS

# A volume that falls on a block's edge must not change sides with rounding.
CLOCK_TOLERANCE_SECONDS = 1e-3


@dataclass(frozen=True)
class Timing:
    """A run's clock: volume i is at ``start_time + i * repetition_time`` seconds."""

    volumes: int
    repetition_time: float
    start_time: float = 0.0

    @property
    def times(self) -> np.ndarray:
        """Each volume's time on the events' clock."""
        return self.start_time + np.arange(self.volumes) * self.repetition_time

    @property
    def end(self) -> float:
        """When the run ends on the events' clock."""
        return self.start_time + self.volumes * self.repetition_time


@dataclass(frozen=True)
class Excerpt:
    """The volumes of one matrix; ``condition`` is ``None`` for the whole run."""

    condition: str | None
    band: Band
    selected: np.ndarray
    own_energy: float

    @property
    def scale(self) -> int | None:
        """The wavelet scale; a band-pass has none."""
        return self.band.scale

    @property
    def volumes(self) -> int:
        """How many coefficients enter the correlation."""
        return int(self.selected.sum())

    @property
    def has_matrix(self) -> bool:
        """Whether there are enough of them to correlate."""
        return self.volumes >= FEWEST_COEFFICIENTS


def block_volumes(blocks: pd.DataFrame, timing: Timing, lag: float) -> dict[str, np.ndarray]:
    """Mark each condition's volumes, from blocks with ``onset``, ``duration`` and ``condition``."""
    times = timing.times[:, None] + CLOCK_TOLERANCE_SECONDS
    onsets = blocks["onset"].to_numpy(dtype=float)
    inside = (times >= onsets + lag) & (times < onsets + blocks["duration"].to_numpy(dtype=float))
    names = blocks["condition"].to_numpy()
    return {name: inside[:, names == name].any(axis=1) for name in dict.fromkeys(names)}


def plan_excerpts(
    censored: np.ndarray,
    timing: Timing,
    blocks: pd.DataFrame | None,
    wavelet: WaveletSettings,
    events: EventSettings,
    *,
    whole_run: bool,
) -> list[Excerpt]:
    """List a run's excerpts: for each band, the whole run if asked for, then each condition."""
    span = kept_span(censored)
    members = {} if blocks is None else block_volumes(blocks, timing, events.block_lag)
    excerpts = []
    for band in bands_for(wavelet, timing.repetition_time):
        band.check_length(timing.volumes)
        try:
            band.check_length(span.stop - span.start)
            usable = band.usable(censored)
        except RunTooShort:
            # Censoring, not the band, left too little: the excerpts are empty, on record.
            usable = np.zeros_like(censored)
        if whole_run:
            excerpts.append(Excerpt(None, band, usable, 1.0))
        chosen = {name: inside & usable for name, inside in members.items()}
        fewest = min(
            (n for n in map(np.sum, chosen.values()) if n >= FEWEST_COEFFICIENTS), default=0
        )
        for name, selected in chosen.items():
            if events.equal_volumes and selected.sum() > fewest > 0:
                selected = _latest_in_blocks(selected, members[name], fewest)
            own = np.nan
            if selected.any():
                own = band.energy_within(members[name][span])[selected[span]].mean()
            excerpts.append(Excerpt(name, band, selected, float(own)))
    return excerpts


def describe_excerpts(
    excerpts: Sequence[Excerpt],
    censored: np.ndarray,
    timing: Timing,
    displacement: np.ndarray | None,
) -> pd.DataFrame:
    """Tabulate a run's excerpts; ``displacement`` is each volume's motion in mm, where known."""
    motion = np.full(timing.volumes, np.nan) if displacement is None else displacement
    rows = []
    for excerpt in excerpts:
        low, high = excerpt.band.hertz
        rows.append(
            {
                "condition": excerpt.condition,
                "scale": excerpt.scale or np.nan,
                "low_hz": low,
                "high_hz": high,
                "volumes": excerpt.volumes,
                "effective_df": excerpt.volumes * excerpt.band.share,
                "own_energy": excerpt.own_energy,
                "mean_fd": _mean(motion[excerpt.selected]),
                "run_mean_fd": _mean(motion),
                "run_censored": censored.mean(),
            }
        )
    return pd.DataFrame(rows)


def describe_matrix(volumes: int | None) -> pd.DataFrame:
    """Tabulate a ready-made matrix, of which nothing is known but perhaps its volumes."""
    return pd.DataFrame({"condition": [None], "volumes": [np.nan if volumes is None else volumes]})


def _latest_in_blocks(selected: np.ndarray, inside: np.ndarray, count: int) -> np.ndarray:
    """Keep ``count`` volumes by shortening every block from its start, nearest the last one."""
    position = np.arange(len(inside))
    since_start = position - np.maximum.accumulate(np.where(inside, -1, position))
    candidates = np.flatnonzero(selected)
    latest = candidates[np.argsort(-since_start[candidates], kind="stable")[:count]]
    return np.isin(position, latest)


def _mean(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def filter_to_bands(series: np.ndarray, excerpts: Sequence[Excerpt]) -> dict[Band, np.ndarray]:
    """Filter a run's series once to each band that has a matrix."""
    bands = dict.fromkeys(own.band for own in excerpts if own.has_matrix)
    return {band: band.apply(series) for band in bands}


def correlate_excerpts(
    filtered: Mapping[Band, np.ndarray], excerpts: Sequence[Excerpt], settings: WaveletSettings
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield the position, the matrix and the coefficients of each excerpt that has a matrix."""
    for place, excerpt in enumerate(excerpts):
        if excerpt.has_matrix:
            own = filtered[excerpt.band][excerpt.selected]
            yield place, correlate(own, settings.estimator), own
