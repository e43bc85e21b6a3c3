"""Corrections for multiple tests. NaN is a test that was not made, and counts in no family."""

import numpy as np


def fdr(p: np.ndarray) -> np.ndarray:
    """Return Benjamini and Hochberg's adjusted p-values of one family.

    Examples
    --------
    >>> fdr(np.array([0.01, np.nan, 0.04]))
    array([0.02,  nan, 0.04])
    """
    order = _ascending(p)
    scaled = p[order] * len(order) / np.arange(1, len(order) + 1)
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q


def holm(p: np.ndarray) -> np.ndarray:
    """Return Holm's adjusted p-values, each column of a (tests, families) array being a family."""
    order = np.argsort(p, axis=0, kind="stable")
    remaining = (~np.isnan(p)).sum(axis=0) - np.arange(len(p))[:, None]
    stepped = np.maximum.accumulate(np.take_along_axis(p, order, 0) * remaining, axis=0)
    adjusted = np.empty(p.shape)
    np.put_along_axis(adjusted, order, np.minimum(stepped, 1), 0)
    return adjusted


def bonferroni(p: np.ndarray, tests: int | np.ndarray) -> np.ndarray:
    """Multiply p-values by the number of tests, up to 1."""
    return np.minimum(p * tests, 1)


def _ascending(p: np.ndarray) -> np.ndarray:
    return np.argsort(p, kind="stable")[: np.count_nonzero(~np.isnan(p))]
