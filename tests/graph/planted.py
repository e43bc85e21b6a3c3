"""Correlation matrices with known modules."""

import numpy as np


def planted_correlations(sizes, rng, *, r=0.35, volumes=300, coupling=0.0):
    """Return a sample correlation matrix and its labels; ``coupling`` ties modules 1 and 2."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    sources = rng.normal(size=(volumes, len(sizes)))
    sources[:, 1] = coupling * sources[:, 0] + np.sqrt(1 - coupling**2) * sources[:, 1]
    noise = rng.normal(size=(volumes, len(labels)))
    return np.corrcoef((np.sqrt(r) * sources[:, labels] + np.sqrt(1 - r) * noise).T), labels + 1


def absolute_z(correlations):
    upper = np.abs(np.arctanh(np.triu(correlations, 1)))
    return upper + upper.T
