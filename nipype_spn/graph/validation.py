"""Check that an array is an undirected weighted graph, and say why where it is not."""

import numpy as np
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError

# Wide enough for a matrix computed in single precision.
_SYMMETRY_TOLERANCE = 1e-6


def checked_matrix(matrix: ArrayLike) -> np.ndarray:
    """Return a square, finite, symmetric copy with a zero diagonal, or raise ``InputError``.

    The diagonal is ignored, whatever it holds. Where the two triangles differ by rounding alone,
    the upper one stands.

    Examples
    --------
    >>> checked_matrix([[1, 0.5], [0.5, 1]])
    array([[0. , 0.5],
           [0.5, 0. ]])
    """
    upper = np.triu(nearly_symmetric(matrix))
    return upper + upper.T


def nearly_symmetric(matrix: ArrayLike) -> np.ndarray:
    """Do as :func:`checked_matrix` does, but leave the lower triangle its rounding."""
    try:
        if np.iscomplexobj(matrix):
            raise TypeError("it is complex")
        values = np.array(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The matrix is not an array of real numbers ({error}); give one weight per cell."
        ) from error
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise InputError(
            f"The matrix is not square: its shape is {values.shape}; give regions by regions."
        )
    if len(values) < 2:
        raise InputError("The matrix has fewer than two regions, so no edge; give a larger one.")
    np.fill_diagonal(values, 0)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"The matrix is not finite: entry [{row}, {column}] is {values[row, column]}; "
            "leave out the regions that have no data."
        )
    gap = values - values.T
    if gap.max() > _SYMMETRY_TOLERANCE * max(values.max(), -values.min()):
        row, column = np.unravel_index(np.abs(gap).argmax(), gap.shape)
        raise InputError(
            f"The matrix is not symmetric: entry [{row}, {column}] is {values[row, column]:g} and "
            f"[{column}, {row}] is {values[column, row]:g}; give both triangles of an undirected "
            "graph."
        )
    return values
