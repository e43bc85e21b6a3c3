"""What every error model and fit offers, and the arithmetic that they share."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Literal, Protocol

import numpy as np

from nipype_spn.stats.columns import Values, batches, has_gaps, read, read_batches
from nipype_spn.stats.model_matrix import ModelMatrix
from nipype_spn.stats.pooling import positions_by_code

#: A residual sum of squares under this share of the total is rounding error.
NEGLIGIBLE = 1e-12
#: Outcomes with the same gaps are fitted together once they are enough to repay the set-up.
FEWEST_SHARING = 32

#: What a permutation exchanges: whole subjects, or a subject's rows, its levels or its sign.
Scheme = Literal["subjects", "rows", "levels", "signs"]


class Fit(Protocol):
    """One model fitted to several outcomes."""

    @property
    def beta(self) -> np.ndarray:
        """The (outcomes, parameters) coefficients."""

    def test(self, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return F and its denominator degrees of freedom for a block of coefficients."""

    def errors(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (outcomes, k) variances and degrees of freedom of (k, p) contrasts."""


#: Fits, each with the positions of its outcomes. An outcome that cannot be fitted is in none.
Fits = Iterator[tuple[Fit, np.ndarray]]


class ErrorModel(ABC):
    """How a design's errors are modelled; ``within_scheme`` permutes its within terms."""

    description: str
    within_scheme: Scheme = "rows"
    assumes_sphericity = True
    #: Whether it holds under any variances, and is resampled by the wild bootstrap.
    is_robust = False

    def describe(self, layout: ModelMatrix) -> str:
        """Name the model in words."""
        return self.description if layout.sizes.max() > 1 else "least squares"

    def usable(self, layout: ModelMatrix) -> ModelMatrix:
        """Keep the rows that this model can use."""
        return layout

    @abstractmethod
    def check(self, layout: ModelMatrix) -> None:
        """Raise :class:`DesignError` if no outcome could be fitted; warn of what is left out."""

    @abstractmethod
    def fits(self, values: Values, layout: ModelMatrix, bounded: bool) -> Fits:
        """Fit (design rows, outcomes) values, a batch of outcomes at a time."""


def combine_directions(df: np.ndarray) -> np.ndarray:
    """Merge the (outcomes, q) df of independent t statistics into an F's, by matching its mean."""
    if df.shape[1] == 1:
        return df[:, 0]
    df = np.ascontiguousarray(df.T)
    mean = (df / (df - 2)).mean(axis=0)
    merged = np.where((df <= 2).any(axis=0), 2, 2 * mean / (mean - 1))
    return np.where(np.ptp(df, axis=0) < 1e-8, df[0], merged)


def alike_in_gaps(values: Values, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Group outcomes by their gaps; yield which ``rows`` each group has, and its outcomes."""
    gapped = has_gaps(values)
    if not gapped.all():
        yield np.ones(len(rows), dtype=bool), np.flatnonzero(~gapped)
    outcomes = np.flatnonzero(gapped)
    # Every outcome may have gaps of its own, so only a digest of them is held.
    codes: dict[bytes, int] = {}
    found = [
        codes.setdefault(hashlib.sha256(mask.tobytes()).digest(), len(codes))
        for block, _ in read_batches(values, outcomes)
        for mask in np.packbits(np.isfinite(block)[rows].T, axis=1)
    ]
    for members in positions_by_code(np.array(found)):
        mask = np.isfinite(read(values, outcomes[members[:1]])[rows, 0])
        if mask.any():
            yield mask, outcomes[members]


def gap_patterns(values: Values, layout: ModelMatrix) -> Iterator[tuple[ModelMatrix, np.ndarray]]:
    """Group outcomes by their gaps; yield the rows that each group has, and its outcomes."""
    for mask, outcomes in alike_in_gaps(values, layout.rows):
        yield layout if mask.all() else layout.take(mask), outcomes


def blocks(
    values: Values, layout: ModelMatrix, outcomes: np.ndarray, copies: int = 1
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield centred blocks, small enough to cache ``copies`` of each, and their outcomes."""
    for batch in batches(outcomes, copies * len(layout.rows)):
        yield centered_block(values, layout.rows, batch), batch


def centered_block(values: Values, rows: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """Copy a block less each outcome's mean; one that is constant up to rounding becomes 0."""
    block = np.ascontiguousarray(read(values, outcomes)[rows], dtype=float)
    mean = np.einsum("re->e", block) / len(block)
    if np.isfinite(mean).all():
        block -= mean
        squares = np.einsum("re,re->e", block, block)
    else:
        present = np.isfinite(block)
        block[~present] = np.nan
        mean = np.nansum(block, axis=0) / np.maximum(present.sum(axis=0), 1)
        block -= mean
        squares = np.nansum(block**2, axis=0)
    block[:, squares <= len(block) * (NEGLIGIBLE * mean) ** 2] *= 0
    return block
