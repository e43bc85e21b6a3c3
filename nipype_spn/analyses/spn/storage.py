"""Turn matrices, which are read a cell at a time, into values that are read by edge."""

import itertools
import tempfile
import threading
from collections.abc import Iterable
from contextlib import ExitStack

import numpy as np

from nipype_spn.stats.columns import LazyColumns

_VALUES_AT_ONCE = 2**21
_VALUES_IN_TILE = 2**19


def store_by_column(
    rows: Iterable[np.ndarray], shape: tuple[int, int], files: ExitStack
) -> LazyColumns:
    """Keep rows of values in a temporary file, in which each column lies in one piece.

    The file is read, not mapped, so that it takes none of the process's memory. It has no name,
    and is gone once ``files`` closes or the process ends.
    """
    (height, width), lock = shape, threading.Lock()
    file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    columns, gapped = np.arange(width), np.zeros(width, dtype=bool)
    step = max(1, _VALUES_IN_TILE // height)
    tiles = [(start, min(start + step, width)) for start in range(0, width, step)]

    def seek(values: int) -> None:
        file.seek(8 * values)

    def fetch(keys: np.ndarray) -> np.ndarray:
        found = np.empty((len(keys), height))
        starts = np.flatnonzero(np.diff(keys, prepend=-2) != 1).tolist()
        with lock:
            for start, stop in itertools.pairwise([*starts, len(keys)]):
                seek(int(keys[start]) * height)
                if file.readinto(found[start:stop].data) != found[start:stop].nbytes:
                    raise OSError("The temporary file of the edges' values was cut short.")
        return found.T

    # Rows go to tiles of a few columns, which are then turned over where they lie.
    source, held = iter(rows), np.empty((max(1, min(height, _VALUES_AT_ONCE // width)), width))
    for first in range(0, height, len(held)):
        some = held[: height - first]
        for place in some:
            place[:] = next(source)
        gapped |= ~np.isfinite(some).all(axis=0)
        for start, stop in tiles:
            seek(start * height + first * (stop - start))
            file.write(np.ascontiguousarray(some[:, start:stop]).data)
    for start, stop in tiles:
        tile = fetch(columns[start:stop]).T.reshape(height, -1)
        seek(start * height)
        file.write(np.ascontiguousarray(tile.T).data)
    return LazyColumns(height, fetch, columns, gapped)
