"""REML with a random intercept, for many outcomes at once, whatever rows each one has.

With the variance ratio λ = subject variance / residual variance, a subject with n rows weighs its
deviations by 1 and its mean by 1 / (1 + nλ). So the cross-products of the deviations, and those of
the means for each n, are sufficient, and λ is the root of one equation.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nipype_spn.stats.columns import Values
from nipype_spn.stats.fits import FEWEST_SHARING, NEGLIGIBLE, blocks, combine_directions
from nipype_spn.stats.model_matrix import ModelMatrix, column_space

_LARGEST_LOG_RATIO = 25.0
_SMALLEST_LOG_RATIO = -10.0
_MOST_STEPS = 100
_STEP_TOLERANCE = 1e-7

#: Variance ratios and the outcomes they belong to -> the deviance's first two derivatives.
Derivatives = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class CrossProducts:
    """Sufficient statistics by class: deviations first, then means of subjects of each size.

    ``xx`` (outcomes, classes, p, p), ``counts`` (outcomes, classes) and ``df`` (outcomes,) have
    length 1 where all outcomes have the same rows.
    """

    sizes: np.ndarray
    counts: np.ndarray
    df: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray

    def take(self, outcomes: np.ndarray) -> "CrossProducts":
        """Keep some outcomes."""
        shared = len(self.xx) != len(self.xy)
        own = slice(None) if shared else outcomes
        return CrossProducts(
            self.sizes, self.counts[own], self.df[own], self.xx[own], self.xy[outcomes],
            self.yy[outcomes],
        )  # fmt: skip

    def derivatives(self, ratio: np.ndarray, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope and curvature of some outcomes' deviance at their variance ratios."""
        fit = RemlFit(self.take(outcomes), ratio)
        return fit.slope, fit.curvature


def cross_products(layout: ModelMatrix, values: np.ndarray, present: np.ndarray) -> CrossProducts:
    """Reduce (rows, outcomes) values, 0 where absent; ``present`` may be one column for all."""
    x, (rows, width) = layout.matrix, layout.matrix.shape
    add = _subject_sums(layout)
    n = (add @ present.astype(float)).T
    sizes = np.unique(n[n > 0])
    member = n[:, None, :] == sizes[:, None]
    share = member / sizes[:, None]
    masked = present[:, :, None] * x[:, None, :]
    x_sums = (add @ masked.reshape(rows, -1)).reshape(-1, len(n), width).swapaxes(0, 1)
    y_sums = (add @ values).T
    weighted = share[:, :, None, :] * x_sums.swapaxes(1, 2)[:, None]
    flat = weighted.reshape(len(n), len(sizes) * width, -1)
    xy = y_sums @ flat[0].T if len(n) == 1 else flat @ y_sums[:, :, None]

    def with_deviations(total: np.ndarray, means: np.ndarray) -> np.ndarray:
        return np.concatenate([(total - means.sum(axis=1))[:, None], means], axis=1)

    return CrossProducts(
        sizes=np.r_[0, sizes],
        counts=np.pad(member.sum(axis=2), ((0, 0), (1, 0))),
        df=n.sum(axis=1) - width,
        xx=with_deviations(
            (masked.reshape(rows, -1).T @ x).reshape(-1, width, width),
            (flat @ x_sums).reshape(len(n), -1, width, width),
        ),
        xy=with_deviations(values.T @ x, xy.reshape(len(y_sums), -1, width)),
        yy=with_deviations(
            np.einsum("re,re->e", values, values), (share @ y_sums[:, :, None] ** 2)[..., 0]
        ),
    )


class RemlFit:
    """The fit at given variance ratios, which are estimates unless they sit at ``floor``."""

    def __init__(self, sums: CrossProducts, ratio: np.ndarray, floor: float = 0.0) -> None:
        width = sums.xx.shape[-1]
        weight = 1 / (1 + ratio[:, None] * sums.sizes)
        shrunk = sums.sizes * weight
        # The weights and their first two derivatives in the ratio.
        weights = np.stack([weight, -shrunk * weight, 2 * shrunk**2 * weight], axis=1)
        gram = weights @ sums.xx.reshape(len(sums.xx), -1, width * width)
        gram = gram.reshape(-1, 3, width, width)
        self._inverse = np.linalg.inv(gram[:, 0])
        self.beta = np.einsum("eij,ej->ei", self._inverse, (weights[:, :1] @ sums.xy)[:, 0])
        fitted = sums.xx.reshape(len(sums.xx), -1, width) @ self.beta[:, :, None]
        left = sums.xy - fitted.reshape(sums.xy.shape)
        squares = sums.yy - np.einsum("eki,ei->ek", sums.xy + left, self.beta)
        rss, rss1, rss2 = np.einsum("edk,ek->de", weights, squares)
        pull = (weights[:, 1:2] @ left)[:, 0]
        rss2 = rss2 - 2 * (pull[:, None] @ self._inverse @ pull[:, :, None])[:, 0, 0]
        self._turn = self._inverse @ gram[:, 1]
        self._rss_slope = rss1 / rss
        self.ratio, self.df, self.variance = ratio, sums.df, rss / sums.df
        self._estimated = ratio > floor
        self.slope = (
            sums.df * self._rss_slope
            + (sums.counts * shrunk).sum(axis=1)
            + np.einsum("eii->e", self._turn)
        )
        self.curvature = (
            sums.df * (rss2 / rss - self._rss_slope**2)
            - (sums.counts * shrunk**2).sum(axis=1)
            + np.einsum("eij,eij->e", self._inverse, gram[:, 2])
            - np.einsum("eij,eji->e", self._turn, self._turn)
        )

    def test(self, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return F and its denominator degrees of freedom for a block of coefficients."""
        spread, axes = np.linalg.eigh(self._inverse[:, columns, columns])
        change = self._turn[:, columns] @ self._inverse[:, :, columns]
        effects = np.einsum("ei,eij->ej", self.beta[:, columns], axes)
        df = self._satterthwaite(spread, (axes * (change @ axes)).sum(axis=1))
        return (effects**2 / spread).mean(axis=1) / self.variance, combine_directions(df)

    def errors(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (outcomes, k) variances and degrees of freedom of (k, p) contrasts."""
        solved = contrasts @ self._inverse
        spread = np.einsum("ekp,kp->ek", solved, contrasts)
        change = np.einsum("ekp,ekp->ek", contrasts @ self._turn, solved)
        return spread * self.variance[:, None], self._satterthwaite(spread, change)

    def _satterthwaite(self, spread: np.ndarray, change: np.ndarray) -> np.ndarray:
        # On the boundary the ratio counts as known, which leaves least squares' df.
        free = self._estimated & (self.curvature > 0)
        doubt = np.where(free, 1 / np.where(free, self.curvature, 1), 0)
        sensitivity = self._rss_slope[:, None] - change / spread
        return np.round(1 / (1 / self.df[:, None] + sensitivity**2 * doubt[:, None]), 9)


class Spectrum:
    """The deviance of outcomes that share their rows, as sums over a few eigenvalues.

    They are those of the covariance of the subjects' summed residuals, diag(sizes) - EEᵀ. Among
    subjects of one size it is that size, except along the few columns of E.
    """

    def __init__(self, layout: ModelMatrix) -> None:
        self._basis, self._add = column_space(layout.matrix), _subject_sums(layout)
        explained, sizes = self._add @ self._basis, np.unique(layout.sizes)
        member = layout.sizes == sizes[:, None]
        spans = []
        for own in member:
            span = np.linalg.qr(explained[own])[0]
            spans.append(np.zeros((span.shape[1], len(own))))
            spans[-1][:, own] = span.T
        self._span, ranks = np.vstack(spans), [len(span) for span in spans]
        inside = self._span @ explained
        roots, axes = np.linalg.eigh(np.diag(sizes.repeat(ranks)) - inside @ inside.T)
        roots, axes = roots[roots > 1e-8], axes[:, roots > 1e-8]
        self._axes = (axes / np.sqrt(roots)).T
        self._by_size = member / sizes[:, None]
        self._roots = np.r_[roots, sizes]
        self._counts = np.r_[np.ones(len(roots)), member.sum(axis=1) - ranks]
        self._df = len(layout.matrix) - self._basis.shape[1]

    def derivatives(self, values: np.ndarray) -> Derivatives:
        """Bind the deviance to (rows, outcomes) values."""
        residuals = self._basis @ (self._basis.T @ values)
        sums = self._add @ np.subtract(values, residuals, out=residuals)
        inside = self._span @ sums
        sums -= self._span.T @ inside
        parts = np.hstack([(self._axes @ inside).T ** 2, (sums**2).T @ self._by_size.T])
        rest = np.maximum(np.einsum("re,re->e", residuals, residuals) - parts.sum(axis=1), 0)

        def at(ratio: np.ndarray, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weight = 1 / (1 + ratio[:, None] * self._roots)
            shrunk, weighted = self._roots * weight, parts[outcomes] * weight
            rss = rest[outcomes] + weighted.sum(axis=1)
            first = -np.einsum("ek,ek->e", weighted, shrunk) / rss
            second = 2 * np.einsum("ek,ek,ek->e", weighted, shrunk, shrunk) / rss
            return (
                self._df * first + shrunk @ self._counts,
                self._df * (second - first**2) - shrunk**2 @ self._counts,
            )

        return at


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

    With ``shared`` they have no gaps in the layout's rows, and the search is faster. Unless
    ``bounded``, the ratio may be negative, as far as the covariance stays valid. ``highest``
    caps log(1 + size λ).
    """
    subjects, size = len(layout.sizes), layout.sizes.max()
    lowest = 0.0 if bounded else _SMALLEST_LOG_RATIO
    repays = shared and len(outcomes) >= FEWEST_SHARING
    spectrum = Spectrum(layout) if repays and subjects > layout.matrix.shape[1] else None
    for block, batch in blocks(values, layout, outcomes, 1 if shared else 4):
        present = np.ones((len(block), 1), dtype=bool) if spectrum else ~np.isnan(block)
        sums = cross_products(layout, block if spectrum else np.where(present, block, 0), present)
        kept = np.flatnonzero(_estimable(sums))
        if kept.size:
            if len(kept) < len(batch):
                sums, block = sums.take(kept), block[:, kept]
            derivatives = spectrum.derivatives(block) if spectrum else sums.derivatives
            ratio = np.expm1(_search(derivatives, len(kept), size, lowest, highest)) / size
            yield RemlFit(sums, ratio, np.expm1(lowest + _STEP_TOLERANCE) / size), batch[kept]


def _subject_sums(layout: ModelMatrix) -> sparse.csr_array:
    rows = len(layout.subjects)
    return sparse.csr_array((np.ones(rows), np.arange(rows), np.r_[layout.starts, rows]))


def _estimable(sums: CrossProducts) -> np.ndarray:
    """Mark outcomes with a full-rank design and some residual, within subjects too."""
    width = sums.xx.shape[-1]
    gram = sums.xx.sum(axis=1)
    usable = (sums.df > 0) & (np.linalg.eigvalsh(gram)[:, 0] > 1e-9)
    gram = np.where(usable[:, None, None], gram, np.eye(width))
    xy, total = sums.xy.sum(axis=1), sums.yy.sum(axis=1)
    rss = total - (xy[:, None] @ np.linalg.inv(gram) @ xy[:, :, None])[:, 0, 0]
    repeated = (sums.counts * (sums.sizes > 1)).any(axis=1)
    flat = repeated & (sums.yy[:, 0] <= NEGLIGIBLE * total)
    return usable & (rss > NEGLIGIBLE * total) & ~flat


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
