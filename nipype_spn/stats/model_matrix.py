"""A design as numbers: the fixed-effects matrix, its terms, and its subjects."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce

import numpy as np
import pandas as pd

from nipype_spn.errors import DesignError
from nipype_spn.settings.formula import Formula
from nipype_spn.stats.levels import listing

SUBJECT = "participant_id"
#: Singular values under this are zero; the columns of a model matrix have about unit size.
RANK_TOLERANCE = 1e-7


@dataclass(frozen=True)
class ModelTerm:
    """A main effect or an interaction, and its columns in the model matrix."""

    variables: tuple[str, ...]
    columns: slice

    @property
    def name(self) -> str:
        """The term as the tables spell it."""
        return ":".join(self.variables)

    @property
    def df(self) -> int:
        """The number of its columns."""
        return self.columns.stop - self.columns.start

    @property
    def has_direction(self) -> bool:
        """Whether an estimate can stand for it: not for an interaction of several df."""
        return len(self.variables) == 1 or self.df == 1


@dataclass(frozen=True)
class ModelMatrix:
    """Fixed effects with rows sorted by subject, then by cell.

    Factors have orthonormal sum-to-zero contrasts and covariates are standardised, so that
    setting a term's coefficients to zero is its type III hypothesis.

    Attributes
    ----------
    matrix : (rows, parameters) array
    rows : (rows,) array
        Position of each row in the design table.
    subjects : (rows,) array
        Each row's subject, as a position in ``subject_names``.
    clusters : (rows,) array
        Each row's cluster, from 0; its subject, unless the formula names a column.
    combinations : (rows,) array
        Each row's combination of the within factors, counted with the last factor fastest.
    levels : dict
        Each factor's levels, the reference first.
    spreads : dict
        Each covariate's standard deviation.
    varying : tuple
        The variables that vary within a subject.
    design, formula
        What it was built from.
    """

    matrix: np.ndarray
    rows: np.ndarray
    subjects: np.ndarray
    clusters: np.ndarray
    combinations: np.ndarray
    subject_names: tuple[str, ...]
    terms: tuple[ModelTerm, ...]
    levels: Mapping[str, tuple[str, ...]]
    spreads: Mapping[str, float]
    varying: tuple[str, ...]
    design: pd.DataFrame
    formula: Formula

    @property
    def within(self) -> tuple[str, ...]:
        """The within-subject factors."""
        return tuple(name for name in self.varying if name in self.levels)

    @property
    def cell_covariates(self) -> tuple[str, ...]:
        """The covariates that vary within a subject."""
        return tuple(name for name in self.varying if name in self.spreads)

    @property
    def within_shape(self) -> tuple[int, ...]:
        """The number of levels of each within factor."""
        return tuple(len(self.levels[name]) for name in self.within)

    @cached_property
    def starts(self) -> np.ndarray:
        """The first row of each subject present."""
        return np.flatnonzero(np.diff(self.subjects, prepend=-1))

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows of each subject present."""
        return np.diff(self.starts, append=len(self.subjects))

    def take(self, keep: np.ndarray) -> "ModelMatrix":
        """Keep the rows of a boolean mask, with the same coding."""
        return replace(
            self,
            matrix=self.matrix[keep],
            rows=self.rows[keep],
            subjects=self.subjects[keep],
            clusters=self.clusters[keep],
            combinations=self.combinations[keep],
        )

    def complete(self) -> "ModelMatrix":
        """Keep the subjects who have every cell."""
        return self.take(np.repeat(self.sizes == np.prod(self.within_shape, dtype=int), self.sizes))

    def subjects_outside(self, part: "ModelMatrix") -> list[str]:
        """Name the subjects that a part of this layout lacks."""
        return [self.subject_names[at] for at in np.setdiff1d(self.subjects, part.subjects)]

    def has_replicates(self) -> bool:
        """Say whether some subject has two rows in one cell."""
        return bool(((np.diff(self.subjects) == 0) & (np.diff(self.combinations) == 0)).any())

    def subject_means(self, values: np.ndarray) -> np.ndarray:
        """Average (rows, k) values over each subject's rows."""
        if len(self.sizes) and not np.ptp(self.sizes):
            return values.reshape(len(self.sizes), self.sizes[0], values.shape[1]).mean(axis=1)
        return np.add.reduceat(values, self.starts) / self.sizes[:, None]

    def center(self, values: np.ndarray) -> np.ndarray:
        """Take each subject's mean out of (rows, k) values."""
        return values - np.repeat(self.subject_means(values), self.sizes, axis=0)

    def contrast(self, weights: Mapping[str, np.ndarray], slopes: Iterable[str] = ()) -> np.ndarray:
        """Return the coefficients' weights for a combination of marginal means.

        ``weights`` weighs the levels of some factors; the other factors are averaged with equal
        weights. The covariates in ``slopes`` are differentiated, the others held at their mean.
        """
        inside = {name: weight @ helmert(len(weight)) for name, weight in weights.items()}
        inside |= {name: np.array([1 / self.spreads[name]]) for name in slopes}
        outside = {name: weights[name].sum() if name in weights else 0.0 for name in inside}
        row = np.zeros(self.matrix.shape[1])
        for term in (ModelTerm((), slice(0, 1)), *self.terms):
            if all(name in inside for name in term.variables):
                scale = np.prod([outside[name] for name in inside if name not in term.variables])
                row[term.columns] = scale * _products(inside[name] for name in term.variables)
        return row


def factors_of(design: pd.DataFrame, variables: Iterable[str]) -> list[str]:
    """Pick the variables that a prepared design holds as factors."""
    return [name for name in variables if isinstance(design[name].dtype, pd.CategoricalDtype)]


@cache
def helmert(levels: int) -> np.ndarray:
    """Return (levels, levels - 1) orthonormal contrasts, each summing to zero."""
    steps = np.arange(1, levels)
    basis = np.triu(np.ones((levels, levels - 1)))
    basis[steps, steps - 1] = -steps
    return basis / np.sqrt(steps * (steps + 1))


def column_space(matrix: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the columns of a matrix whose entries are about 1."""
    if not matrix.size:
        return np.zeros((len(matrix), 0))
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, singular > RANK_TOLERANCE]


def build_model_matrix(design: pd.DataFrame, formula: Formula) -> ModelMatrix:
    """Code a prepared design, or say which column keeps it from being fitted."""
    subjects, names = pd.factorize(design[SUBJECT].astype(str), sort=True)
    first_row = np.unique(subjects, return_index=True)[1][subjects]
    factors = factors_of(design, formula.variables)
    coded, raw, levels, spreads = {}, {}, {}, {}
    for name in formula.variables:
        if name in factors:
            factor = design[name].array
            raw[name], levels[name] = factor.codes.astype(int), tuple(factor.categories)
        else:
            raw[name] = design[name].to_numpy(dtype=float)
        if not len(design) or np.ptp(raw[name]) <= 1e-12 * np.abs(raw[name]).max():
            raise DesignError(
                f"Column {name!r} has only one value ({listing(design[name], 1)}), so it has no "
                "effect to test; take it out of the model, or include data with another value."
            )
        if name in factors:
            coded[name] = helmert(len(levels[name]))[raw[name]]
        else:
            spreads[name] = float(raw[name].std())
            coded[name] = (raw[name] - raw[name].mean())[:, None] / spreads[name]
    varying = tuple(
        name
        for name, values in raw.items()
        if np.abs(values - values[first_row]).max() > 1e-9 * spreads.get(name, 1)
    )
    blocks, terms, combined = [np.ones((len(design), 1))], [], np.zeros(len(design), dtype=int)
    for variables in formula.terms:
        _require_combinations({name: raw[name] for name in variables if name in levels}, levels)
        start = sum(block.shape[1] for block in blocks)
        blocks.append(_products(coded[name] for name in variables))
        terms.append(ModelTerm(variables, slice(start, start + blocks[-1].shape[1])))
    for name in varying:
        if name in levels:
            combined = combined * len(levels[name]) + raw[name]
    rows = np.lexsort((combined, subjects))
    matrix = np.hstack(blocks)[rows]
    _require_rank(matrix, terms)
    clusters = pd.factorize(design[formula.cluster or SUBJECT].astype(str), sort=True)[0]
    return ModelMatrix(
        matrix, rows, subjects[rows], clusters[rows], combined[rows], tuple(names), tuple(terms),
        levels, spreads, varying, design, formula,
    )  # fmt: skip


def _products(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """Multiply every column of each block by every column of the others."""

    def cross(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (left[..., :, None] * right[..., None, :]).reshape(*right.shape[:-1], -1)

    return reduce(cross, blocks, np.ones(1))


def _require_combinations(
    codes: Mapping[str, np.ndarray], levels: Mapping[str, tuple[str, ...]]
) -> None:
    seen = set(zip(*(column.tolist() for column in codes.values()), strict=True))
    for wanted in itertools.product(*(range(len(levels[name])) for name in codes)) if codes else ():
        if wanted not in seen:
            where = " and ".join(f"{n}={levels[n][i]}" for n, i in zip(codes, wanted, strict=True))
            raise DesignError(
                f"No subject has {where}, so {':'.join(codes)} cannot be estimated; leave out "
                "that level, or add the factors with + in --formula instead of crossing them."
            )


def _require_rank(matrix: np.ndarray, terms: list[ModelTerm]) -> None:
    if len(matrix) <= matrix.shape[1]:
        widest = max(terms, key=lambda term: term.df)
        raise DesignError(
            f"The model has {matrix.shape[1]} parameters for {len(matrix)} observations, most of "
            f"them for {widest.name!r}; simplify it (a measurement belongs in --covariates), or "
            "add subjects."
        )
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < RANK_TOLERANCE * np.sqrt(len(matrix)))
    if dependent.size:
        at = dependent[0]
        shares = np.zeros(matrix.shape[1])
        shares[:at] = np.abs(np.linalg.solve(triangle[:at, :at], triangle[:at, at]))
        culprit = next(term for term in terms if at < term.columns.stop)
        others = [t.name for t in terms if t is not culprit and shares[t.columns].max() > 1e-6]
        raise DesignError(
            f"{culprit.name!r} is collinear with {listing(map(repr, others)) or 'the intercept'}, "
            "so their effects cannot be told apart; take one of them out of the model."
        )
