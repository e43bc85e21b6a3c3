"""Measures that use the weights themselves, and not only their order."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError, SettingsError
from nipype_spn.graph._paths import reciprocal_length_sums
from nipype_spn.graph.ranking import Ranking, upper_triangle
from nipype_spn.graph.validation import checked_matrix
from nipype_spn.settings.cost import CostSettings

# A correlation computed in single precision can exceed one by this much.
_OVERSHOOT = 1e-6


def weighted_cost(matrix: ArrayLike, *, standardize: bool = False) -> float:
    """Return the mean off-diagonal weight of a matrix: its connectivity strength.

    Parameters
    ----------
    matrix : array_like, shape (N, N)
        Weights, such as correlations: symmetric and finite. The diagonal is ignored.
    standardize : bool
        First map correlations onto 0 to 1, by (1 + r)/2.

    Returns
    -------
    float
        In the unit of the weights, unless standardised.

    References
    ----------
    Ginestet, Nichols, Bullmore and Simmons (2011), PLoS ONE 6, e21570.

    Examples
    --------
    >>> weighted_cost([[1, -0.5], [-0.5, 1]]), weighted_cost([[1, 0], [0, 1]], standardize=True)
    (-0.5, 0.5)
    """
    return mean_weight(upper_triangle(checked_matrix(matrix)), standardize=standardize)


def mean_weight(edges: np.ndarray, *, standardize: bool) -> float:
    """Return :func:`weighted_cost` of an upper triangle."""
    return float((_standardized(edges) if standardize else edges).mean())


def weighted_efficiency(
    matrix: ArrayLike, *, weights: str = CostSettings.efficiency_weights
) -> float:
    """Return the global efficiency of a matrix whose edges have lengths 1/w.

    Parameters
    ----------
    matrix : array_like, shape (N, N)
        Weights, such as correlations: symmetric and finite. The diagonal is ignored.
    weights : {"standardized", "absolute", "raw"}
        w is (1 + r)/2, the absolute value, or the entry itself. A weight of zero is no edge.

    Returns
    -------
    float
        The mean over pairs of regions of 1 / shortest path, in the unit of w.

    References
    ----------
    Latora and Marchiori (2001), Physical Review Letters 87, 198701.

    Examples
    --------
    >>> weighted_efficiency([[0, 1, 0], [1, 0, 1], [0, 1, 0]], weights="raw") * 6
    5.0
    """
    values = checked_matrix(matrix)
    return efficiency_of_edges(upper_triangle(values), len(values), weights)


def efficiency_of_edges(edges: np.ndarray, n_nodes: int, weights: str) -> float:
    """Return :func:`weighted_efficiency` of an upper triangle."""
    transforms: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "standardized": _standardized,
        "absolute": np.abs,
        "raw": _non_negative,
    }
    if weights not in transforms:
        raise SettingsError(f"weights must be one of {', '.join(transforms)}, not {weights!r}.")
    ranking = Ranking.of_edges(transforms[weights](edges), n_nodes, "signed")
    with np.errstate(divide="ignore"):
        lengths = 1 / np.abs(ranking.weights)
    sums = reciprocal_length_sums(ranking.rows, ranking.columns, lengths, ranking.n_nodes)
    return float(sums[-1] / ranking.n_levels)


def distance_efficiency(ranking: Ranking) -> np.ndarray:
    """Return each level's global efficiency with lengths 1 - w, over the complete graph's."""
    lengths = _functional_distances(ranking)
    sums = reciprocal_length_sums(ranking.rows, ranking.columns, lengths, ranking.n_nodes)
    return sums / sums[-1]


def distance_cost(ranking: Ranking) -> np.ndarray:
    """Return each level's sum of lengths 1 - w, over the complete graph's."""
    sums = np.cumsum(_functional_distances(ranking))
    return sums / sums[-1]


def distance_local_efficiency(ranking: Ranking, level: int) -> float:
    """Return one level's mean local efficiency with lengths 1 - w, not normalised."""
    rows, columns = ranking.rows[:level], ranking.columns[:level]
    lengths = _functional_distances(ranking)[:level]
    total = 0.0
    for around in ranking.adjacency(level) > 0:
        inside = around[rows] & around[columns]
        if inside.any():
            size = int(around.sum())
            places = np.cumsum(around, dtype=np.int32) - 1
            ends = places[rows[inside]], places[columns[inside]]
            total += reciprocal_length_sums(*ends, lengths[inside], size)[-1] / (size * (size - 1))
    return 2 * total / ranking.n_nodes


def _functional_distances(ranking: Ranking) -> np.ndarray:
    if ranking.weights[0] >= 1:
        raise InputError(
            f"Lengths 1 - w need weights under 1, but entry [{ranking.rows[0]}, "
            f"{ranking.columns[0]}] is {ranking.weights[0]:g}; leave out the distance_ metrics."
        )
    return 1 - ranking.weights


def _standardized(edges: np.ndarray) -> np.ndarray:
    if np.abs(edges).max() > 1 + _OVERSHOOT:
        raise InputError(
            f"(1 + r)/2 needs correlations, but a weight is {edges[np.abs(edges).argmax()]:g}; use "
            "raw or absolute weights (--efficiency-weights), and no standardized_cost."
        )
    return (1 + np.clip(edges, -1, 1)) / 2


def _non_negative(edges: np.ndarray) -> np.ndarray:
    if edges.min() < 0:
        raise InputError(
            f"Lengths 1/w need weights of 0 or more, but one is {edges.min():g}; use standardized "
            "or absolute weights (--efficiency-weights)."
        )
    return edges
