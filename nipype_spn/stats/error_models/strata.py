"""Closed-form fits where every subject has the same cells: a regression in each error stratum."""

import itertools
import warnings
from dataclasses import dataclass
from functools import reduce

import numpy as np

from nipype_spn.errors import DesignError, SpnWarning
from nipype_spn.stats.columns import Values
from nipype_spn.stats.fits import (
    NEGLIGIBLE,
    ErrorModel,
    Fit,
    Fits,
    Scheme,
    blocks,
    combine_directions,
    gap_patterns,
)
from nipype_spn.stats.levels import listing
from nipype_spn.stats.model_matrix import RANK_TOLERANCE, ModelMatrix, column_space, helmert


@dataclass(frozen=True)
class Stratum:
    """One subspace of a subject's cells, and the regression inside it.

    Attributes
    ----------
    factors : tuple
        The within factors whose interaction with subjects is this stratum's error.
    basis : (cells, d) array
    design : (subjects * d, parameters) array
        The model matrix in this stratum; 0 for columns that lie in others.
    span : (subjects * d, rank) array
        An orthonormal basis of ``design``.
    solve : (parameters, rank) array
        From coordinates on ``span`` to this stratum's share of the coefficients.
    """

    factors: tuple[str, ...]
    basis: np.ndarray
    design: np.ndarray
    span: np.ndarray
    solve: np.ndarray

    @property
    def df(self) -> int:
        """Residual degrees of freedom."""
        return len(self.span) - self.span.shape[1]

    def holds(self, columns: slice) -> bool:
        """Say whether any of these coefficients is estimated here."""
        return bool(self.solve[columns].any())


def project(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Turn (subjects * cells, k) values into (subjects * d, k) coordinates on a basis of cells."""
    width = values.shape[1]
    return (basis.T @ values.reshape(-1, len(basis), width)).reshape(-1, width)


def factorial_bases(layout: ModelMatrix) -> dict[tuple[str, ...], np.ndarray]:
    """Split the cells into the subject's mean, each within factor, and their interactions."""
    sizes = dict(zip(layout.within, layout.within_shape, strict=True))
    return {
        factors: reduce(
            np.kron,
            [
                helmert(n) if name in factors else np.full((n, 1), n**-0.5)
                for name, n in sizes.items()
            ],
            np.ones((1, 1)),
        )
        for order in range(len(sizes) + 1)
        for factors in itertools.combinations(sizes, order)
    }


def factorial_strata(layout: ModelMatrix) -> list[Stratum]:
    """Return a stratum per within term, for a layout whose subjects have every cell."""
    return _strata(layout, factorial_bases(layout)) if len(layout.rows) else []


def intercept_strata(layout: ModelMatrix) -> list[Stratum] | None:
    """Return the between and within strata, if they give the random intercept's REML fit."""
    size = int(layout.sizes[0])
    if (layout.sizes != size).any():
        return None
    bases: dict[tuple[str, ...], np.ndarray] = {(): np.full((size, 1), size**-0.5)}
    if size > 1:
        bases[layout.varying or ("",)] = helmert(size)
    strata = _strata(layout, bases)
    separate = sum(stratum.design.any(axis=0) for stratum in strata) == 1
    return strata if np.all(separate) and _is_estimable(strata) else None


def _strata(layout: ModelMatrix, bases: dict[tuple[str, ...], np.ndarray]) -> list[Stratum]:
    designs = [project(basis, layout.matrix) for basis in bases.values()]
    for design in designs:
        design[:, np.abs(design).max(axis=0) < RANK_TOLERANCE] = 0
    # A covariate of cells has a slope in several strata; they are averaged by its variance there.
    information = np.array([(design**2).sum(axis=0) for design in designs])
    shares = information / np.maximum(information.sum(axis=0), np.finfo(float).tiny)
    strata = []
    for (factors, basis), design, share in zip(bases.items(), designs, shares, strict=True):
        span = column_space(design)
        solve = np.linalg.pinv(span.T @ design) * share[:, None]
        strata.append(Stratum(factors, basis, design, span, solve))
    return strata


def _is_estimable(strata: list[Stratum]) -> bool:
    """Say whether every coefficient has a stratum, and each stratum full rank and a residual."""
    used = np.array([stratum.design.any(axis=0) for stratum in strata])
    return bool(used.any(axis=0).all()) and all(
        stratum.df > 0 and stratum.span.shape[1] == own.sum()
        for stratum, own in zip(strata, used, strict=True)
    )


class StrataFit:
    """Least squares in each stratum, with a variance for each.

    With ``intercept``, the two strata are those of a random intercept: where the subjects' mean
    square is the smaller, REML puts their variance at zero, and the two are pooled.
    """

    def __init__(self, strata: list[Stratum], values: np.ndarray, *, intercept: bool) -> None:
        self.strata = strata
        self.beta = np.zeros((values.shape[1], len(strata[0].solve)))
        totals, squares = np.empty((2, values.shape[1], len(strata)))
        for at, stratum in enumerate(strata):
            own = project(stratum.basis, values)
            explained = own.T @ stratum.span
            self.beta += explained @ stratum.solve.T
            totals[:, at] = np.einsum("re,re->e", own, own)
            squares[:, at] = totals[:, at] - np.einsum("ek,ek->e", explained, explained)
        squares[squares <= NEGLIGIBLE * totals.sum(axis=1, keepdims=True)] = 0
        self._df = np.array([stratum.df for stratum in strata], dtype=float)
        self.variances = squares / self._df
        self._pooled = intercept & (self.variances[:, 0] < self.variances[:, -1])
        self.variances[self._pooled] = squares[self._pooled].sum(axis=1)[:, None] / self._df.sum()

    def test(self, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return F and its denominator degrees of freedom for a block of coefficients."""
        used = [at for at, stratum in enumerate(self.strata) if stratum.holds(columns)]
        shapes = np.array([s.solve[columns] @ s.solve[columns].T for s in self.strata])
        beta = self.beta[:, columns]
        if len(used) == 1:
            squares = np.einsum("ei,ei->e", beta @ np.linalg.inv(shapes[used[0]]), beta)
            f = squares / (beta.shape[1] * self.variances[:, used[0]])
            return f, np.where(self._pooled, self._df.sum(), self._df[used[0]])
        spread, axes = np.linalg.eigh(np.einsum("es,sij->eij", self.variances, shapes))
        parts = np.einsum("eik,sij,ejk,es->eks", axes, shapes, axes, self.variances)
        f = (np.einsum("ei,eik->ek", beta, axes) ** 2 / spread).mean(axis=1)
        return f, combine_directions(self._satterthwaite(parts))

    def errors(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (outcomes, k) variances and degrees of freedom of (k, p) contrasts."""
        shapes = np.array([((contrasts @ s.solve) ** 2).sum(axis=1) for s in self.strata]).T
        shapes[shapes < NEGLIGIBLE * shapes.sum(axis=1, keepdims=True)] = 0
        parts = self.variances[:, None, :] * shapes
        return parts.sum(axis=2), self._satterthwaite(parts)

    def _satterthwaite(self, parts: np.ndarray) -> np.ndarray:
        shares = parts / parts.sum(axis=2, keepdims=True)
        df = np.round(1 / (shares**2 @ (1 / self._df)), 9)
        return np.where(self._pooled[:, None], self._df.sum(), df)


class Strata(ErrorModel):
    """An error stratum per within term, as in a repeated-measures ANOVA."""

    description = "an error stratum per within term"
    within_scheme: Scheme = "levels"
    needed_by = "a model with two or more within factors"

    def usable(self, layout: ModelMatrix) -> ModelMatrix:
        """Keep the subjects who have every cell."""
        return layout.complete()

    def check(self, layout: ModelMatrix) -> None:
        """Refuse repeated cells and too few complete subjects; warn of the incomplete ones."""
        crossed, complete = " × ".join(layout.within), layout.complete()
        if layout.has_replicates():
            raise DesignError(
                f"A subject has several rows in one cell of {crossed}, but {self.needed_by} takes "
                "one; pool them, or add the factor that tells them apart."
            )
        if not self._strata(complete):
            raise DesignError(
                f"{len(complete.sizes)} of {len(layout.sizes)} subjects have every cell of "
                f"{crossed}, too few for {self.needed_by}; use fewer levels or terms, or "
                "--covariance robust, which keeps incomplete subjects."
            )
        if left_out := layout.subjects_outside(complete):
            warnings.warn(
                f"Incomplete cells: {self.needed_by} can use only subjects with every cell of "
                f"{crossed}, so the tests leave out {listing(left_out)}.",
                SpnWarning,
                stacklevel=2,
            )

    def fits(self, values: Values, layout: ModelMatrix, bounded: bool) -> Fits:
        """Fit each outcome on the subjects who have it in every cell."""
        for own, outcomes in gap_patterns(values, layout):
            if strata := self._strata(own := own.complete()):
                for block, batch in blocks(values, own, outcomes):
                    yield self._fit(strata, block), batch

    def _strata(self, complete: ModelMatrix) -> list[Stratum]:
        """Return the strata that hold a coefficient; none if the subjects are too few."""
        strata = [stratum for stratum in factorial_strata(complete) if stratum.design.any()]
        return strata if strata and _is_estimable(strata) else []

    def _fit(self, strata: list[Stratum], block: np.ndarray) -> Fit:
        return StrataFit(strata, block, intercept=False)
