"""Mean statistical parametric networks: edges stronger than the study's average edge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from nipype_spn.stats.columns import Values, read_batches
from nipype_spn.stats.corrections import fdr
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.stats.pooling import positions_by_code, row_codes
from nipype_spn.study.weights import has_other_weights


@dataclass(frozen=True)
class Combination:
    """A combination of levels, its ``rows`` of the design, and where each subject's start."""

    levels: dict[str, str]
    rows: np.ndarray
    starts: np.ndarray

    def by_subject(self, z: np.ndarray) -> np.ndarray:
        """Turn (design rows, edges) values into each subject's mean of those that it has."""
        own = z[self.rows]
        if len(self.starts) == len(self.rows):
            return own
        present = ~np.isnan(own)
        counts = np.add.reduceat(present, self.starts, dtype=float)
        counts[counts == 0] = np.nan
        return np.add.reduceat(np.where(present, own, 0), self.starts) / counts


def mean_spns(
    z: Values, design: pd.DataFrame, factors: Sequence[str], alpha: float
) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Test each combination's mean edges against the grand mean of all cells and edges.

    Parameters
    ----------
    z : (design rows, edges) array
        Fisher z, or other weights where the design says so; NaN where missing.
    design : DataFrame
        Prepared.
    factors : sequence of str
        The factors whose levels are combined; with none, all rows are one combination.
    alpha : float

    Yields
    ------
    combination : dict
        Its level of each factor.
    table : DataFrame
        A row per edge: ``mean_r`` or ``mean_weight``, ``z``, ``p``, ``q`` and ``included``.
    """
    found = combinations(design, factors)
    totals, counts = np.zeros((2, len(found), z.shape[1]))
    moments = []
    for block, edges in read_batches(z):
        moments.append(_moments(block))
        gaps = moments[-1][0] < block.size
        for at, combination in enumerate(found):
            own = combination.by_subject(block)
            totals[at, edges] = np.nansum(own, axis=0) if gaps else np.einsum("se->e", own)
            counts[at, edges] = len(own) - (np.isnan(own).sum(axis=0) if gaps else 0)
    grand_mean, spread = _joined(*np.transpose(moments))
    for combination, total, count in zip(found, totals, counts, strict=True):
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = total / count
            score = (mean - grand_mean) * np.sqrt(count) / spread
        p = ndtr(-score)
        q = fdr(p)
        columns = {"mean_weight": mean} if has_other_weights(design) else {"mean_r": np.tanh(mean)}
        columns |= {"z": score, "p": p, "q": q}
        table = pd.DataFrame(columns).assign(included=(q <= alpha).astype(int))
        yield combination.levels, table


def combinations(design: pd.DataFrame, factors: Sequence[str]) -> list[Combination]:
    """List the combinations of levels that a prepared design has.

    Subjects are in the order of their names, so that the order of the rows changes no draw.
    """
    order = design.reset_index(drop=True).sort_values(list(factors), kind="stable")
    found = []
    for members in positions_by_code(row_codes(order, factors)):
        group = order.iloc[members]
        subjects = pd.factorize(group[SUBJECT].astype(str), sort=True)[0]
        by_name = np.argsort(subjects, kind="stable")
        starts = np.flatnonzero(np.diff(subjects[by_name], prepend=-1))
        levels = {name: group[name].iloc[0] for name in factors}
        found.append(Combination(levels, group.index.to_numpy()[by_name], starts))
    return found


def _moments(block: np.ndarray) -> tuple[int, float, float]:
    """Return the number of values, their mean, and their sum of squares about it."""
    values = block.ravel()
    if np.isnan(total := values.sum()):
        values = values[~np.isnan(values)]
        total = values.sum()
    mean = total / max(len(values), 1)
    left = values - mean
    return len(values), mean, np.einsum("i,i->", left, left)


def _joined(counts: np.ndarray, means: np.ndarray, squares: np.ndarray) -> tuple[float, float]:
    """Return the mean and standard deviation of all values, from each block's moments."""
    if counts.sum() < 2:
        return np.nan, np.nan
    mean = (counts * means).sum() / counts.sum()
    spread = np.sqrt((squares + counts * (means - mean) ** 2).sum() / (counts.sum() - 1))
    return mean, spread if spread > 1e-12 else np.nan
