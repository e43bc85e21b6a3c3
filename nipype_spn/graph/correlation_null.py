"""Random correlation matrices, which have the triangles that correlation alone makes.

If a follows b and b follows c, then a tends to follow c, even in noise. So the graph of any
correlation matrix is more clustered than a random graph.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from nipype_spn.graph.curves import Curves
from nipype_spn.graph.ranking import Ranking, upper_triangle
from nipype_spn.graph.validation import checked_matrix
from nipype_spn.settings.cost import EFFICIENCIES

#: Random matrices drawn for one comparison, and so the most subjects that take part in it.
DRAWS = 20
# Wide enough for noise to pass at none of a hundred costs.
_STANDARD_ERRORS = 4.0
_LEAST_GAP = 0.01
_ROUNDS = 4


def rotated_correlations(
    matrix: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield random correlation matrices with about the mean and eigenvalues of an (N, N) one.

    They thus have its variance too. Each region keeps its correlation with the regions' mean
    signal, and the rest is rotated at random. That leaves independent series of any one spectrum
    as they were, and takes apart modules and neighbourhoods.
    """
    size = len(matrix)
    # With its smallest eigenvalue at zero, a matrix gives one null however much it was shrunk.
    gram = matrix - np.linalg.eigvalsh(matrix)[0] * np.eye(size)
    loadings = gram.sum(axis=0) / np.sqrt(max(gram.sum(), 1e-9))
    common = np.outer(loadings, loadings)
    lengths = np.sqrt(np.diag(gram - common).clip(0))
    variances, axes = np.linalg.eigh(gram - common)
    rest = (axes * np.sqrt(variances.clip(0)))[:, variances > 1e-9]
    # The rotation must not move these two directions, or it would change the eigenvalues.
    still = np.linalg.qr(np.column_stack([np.ones(size), loadings]))[0]
    _, spreads, turn = np.linalg.svd(rest - still @ (still.T @ rest), full_matrices=False)
    fixed = still @ (still.T @ rest @ turn.T)
    for _ in range(count):
        factors = rng.normal(size=rest.shape)
        # Restoring the diagonal disturbs the eigenvalues, and the reverse, but less each time.
        for _ in range(_ROUNDS):
            axes, triangle = np.linalg.qr(factors - still @ (still.T @ factors))
            factors = fixed + axes * np.copysign(spreads, np.diag(triangle))
            factors *= (lengths / np.linalg.norm(factors, axis=1).clip(1e-300))[:, None]
        yield np.where(np.eye(size), 1, common + factors @ factors.T)


def drawn_from(count: int) -> np.ndarray:
    """Return the positions of the few, among ``count`` matrices, whose nulls are measured."""
    used = min(count, DRAWS)
    return count * np.arange(used) // used


def null_efficiencies(
    matrices: Iterable[np.ndarray], count: int, levels: np.ndarray, rank: str, seed: int
) -> np.ndarray:
    """Measure random correlation matrices like each of ``count`` (N, N) ``matrices``.

    Returns their global and local efficiency, shape (count, draws of each, 2, levels). All is NaN
    if the weights are no correlations.
    """
    rng = np.random.default_rng(seed)
    found = np.empty((count, -(-DRAWS // count), 2, len(levels)))
    for own, matrix in zip(found, map(checked_matrix, matrices), strict=True):
        if np.abs(matrix).max() > 1 + 1e-6:
            return np.full(found.shape, np.nan)
        for draw, null in enumerate(rotated_correlations(matrix, len(own), rng)):
            ranking = Ranking.of_edges(upper_triangle(null), len(null), rank)
            curves = Curves(ranking, int(levels[-1]))
            own[draw] = [curves.at(name, levels) for name in EFFICIENCIES]
    return found


def correlation_columns(
    mean: np.ndarray, drawn: np.ndarray, nulls: np.ndarray
) -> dict[str, np.ndarray]:
    """Compare the mean curves of some matrices with those of random correlation matrices.

    Parameters
    ----------
    mean : array, shape (2, levels)
        The matrices' mean global and local efficiency.
    drawn : array, shape (matrices, 2, levels)
        The same for each of the matrices of :func:`drawn_from`.
    nulls : array
        Their :func:`null_efficiencies`.

    Returns
    -------
    dict
        ``correlation_global_efficiency``, ``correlation_local_efficiency``, and
        ``correlation_margin``, by which local efficiency must pass the latter.
    """
    names = [*(f"correlation_{name}" for name in EFFICIENCIES), "correlation_margin"]
    used, gaps = len(drawn), np.concatenate(drawn[:, np.newaxis] - nulls)
    # Each matrix meets its own nulls, so that it matters little which subjects were drawn.
    means = mean - np.mean(gaps, axis=0)
    # The gaps of one matrix vary with its nulls alone, and those of many with the matrices too.
    variance = np.var(gaps, axis=0, ddof=1)[1] / (2 - 1 / used)
    error = np.sqrt(variance * (1 / used + 1 / len(gaps)))
    margin = np.maximum(_STANDARD_ERRORS * error, _LEAST_GAP)
    return dict(zip(names, [*means, margin], strict=True))
