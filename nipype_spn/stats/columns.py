"""Values that are too many for memory, and are read a few outcomes at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

# A block fits a processor's cache. With many rows it may be larger, so as to have a few outcomes.
_VALUES_AT_ONCE = 2**17
_FEWEST_AT_ONCE = 64
_MOST_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True)
class LazyColumns:
    """A (rows, outcomes) array whose columns are fetched when they are needed.

    As with an array, ``values[:, some]`` chooses outcomes. Only ``np.asarray`` fetches them.

    Attributes
    ----------
    rows : int
    fetch : callable
        From some of ``keys`` to their (rows, k) values.
    keys : (outcomes,) array of int
    gapped : (outcomes,) array of bool
        Whether an outcome may have a value that is not finite.
    """

    rows: int
    fetch: Callable[[np.ndarray], np.ndarray]
    keys: np.ndarray
    gapped: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of outcomes."""
        return self.rows, len(self.keys)

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, where: tuple[slice, Any]) -> "LazyColumns":
        rows, some = where
        if rows != slice(None):
            raise IndexError("Only whole columns can be chosen.")
        return LazyColumns(self.rows, self.fetch, self.keys[some], self.gapped[some])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.fetch(self.keys), dtype)


#: What the engine tests: (rows, outcomes) values, with NaN or infinity at a gap.
Values: TypeAlias = np.ndarray | LazyColumns


def has_gaps(values: Values) -> np.ndarray:
    """Mark the outcomes that may have a gap."""
    return values.gapped if isinstance(values, LazyColumns) else ~np.isfinite(values.sum(axis=0))


def as_index(outcomes: np.ndarray) -> np.ndarray | slice:
    """Return a slice, which is far quicker, in place of positions that follow one another."""
    together = len(outcomes) and (np.diff(outcomes) == 1).all()
    return slice(outcomes[0], outcomes[-1] + 1) if together else outcomes


def read(values: Values, outcomes: np.ndarray) -> np.ndarray:
    """Return some outcomes' (rows, k) values, which must not be written to."""
    return np.asarray(values[:, as_index(outcomes)])


def batches(outcomes: np.ndarray, rows: int, *, large: bool = False) -> Iterator[np.ndarray]:
    """Cut outcomes into batches, whose size depends on the number of rows and not on the machine.

    ``large`` ones outgrow the cache, and suit work that is mostly many small steps per outcome.
    """
    rows = max(rows, 1)
    most = _MOST_VALUES_AT_ONCE // rows
    # A processor takes eight values of a row in one step.
    most += -most % 8 if most > 8 else 0
    size = max(_VALUES_AT_ONCE // rows, most if large else min(_FEWEST_AT_ONCE, most), 1)
    return (outcomes[start : start + size] for start in range(0, len(outcomes), size))


def read_batches(
    values: Values, outcomes: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the (rows, k) values of each batch of some outcomes, or of all, with its outcomes."""
    for batch in batches(np.arange(values.shape[1]) if outcomes is None else outcomes, len(values)):
        yield np.ascontiguousarray(read(values, batch), dtype=float), batch
