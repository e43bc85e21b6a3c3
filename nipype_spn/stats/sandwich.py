"""Bell and McCaffrey's CR2 covariance, and the Hotelling-Zhang test (Pustejovsky and Tipton 2018).

A cluster's residuals e give it a score Gᵀe, and the covariance of the coefficients is the sum of
the scores' outer products. G makes that sum unbiased under a working model: a random intercept
with variance ratio λ, so that Φ = I + λZZᵀ. G and the degrees of freedom need no outcome.
"""

from collections.abc import Iterator

import numpy as np

from nipype_spn.errors import DesignError

#: With fewer clusters, no pattern of signs is rare enough for a two-sided p of 0.05.
FEWEST_CLUSTERS = 6
_SINGULAR = 1e-7
_UNBIASED = 1e-3
_NUMBERS_AT_ONCE = 2**20


def require_clusters(count: int, column: str | None) -> None:
    """Refuse too few clusters; ``column`` names them, unless they are subjects."""
    if count >= FEWEST_CLUSTERS:
        return
    if column is None:
        raise DesignError(
            f"Robust errors need at least {FEWEST_CLUSTERS} subjects, and there are {count}; add "
            "subjects, or use --covariance intercept."
        )
    raise DesignError(
        f"Column {column!r} makes too few clusters ({count}), as robust errors need at least "
        f"{FEWEST_CLUSTERS}; leave out --cluster, make {column} a factor of the model, and use "
        "--covariance robust."
    )


class Sandwich:
    """One design under a stack of working models, each with its own gaps and variance ratio.

    Parameters
    ----------
    matrix : (rows, parameters) array
    subjects, clusters : (rows,) arrays of int
        Each subject's rows lie together, in one cluster.
    ratio : (models,) array
    present : (models, rows) array of bool, optional

    Attributes
    ----------
    order : (rows,) array
        The order of the rows in what follows, with clusters of one size side by side.
    clusters : (clusters,) array
        Their codes, in that order.
    bread : (models, parameters, parameters) array
        The covariance of the coefficients under the working model.
    solver, scorer : (models, rows, parameters) arrays
        The weights that turn values into coefficients, and G.
    """

    def __init__(
        self,
        matrix: np.ndarray,
        subjects: np.ndarray,
        clusters: np.ndarray,
        ratio: np.ndarray,
        present: np.ndarray | None = None,
    ) -> None:
        codes, which, counts = np.unique(clusters, return_inverse=True, return_counts=True)
        self.order = np.lexsort((which, counts[which]))
        self.clusters = codes[np.argsort(counts, kind="stable")]
        self._classes = list(zip(*np.unique(counts, return_counts=True), strict=True))
        self.matrix, subjects = matrix[self.order], subjects[self.order]
        has = np.ones((1, len(matrix))) if present is None else present[:, self.order] * 1.0
        starts = np.flatnonzero(np.diff(subjects, prepend=-1))
        own = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(matrix)))
        sizes = np.add.reduceat(has, starts, axis=1)[:, own, None]
        share, stretch = has[..., None] / np.maximum(sizes, 1), 1 + ratio[:, None, None] * sizes

        def means(columns: np.ndarray) -> np.ndarray:
            return np.add.reduceat(columns, starts, axis=1)[:, own] * share

        # A power of Φ multiplies a subject's mean by that power of ``stretch``, and no more.
        x = self.matrix * has[..., None]
        x_means, root = means(x), np.sqrt(stretch)
        weighted = x + (1 / stretch - 1) * x_means
        self.bread = np.linalg.inv(x.mT @ weighted)
        self.solver = weighted @ self.bread
        factor = np.linalg.cholesky(self.bread)
        self._whitened = x @ factor
        adjusted = self._adjust(
            (x + (1 / root - 1) * x_means) @ self.bread,
            (x + (root - 1) * x_means) @ factor,
            np.sqrt((stretch**2 - 1) * share),
            subjects[None, :, None],
        )
        adjusted_means = means(adjusted)
        self.scorer = adjusted + (root - 1) * adjusted_means
        self._spread = adjusted + (stretch - 1) * adjusted_means
        self._df: dict[bytes, np.ndarray] = {}

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Turn (k, rows, a) and (k, rows, b) into each cluster's (k, clusters, a, b) products."""
        pairs = zip(self._split(left), self._split(right), strict=True)
        parts = [_cross(a, b) for a, b in pairs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def df(self, hypothesis: np.ndarray) -> np.ndarray:
        """Return each model's df for the robust covariance of (q, parameters) combinations.

        It is NaN where some combination rests on one cluster, whose residuals cannot show its
        error.
        """
        key = hypothesis.tobytes()
        if key not in self._df:
            size = max(1, _NUMBERS_AT_ONCE // (len(self.clusters) * hypothesis.size))
            parts = (slice(start, start + size) for start in range(0, len(self.bread), size))
            self._df[key] = np.concatenate([self._match_wishart(hypothesis, own) for own in parts])
        return self._df[key]

    def _match_wishart(self, hypothesis: np.ndarray, models: slice) -> np.ndarray:
        """Find the Wishart distribution that has the estimate's total variance."""
        q, width = hypothesis.shape
        expected = hypothesis @ self.bread[models] @ hypothesis.T
        unit = (np.linalg.inv(np.linalg.cholesky(expected)) @ hypothesis).mT
        spread = self._spread[models] @ unit
        # Two clusters' scores covary by minus the product of their ``shared``.
        shared = self.products(self.scorer[models] @ unit, self._whitened[models])
        overlap = shared @ shared.mT
        own = self.products(spread, spread) - overlap
        flat = shared.reshape(len(shared), -1, q * width)
        gram = (flat.mT @ flat).reshape(-1, q, width, q, width)
        total = np.einsum("ksatb,ktasb->k", gram, gram) + np.einsum("ksatb,ksatb->k", gram, gram)
        for block, sign in ((own, 1), (overlap, -1)):
            traces = np.einsum("kjss->kj", block)
            total += sign * (np.einsum("kjst,kjst->k", block, block) + (traces**2).sum(axis=1))
        unbiased = np.einsum("kjss->k", own) > q - _UNBIASED
        return np.where(unbiased, np.round(q * (q + 1) / np.where(unbiased, total, 1), 9), np.nan)

    def _adjust(
        self, columns: np.ndarray, fitted: np.ndarray, excess: np.ndarray, subjects: np.ndarray
    ) -> np.ndarray:
        """Multiply each cluster's ``columns`` by the inverse root of Φ² - fitted fittedᵀ."""
        adjusted = np.empty(columns.shape)
        parts = map(self._split, (adjusted, columns, fitted, excess, subjects))
        for out, own, fit, more, who in zip(*parts, strict=True):
            size, same = out.shape[2], who == who.mT
            step = max(1, _NUMBERS_AT_ONCE // same.size)
            for at in (slice(start, start + step) for start in range(0, len(out), step)):
                left = np.eye(size) + same * more[at] * more[at].mT - fit[at] @ fit[at].mT
                roots, axes = np.linalg.eigh(left)
                scale = np.where(roots > _SINGULAR, roots, np.inf) ** -0.5
                out[at] = (axes * scale[..., None, :]) @ (axes.mT @ own[at])
        return adjusted

    def _split(self, stack: np.ndarray) -> Iterator[np.ndarray]:
        """View (k, rows, a) as (k, clusters, size, a), for each size of cluster in turn."""
        start = 0
        for size, count in self._classes:
            yield stack[:, start : start + size * count].reshape(len(stack), count, size, -1)
            start += size * count


def _cross(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply (k, clusters, size, a) and (k, clusters, size, b) over the rows of each cluster."""
    if left.shape[2] == 1:
        return left.mT * right
    if left.shape[3] > 1 or len(right) > 1:
        return left.mT @ right
    # One product for each cluster is far quicker than one for each cluster and outcome.
    found = np.empty((*left.shape[:2], 1, right.shape[3]))
    np.matmul(left[..., 0].swapaxes(0, 1), right[0], out=found[:, :, 0].swapaxes(0, 1))
    return found
