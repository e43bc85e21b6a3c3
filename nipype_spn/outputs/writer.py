"""The one writer: every output is named from the catalog and lands whole or not at all."""

import filecmp
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd

from nipype_spn._version import __version__
from nipype_spn.outputs.kinds import Output
from nipype_spn.outputs.text import MISSING, escape_entry

SCRATCH_PREFIX = ".partial-"
ROWS_AT_ONCE = 50_000
Entities = Mapping[str, str]
VERSIONS = {"FormatVersion": 1, "SoftwareVersion": __version__}


@dataclass(frozen=True)
class Parts:
    """A table too long to hold: ``make()`` yields one or more parts, all with the same columns."""

    make: Callable[[], Iterable[pd.DataFrame]]


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a hidden scratch path that takes the place of ``path`` once it is complete.

    A file that comes out the same keeps its time stamp, and so the cache of whatever reads it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    # The name keeps its ending, from which image and figure writers take the format.
    scratch = path.with_name(f"{SCRATCH_PREFIX}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield scratch
        if not same_content(scratch, path):
            os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def same_content(new: Path, old: Path) -> bool:
    """Tell whether ``old`` exists and holds the bytes of ``new``."""
    return old.is_file() and filecmp.cmp(new, old, shallow=False)


def write_bytes(path: Path, content: bytes) -> Path:
    """Write a file whole."""
    with whole_file(path) as scratch:
        scratch.write_bytes(content)
    return path


def write_json(path: Path, content: Mapping[str, Any]) -> Path:
    """Write a JSON file whole."""
    style = orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    return write_bytes(path, orjson.dumps(content, option=style, default=os.fspath))


def write_table(path: Path, table: pd.DataFrame | Parts) -> Path:
    """Write a TSV file whole, with digits enough to read the same numbers back."""
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        stream.writelines(table_text(table))
    return path


def table_text(table: pd.DataFrame | Parts) -> Iterator[str]:
    """Yield a table as TSV, many rows at a time."""
    for place, part in enumerate(table.make() if isinstance(table, Parts) else [table]):
        if not place:
            yield "\t".join(map(text_entry, part.columns)) + "\n"
        for start in range(0, len(part), ROWS_AT_ONCE):
            columns = [_entries(own) for _, own in part.iloc[start : start + ROWS_AT_ONCE].items()]
            yield "\n".join(map("\t".join, zip(*columns, strict=True))) + "\n"


def array_text(values: np.ndarray, names: Sequence[str], *, row_names: bool = False) -> bytes:
    """Lay a 2D array out under a header of names; a square one can have them at its left too."""
    header = [text_entry(name) for name in names]
    rows = _numbers(values)[1:-1].replace(",", "\t").split("]\t[")
    if row_names:
        rows = [f"{name}\t{row}" for name, row in zip(header, rows, strict=True)]
        header = ["Node", *header]
    return "\n".join(["\t".join(header), *rows, ""]).encode()


def write_array(
    path: Path, values: np.ndarray, names: Sequence[str], *, row_names: bool = False
) -> Path:
    """Write :func:`array_text` as a file, whole."""
    return write_bytes(path, array_text(values, names, row_names=row_names))


def sidecar_of(path: Path) -> Path:
    """Return the JSON file that describes ``path``."""
    return path.with_name(Path(path.name.removesuffix(".gz")).stem + ".json")


def file_name(output: Output, entities: Entities | None = None) -> str:
    """Join entities, whose values must be labels already, and an output's suffix."""
    parts = [f"{key}-{value}" if value else key for key, value in (entities or {}).items()]
    name = "_".join([*parts, output.suffix]) + output.extension
    if Path(name).name != name:
        raise ValueError(f"{name!r} would leave its folder: pass entities through file_labels")
    return name


def _numbers(values: np.ndarray) -> str:
    # orjson prints the shortest exact decimals some 20 times faster than repr.
    exact = np.ascontiguousarray(values, dtype=float if values.dtype.kind == "f" else np.int64)
    text = orjson.dumps(exact, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return text[1:-1].replace("null", MISSING)


def _entries(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        values = column.to_numpy()
        entries = _numbers(values).split(",")
        for row in np.flatnonzero(np.isinf(values)):
            entries[row] = str(values[row])
        return entries
    codes, distinct = pd.factorize(column)
    return np.array([*map(text_entry, distinct), MISSING], dtype=object)[codes].tolist()


def text_entry(value: object) -> str:
    """Write a value as an entry of a TSV file."""
    text = escape_entry(str(int(value) if isinstance(value, bool | np.bool_) else value))
    if any(mark in text for mark in '\t\n\r"'):
        return '"' + text.replace('"', '""') + '"'
    return text
