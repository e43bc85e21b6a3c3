"""REML with a random intercept, for many outcomes at once, whatever rows each one has.

With the variance ratio λ = subject variance / residual variance, a subject with n rows weighs its
deviations by 1 and its mean by 1 / (1 + nλ). So the cross-products of the deviations, and those of
the means for each n, are sufficient, and λ is the root of one equation. Outcomes that share their
rows need less: see :class:`Spectrum`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from nipype_spn.stats._axes import principal_axes
from nipype_spn.stats.columns import Values, as_index, batches
from nipype_spn.stats.fits import NEGLIGIBLE, centered_block, combine_directions
from nipype_spn.stats.model_matrix import ModelMatrix, column_space

_LARGEST_LOG_RATIO = 25.0
_SMALLEST_LOG_RATIO = -10.0
_MOST_STEPS = 100
_STEP_TOLERANCE = 1e-7
_SINGULAR = 1e-9
_RUNAWAY_RATIO = 1e5

#: Variance ratios and the outcomes they belong to -> the deviance's first two derivatives.
Derivatives = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
#: A deviance's derivatives and its number of outcomes -> their ratios, and which are estimates.
Search = Callable[[Derivatives, int], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class RemlFit:
    """The fit of some outcomes at their variance ratios.

    Attributes
    ----------
    ratio, variance, df : (outcomes,) arrays
        λ, the residual variance, and least squares' degrees of freedom.
    estimated : (outcomes,) array of bool
        False where the ratio sits on its bound.
    beta : (outcomes, p) array
    inverse, growth : (outcomes, p, p) arrays
        The covariance of ``beta`` over ``variance``, and its derivative in λ.
    rss_slope, slope, curvature : (outcomes,) arrays
        Derivatives in λ: the first of log ``variance``, and the first two of the deviance.
    """

    ratio: np.ndarray
    estimated: np.ndarray
    variance: np.ndarray
    df: np.ndarray
    beta: np.ndarray
    inverse: np.ndarray
    growth: np.ndarray
    rss_slope: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray

    def test(self, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return F and its denominator degrees of freedom for a block of coefficients."""
        spread, effects = self.inverse[:, columns, columns], self.beta[:, columns].T
        growth = self.growth[:, columns, columns].T
        if len(effects) == 1:
            spread, growth = spread.T[0], growth[0]
        else:
            spread, axes = principal_axes(spread)
            effects = np.einsum("aie,ie->ae", axes, effects)
            growth = np.einsum("aie,aie->ae", axes, np.einsum("aje,ije->aie", axes, growth))
        f = np.einsum("ae,ae->e", effects, effects / spread) / (len(effects) * self.variance)
        return f, combine_directions(self._satterthwaite(spread.T, growth.T))

    def errors(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (outcomes, k) variances and degrees of freedom of (k, p) contrasts."""
        squares = _outer(contrasts).T
        spread, growth = (
            own.reshape(len(own), -1) @ squares for own in (self.inverse, self.growth)
        )
        return spread * self.variance[:, None], self._satterthwaite(spread, growth)

    def _satterthwaite(self, spread: np.ndarray, growth: np.ndarray) -> np.ndarray:
        # On the boundary the ratio counts as known, which leaves least squares' df.
        free = self.estimated & (self.curvature > 0)
        doubt = np.where(free, 1 / np.where(free, self.curvature, 1), 0)
        sensitivity = self.rss_slope[:, None] + growth / spread
        return np.round(1 / (1 / self.df[:, None] + sensitivity**2 * doubt[:, None]), 9)


@dataclass(frozen=True)
class CrossProducts:
    """Sufficient statistics by class: deviations first, then means of subjects of each size.

    ``counts`` and ``yy`` are (outcomes, classes); ``xy`` has one more axis of p, and ``xx`` two.
    """

    sizes: np.ndarray
    counts: np.ndarray
    df: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray

    @classmethod
    def of(cls, layout: ModelMatrix, values: np.ndarray) -> "CrossProducts":
        """Reduce (rows, outcomes) values, which are NaN where absent."""
        x, (rows, width), present = layout.matrix, layout.matrix.shape, ~np.isnan(values)
        add, values = _subject_sums(layout), np.where(present, values, 0)
        n = (add @ present.astype(float)).T
        sizes = np.unique(n[n > 0])
        member = n[:, None, :] == sizes[:, None]
        share = member / sizes[:, None]
        masked = present[:, :, None] * x[:, None, :]
        x_sums = (add @ masked.reshape(rows, -1)).reshape(-1, len(n), width).swapaxes(0, 1)
        y_sums = (add @ values).T[:, :, None]
        weighted = share[:, :, None, :] * x_sums.swapaxes(1, 2)[:, None]
        flat = weighted.reshape(len(n), len(sizes) * width, -1)

        def with_deviations(total: np.ndarray, means: np.ndarray) -> np.ndarray:
            return np.concatenate([(total - means.sum(axis=1))[:, None], means], axis=1)

        return cls(
            sizes=np.r_[0, sizes],
            counts=np.pad(member.sum(axis=2), ((0, 0), (1, 0))),
            df=n.sum(axis=1) - width,
            xx=with_deviations(
                (masked.reshape(rows, -1).T @ x).reshape(-1, width, width),
                (flat @ x_sums).reshape(len(n), -1, width, width),
            ),
            xy=with_deviations(values.T @ x, (flat @ y_sums).reshape(len(n), -1, width)),
            yy=with_deviations(np.einsum("re,re->e", values, values), (share @ y_sums**2)[..., 0]),
        )

    def take(self, outcomes: np.ndarray) -> "CrossProducts":
        """Keep some outcomes."""
        sums = self.counts, self.df, self.xx, self.xy, self.yy
        return CrossProducts(self.sizes, *(own[outcomes] for own in sums))

    def fit(self, search: Search) -> tuple[RemlFit | None, np.ndarray]:
        """Fit the outcomes that can be fitted, and say which those are."""
        if not (kept := np.flatnonzero(self._estimable())).size:
            return None, kept

        def derivatives(ratio: np.ndarray, some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            fit = self.take(kept[some])._at(ratio, ratio > 0)
            return fit.slope, fit.curvature

        return self.take(kept)._at(*search(derivatives, len(kept))), kept

    def _estimable(self) -> np.ndarray:
        """Mark outcomes with a full-rank design and some residual, within subjects too."""
        gram = self.xx.sum(axis=1)
        usable = (self.df > 0) & (np.linalg.eigvalsh(gram)[:, 0] > _SINGULAR)
        gram = np.where(usable[:, None, None], gram, np.eye(gram.shape[-1]))
        xy, total = self.xy.sum(axis=1), self.yy.sum(axis=1)
        rss = total - (xy[:, None] @ np.linalg.inv(gram) @ xy[:, :, None])[:, 0, 0]
        repeated = (self.counts * (self.sizes > 1)).any(axis=1)
        flat = repeated & (self.yy[:, 0] <= NEGLIGIBLE * total)
        return usable & (rss > NEGLIGIBLE * total) & ~flat

    def _at(self, ratio: np.ndarray, estimated: np.ndarray) -> RemlFit:
        width = self.xx.shape[-1]
        weight = 1 / (1 + ratio[:, None] * self.sizes)
        shrunk = self.sizes * weight
        # The weights and their first two derivatives in the ratio.
        weights = np.stack([weight, -shrunk * weight, 2 * shrunk**2 * weight], axis=1)
        gram = weights @ self.xx.reshape(len(self.xx), -1, width * width)
        gram = gram.reshape(-1, 3, width, width)
        inverse = np.linalg.inv(gram[:, 0])
        beta = np.einsum("eij,ej->ei", inverse, (weights[:, :1] @ self.xy)[:, 0])
        fitted = self.xx.reshape(len(self.xx), -1, width) @ beta[:, :, None]
        left = self.xy - fitted.reshape(self.xy.shape)
        squares = self.yy - np.einsum("eki,ei->ek", self.xy + left, beta)
        rss, rss1, rss2 = np.einsum("edk,ek->de", weights, squares)
        pull = (weights[:, 1:2] @ left)[:, 0]
        rss2 = rss2 - 2 * (pull[:, None] @ inverse @ pull[:, :, None])[:, 0, 0]
        turn, rss_slope = inverse @ gram[:, 1], rss1 / rss
        slope = self.df * rss_slope + (self.counts * shrunk).sum(axis=1) + np.einsum("eii->e", turn)
        curvature = (
            self.df * (rss2 / rss - rss_slope**2)
            - (self.counts * shrunk**2).sum(axis=1)
            + np.einsum("eij,eij->e", inverse, gram[:, 2])
            - np.einsum("eij,eji->e", turn, turn)
        )
        return RemlFit(
            ratio, estimated, rss / self.df, self.df, beta, inverse, -turn @ inverse, rss_slope,
            slope, curvature,
        )  # fmt: skip


class Spectrum:
    """The fit of outcomes that share their rows, as sums over a few eigenvalues.

    They are those of K = diag(sizes) - EEᵀ, the covariance of the subjects' sums s of least-squares
    residuals. Among subjects of one size the eigenvalue is that size, except along the few columns
    of E. With W = λ / (1 + λK), and B the subjects' summed weights in least squares, the
    coefficients move from those of least squares by -BᵀWs, and their covariance by BᵀWB.
    """

    def __init__(self, layout: ModelMatrix) -> None:
        self._basis, singular, right = np.linalg.svd(layout.matrix, full_matrices=False)
        self._df = len(layout.matrix) - layout.matrix.shape[1]
        self._is_estimable = self._df > 0 and singular[-1] ** 2 > _SINGULAR
        self._solve = right / np.maximum(singular, _SINGULAR)[:, None]
        self._add, self._sizes = _subject_sums(layout), layout.sizes
        self._explained, sizes = self._add @ self._basis, np.unique(layout.sizes)
        member = layout.sizes == sizes[:, None]
        spans = []
        for own in member:
            span = np.linalg.qr(self._explained[own])[0]
            spans.append(np.zeros((span.shape[1], len(own))))
            spans[-1][:, own] = span.T
        span, ranks = np.vstack(spans), [len(span) for span in spans]
        inside = span @ self._explained
        roots, axes = np.linalg.eigh(np.diag(sizes.repeat(ranks)) - inside @ inside.T)
        self._axes, self._by_size = axes.T @ span, member / sizes[:, None]
        self._weights = axes.T @ inside @ self._solve
        # Along the other axes, the fixed effects leave the subjects no residual.
        self._free = roots > 1e-8
        self._all_roots = (roots * self._free)[:, None]
        self._roots = np.r_[roots[self._free], sizes][:, None]
        self._counts = np.r_[np.ones(self._free.sum()), member.sum(axis=1) - ranks]

    def fit(self, values: np.ndarray, search: Search) -> tuple[RemlFit | None, np.ndarray]:
        """Fit those of (rows, outcomes) values that can be fitted, and say which those are."""
        total, coordinates = np.einsum("re,re->e", values, values), self._basis.T @ values
        sums, squares = self._add @ values, total - np.einsum("pe,pe->e", coordinates, coordinates)
        within = total - (1 / self._sizes) @ sums**2 if self._sizes.max() > 1 else total
        kept = np.flatnonzero(
            self._is_estimable & (np.minimum(squares, within) > NEGLIGIBLE * total)
        )
        if not kept.size:
            return None, kept
        sums -= self._explained @ coordinates
        along = self._axes @ sums
        sums -= self._axes.T @ along
        some, roots = as_index(kept), self._all_roots[self._free]
        along = along[self._free][:, some]
        parts = np.vstack([along**2 / roots, (self._by_size @ sums**2)[:, some]])
        deviance = partial(self._deviance, parts, np.maximum(squares[some] - parts.sum(axis=0), 0))
        ratio, estimated = search(lambda *where: deviance(*where)[2:], len(kept))
        rss, *derivatives = deviance(ratio, np.arange(len(kept)))
        weight = 1 / (1 + ratio * self._all_roots)
        beta = coordinates.T[some] @ self._solve
        beta -= (ratio * weight[self._free] * along).T @ self._weights[self._free]
        # The outcomes lie next to each other in memory, as the tests read them.
        shape, squared = (-1, *beta.T.shape), _outer(self._weights).T
        inverse = (squared @ (ratio * weight)).reshape(shape).T
        inverse += self._solve.T @ self._solve
        growth, df = (squared @ weight**2).reshape(shape).T, np.full(len(kept), self._df)
        return RemlFit(ratio, estimated, rss / df, df, beta, inverse, growth, *derivatives), kept

    def _deviance(
        self, parts: np.ndarray, rest: np.ndarray, ratio: np.ndarray, some: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the residual squares, their log's slope, and the deviance's two derivatives."""
        weight = 1 / (1 + ratio * self._roots)
        shrunk, weighted = self._roots * weight, parts.take(some, axis=1) * weight
        rss = rest[some] + weighted.sum(axis=0)
        weighted *= shrunk
        first, second = -weighted.sum(axis=0) / rss, 2 * (weighted * shrunk).sum(axis=0) / rss
        slope = self._df * first + self._counts @ shrunk
        return rss, first, slope, self._df * (second - first**2) - self._counts @ shrunk**2


def fit_reml(
    values: Values,
    layout: ModelMatrix,
    outcomes: np.ndarray,
    *,
    bounded: bool = True,
    shared: bool = False,
    highest: float = _LARGEST_LOG_RATIO,
) -> Iterator[tuple[RemlFit, np.ndarray]]:
    """Fit some outcomes of (design rows, outcomes) values; yield each batch's fit and outcomes.

    With ``shared`` they have no gaps in the layout's rows, and the fit is faster. Unless
    ``bounded``, the ratio may be negative, as far as the covariance stays valid. ``highest``
    caps log(1 + size λ).
    """
    size, lowest = layout.sizes.max(), 0.0 if bounded else _SMALLEST_LOG_RATIO

    def search(derivatives: Derivatives, count: int) -> tuple[np.ndarray, np.ndarray]:
        ratio = np.expm1(_search(derivatives, count, size, lowest, highest)) / size
        return ratio, ratio > np.expm1(lowest + _STEP_TOLERANCE) / size

    spectrum = Spectrum(layout) if shared else None
    for batch in batches(outcomes, len(layout.rows) * (1 if shared else 4), large=shared):
        block = centered_block(values, layout.rows, batch)
        if spectrum:
            fit, kept = spectrum.fit(block, search)
        else:
            fit, kept = CrossProducts.of(layout, block).fit(search)
        if fit:
            # With no residual within subjects, the search can end where only rounding stops it.
            for at in np.flatnonzero(fit.ratio > _RUNAWAY_RATIO):
                if not _within_df(layout.take(~np.isnan(block[:, kept[at]]))):
                    fit.variance[at] = np.nan
            yield fit, batch[kept]


def _within_df(layout: ModelMatrix) -> int:
    rank = column_space(layout.center(layout.matrix)).shape[1]
    return len(layout.rows) - len(layout.sizes) - rank


def _outer(rows: np.ndarray) -> np.ndarray:
    """Turn (k, p) rows into their flattened (k, p * p) outer products."""
    return (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)


def _subject_sums(layout: ModelMatrix) -> sparse.csr_array:
    rows = len(layout.subjects)
    return sparse.csr_array((np.ones(rows), np.arange(rows), np.r_[layout.starts, rows]))


def _search(
    derivatives: Derivatives, count: int, size: float, lowest: float, highest: float
) -> np.ndarray:
    """Find t = log(1 + size λ) by bracketed Newton steps; with balance, D is convex in t."""
    t = np.full(count, np.log1p(size / 2))
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    active = np.arange(count)
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        now = t[active]
        stretch = np.exp(now) / size
        slope, curvature = derivatives(np.expm1(now) / size, active)
        slope, curvature = slope * stretch, curvature * stretch**2 + slope * stretch
        # Where no subject has two rows the deviance is flat, and any ratio is least squares.
        slope[np.abs(slope) + np.abs(curvature) < 1e-9] = 1
        low[active] = below = np.where(slope < 0, now, low[active])
        high[active] = above = np.where(slope < 0, high[active], now)
        step = -np.divide(slope, curvature, out=np.sign(slope), where=curvature > 0)
        ahead = np.clip(now + np.clip(step, -2, 2), lowest, highest)
        t[active] = np.where((ahead < below) | (ahead > above), (below + above) / 2, ahead)
        active = active[np.abs(t[active] - now) > _STEP_TOLERANCE]
    return t
