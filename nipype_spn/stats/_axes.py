"""The principal axes of many small covariance matrices at once."""

from itertools import combinations

import numpy as np

# LAPACK takes the matrices one at a time, which is quicker only if they are few or large.
_FEWEST_TOGETHER = 200
_LARGEST_TOGETHER = 3
_MOST_SWEEPS = 12


def principal_axes(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (q, n) eigenvalues and (axis, q, n) eigenvectors of (n, q, q) covariances.

    They are in no particular order. Jacobi's method turns two axes at a time, until no two covary.

    Examples
    --------
    >>> principal_axes(np.array([[[2.0, 1.0], [1.0, 2.0]]]))[0].round(9).tolist()
    [[1.0], [3.0]]
    """
    count, size = matrices.shape[:2]
    if count < _FEWEST_TOGETHER or size > _LARGEST_TOGETHER:
        values, vectors = np.linalg.eigh(matrices)
        return values.T, vectors.T
    left, axes = matrices.T.copy(), np.eye(size)[:, :, None].repeat(count, axis=2)
    pairs, rounding = list(combinations(range(size), 2)), np.finfo(float).eps * left.trace()
    for _ in range(_MOST_SWEEPS):
        turned = False
        for i, j in pairs:
            if (covary := np.abs(left[i, j]) > rounding).any():
                _turn(left, axes, i, j, covary)
                turned = True
        if not turned:
            break
    return left.diagonal().T, axes


def _turn(left: np.ndarray, axes: np.ndarray, i: int, j: int, covary: np.ndarray) -> None:
    """Turn two axes by the smaller angle that clears their covariance, where they have one."""
    shared, half_gap = left[i, j], (left[j, j] - left[i, i]) / 2
    reach = half_gap + np.copysign(np.sqrt(half_gap**2 + shared**2), half_gap)
    tangent = shared / np.where(covary, reach, np.inf)
    cosine = 1 / np.sqrt(1 + tangent**2)
    sine, moved = tangent * cosine, tangent * shared
    left[i, i] -= moved
    left[j, j] += moved
    left[i, j] = left[j, i] = 0
    for k in set(range(len(left))) - {i, j}:
        left[i, k] = cosine * left[k, i] - sine * left[k, j]
        left[j, k] = sine * left[k, i] + cosine * left[k, j]
        left[k, i], left[k, j] = left[i, k], left[j, k]
    axes[i], axes[j] = cosine * axes[i] - sine * axes[j], sine * axes[i] + cosine * axes[j]
