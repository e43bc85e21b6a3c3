"""Choose features by their ridge weights, for many responses on one design at once.

A permutation test changes the response alone, so each fold's decomposition serves all of them.
"""

from collections.abc import Iterator

import numpy as np

PENALTIES = np.logspace(-3, 3, 25)  # per row, on standardised features
MAX_FEATURES = 20


def subject_folds(subjects: np.ndarray, n_folds: int) -> Iterator[np.ndarray]:
    """Deal subjects into folds in the order of their codes; yield each fold's rows as a mask."""
    turn = np.unique(subjects, return_inverse=True)[1]
    for fold in range(min(n_folds, turn.max() + 1)):
        yield turn % n_folds == fold


def standardize(train: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scale two sets of rows by the first's mean and SD; a constant column becomes zero."""
    mean, spread = train.mean(axis=0), train.std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, np.inf)
    return (train - mean) / spread, (other - mean) / spread


def rank_features(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit ridge regressions, each at the penalty that generalised cross-validation prefers.

    Parameters
    ----------
    x : ndarray, shape (rows, features)
        Standardised.
    y : ndarray, shape (responses, rows)

    Returns
    -------
    order : ndarray of int, shape (responses, features)
        Features from the largest absolute weight down.
    weights : ndarray, shape (responses, features)
    penalty : ndarray, shape (responses,)
    """
    y = y - y.mean(axis=1, keepdims=True)
    u, singular, vt = np.linalg.svd(x, full_matrices=False)
    scores = y @ u
    penalties = len(x) * PENALTIES
    left = penalties[:, None] / (singular**2 + penalties[:, None])
    outside = np.maximum((y**2).sum(axis=1) - (scores**2).sum(axis=1), 0)
    residual = outside[:, None] + scores**2 @ (left**2).T
    freedom = len(x) - 1 - (1 - left).sum(axis=1)
    penalty = penalties[np.argmin(residual / freedom**2, axis=1)]
    weights = (scores * singular / (singular**2 + penalty[:, None])) @ vt
    # Rounding leaves the order of duplicate features to their position, not to the last bit.
    size = np.abs(weights)
    size = np.round(size / np.maximum(size.max(axis=1, keepdims=True), 1e-300), 10)
    return np.argsort(-size, axis=1, kind="stable"), weights, penalty


def select_features(
    x: np.ndarray, y: np.ndarray, subjects: np.ndarray, n_folds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Rank features by ridge weight, and keep as many as predict held-out subjects best.

    At least one is kept, and at most one per two subjects, up to ``MAX_FEATURES``.

    Parameters
    ----------
    x : ndarray, shape (rows, features)
    y : ndarray, shape (responses, rows)
    subjects : ndarray of int, shape (rows,)
    n_folds : int

    Returns
    -------
    order : ndarray of int, shape (responses, most)
        The leading features.
    count : ndarray of int, shape (responses,)
        How many of them are kept.
    """
    most = max(1, min(x.shape[1], len(np.unique(subjects)) // 2, MAX_FEATURES))
    errors = sum(
        _errors_by_count(*standardize(x[~held], x[held]), y[:, ~held], y[:, held], most)
        for held in subject_folds(subjects, n_folds)
    )
    order, _, _ = rank_features(standardize(x, x)[0], y)
    return order[:, :most], np.argmin(errors, axis=1) + 1


def _errors_by_count(
    x: np.ndarray, x_held: np.ndarray, y: np.ndarray, y_held: np.ndarray, most: int
) -> np.ndarray:
    """Return the held-out squared error of ridge on the first 1, 2, ... ``most`` features."""
    order, _, penalty = rank_features(x, y)
    order = order[:, :most]
    gram = (x.T @ x)[order[:, :, None], order[:, None, :]] + penalty[:, None, None] * np.eye(most)
    # The leading block of a Cholesky factor is the factor of the leading block, so in this basis
    # each further feature adds one term to the prediction.
    basis = np.linalg.inv(np.linalg.cholesky(gram))
    steps = basis @ np.take_along_axis(y @ x, order, axis=1)[:, :, None]
    predicted = np.cumsum(steps * (basis @ x_held.T[order]), axis=1)
    return ((predicted - (y_held - y.mean(axis=1, keepdims=True))[:, None, :]) ** 2).sum(axis=2)
