"""Matrices as rows of edges: the upper triangle, row by row, with NaN for a missing region."""

import math
import tempfile
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np

from nipype_spn.errors import InputError
from nipype_spn.graph.ranking import edge_ends, upper_triangle
from nipype_spn.outputs.hdf5 import read_packed, split_place
from nipype_spn.outputs.reader import read_stored_matrix
from nipype_spn.outputs.stamps import checksum, quick_stamp
from nipype_spn.outputs.text import in_order
from nipype_spn.outputs.writer import write_bytes
from nipype_spn.readers.tables.matrices import read_matrix
from nipype_spn.readers.tables.region_names import is_numbering, lacks_too_many, positions_by_name
from nipype_spn.readers.tables.tables import listed
from nipype_spn.readers.tables.weights import Weights
from nipype_spn.study.weights import settle_kinds

#: More edge values than this (512 MB) are kept in a temporary file.
_MOST_IN_MEMORY = 2**26


class Rows(Protocol):
    """An array for each matrix, in memory or on disk."""

    def __len__(self) -> int: ...

    def __getitem__(self, row: Any, /) -> np.ndarray: ...


@dataclass(frozen=True, slots=True)
class LazyRows:
    """Rows that are each fetched from one of ``items`` when asked for."""

    items: Any
    fetch: Callable[[Any], np.ndarray]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, row: int) -> np.ndarray:
        return self.fetch(self.items[row])


def take_rows(rows: Rows, places: Iterable[int]) -> LazyRows:
    """Keep some rows, unread. Lazy ones forget the others, and so stay small when pickled."""
    if not isinstance(rows, LazyRows):
        return LazyRows(list(places), rows.__getitem__)
    if isinstance(rows.items, LazyRows):
        return LazyRows(take_rows(rows.items, places), rows.fetch)
    return LazyRows([rows.items[place] for place in places], rows.fetch)


def empty_rows(count: int, regions: int) -> Any:
    """Make room for the edges of many matrices."""
    shape = count, math.comb(regions, 2)
    if math.prod(shape) <= _MOST_IN_MEMORY:
        return np.empty(shape)
    files = ExitStack()
    file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    rows = files.enter_context(h5py.File(file, "w")).create_dataset("edges", shape, float)
    weakref.finalize(rows, files.close)
    return rows


def square(edges: np.ndarray) -> np.ndarray:
    """Return the symmetric matrix of a row of edges, with zeros on its diagonal."""
    upper = ~np.tri(_regions_of(edges), dtype=bool)
    values = np.zeros(upper.shape, edges.dtype)
    values[upper] = values.T[upper] = edges
    return values


def missing_regions(edges: np.ndarray) -> np.ndarray:
    """Mark the regions that have no edge."""
    if not (gaps := np.isnan(edges)).any():
        return np.zeros(_regions_of(edges), dtype=bool)
    gaps = square(gaps)
    return gaps.sum(axis=0) == len(gaps) - 1


def edges_among(edges: np.ndarray, regions: tuple[int, ...]) -> np.ndarray:
    """Keep the edges among the regions at some positions, in that order."""
    return edges[_positions_among(_regions_of(edges), regions)]


@lru_cache(maxsize=4)
def _positions_among(count: int, regions: tuple[int, ...]) -> np.ndarray:
    return upper_triangle(square(np.arange(math.comb(count, 2)))[np.ix_(regions, regions)])


def end_names(names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the columns ``node_a`` and ``node_b`` of a table with a row per edge."""
    a, b = (np.array(names, dtype=object)[end] for end in edge_ends(len(names)))
    return {"node_a": a, "node_b": b}


def stored_rows(paths: Iterable[str], names: Sequence[str], parsed: Path | None = None) -> LazyRows:
    """Open matrices that this package wrote, whose regions are ``names`` in any order.

    A table is slow to read, so its edges are kept in the folder ``parsed``, which may be deleted at
    any time. Each row holds its file's stamp, so that a cache sees it change.
    """
    files = [(path, path and quick_stamp(Path(split_place(path)[0]))) for path in paths]
    return LazyRows(files, partial(_stored_row, names=tuple(names), parsed=parsed))


def _stored_row(file: tuple[str, str], names: tuple[str, ...], parsed: Path | None) -> np.ndarray:
    path, count = file[0], math.comb(len(names), 2)
    if not path:  # Too few volumes were left for a matrix.
        return np.full(count, np.nan)
    if split_place(path)[1]:
        edges, own = read_packed(path)
        return edges if own == names else _in_order(square(edges), own, names, path)
    kept = parsed and parsed / checksum(repr(file).encode())
    if kept and kept.exists() and len(edges := np.fromfile(kept)) == count:
        return edges
    edges = _in_order(*read_stored_matrix(path), names, path)
    if kept:
        write_bytes(kept, edges.tobytes())
    return edges


def _in_order(
    values: np.ndarray, own: tuple[str, ...], names: tuple[str, ...], path: str
) -> np.ndarray:
    if differing := set(own) ^ set(names):
        raise InputError(
            f"its regions are not the group's ({in_order(differing, 4)}); use one atlas for all "
            "runs.",
            path,
        )
    return _on(values, own, names)


def read_edges(
    paths: Sequence[str], names: Sequence[str] = (), stated: Sequence[Weights | None] = ()
) -> tuple[Rows, tuple[str, ...], bool]:
    """Read a lab's matrices, each once, and align them by region name.

    The regions are ``names``, or else those of the first file and any that later ones add. A file
    has NaN for those that it lacks. ``stated`` is what each file holds. Fisher z is turned into r,
    and the last value returned is whether the weights are something other than correlations.
    """
    if not paths:
        raise InputError("No matrices were given; list at least one file.")
    fixed, names = bool(names), tuple(names)
    found = []
    for row, path in enumerate(paths):
        values, own = matrix = read_matrix(path, weights=stated[row] if stated else None)
        found.append(matrix.weights)
        if not row:
            names = first = names or own
            edges = empty_rows(len(paths), len(names))
        if own != names:
            places = positions_by_name(own, names)
            new = tuple(name for name, at in zip(own, places, strict=True) if at is None)
            # Where regions are merely counted, nothing says which one a shorter file has lost.
            counted = own != first and is_numbering(min(own, first, key=len))
            counted &= bool(new) or len(own) != len(first)
            fewest = min(len(own), len(first))
            if (fixed and new) or counted or lacks_too_many(fewest, len(names + new)):
                raise InputError(
                    f"has other regions than {'the atlas' if fixed else paths[0]} ({len(own)} "
                    f"against {len(first)}, such as {listed(new or own, 4)}); use one atlas for "
                    "all matrices, and write a lost region as a row and a column of n/a.",
                    path,
                )
            if new:
                earlier, edges = edges, empty_rows(len(paths), len(names + new))
                for done in range(row):
                    edges[done] = _on(square(earlier[done]), names, names + new)
                names += new
        edges[row] = _on(values, own, names)
    kinds = settle_kinds(found, paths, stated=any(stated))
    for row in (row for row, kind in enumerate(kinds) if kind == "z"):
        edges[row] = np.tanh(edges[row])
    return edges, names, "other" in kinds


def _on(values: np.ndarray, own: Sequence[str], names: Sequence[str]) -> np.ndarray:
    """Return the edges of a matrix whose regions are ``own``, among the regions ``names``."""
    if own != names:
        places: Any = positions_by_name(own, names)
        values, given = np.full((len(names),) * 2, np.nan), values
        values[np.ix_(places, places)] = given
    return upper_triangle(values)


def _regions_of(edges: np.ndarray) -> int:
    return (1 + math.isqrt(1 + 8 * len(edges))) // 2
