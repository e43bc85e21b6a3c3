"""How much of a band the task's evoked responses explain, and when that passes for connectivity."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import fft
from scipy.special import gammainc, stdtrit

from nipype_spn.signal.censoring import varying_regions
from nipype_spn.signal.excerpts import Excerpt, Timing
from nipype_spn.signal.filters import Band

#: The mean share of a band, beyond chance, from which a group of runs gets a warning.
NOTABLE_TASK_SHARE = 0.05
_CONFIDENCE = 0.995
# Where chance alone would explain more than this, the run cannot tell.
_MOST_CHANCE = 0.8
# The noise's power may fall or rise over the band as any of these powers of the frequency.
_EXPONENTS = np.linspace(-4, 4, 33)
_SECONDS = np.linspace(0, 40, 401)
# The response to a step, for SPM's canonical shape. Importing nilearn would take longer than a run.
_STEP = gammainc(6, _SECONDS) - gammainc(16, _SECONDS) / 6


def task_share(
    coefficients: np.ndarray,
    trials: pd.DataFrame,
    timing: Timing,
    band_filter: Callable[[np.ndarray], np.ndarray],
) -> float:
    """Return the share of a band's variance that the task explains beyond chance, over regions.

    Parameters
    ----------
    coefficients : array, shape (volumes, N)
        One whole run in one band. NaN marks censored volumes and missing regions.
    trials : DataFrame
        ``onset``, ``duration`` and ``condition``.
    timing : Timing
    band_filter : callable
        Takes finite (volumes, K) series through the filter that gave ``coefficients``.

    Returns
    -------
    float
        (R² - chance) / (1 - chance): about 0 without a response, and below 0 once the responses
        are regressed out. NaN if there is no trial, or the conditions are too many for the band.
    """
    kept = ~np.isnan(coefficients).all(axis=1)
    values = coefficients[np.ix_(kept, varying_regions(coefficients))]
    adjacent = np.diff(np.flatnonzero(kept)) == 1
    if not (len(trials) and values.size and adjacent.any()):
        return np.nan
    impulse = np.arange(timing.volumes) == timing.volumes // 2
    filtered = np.nan_to_num(band_filter(np.column_stack([impulse, _responses(trials, timing)])))
    regressors = filtered[kept, 1:] - filtered[kept, 1:].mean(axis=0)
    axes, sizes, _ = np.linalg.svd(regressors, full_matrices=False)
    basis = np.zeros((timing.volumes, np.count_nonzero(sizes > max(1e-3 * sizes[0], 1e-9))))
    basis[kept] = axes[:, : basis.shape[1]]
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    explained = ((basis[kept].T @ values) ** 2).sum() / values.size
    roughness = (np.diff(values, axis=0)[adjacent] ** 2).mean()
    chance = _chance(basis, filtered[:, 0], roughness) / len(values)
    return float((explained - chance) / (1 - chance)) if 0 < chance < _MOST_CHANCE else np.nan


def task_shares(
    filtered: Mapping[Band, np.ndarray],
    excerpts: Sequence[Excerpt],
    trials: pd.DataFrame,
    timing: Timing,
) -> list[float]:
    """Return the run's :func:`task_share` in each excerpt's band."""
    shares = {band: task_share(own, trials, timing, band.apply) for band, own in filtered.items()}
    return [shares.get(own.band, np.nan) for own in excerpts]


def task_share_matters(shares: np.ndarray) -> bool:
    """Tell whether subjects' shares, one each, are both sizeable and surely above chance."""
    shares = shares[np.isfinite(shares)]
    if len(shares) < 2:
        return False
    margin = stdtrit(len(shares) - 1, _CONFIDENCE) * shares.std(ddof=1) / np.sqrt(len(shares))
    return bool(shares.mean() >= max(margin, NOTABLE_TASK_SHARE))


def activation_caveats(runs: pd.DataFrame) -> list[str]:
    """Judge a table of ``participant_id``, ``task_share`` and, if there is one, ``scale``."""
    if "task_share" not in runs:
        return []
    caveats = []
    for scale, rows in runs.groupby(runs.get("scale", np.zeros(len(runs))), dropna=False):
        shares = rows["task_share"].astype(float).groupby(rows["participant_id"], observed=True)
        if task_share_matters(shares.mean().to_numpy()):
            band = f"scale {scale:g}" if "scale" in runs and pd.notna(scale) else "the band"
            caveats.append(
                f"The task's evoked responses explain {shares.mean().mean():.0%} of {band} beyond "
                "chance. Regions that only respond to the same events then seem connected, and "
                "conditions seem to differ; --regress-task fir removes the responses."
            )
    return caveats


def _responses(trials: pd.DataFrame, timing: Timing) -> np.ndarray:
    """Model each condition's response, and its slope in time, which allows for another delay."""
    since = timing.times[:, None] - trials["onset"].to_numpy(float)
    # An instant event has the shape of a short one.
    durations = np.maximum(trials["duration"].to_numpy(float), 0.5)
    each = np.interp(since, _SECONDS, _STEP) - np.interp(since - durations, _SECONDS, _STEP)
    codes, names = pd.factorize(trials["condition"])
    responses = each @ (codes[:, None] == np.arange(len(names)))
    return np.hstack([responses, np.gradient(responses, axis=0)])


def _chance(basis: np.ndarray, taps: np.ndarray, roughness: float) -> float:
    """Return the sum of squares that an orthonormal basis takes from filtered noise of variance 1.

    The noise is tilted to change as much from volume to volume as the data do (``roughness``).
    """
    length = fft.next_fast_len(2 * len(basis), real=True)
    angles = 2 * np.pi * fft.rfftfreq(length)[1:]
    gain = np.abs(fft.rfft(taps, length)[1:]) ** 2
    # The tilt stops at the band's edges, or it would blow up what little the filter lets by.
    low, high = angles[np.searchsorted(np.cumsum(gain), [0.01 * gain.sum(), 0.99 * gain.sum()])]
    spectra = gain * angles.clip(low, high) ** _EXPONENTS[:, None]
    spectra /= spectra.sum(axis=1, keepdims=True)
    taken = (np.abs(fft.rfft(basis, length, axis=0)[1:]) ** 2).sum(axis=1)
    return float(np.interp(roughness, spectra @ (2 - 2 * np.cos(angles)), spectra @ taken))
