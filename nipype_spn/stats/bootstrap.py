"""The wild bootstrap of the robust F: each cluster's residuals change sign at random.

The residuals are those of the model without the hypothesis. An outcome keeps its variance ratio,
so a draw's coefficients are linear in the signs, and its robust covariance is quadratic.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from nipype_spn.settings.model import ModelSettings
from nipype_spn.stats.columns import Values
from nipype_spn.stats.draws import DRAWS_AT_ONCE, Block, Draws, Task
from nipype_spn.stats.error_models.robust import Robust, RobustFit, hotelling_f, typical_df2
from nipype_spn.stats.fits import NEGLIGIBLE
from nipype_spn.stats.model_matrix import ModelMatrix, ModelTerm
from nipype_spn.stats.sandwich import Sandwich
from nipype_spn.stats.sides import orientation, side_of
from nipype_spn.stats.threads import spread

_NUMBERS_AT_ONCE = 2**17
_SIGNS_HELD = 2**22
# Pooled over outcomes, these draws put a dozen null values past the strictest threshold of FDR.
POOLED_DRAWS = 256
# Multiplications for all terms, and again for all contrasts: a few seconds. Beyond that, evenly
# spaced outcomes stand for all.
_MOST_POOLED_WORK = 2e10
_CHI2_STEP = 0.02
_CHI2_BINS = 20_000


#: From (clusters, draws) signs to (outcomes, draws) F, and the first combination's effects.
_Statistic = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Signs:
    """Those of :func:`~nipype_spn.stats.paired.random_signs` in ``some`` draws, held as bits."""

    def __init__(self, some: range, clusters: int, seed: int) -> None:
        rng, parts = np.random.default_rng(seed), []
        # Four signs come from each random number, so whole fours of draws continue the stream.
        for first in range(0, some.stop, 128):
            flipped = rng.integers(2, size=(min(128, some.stop - first), clusters), dtype=np.int8)
            parts.append(np.packbits(flipped, axis=1))
        parts[0][0] = 0
        bits, self.clusters, self.firsts = np.vstack(parts), clusters, some[::DRAWS_AT_ONCE]

        @lru_cache(max(2, _SIGNS_HELD // int(DRAWS_AT_ONCE * clusters)))
        def block(first: int) -> np.ndarray:
            flipped = np.unpackbits(bits[first : first + DRAWS_AT_ONCE], 1, clusters)
            return (1 - 2 * flipped.view(np.int8)).astype(float).T

        #: From one of ``firsts`` to the (clusters, draws) signs of the block that starts there.
        self.block = block


class WildBootstrap(Draws):
    """The bootstrap distribution of one term's robust F, used as permutations are.

    Every outcome gets the same signs, and its F is put on one number of degrees of freedom.
    """

    def __init__(
        self, layout: ModelMatrix, term: ModelTerm, model: ModelSettings, seed: int
    ) -> None:
        self._layout, self._seed = layout, seed
        self._hypothesis = np.eye(layout.matrix.shape[1])[term.columns] * orientation(layout, term)
        self.df1, self.df2 = term.df, typical_df2(layout, term)
        self.draws, self.side = model.n_permutations + 1, side_of(term, model.alternative)

    def log_arrangements(self) -> float:
        """Return the logarithm of the number of distinct draws; opposite signs give the same F."""
        return (len(np.unique(self._layout.clusters)) - 1) * float(np.log(2))

    def tasks(self, values: Values, floor: float, some: range) -> Iterator[Task]:
        """Yield a task for each batch of outcomes that is fitted together."""
        signs = Signs(some, self._layout.clusters.max() + 1, self._seed)
        return flipping_tasks(self, Robust().fits(values, self._layout), self._hypothesis, signs)


def flipping_tasks(
    draws: Draws, fits: Iterable[tuple[RobustFit, np.ndarray]], hypothesis: np.ndarray, signs: Signs
) -> Iterator[Task]:
    """Yield each fit's F under the signs, on the degrees of freedom of ``draws``."""
    df1 = draws.df1

    def task(fit: RobustFit, outcomes: np.ndarray) -> Task:
        for own, df2, statistic in _statistics(fit, hypothesis, signs.clusters):
            common = np.allclose(df2, draws.df2)
            for first in signs.firsts:
                f, effects = statistic(signs.block(first))
                if not common:
                    f = np.expm1(_as_chi2(f, df1, df2) / _bartlett(df1, draws.df2))
                    f *= draws.df2 / df1
                lower = effects.T < 0 if df1 == 1 else None
                yield Block(first, outcomes[own], f.T, lower).on_side(draws.side)

    return (task(*fitted) for fitted in (() if np.isnan(draws.df2) else fits))


def pooled_p(
    values: Values,
    layout: ModelMatrix,
    hypotheses: Sequence[np.ndarray],
    f: np.ndarray,
    df2: np.ndarray,
    seed: int,
) -> np.ndarray:
    """Return the share of all outcomes' bootstrap statistics that reach each observed one.

    The robust F's far tail is approximate, and the false discovery rate depends on that tail.
    ``f`` and ``df2`` are (hypotheses, outcomes), and each hypothesis is (q, parameters). The
    layout's terms come first.
    """
    clusters = layout.clusters.max() + 1
    signs = Signs(range(1, POOLED_DRAWS + 1), clusters, seed)
    work = np.array([_width(own) for own in hypotheses]) * float(POOLED_DRAWS * clusters)
    work *= values.shape[1]
    terms = len(layout.terms)
    work *= np.where(np.arange(len(work)) < terms, terms, len(work) - terms)
    strides = 2 ** np.ceil(np.log2(np.maximum(work / _MOST_POOLED_WORK, 1))).astype(int)
    counts = np.zeros((len(hypotheses), _CHI2_BINS + 1))

    def count(task: tuple[RobustFit, int]) -> tuple[int, np.ndarray]:
        fit, at = task
        bins = [
            _bins(statistic(signs.block(first))[0], len(hypotheses[at]), own_df2).ravel()
            for _, own_df2, statistic in _statistics(fit, hypotheses[at], clusters)
            for first in signs.firsts
        ]
        return at, np.bincount(np.concatenate([np.zeros(0, dtype=int), *bins]))

    tasks = (
        (fit, at)
        for stride in np.unique(strides)
        for fit, _ in Robust().fits(values[:, ::stride], layout)
        for at in np.flatnonzero(strides == stride).tolist()
    )
    for at, binned in spread(count, tasks):
        counts[at, : len(binned)] += binned
    reached = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1]
    reached /= np.maximum(reached[:, :1], 1)
    found = [
        share[_bins(np.nan_to_num(own), len(hypothesis), np.nan_to_num(own_df2, nan=1))]
        for share, hypothesis, own, own_df2 in zip(reached, hypotheses, f, df2, strict=True)
    ]
    return np.where(np.isnan(f), np.nan, found)


def _statistics(
    fit: RobustFit, hypothesis: np.ndarray, clusters: int
) -> Iterator[tuple[np.ndarray, np.ndarray, _Statistic]]:
    """Yield a few of the fit's testable outcomes at a time, their (k, 1) df2, and their F."""
    sandwich, q = fit.sandwich, len(hypothesis)
    observed, df2 = fit.test_hypothesis(hypothesis)
    testable, smallest = np.flatnonzero(np.isfinite(observed)), fit.smallest_variance(hypothesis)
    if not testable.size:
        return
    toward = fit.at(sandwich.bread) @ hypothesis.T
    removed = toward @ np.linalg.inv(hypothesis @ toward) @ (fit.beta @ hypothesis.T)[..., None]
    null = fit.residuals + (removed[..., 0] @ sandwich.matrix.T)[..., None]
    scorer = fit.at(sandwich.scorer @ hypothesis.T)

    def by_cluster(products: np.ndarray) -> np.ndarray:
        """Turn (k, own clusters, a, b) into (a, b, k, clusters), with 0 for absent clusters."""
        products = products.transpose(2, 3, 0, 1)
        if np.array_equal(sandwich.clusters, np.arange(clusters)):
            return products.copy()
        placed = np.zeros((*products.shape[:3], clusters))
        placed[..., sandwich.clusters] = products
        return placed

    def pieces(width: int) -> list[np.ndarray]:
        size = max(2, _NUMBERS_AT_ONCE // (width * max(DRAWS_AT_ONCE, min(clusters, 1024))))
        return np.split(testable, range(size, len(testable), size))

    # With signs s, the coefficients are Σ s pull, and a cluster's score is s score - lever beta.
    scores = by_cluster(sandwich.products(null, scorer))[0]
    levers = by_cluster(sandwich.products(scorer, sandwich.matrix[None]))
    if _is_mean(sandwich, hypothesis, levers):
        for own in pieces(q + 1):
            yield own, df2[own, None], _of_mean(scores[:, own], len(sandwich.clusters), df2[own])
        return
    # In a balanced design, most parameters have no bearing on the hypothesis.
    reach = np.abs(levers).max(axis=(0, 2, 3))
    used = (reach > NEGLIGIBLE * reach.max()) | hypothesis.any(axis=0)
    pulls = by_cluster(sandwich.products(null, fit.at(sandwich.solver[..., used])))[0]
    levers, hypothesis = levers[:, used], hypothesis[:, used]
    for own in pieces(_width(hypothesis) // 2):
        parts = pulls[:, own], scores[:, own], levers[:, :, own] if len(scorer) > 1 else levers
        yield own, df2[own, None], _of_any(hypothesis, *parts, df2[own, None], smallest[own, None])


def _is_mean(sandwich: Sandwich, hypothesis: np.ndarray, levers: np.ndarray) -> bool:
    """Say whether the effects are a plain mean over clusters, as within one complete group."""
    count = len(sandwich.clusters)
    if len(sandwich.bread) > 1:
        return False
    stretch = np.sqrt(count / (count - 1))
    pairs = [
        (levers[:, :, 0, sandwich.clusters], hypothesis[..., None] * (stretch / count)),
        (sandwich.scorer @ hypothesis.T, sandwich.solver @ hypothesis.T * stretch),
    ]
    return all(np.abs(a - b).max() <= NEGLIGIBLE * np.abs(b).max() for a, b in pairs)


def _of_mean(scores: np.ndarray, count: int, df2: np.ndarray) -> _Statistic:
    """Flip Hotelling's T² of (q, k, clusters) scores, whose sums of squares no sign changes."""
    q, axes = len(scores), scores.copy()
    for at, axis in enumerate(axes):
        axis /= np.sqrt(np.einsum("kc,kc->k", axis, axis))[:, None]
        axes[at + 1 :] -= np.einsum("qkc,kc->qk", axes[at + 1 :], axis)[..., None] * axis
    scale = ((count - 1) * df2 / (q * (df2 + q - 1)))[:, None]

    def statistic(signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = (axes.reshape(-1, len(signs)) @ signs).reshape(q, len(df2), -1)
        f = np.einsum("qkd,qkd->kd", sums, sums)
        f /= np.maximum(count - f, NEGLIGIBLE * count)
        f *= scale
        return f, sums[0]

    return statistic


def _of_any(
    hypothesis: np.ndarray,
    pull: np.ndarray,
    score: np.ndarray,
    lever: np.ndarray,
    df2: np.ndarray,
    smallest: np.ndarray,
) -> _Statistic:
    """Flip F, given (p, k, clusters) pulls, (q, k, clusters) scores and their (q, p, …) levers."""
    q, lever_of = len(score), lever.transpose(0, 2, 1, 3)
    pairs = list(zip(*np.triu_indices(q), strict=True))
    columns = np.empty((1 + len(pairs), *pull.shape))
    columns[0] = pull
    for linear, (a, b) in zip(columns[1:], pairs, strict=True):
        np.matmul(lever_of[a] @ lever_of[b].mT, pull.swapaxes(0, 1), out=linear.swapaxes(0, 1))
        linear -= score[a] * lever[b]
        linear -= score[b] * lever[a]
    constant = np.einsum("akc,bkc->abk", score, score)[..., None]

    def statistic(signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = (columns.reshape(-1, len(signs)) @ signs).reshape(*columns.shape[:3], -1)
        covariance = np.empty((q, q, *sums.shape[2:]))
        for linear, (a, b) in zip(sums[1:], pairs, strict=True):
            np.einsum("pkd,pkd->kd", linear, sums[0], out=covariance[a, b])
            covariance[a, b] += constant[a, b]
        effects = (hypothesis @ sums[0].reshape(len(pull), -1)).reshape(q, *sums.shape[2:])
        return hotelling_f(effects, covariance, df2, smallest)[0], effects[0]

    return statistic


def _width(hypothesis: np.ndarray) -> int:
    """Count the sums over clusters that one draw of one outcome needs."""
    q, parameters = hypothesis.shape
    return parameters * (1 + q * (q + 1) // 2)


def _as_chi2(f: np.ndarray, df1: int, df2: np.ndarray) -> np.ndarray:
    """Return nearly the χ² that has F's p-value, by Bartlett's factor."""
    return np.log1p(f * (df1 / df2)) * _bartlett(df1, df2)


def _bartlett(df1: int, df2: np.ndarray | float) -> np.ndarray:
    return np.maximum(df2 + df1 / 2 - 1, df2 / 2)


def _bins(f: np.ndarray, df1: int, df2: np.ndarray) -> np.ndarray:
    return np.fmin(_as_chi2(f, df1, df2) / _CHI2_STEP, _CHI2_BINS).astype(int)
