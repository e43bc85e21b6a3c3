"""Unstructured within-subject covariance: the multivariate F, and the test of sphericity."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from nipype_spn.errors import SpnWarning
from nipype_spn.stats.columns import Values
from nipype_spn.stats.error_models.intercept import Intercept
from nipype_spn.stats.error_models.strata import (
    Strata,
    StrataFit,
    Stratum,
    factorial_strata,
    project,
)
from nipype_spn.stats.fits import NEGLIGIBLE, ErrorModel, Fit, Scheme, blocks, gap_patterns
from nipype_spn.stats.model_matrix import ModelMatrix, column_space


def choose(layout: ModelMatrix) -> ErrorModel:
    """Use the multivariate F wherever the design allows it."""
    if not layout.within:
        return Intercept()
    return _Fallback() if layout.cell_covariates else Unstructured()


class Unstructured(Strata):
    """Any covariance between a subject's cells."""

    description = "unstructured within-subject covariance"
    within_scheme: Scheme = "signs"
    assumes_sphericity = False
    needed_by = "--covariance unstructured"

    def _strata(self, complete: ModelMatrix) -> list[Stratum]:
        strata = super()._strata(complete)
        return strata if all(part.df >= part.width for part in map(Response, strata)) else []

    def _fit(self, strata: list[Stratum], block: np.ndarray) -> Fit:
        return MultivariateFit(strata, block)


class _Fallback(Strata):
    within_scheme, needed_by = Unstructured.within_scheme, Unstructured.needed_by

    def check(self, layout: ModelMatrix) -> None:
        super().check(layout)
        warnings.warn(
            "The multivariate F cannot take a covariate that varies within subjects, so models "
            "with one use an error stratum per within term, which assumes sphericity.",
            SpnWarning,
            stacklevel=2,
        )


class Response:
    """A stratum as a multivariate regression: d responses on columns that describe subjects."""

    def __init__(self, stratum: Stratum) -> None:
        self.stratum, self.width = stratum, stratum.basis.shape[1]
        self.subjects = len(stratum.design) // self.width
        self.span = self._span_without(slice(0, 0))
        self.df = self.subjects - self.span.shape[1]

    def _span_without(self, columns: slice) -> np.ndarray:
        return column_space(np.delete(self.stratum.design, columns, 1).reshape(self.subjects, -1))

    def hypothesis(self, columns: slice) -> np.ndarray:
        """Return an orthonormal basis of what these coefficients add to the others."""
        others = self._span_without(columns)
        return column_space(self.span - others @ (others.T @ self.span))

    def responses(self, values: np.ndarray) -> np.ndarray:
        """Turn (rows, outcomes) values into (outcomes, d, subjects) responses."""
        return project(self.stratum.basis, values).reshape(self.subjects, self.width, -1).T.copy()

    def residuals(self, responses: np.ndarray) -> np.ndarray:
        """Take the fixed effects out of responses."""
        return responses - responses @ self.span @ self.span.T

    def residual_products(self, values: np.ndarray) -> np.ndarray:
        """Turn (rows, outcomes) values into their residuals' (outcomes, d, d) cross-products."""
        left = project(self.stratum.basis, values).reshape(self.subjects, -1)
        left -= self.span @ (self.span.T @ left)
        each = left.reshape(self.subjects, self.width, -1)
        products = np.empty((values.shape[1], self.width, self.width))
        for a, b in itertools.combinations_with_replacement(range(self.width), 2):
            products[:, a, b] = products[:, b, a] = np.einsum("se,se->e", each[:, a], each[:, b])
        return products


class MultivariateFit:
    """The growth-curve model of complete cells: Wilks' lambda as Rao's F."""

    def __init__(self, strata: list[Stratum], values: np.ndarray) -> None:
        least_squares = StrataFit(strata, values, intercept=False)
        parts = [Response(stratum) for stratum in strata]
        self.beta, self._parts = least_squares.beta, parts
        varies = least_squares.variances > 0
        self._responses = [part.responses(values) for part in parts]
        self._residuals = [
            part.residuals(own) * varies[:, at, None, None]
            for at, (part, own) in enumerate(zip(parts, self._responses, strict=True))
        ]

    def test(self, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return F and its denominator degrees of freedom for a block of coefficients."""
        at = next(at for at, part in enumerate(self._parts) if part.stratum.holds(columns))
        part = self._parts[at]
        effects = self._responses[at] @ part.hypothesis(columns)
        spread, axes = np.linalg.eigh(_gram(self._residuals[at]))
        regular = spread[:, 0] > NEGLIGIBLE * spread[:, -1]
        whitened = axes.mT @ effects / np.sqrt(np.where(regular[:, None], spread, 1))[:, :, None]
        log_inverse_wilks = np.log1p(np.linalg.svd(whitened, compute_uv=False) ** 2).sum(axis=1)
        d, q = part.width, effects.shape[2]
        power = np.sqrt((d * d * q * q - 4) / (d * d + q * q - 5)) if d * d + q * q > 5 else 1.0
        df2 = power * (part.df - (d - q + 1) / 2) - (d * q - 2) / 2
        f = np.expm1(log_inverse_wilks / power) * df2 / (d * q)
        return np.where(regular, f, np.nan), np.full(len(f), df2)

    def errors(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (outcomes, k) variances and degrees of freedom of (k, p) contrasts."""
        scaled = [
            r / np.sqrt(part.df) for r, part in zip(self._residuals, self._parts, strict=True)
        ]
        covariance = _gram(np.concatenate(scaled, axis=1))
        # A contrast is a weighted sum of the responses: (k, subjects, d) weights in each stratum.
        weights = [
            (contrasts @ part.stratum.solve @ part.stratum.span.T).reshape(
                len(contrasts), part.subjects, part.width
            )
            for part in self._parts
        ]
        sizes = np.array([(own**2).sum(axis=(1, 2)) for own in weights])
        dfs = np.array([[part.df] for part in self._parts], dtype=float)
        df = np.where(sizes > NEGLIGIBLE * sizes.sum(axis=0), dfs, np.inf).min(axis=0)
        variance = np.einsum("kij,eij->ek", _gram(np.concatenate(weights, axis=2).mT), covariance)
        return variance, np.broadcast_to(df, variance.shape)


def sphericity(values: Values, layout: ModelMatrix) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Test each within term of two or more df, on the subjects who have every cell.

    Returns
    -------
    dict
        By term: Mauchly's p and Greenhouse and Geisser's epsilon, each (outcomes,).
    """
    found: dict[str, np.ndarray] = {}
    for part, own, outcomes in _testable_parts(values, layout):
        name = ":".join(part.stratum.factors)
        results = found.setdefault(name, np.full((2, values.shape[1]), np.nan))
        for block, batch in blocks(values, own, outcomes):
            roots, d = np.linalg.eigvalsh(part.residual_products(block)), part.width
            with np.errstate(divide="ignore", invalid="ignore"):
                roots = np.maximum(roots / roots.mean(axis=1, keepdims=True), NEGLIGIBLE)
            chi2 = -(part.df - (2 * d * d + d + 2) / (6 * d)) * np.log(roots).sum(axis=1)
            results[0, batch] = chdtrc(d * (d + 1) / 2 - 1, np.maximum(chi2, 0))
            results[1, batch] = 1 / (roots**2).mean(axis=1)
    return {name: (results[0], results[1]) for name, results in found.items()}


def _testable_parts(
    values: Values, layout: ModelMatrix
) -> Iterator[tuple[Response, ModelMatrix, np.ndarray]]:
    if max(layout.within_shape, default=0) < 3 or layout.has_replicates():
        return
    tested = {tuple(name for name in layout.within if name in t.variables) for t in layout.terms}
    for own, outcomes in gap_patterns(values, layout):
        for part in map(Response, factorial_strata(own := own.complete())):
            if part.stratum.factors in tested and part.df >= part.width > 1:
                yield part, own, outcomes


def _gram(stack: np.ndarray) -> np.ndarray:
    return stack @ stack.mT
