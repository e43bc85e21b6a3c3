"""Test whether each outcome's mean over subjects is zero.

The t is the robust one over clusters, which over single subjects is the one-sample t.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from nipype_spn.stats.bootstrap import Signs, flipping_tasks
from nipype_spn.stats.columns import Values, batches, read
from nipype_spn.stats.draws import Draws, Task
from nipype_spn.stats.error_models.robust import RobustFit
from nipype_spn.stats.fits import NEGLIGIBLE, alike_in_gaps
from nipype_spn.stats.sandwich import FEWEST_CLUSTERS, Sandwich
from nipype_spn.stats.sides import agreement, one_sided

_MEAN = np.ones((1, 1))


class ZeroTest(Draws):
    """The test of (subjects, outcomes) values, and its null distribution as signs are flipped.

    Parameters
    ----------
    subjects : int
    clusters : (subjects,) array of int, optional
        Subjects with the same number are related, and change sign together.
    side : int
        The sign looked for, or 0 for either.
    n_permutations, seed : int
    """

    df1 = 1

    def __init__(
        self, subjects: int, clusters: np.ndarray | None, side: int, n_permutations: int, seed: int
    ) -> None:
        self._fewest = 2 if clusters is None else FEWEST_CLUSTERS
        self._clusters = np.arange(subjects) if clusters is None else clusters
        self.side, self.draws, self._seed = side, n_permutations + 1, seed
        self._related, self._whole = clusters is not None, self._sandwich(self._clusters)
        self.df2 = np.nan if self._whole is None else self._whole.df(_MEAN).item()

    def moments(self, values: np.ndarray) -> np.ndarray:
        """Return (4, outcomes): the subjects' number, their mean, and its variance and df."""
        known = np.isfinite(values)
        gaps = not known.all()
        count = known.sum(axis=0) if gaps else np.full(values.shape[1], len(values))
        mean = np.einsum("se->e", np.where(known, values, 0) if gaps else values, dtype=float)
        mean /= np.where(count, count, np.nan)
        variance, df = np.full((2, len(mean)), np.nan)
        if self._related:
            for fit, outcomes in self._fits(values):
                variance[outcomes], df[outcomes] = (own[:, 0] for own in fit.errors(_MEAN))
        else:
            left = np.where(known, values - mean, 0) if gaps else values - mean
            squares, df = np.einsum("se,se->e", left, left), count - 1.0
            varies = squares > NEGLIGIBLE * df * (squares + count * mean**2)
            np.divide(squares, count * df, out=variance, where=varies & (df > 0))
        return np.array([count, mean, variance, df])

    def table(self, moments: np.ndarray, alpha: float) -> pd.DataFrame:
        """Return a row per outcome. One that is constant, or has too few clusters, has no p."""
        count, mean, variance, df = moments
        df = np.where(np.isnan(variance), np.nan, df)
        se, (distinct, which) = np.sqrt(variance), np.unique(df, return_inverse=True)
        margin = stdtrit(distinct, 1 - alpha / 2)[which] * se
        p = one_sided(2 * stdtr(df, -np.abs(mean / se)), agreement(mean, self.side))
        columns = {"n_subjects": count.astype(int), "estimate": mean, "ci_low": mean - margin}
        columns |= {"ci_high": mean + margin, "t": mean / se, "df": df, "p": p}
        return pd.DataFrame(columns)

    def log_arrangements(self) -> float:
        """Return the logarithm of the number of distinct draws."""
        return (len(np.unique(self._clusters)) - (not self.side)) * float(np.log(2))

    def tasks(self, values: Values, floor: float, some: range) -> Iterator[Task]:
        """Yield the work of finding every outcome's t² under some draws."""
        signs = Signs(some, self._clusters.max() + 1, self._seed)
        return flipping_tasks(self, self._fits(values), _MEAN, signs)

    def _fits(self, values: Values) -> Iterator[tuple[RobustFit, np.ndarray]]:
        for rows, outcomes in alike_in_gaps(values, np.arange(len(values))):
            if sandwich := self._whole if rows.all() else self._sandwich(self._clusters[rows]):
                for batch in batches(outcomes, len(values)):
                    yield RobustFit.of(sandwich, read(values, batch)[rows].astype(float)), batch

    def _sandwich(self, clusters: np.ndarray) -> Sandwich | None:
        if len(np.unique(clusters)) < self._fewest:
            return None
        count = len(clusters)
        return Sandwich(np.ones((count, 1)), np.arange(count), clusters, np.zeros(1))
