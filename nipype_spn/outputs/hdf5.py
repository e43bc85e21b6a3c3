"""A run's matrices in one HDF5 file. ``<file>#<name>`` stands for one of them, as a path would."""

import io
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nipype_spn.errors import InputError
from nipype_spn.graph.ranking import upper_triangle
from nipype_spn.outputs.kinds import FORMAT_VERSION, RELMATS

_PLACE = re.compile(r"(.+\.h5)#([^/]+)", re.DOTALL)
_REGIONS = "regions"


def pack_matrices(matrices: Mapping[str, np.ndarray], names: Sequence[str]) -> bytes:
    """Return the file that holds some symmetric matrices by name."""
    # Built in memory, as HDF5 does not survive a full disk.
    content = io.BytesIO()
    with h5py.File(content, "w", libver="v108", track_order=True) as file:
        file.attrs.update(Description=RELMATS.description, FormatVersion=FORMAT_VERSION)
        file.create_dataset(_REGIONS, data=list(names), dtype=h5py.string_dtype())
        for name, values in matrices.items():
            edges, group = upper_triangle(values), file.create_group(name)
            group.create_dataset("edges", data=edges, chunks=edges.shape, fletcher32=True)
            group["diagonal"] = values.diagonal()
    return content.getvalue()


def split_place(path: str | Path) -> tuple[str, str | None]:
    """Return a matrix's file, and its name there if the file holds several."""
    found = _PLACE.fullmatch(str(path))
    return (found[1], found[2]) if found else (str(path), None)


def places_of(path: str) -> list[str]:
    """List the matrices in one of our HDF5 files; any other path stands for itself."""
    if not (path.endswith(".h5") and h5py.is_hdf5(path)):
        return [path]
    with _opened(path) as file:
        ours = "FormatVersion" in file.attrs
        return [f"{path}#{name}" for name in file if name != _REGIONS] if ours else [path]


def read_packed(place: str | Path) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return a matrix's upper triangle, and its regions."""
    path, name = split_place(place)
    with _blaming(path):
        status = os.stat(path)
        start, names = _located(path, name, status.st_ino, status.st_ctime_ns)
        if start is not None:
            return np.fromfile(path, count=math.comb(len(names), 2), offset=start), names
    with _opened(path) as file:
        return file[f"{name}/edges"][()], names


@lru_cache(maxsize=2**16)
def _located(path: str, name: str, *_stamp: int) -> tuple[int | None, tuple[str, ...]]:
    """Check a matrix, and find where it lies: to read those bytes again is ten times as quick."""
    with _opened(path) as file:
        stored, names = file[f"{name}/edges"], _decoded(tuple(file[_REGIONS][()]))
        edges, start = stored[()], stored.chunks and stored.id.get_chunk_info(0).byte_offset
    if edges.shape != (math.comb(len(names), 2),):
        raise ValueError("its edges are not those of its regions")
    # They are not there as they are if the file has been compressed since.
    as_is = start and np.fromfile(path, count=len(edges), offset=start).tobytes() == edges.tobytes()
    return start if as_is else None, names


@lru_cache(maxsize=4)
def _decoded(names: tuple[bytes, ...]) -> tuple[str, ...]:
    # Cached so that all matrices share one tuple.
    return tuple(map(bytes.decode, names))


def read_diagonal(place: str | Path) -> np.ndarray:
    """Return a matrix's diagonal."""
    path, name = split_place(place)
    with _opened(path) as file:
        return file[f"{name}/diagonal"][()]


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    # Cluster file systems often have no locks, and our files are only ever replaced whole.
    with _blaming(path), h5py.File(path, locking=False) as file:
        if file.attrs.get("FormatVersion", 0) > FORMAT_VERSION:
            raise InputError("was written by a later nipype_spn; upgrade to read it.", path)
        yield file


@contextmanager
def _blaming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"is not as this package wrote it ({error}); run the participant level for it again.",
            path,
        ) from error
