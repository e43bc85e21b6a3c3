"""Explain a map, or a run, as a weighted sum of network maps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError

# Maps come in single precision, so a copy of one differs from it by about 1e-7.
_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True)
class SpatialFit:
    """The fit of one map. It has no p-values, since voxels are not independent.

    Attributes
    ----------
    beta : ndarray, shape (K,)
        Units of the activation per unit of each network.
    standardized_beta : ndarray, shape (K,)
        The same with every map scaled to unit variance over the voxels used.
    r2 : float
        Share of the activation's spatial variance explained.
    intercept : float
        In units of the activation.
    voxels : int
        How many were used.
    """

    beta: np.ndarray
    standardized_beta: np.ndarray
    r2: float
    intercept: float
    voxels: int


def spatial_regression(
    activation: ArrayLike, networks: ArrayLike, *, mask: ArrayLike | None = None
) -> SpatialFit:
    """Regress an activation map on network maps, with an intercept.

    Parameters
    ----------
    activation : array, shape (voxels,)
        An unthresholded contrast map.
    networks : array, shape (voxels, K)
        Unthresholded network maps on the same voxels.
    mask : array of bool, shape (voxels,), optional
        The brain. By default, the voxels where some network is not zero. Voxels that are not
        finite in every map are never used.

    Returns
    -------
    SpatialFit
        Each network's ``beta`` and ``standardized_beta``, and the fit's ``r2``.

    References
    ----------
    Gordon, Stollstorff and Vaidya (2012), Human Brain Mapping 33, 1536–1552.

    Examples
    --------
    >>> networks = np.random.default_rng(0).normal(size=(100, 2))
    >>> fit = spatial_regression(3 + networks @ [2, -1], networks)
    >>> fit.beta.round(6), round(fit.r2, 6)
    (array([ 2., -1.]), 1.0)
    """
    target, maps = np.asarray(activation, dtype=float), np.asarray(networks, dtype=float)
    if maps.ndim != 2 or target.shape != maps.shape[:1] or not maps.shape[1]:
        raise InputError(
            "The activation must have shape (voxels,) and the networks (voxels, K), "
            f"not {target.shape} and {maps.shape}."
        )
    brain = maps.any(axis=1) if mask is None else np.asarray(mask, dtype=bool)
    if brain.shape != target.shape:
        raise InputError(f"The mask must have shape {target.shape}, not {brain.shape}.")
    used = brain & np.isfinite(target) & np.isfinite(maps).all(axis=1)
    target, maps = target[used], maps[used]
    if len(target) <= maps.shape[1] + 1:
        raise InputError(
            f"Only {len(target)} voxels are usable for {maps.shape[1]} networks; "
            "check that the maps and the mask are in one space."
        )
    if np.ptp(target) == 0:
        raise InputError("The activation is the same in every voxel; give an unthresholded map.")
    standard = standardize(maps)
    weights = _solve(standard, standardize(target))
    beta = weights * target.std() / maps.std(axis=0)
    return SpatialFit(
        beta=beta,
        standardized_beta=weights,
        r2=float((standard @ weights).var()),
        intercept=float(target.mean() - maps.mean(axis=0) @ beta),
        voxels=len(target),
    )


def dual_regression(series: ArrayLike, group_maps: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Find a subject's version of each group component, by dual regression.

    Each volume is regressed on the group maps, and each voxel on the time courses that result.

    Parameters
    ----------
    series : array, shape (volumes, voxels)
        Denoised rest data, with more volumes than there are components.
    group_maps : array, shape (voxels, K)
        Every group component: artefacts too, so that their variance stays out of the networks.

    Returns
    -------
    maps : ndarray, shape (voxels, K)
        The subject's maps, as z-scores over voxels.
    timecourses : ndarray, shape (volumes, K)
        Each volume's weight on each standardised group map, in the units of ``series``.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> group = rng.normal(size=(500, 2))
    >>> maps, timecourses = dual_regression(rng.normal(size=(40, 2)) @ group.T, group)
    >>> np.allclose(maps, (group - group.mean(axis=0)) / group.std(axis=0))
    True
    """
    data, maps = np.asarray(series), np.asarray(group_maps, dtype=float)
    if data.ndim != 2 or maps.ndim != 2 or data.shape[1] != len(maps):
        raise InputError(
            "The series must have shape (volumes, voxels) and the maps (voxels, K), "
            f"not {data.shape} and {maps.shape}."
        )
    if not (np.isfinite(data).all() and np.isfinite(maps).all()):
        raise InputError("The series or the maps are not finite everywhere; mask them first.")
    if len(data) <= maps.shape[1]:
        raise InputError(
            f"{len(data)} volumes cannot separate {maps.shape[1]} components; use fewer components."
        )
    data = data - data.mean(axis=0)
    timecourses = _solve(standardize(maps), data.T).T
    return standardize(_solve(timecourses, data).T), timecourses


def standardize(maps: np.ndarray) -> np.ndarray:
    """Give each column mean 0 and variance 1; a constant one becomes zeros."""
    centred = maps - maps.mean(axis=0, dtype=float)
    return centred / np.where(np.ptp(maps, axis=0) > 0, centred.std(axis=0), np.inf)


def _solve(predictors: np.ndarray, targets: np.ndarray) -> np.ndarray:
    left, singular, right = np.linalg.svd(predictors, full_matrices=False)
    if singular[-1] <= _RANK_TOLERANCE * singular[0]:
        culprits = np.flatnonzero(np.abs(right[-1]) > 0.01) + 1
        raise InputError(
            f"The networks at positions {', '.join(map(str, culprits))} are constant or repeat "
            "each other within the mask; leave one out, or check that the maps are in one space."
        )
    # Matching the targets' precision spares a copy of a whole run.
    inverse = (right.T / singular) @ left.T
    return inverse.astype(np.result_type(targets, np.float32)) @ targets
