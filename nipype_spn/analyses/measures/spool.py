"""A result for each cell, kept on disk, and long tables that are made a few cells at a time."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from nipype_spn.outputs.collection import Parts

_ROWS_IN_PART = 50_000


class Spool(Sequence[Any]):
    """A list whose items lie in a temporary file, which goes when the list does."""

    def __init__(self, items: Iterable[Any] = ()) -> None:
        self._file, self._ends = tempfile.TemporaryFile(), [0]  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for item in items:
            self.append(item)

    def append(self, item: Any) -> None:
        """Add an item at the end."""
        self._file.seek(0, os.SEEK_END)
        pickle.dump(item, self._file)
        self._ends.append(self._file.tell())

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, place: Any) -> Any:
        self._file.seek(self._ends[range(len(self))[place]])
        return pickle.load(self._file)

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (list(self),)


def in_parts(
    tabulate: Callable[[range], pd.DataFrame], count: int, rows_each: int
) -> pd.DataFrame | Parts:
    """Return a table of ``count`` cells; a long one is made a range of cells at a time."""
    # Cells that give few rows still take memory, while they are read.
    size = max(_ROWS_IN_PART // max(rows_each, 100), 1)
    if count <= size:
        return tabulate(range(count))
    ranges = [range(count)[start : start + size] for start in range(0, count, size)]
    return Parts(partial(map, tabulate, ranges))
