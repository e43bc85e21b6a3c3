"""Screen a subject's components by frequency, and match them to the group's networks."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError
from nipype_spn.ica.regression import standardize
from nipype_spn.settings import IcnSettings

MATCHED, FAST, WEAK, OUTMATCHED = "matched", "fast", "weak", "outmatched"


def fast_power(
    timecourses: ArrayLike, repetition_time: float, *, cutoff: float = IcnSettings.icn_cutoff
) -> np.ndarray:
    """Return the share of each time course's power that lies above a frequency.

    Parameters
    ----------
    timecourses : array, shape (volumes, K)
        The components' time courses. Their means do not count as power.
    repetition_time : float
        Time between volumes, in seconds.
    cutoff : float
        The frequency, in Hz.

    Returns
    -------
    ndarray, shape (K,)
        From 0 to 1. A component with much fast power is likely to be an artefact.

    Examples
    --------
    >>> seconds = 2.0 * np.arange(100)[:, None]
    >>> fast_power(np.sin(2 * np.pi * seconds * [0.05, 0.2]), 2.0).round(6)
    array([0., 1.])
    """
    values = np.asarray(timecourses, dtype=float)
    if values.ndim != 2 or not np.isfinite(values).all() or not repetition_time > 0:
        raise InputError("Time courses must be finite, (volumes, K), with a TR above 0 seconds.")
    return fast_power_of_runs([(repetition_time * np.arange(len(values)), values)], cutoff)


def fast_power_of_runs(runs: Iterable[tuple[np.ndarray, np.ndarray]], cutoff: float) -> np.ndarray:
    """Pool the power of runs, each (seconds, time courses); gaps in time are bridged linearly."""
    fast, total = [], []
    for seconds, values in runs:
        if len(seconds) < 2:
            continue
        count = round(np.ptp(seconds) / np.diff(seconds).min()) + 1
        regular, step = np.linspace(seconds[0], seconds[-1], count, retstep=True)
        filled = np.column_stack([np.interp(regular, seconds, column) for column in values.T])
        power = np.abs(np.fft.fft(filled - filled.mean(axis=0), axis=0)) ** 2 / count
        # A frequency that equals the cutoff but for rounding is not above it.
        fast.append(power[np.abs(np.fft.fftfreq(count, step)) > cutoff * (1 + 1e-9)].sum(axis=0))
        total.append(power.sum(axis=0))
    if not total:
        raise InputError("Time courses need at least two volumes to have a spectrum.")
    whole = np.sum(total, axis=0)
    return np.sum(fast, axis=0) / np.where(whole > 0, whole, np.inf)


def spatial_correlation(maps: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Correlate (voxels, K) with (voxels, M) where all are finite; returns (K, M)."""
    if maps.ndim != 2 or others.ndim != 2 or len(maps) != len(others):
        raise InputError(
            f"Maps must be (voxels, K) on the same voxels, not {maps.shape} and {others.shape}."
        )
    used = np.isfinite(maps).all(axis=1) & np.isfinite(others).all(axis=1)
    if used.sum() < 3:
        raise InputError("The two sets of maps do not overlap; check that they are in one space.")
    return standardize(maps[used]).T @ standardize(others[used]) / used.sum()


def match_components(
    components: ArrayLike,
    networks: ArrayLike,
    *,
    min_r: float = IcnSettings.icn_min_match,
    dropped: ArrayLike | None = None,
) -> pd.DataFrame:
    """Match a subject's ICA components to the group's networks, by spatial correlation.

    Each component goes to the network that it resembles most. Of rivals, the best wins.

    Parameters
    ----------
    components : array, shape (voxels, K)
        A subject's unthresholded maps, within the brain.
    networks : array, shape (voxels, M)
        The group's maps, on the same voxels.
    min_r : float
        A match needs a spatial correlation above this.
    dropped : array of bool, shape (K,), optional
        Components with too much :func:`fast_power`, which do not compete.

    Returns
    -------
    DataFrame
        A row per component: ``network`` (position of the closest, from 0), ``r``, and ``status``:
        matched, fast, weak or outmatched.

    References
    ----------
    Gordon, Stollstorff and Vaidya (2012), Human Brain Mapping 33, 1536–1552.

    Examples
    --------
    >>> networks = np.random.default_rng(0).normal(size=(500, 2))
    >>> match_components(networks[:, ::-1], networks)
       network    r   status
    0        1  1.0  matched
    1        0  1.0  matched
    """
    correlations = spatial_correlation(np.asarray(components), np.asarray(networks))
    return assign(correlations, min_r, dropped)


def assign(correlations: np.ndarray, min_r: float, dropped: ArrayLike | None) -> pd.DataFrame:
    """Apply the rule of :func:`match_components` to (K, M) correlations."""
    table = pd.DataFrame({"network": correlations.argmax(axis=1), "r": correlations.max(axis=1)})
    table["status"] = np.where(table["r"] > min_r, OUTMATCHED, WEAK)
    if dropped is not None:
        table.loc[np.asarray(dropped, dtype=bool), "status"] = FAST
    winners = table[table["status"] == OUTMATCHED].groupby("network")["r"].idxmax()
    table.loc[winners, "status"] = MATCHED
    return table
