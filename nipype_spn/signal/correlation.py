"""Correlation matrices of wavelet coefficients."""

import numpy as np
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError
from nipype_spn.settings.connectivity import Boundary, Estimator, WaveletSettings
from nipype_spn.signal.censoring import across_gaps, censored_volumes, kept_span, varying_regions
from nipype_spn.signal.modwt import (
    FEWEST_COEFFICIENTS,
    aligned_coefficients,
    check_depth,
    has_coefficient,
)


def wavelet_coefficients(
    timeseries: ArrayLike,
    scale: int,
    *,
    wavelet: str = WaveletSettings.wavelet,
    boundary: Boundary = WaveletSettings.boundary,
) -> np.ndarray:
    """Filter regional series to one wavelet scale, keeping them aligned with the volumes.

    The transform is the maximal overlap discrete wavelet transform (MODWT).

    Parameters
    ----------
    timeseries : array, shape (volumes, N)
        Regional series. A row of NaN is a censored volume: it is cut off at the run's ends, and
        bridged by a straight line elsewhere. A column of NaN is a missing region.
    scale : int
        Scale j covers 2^-(j+1)/TR to 2^-j/TR Hz.
    wavelet : str
        An orthogonal filter, by its waveslim or PyWavelets name.
    boundary : {"reflection", "drop", "periodic"}
        How the transform treats the run's ends.

    Returns
    -------
    array, shape (volumes, N)
        NaN for censored volumes, those that ``drop`` leaves out, and missing or constant regions.

    References
    ----------
    Percival and Walden (2000), Wavelet Methods for Time Series Analysis.
    """
    (scale,) = WaveletSettings(scale=(scale,), wavelet=wavelet, boundary=boundary).scale
    series = np.asarray(timeseries, dtype=float)
    if series.ndim != 2:
        raise InputError(f"series must have the shape (volumes, regions), not {series.shape}.")
    censored = censored_volumes(series)
    span = kept_span(censored)
    check_depth(span.stop - span.start, scale, wavelet, boundary)
    coefficients = across_gaps(
        series, lambda own: aligned_coefficients(own, scale, wavelet, boundary)
    )
    coefficients[~usable_volumes(censored, scale, wavelet, boundary)] = np.nan
    return coefficients


def usable_volumes(
    censored: np.ndarray, scale: int, wavelet: str, boundary: Boundary
) -> np.ndarray:
    """Mark the volumes whose coefficients may enter a correlation."""
    span = kept_span(censored)
    usable = ~censored
    usable[span] &= has_coefficient(span.stop - span.start, scale, wavelet, boundary)
    return usable


def correlate(coefficients: np.ndarray, estimator: Estimator) -> np.ndarray:
    """Correlate ``(volumes, N)`` values; a region of NaN gives a row and a column of NaN."""
    if len(coefficients) < FEWEST_COEFFICIENTS:
        raise InputError(
            f"a correlation needs {FEWEST_COEFFICIENTS} volumes and {len(coefficients)} are left; "
            "censor fewer."
        )
    present = varying_regions(coefficients)
    values = coefficients[:, present]
    if estimator != "uncentered":
        values = values - values.mean(axis=0)
    values = values / np.sqrt((values**2).mean(axis=0))
    if estimator in ("ledoit-wolf", "partial") and present.sum() > 1:
        from sklearn.covariance import ledoit_wolf

        product = ledoit_wolf(values, assume_centered=True)[0]
        if estimator == "partial":
            product = -np.linalg.pinv(product, hermitian=True)
        product = (product + product.T) / 2
    else:
        product = values.T @ values  # NumPy computes one triangle, and mirrors it.
    spread = np.sqrt(np.abs(np.diag(product)))
    product /= np.outer(spread, spread)
    r = product.clip(-1, 1, out=product)
    np.fill_diagonal(r, 1)
    if present.all():
        return r
    matrix = np.full((len(present), len(present)), np.nan)
    matrix[np.ix_(present, present)] = r
    return matrix


def wavelet_correlation(
    timeseries: ArrayLike,
    scale: int,
    *,
    wavelet: str = WaveletSettings.wavelet,
    boundary: Boundary = WaveletSettings.boundary,
    estimator: Estimator = WaveletSettings.estimator,
) -> np.ndarray:
    """Correlate regional series within the frequency band of one wavelet scale.

    Parameters
    ----------
    timeseries : array, shape (volumes, N)
        Denoised series of N regions. A row of NaN is a censored volume.
    scale, wavelet, boundary
        As in :func:`wavelet_coefficients`.
    estimator : {"pearson", "uncentered", "ledoit-wolf", "partial"}
        ``uncentered`` is waveslim's; ``partial`` inverts the Ledoit-Wolf estimate.

    Returns
    -------
    array, shape (N, N)
        Correlations; NaN in the row and column of a missing or constant region.

    References
    ----------
    Achard and Bullmore (2007), PLoS Computational Biology 3, e17.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=200)
    >>> wavelet_correlation(np.c_[noise, 5 - 2 * noise], scale=2).round(6)
    array([[ 1., -1.],
           [-1.,  1.]])
    """
    estimator = WaveletSettings(estimator=estimator).estimator
    coefficients = wavelet_coefficients(timeseries, scale, wavelet=wavelet, boundary=boundary)
    if np.isnan(coefficients).all():
        raise InputError("no region varies over time, so there is nothing to correlate.")
    return correlate(coefficients[~np.isnan(coefficients).all(axis=1)], estimator)
