"""The weighted graphs of the subnetwork analysis."""

import numpy as np
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError
from nipype_spn.graph.validation import checked_matrix


def checked_weights(weights: ArrayLike) -> np.ndarray:
    """Return a symmetric copy with a zero diagonal, refusing negative weights."""
    values = checked_matrix(weights)
    if values.min() < 0:
        row, column = np.argwhere(values < 0)[0]
        raise InputError(
            f"The matrix has a negative weight, {values[row, column]:g} at [{row}, {column}], "
            "which gives no length; take absolute values, or set negative weights to zero."
        )
    return values


def edge_list(graph: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends, shape (M, 2), and the weights, shape (M,), of a graph's edges."""
    ends = np.argwhere(np.triu(graph, 1))
    return ends, graph[ends[:, 0], ends[:, 1]]
