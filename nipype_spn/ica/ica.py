"""Spatial ICA of one subject, and of a group that is seen one subject at a time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError
from nipype_spn.ica.infomax import unmix
from nipype_spn.ica.regression import standardize
from nipype_spn.settings import IcnSettings, RandomSettings

# Principal components kept of a subject, and of the group so far, per independent component.
_SUBJECT_DEPTH = 2
_GROUP_DEPTH = 10
_GROUP_STARTS = 5
# Variances below this share of the largest are single-precision rounding.
_ROUNDING = 1e-6
# A voxel's noise counts as at least this share of its variance, so that none outweighs the rest.
_LEAST_NOISE = 0.01


@dataclass(frozen=True)
class Components:
    """Independent components, the strongest first.

    Attributes
    ----------
    maps : ndarray, shape (voxels, K)
        Unthresholded z-scores over voxels, with the heavy tail positive.
    timecourses : ndarray, shape (volumes, K)
        Each volume's weight on each map.
    """

    maps: np.ndarray
    timecourses: np.ndarray


def subject_ica(
    series: ArrayLike,
    n_components: int = IcnSettings.icn_components,
    *,
    seed: int = RandomSettings.seed,
) -> Components:
    """Decompose one subject's rest data into spatially independent components, by Infomax.

    Parameters
    ----------
    series : array, shape (volumes, voxels)
        Smoothed and denoised data within the brain.
    n_components : int
        The number of components, K.
    seed : int
        Seed of the random start.

    Returns
    -------
    Components
        ``maps``, shape (voxels, K), and ``timecourses``, shape (volumes, K).

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> networks = rng.exponential(size=(2, 500))
    >>> series = rng.normal(size=(60, 2)) @ networks + rng.normal(0, 0.3, (60, 500))
    >>> found = subject_ica(series, n_components=2)
    >>> found.maps.shape, found.timecourses.shape
    ((500, 2), (60, 2))
    """
    return decompose(normalize(series, n_components), n_components, seed=seed)


def group_ica(
    subjects: Iterable[ArrayLike],
    n_components: int = IcnSettings.icn_components,
    *,
    seed: int = RandomSettings.seed,
) -> np.ndarray:
    """Find a group's spatially independent components in its concatenated rest data.

    Only one subject is held in memory at a time.

    Parameters
    ----------
    subjects : iterable of arrays, each of shape (volumes, voxels)
        Smoothed and denoised data on common voxels. Pass a generator to keep memory flat.
    n_components : int
        The number of components, K.
    seed : int
        Seed of the random starts.

    Returns
    -------
    ndarray, shape (voxels, K)
        Unthresholded z-scores over voxels, with the heavy tail positive, the strongest first.
    """
    reduced = (reduce_subject(normalize(data, n_components), n_components) for data in subjects)
    return decompose_group(reduced, n_components, seed=seed)


def normalize(series: ArrayLike, n_components: int) -> np.ndarray:
    """Centre each voxel of (volumes, voxels) and divide it by its noise.

    Noise is what the leading principal components leave. Dividing by the whole standard deviation
    would flatten the networks' peaks.
    """
    given = np.asarray(series)
    if given.ndim != 2 or not np.isfinite(given).all():
        raise InputError("Rest data must be finite and of shape (volumes, voxels); mask it first.")
    if min(given.shape) <= n_components:
        raise InputError(
            f"{given.shape[0]} volumes of {given.shape[1]} voxels are too few for {n_components} "
            "components; lower --icn-components."
        )
    data = np.subtract(given, given.mean(axis=0, dtype=float), out=np.empty(given.shape, "f4"))
    spread = np.sqrt(np.einsum("tv,tv->v", data, data))
    data /= np.where(np.ptp(given, axis=0) > 0, spread, np.inf)
    signal = _principal(data, n_components)
    noise = np.maximum(1 - np.einsum("kv,kv->v", signal, signal), _LEAST_NOISE)
    data *= np.sqrt(len(data) / noise)
    return data


def reduce_subject(normalized: np.ndarray, n_components: int) -> np.ndarray:
    """Return what the group needs of a subject: leading principal maps, (at most 2K, voxels)."""
    return _principal(normalized, _SUBJECT_DEPTH * n_components)


def decompose_group(reduced: Iterable[np.ndarray], n_components: int, *, seed: int) -> np.ndarray:
    """Fold subjects' principal maps into a running PCA of fixed size, and unmix it."""
    depth = _GROUP_DEPTH * n_components
    held: list[np.ndarray] = []
    for number, subject in enumerate(reduced, 1):
        if held and subject.shape[1] != held[0].shape[1]:
            raise InputError(
                f"Subject {number} has {subject.shape[1]} voxels and the first "
                f"{held[0].shape[1]}; use one mask for all."
            )
        held.append(subject)
        if sum(map(len, held)) >= 1.5 * depth:
            held = [np.concatenate(held)]
            held = [_principal(held[0], depth)]
    if not held:
        raise InputError("Group ICA got no subject; give at least one.")
    held = [np.concatenate(held)]
    return decompose(held[0], n_components, seed=seed, starts=_GROUP_STARTS).maps


def decompose(data: np.ndarray, n_components: int, *, seed: int, starts: int = 1) -> Components:
    """Whiten (rows, voxels) and unmix it; the likeliest of the starts wins."""
    centred = data - data.mean(axis=1, keepdims=True)
    leading = _principal(centred, n_components)
    if len(leading) < n_components:
        raise InputError(
            f"The rest data has only {len(leading)} dimensions left for {n_components} components; "
            "lower --icn-components, or remove fewer confounds."
        )
    white = standardize(leading.T).astype(np.float32)
    generator = np.random.default_rng(seed)
    maps = standardize(unmix(white, generator, starts))
    maps *= np.where((maps * maps * maps).sum(axis=0) < 0, -1, 1)
    timecourses = np.linalg.solve(maps.T @ maps, (centred @ maps.astype(centred.dtype)).T).T
    order = np.argsort(-np.square(timecourses).sum(axis=0), kind="stable")
    return Components(maps[:, order], timecourses[:, order])


def _principal(data: np.ndarray, count: int) -> np.ndarray:
    """Return the leading principal maps, each scaled by its singular value."""
    variances, vectors = np.linalg.eigh((data @ data.T).astype(float))
    count = min(count, int((variances > _ROUNDING * variances[-1]).sum()))
    return np.ascontiguousarray(vectors[:, ::-1][:, :count].T, dtype=data.dtype) @ data
