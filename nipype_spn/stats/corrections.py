"""Corrections for multiple tests. NaN is a test that was not made, and counts in no family."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def fdr(p: np.ndarray) -> np.ndarray:
    """Return Benjamini and Hochberg's adjusted p-values of one family.

    Examples
    --------
    >>> fdr(np.array([0.01, np.nan, 0.04]))
    array([0.02,  nan, 0.04])
    """
    order = np.flatnonzero(~np.isnan(p))
    order = order[np.argsort(p[order])]
    scaled = p[order] * len(order) / np.arange(1, len(order) + 1)
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q


def fdr_within(tests: pd.DataFrame, family: Sequence[str], p: str = "p") -> pd.Series:
    """Adjust a table's p-values among the rows that agree on the ``family`` columns."""
    families = tests.groupby(list(family), dropna=False, observed=True)[p]
    return families.transform(lambda own: fdr(own.to_numpy()))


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
