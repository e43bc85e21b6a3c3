"""Robust errors: the random intercept's estimates, with a covariance from clusters' residuals."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nipype_spn.errors import DesignError, SpnWarning
from nipype_spn.stats.columns import Values
from nipype_spn.stats.error_models.intercept import Intercept
from nipype_spn.stats.error_models.strata import intercept_strata
from nipype_spn.stats.fits import NEGLIGIBLE, ErrorModel, blocks, centered_block, gap_patterns
from nipype_spn.stats.levels import listing
from nipype_spn.stats.model_matrix import ModelMatrix, ModelTerm
from nipype_spn.stats.reml import fit_reml
from nipype_spn.stats.sandwich import FEWEST_CLUSTERS, Sandwich, require_clusters

# Both are in t = log(1 + size λ). Any λ gives valid errors, and the cap keeps Φ² well conditioned.
_GRID_STEP = 0.1
_LARGEST_LOG_RATIO = 8.0
_FEWEST_RELIABLE_DF = 4
# A sandwich for each outcome is dear, so a pattern of gaps repays its set-up sooner than in REML.
_FEWEST_SHARING = 8
# In each array of a sandwich, which has a model matrix for every variance ratio.
_NUMBERS_AT_ONCE = 2**19


def choose(layout: ModelMatrix) -> ErrorModel:
    """Use robust errors, whatever the design."""
    return Robust()


@dataclass(frozen=True)
class RobustFit:
    """Coefficients of several outcomes, and their residuals.

    Attributes
    ----------
    beta : (outcomes, parameters) array
    residuals : (outcomes, rows, 1) array
        In the sandwich's order; 0 at a gap.
    rounding : (outcomes,) array
        A sum of squares under this is rounding error.
    place : (outcomes,) array, optional
        Each outcome's position among the sandwich's models; a fraction lies between two. By
        default there is one model for all, or one each.
    """

    sandwich: Sandwich
    beta: np.ndarray
    residuals: np.ndarray
    rounding: np.ndarray
    place: np.ndarray | None = None
    # Not a cached_property, whose lock in Python 3.11 would let one thread work at a time.
    _covariance: list[np.ndarray] = field(default_factory=list, init=False)

    @classmethod
    def of(
        cls,
        sandwich: Sandwich,
        values: np.ndarray,
        beta: np.ndarray | None = None,
        place: np.ndarray | None = None,
    ) -> "RobustFit":
        """Take the residuals of (rows, outcomes) values; the default ``beta`` is least squares'."""
        values = values[sandwich.order].T
        beta = values @ sandwich.solver[0] if beta is None else beta
        residuals = beta @ -sandwich.matrix.T + values
        residuals[np.isnan(residuals)] = 0
        squares = np.einsum("er,er->e", residuals, residuals) + len(sandwich.order) * (beta**2).sum(
            1
        )
        return cls(sandwich, beta, residuals[..., None], NEGLIGIBLE * squares, place)

    def at(self, by_model: np.ndarray) -> np.ndarray:
        """Give each outcome its own of an array with an entry per working model."""
        if self.place is None:
            return by_model
        below = self.place.astype(int)
        low, step = by_model[below], by_model[below + 1]
        step -= low
        step *= (self.place - below).reshape(-1, *[1] * (low.ndim - 1))
        return np.add(low, step, out=low)

    @property
    def covariance(self) -> np.ndarray:
        """The (outcomes, parameters, parameters) robust covariance of the coefficients."""
        if not self._covariance:
            scores = self.sandwich.products(self.residuals, self.at(self.sandwich.scorer))[:, :, 0]
            self._covariance.append(scores.mT @ scores)
        return self._covariance[0]

    def df2(self, hypothesis: np.ndarray) -> np.ndarray:
        """Return each outcome's denominator df for (q, parameters) combinations, or NaN."""
        df2 = self.at(self.sandwich.df(hypothesis)) - len(hypothesis) + 1
        return np.broadcast_to(np.where(df2 > 0, df2, np.nan), len(self.beta))

    def smallest_variance(self, hypothesis: np.ndarray) -> np.ndarray:
        """Return, for each outcome, the variance of these combinations that counts as none."""
        return self.rounding * (hypothesis**2).sum(axis=1).min() / len(self.sandwich.order)

    def test(self, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return F and its denominator degrees of freedom for a block of coefficients."""
        return self.test_hypothesis(np.eye(self.beta.shape[1])[columns])

    def test_hypothesis(self, hypothesis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F and its denominator degrees of freedom for (q, parameters) combinations."""
        covariance = (hypothesis @ self.covariance @ hypothesis.T).transpose(1, 2, 0).copy()
        df2, smallest = self.df2(hypothesis), self.smallest_variance(hypothesis)
        f, regular = hotelling_f(hypothesis @ self.beta.T, covariance, df2, smallest)
        return np.where(regular, f, np.nan), df2

    def errors(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (outcomes, k) variances and degrees of freedom of (k, p) contrasts."""
        variance = np.einsum("ekp,kp->ek", contrasts @ self.covariance, contrasts)
        df = np.array([self.df2(row[None]) for row in contrasts]).T
        smallest = np.array([self.smallest_variance(row[None]) for row in contrasts]).T
        return np.where((variance > smallest) & (df > 0), variance, np.nan), df


def hotelling_f(
    effects: np.ndarray, covariance: np.ndarray, df2: np.ndarray, smallest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return F for (q, ...) effects of (q, q, ...) covariance, and where that has full rank.

    Only the upper triangle of ``covariance`` is read, and it is overwritten.
    """
    q, squares, regular, left = len(effects), 0.0, np.True_, list(effects)
    for a in range(q):
        regular = regular & (covariance[a, a] > smallest)
        pivot = np.maximum(covariance[a, a], smallest + np.finfo(float).tiny)
        squares = squares + left[a] ** 2 / pivot
        for b in range(a + 1, q):
            slope = covariance[a, b] / pivot
            left[b] = left[b] - slope * left[a]
            covariance[b, b:] -= slope * covariance[a, b:]
    return squares * (df2 / (q * (df2 + q - 1))), np.asarray(regular)


def robust_regression(matrix: np.ndarray, outcome: np.ndarray, clusters: np.ndarray) -> RobustFit:
    """Fit one outcome by least squares, with errors that are robust over clusters of rows."""
    sandwich = Sandwich(matrix, np.arange(len(matrix)), clusters, np.zeros(1))
    return RobustFit.of(sandwich, outcome[:, None])


def typical_df2(layout: ModelMatrix, term: ModelTerm) -> float:
    """Return a term's denominator df where subjects vary as much as their cells do, or NaN."""
    hypothesis = np.eye(layout.matrix.shape[1])[term.columns]
    df2 = _sandwich(layout, np.ones(1)).df(hypothesis).item() - term.df + 1
    return df2 if df2 > 0 else np.nan


class Robust(Intercept):
    """Any variances, and any correlation inside a cluster."""

    assumes_sphericity = False
    is_robust = True

    def describe(self, layout: ModelMatrix) -> str:
        """Name the model in words."""
        return f"robust errors, clustered by {layout.formula.cluster or 'subject'}"

    def check(self, layout: ModelMatrix) -> None:
        """Refuse too few clusters, and warn of terms that rest on too few of them."""
        count, column = len(np.unique(layout.clusters)), layout.formula.cluster
        require_clusters(count, column)
        super().check(layout)
        units = f"the {count} clusters of {column}" if column else f"the {count} subjects"
        df = {term.name: typical_df2(layout, term) + term.df - 1 for term in layout.terms}
        if untested := [name for name, own in df.items() if np.isnan(own)]:
            message = (
                f"Robust errors cannot test {listing(untested)}: too few of {units} bear on it, "
                "or one alone has one of its levels"
            )
            if len(untested) == len(df):
                raise DesignError(f"{message}; merge rare levels, or add clusters.")
            warnings.warn(f"{message}. Its tests are n/a.", SpnWarning, stacklevel=2)
        if doubtful := [name for name, own in df.items() if own < _FEWEST_RELIABLE_DF]:
            warnings.warn(
                f"The robust test of {listing(doubtful)} rests on few of {units} (under "
                f"{_FEWEST_RELIABLE_DF} degrees of freedom), so its p-values are rough.",
                SpnWarning,
                stacklevel=2,
            )

    def fits(
        self, values: Values, layout: ModelMatrix, bounded: bool = True
    ) -> Iterator[tuple[RobustFit, np.ndarray]]:
        """Fit outcomes that share their gaps together, and then all the others."""
        scattered = np.zeros(values.shape[1], dtype=bool)
        for own, outcomes in gap_patterns(values, layout):
            if len(np.unique(own.clusters)) < FEWEST_CLUSTERS:
                continue
            if len(outcomes) < _FEWEST_SHARING and len(own.rows) < len(layout.rows):
                scattered[outcomes] = True
            elif intercept_strata(own):
                # With balance, nothing depends on the ratio.
                sandwich = _sandwich(own, np.zeros(1))
                for block, batch in blocks(values, own, outcomes, 2):
                    yield RobustFit.of(sandwich, block), batch
            else:
                yield from _shared_fits(values, own, outcomes)
        for fit, batch in fit_reml(
            values, layout, np.flatnonzero(scattered), highest=_LARGEST_LOG_RATIO
        ):
            block = centered_block(values, layout.rows, batch)
            sandwich = _sandwich(layout, fit.ratio, ~np.isnan(block.T))
            yield RobustFit.of(sandwich, block, fit.beta), batch


def _shared_fits(
    values: Values, layout: ModelMatrix, outcomes: np.ndarray
) -> Iterator[tuple[RobustFit, np.ndarray]]:
    """Set up the sandwich on a grid of ratios, or at each outcome's own if those are fewer."""
    fitted = fit_reml(values, layout, outcomes, shared=True, highest=_LARGEST_LOG_RATIO)
    found = [(fit.beta, fit.ratio, batch) for fit, batch in fitted]
    if not found:
        return
    beta, ratio, outcomes = map(np.concatenate, zip(*found, strict=True))
    size = layout.sizes.max()
    steps = np.log1p(size * ratio) / _GRID_STEP
    nodes = np.union1d(np.floor(steps), np.floor(steps) + 1)
    models = max(2, _NUMBERS_AT_ONCE // layout.matrix.size)
    if len(outcomes) <= len(nodes):
        for some in (slice(start, start + models) for start in range(0, len(outcomes), models)):
            block = centered_block(values, layout.rows, outcomes[some])
            yield RobustFit.of(_sandwich(layout, ratio[some]), block, beta[some]), outcomes[some]
        return
    below = np.searchsorted(nodes, np.floor(steps))
    for first in range(0, len(nodes) - 1, models - 1):
        between = outcomes[(first <= below) & (below < first + models - 1)]
        if not between.size:
            continue
        sandwich = _sandwich(layout, np.expm1(nodes[first : first + models] * _GRID_STEP) / size)
        for block, batch in blocks(values, layout, between, layout.matrix.shape[1]):
            own = np.searchsorted(outcomes, batch)
            place = below[own] - first + steps[own] % 1
            yield RobustFit.of(sandwich, block, beta[own], place), batch


def _sandwich(
    layout: ModelMatrix, ratio: np.ndarray, present: np.ndarray | None = None
) -> Sandwich:
    return Sandwich(layout.matrix, layout.subjects, layout.clusters, ratio, present)
