"""Series with gaps: a censored volume is a row of NaN, a missing region a column of NaN."""

from collections.abc import Callable

import numpy as np

from nipype_spn.errors import InputError


def censored_volumes(series: np.ndarray) -> np.ndarray:
    """Mark the rows that are all NaN, and refuse any other kind of gap."""
    if series.size and np.isfinite(series).all():
        return np.zeros(len(series), dtype=bool)
    absent = np.isnan(series)
    censored = absent.all(axis=1)
    stray = np.argwhere(~np.isfinite(series) & ~censored[:, None] & ~absent.all(axis=0))
    if len(stray):
        raise InputError(
            f"volume {stray[0, 0]} of region {stray[0, 1]} (from 0) is not finite; "
            "only whole volumes or whole regions may be NaN."
        )
    return censored


def varying_regions(series: np.ndarray) -> np.ndarray:
    """Mark the regions whose values change over the volumes that are not censored."""
    if not len(series):
        return np.zeros(series.shape[1], dtype=bool)
    censored = np.isnan(series).all(axis=1)
    kept = series[~censored] if censored.any() and not censored.all() else series
    low, high = kept.min(axis=0), kept.max(axis=0)
    return high - low > 1e-12 * np.maximum(-low, high)


def kept_span(censored: np.ndarray) -> slice:
    """Return the volumes from the first to the last that is not censored."""
    kept = np.flatnonzero(~censored)
    return slice(int(kept[0]), int(kept[-1]) + 1) if len(kept) else slice(0, 0)


def bridge_gaps(series: np.ndarray, censored: np.ndarray) -> np.ndarray:
    """Join the volumes on both sides of each gap by a straight line, which cannot overshoot.

    Examples
    --------
    >>> bridge_gaps(np.array([[0.0], [np.nan], [4.0]]), np.array([False, True, False])).ravel()
    array([0., 2., 4.])
    """
    kept, gaps = np.flatnonzero(~censored), np.flatnonzero(censored)
    following = np.searchsorted(kept, gaps)
    before, after = kept[following - 1], kept[following]
    share = ((gaps - before) / (after - before))[:, None]
    bridged = series.copy()
    bridged[gaps] = (1 - share) * series[before] + share * series[after]
    return bridged


def across_gaps(series: np.ndarray, transform: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply a filter that needs whole series; gaps, and regions that do not vary, come back NaN."""
    censored, varying = censored_volumes(series), varying_regions(series)
    span, filtered = kept_span(censored), np.full(series.shape, np.nan)
    filtered[span, varying] = transform(bridge_gaps(series[span, varying], censored[span]))
    filtered[censored] = np.nan
    return filtered
