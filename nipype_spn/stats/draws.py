"""What permutations and the bootstrap share: F under many draws, and p-values from those."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from nipype_spn.stats.columns import Values
from nipype_spn.stats.threads import spread

#: A resampled statistic within this share of the observed one is a tie, and counts against it.
TIE = 1e-9
#: The most draws in a block.
DRAWS_AT_ONCE = 128
_Summary = TypeVar("_Summary")


@dataclass(frozen=True)
class Block:
    """F of some outcomes (columns) under some draws (rows); draw 0 is the data as observed.

    With one degree of freedom, ``lower`` marks the effects that are negative.
    """

    first_draw: int
    outcomes: np.ndarray
    f: np.ndarray
    lower: np.ndarray | None = None

    def on_side(self, side: int) -> "Block":
        """Set F to 0 where an effect has the sign opposite to ``side``, unless that is 0."""
        return replace(self, f=self.f * (self.lower == (side < 0))) if side else self


#: Blocks that are worked out as they are asked for, by any one thread.
Task = Iterator[Block]


class Draws(ABC):
    """The null distribution of one term's F, from ``draws`` resamplings of all outcomes alike.

    Every outcome's F is put on ``df1`` and ``df2`` degrees of freedom. In a one-sided test,
    ``side`` is the sign looked for, and an effect of the other has F = 0.
    """

    side: int
    df1: int
    df2: float
    draws: int

    @abstractmethod
    def log_arrangements(self) -> float:
        """Return the logarithm of the number of distinct draws, or an upper bound of it."""

    @abstractmethod
    def tasks(self, values: Values, floor: float, some: range) -> Iterator[Task]:
        """Cut up the work of :meth:`blocks`, in a way that depends on the data alone."""

    def blocks(
        self, values: Values, floor: float = 0.0, some: range | None = None
    ) -> Iterator[Block]:
        """Yield every outcome's F under every draw, or under ``some``.

        Those under ``floor`` may be given as 0.
        """
        return itertools.chain.from_iterable(self.tasks(values, floor, some or range(self.draws)))

    def summaries(
        self,
        summarize: Callable[[Block], _Summary],
        values: Values,
        floor: float = 0.0,
        some: range | None = None,
    ) -> Iterator[_Summary]:
        """Sum up each of :meth:`blocks`, in their order, on all the threads in use."""
        tasks = self.tasks(values, floor, some or range(self.draws))
        return itertools.chain.from_iterable(spread(lambda own: [*map(summarize, own)], tasks))

    def largest(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return each outcome's observed F, and each draw's largest F over the outcomes.

        For the second, any value will do that :func:`exceedance` cannot tell from it.
        """
        observed, largest = np.full(values.shape[1], np.nan), np.zeros(self.draws)

        def summarize(block: Block) -> tuple[int, np.ndarray]:
            if block.first_draw == 0:
                observed[block.outcomes] = block.f[0]
            return block.first_draw, block.f.max(axis=1)

        for first, found in self.summaries(summarize, values):
            own = largest[first : first + len(found)]
            np.maximum(own, found, out=own)
        return observed, largest


def exceedance(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Return p = (b + 1) / (m + 1), where b of the m null values reach the observed one."""
    reached = len(null) - np.searchsorted(np.sort(null), observed * (1 - TIE))
    return np.where(np.isnan(observed), np.nan, (reached + 1) / (len(null) + 1))


def max_statistic(values: Values, draws: Draws) -> np.ndarray:
    """Return each outcome's family-wise p, from the largest F over outcomes in each draw."""
    observed, largest = draws.largest(values)
    return exceedance(observed, largest[1:])
