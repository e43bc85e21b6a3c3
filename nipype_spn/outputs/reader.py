"""Read back the tables and sidecars that this package wrote."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd

from nipype_spn.errors import InputError
from nipype_spn.outputs.hdf5 import read_diagonal, read_packed, split_place
from nipype_spn.outputs.kinds import FORMAT_VERSION
from nipype_spn.outputs.text import MISSING, escape_entry, unescape_entry
from nipype_spn.outputs.writer import ROWS_AT_ONCE, sidecar_of, text_entry

# From 3.1 on, pandas reads floats exactly by default, and deprecates the option.
_ROUNDS_FLOATS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _ROUNDS_FLOATS else {}
_DTYPES = {"string": str, "number": float}
_TEXT = {"Format": "string"}


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object, from this package or any other."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read as JSON ({error}); mend or restore it.", path) from error
    if not isinstance(content, dict):
        raise InputError("holds no JSON object; mend or restore it.", path)
    return content


def read_sidecar(path: str | Path) -> dict[str, Any]:
    """Return the sidecar of an output; empty where Nipype has cleared it away."""
    sidecar = sidecar_of(Path(path))
    content = read_json(sidecar) if sidecar.exists() else {}
    if content.get("FormatVersion", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError("was written by a later nipype_spn; upgrade to read it.", sidecar)
    return content


def read_output(path: str | Path, texts: Iterable[str] = ()) -> pd.DataFrame:
    """Read an output table with the numbers, text and types that were written.

    The columns ``texts`` stay text even where Nipype has cleared the sidecar away.
    """
    (table,) = output_parts(path, texts, rows=None)
    return table


def output_parts(
    path: str | Path, texts: Iterable[str] = (), rows: int | None = ROWS_AT_ONCE
) -> Iterator[pd.DataFrame]:
    """Read an output table as :func:`read_output` does, so many ``rows`` at a time."""
    columns = dict.fromkeys(texts, _TEXT) | read_sidecar(path).get("Columns", {})
    try:
        yield from parse_table(path, columns, rows)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot be read ({error}); run the step that wrote it again.", path
        ) from error


def parse_table(
    source: Any, columns: Mapping[str, Mapping[str, str]], rows: int | None = None
) -> Iterator[pd.DataFrame]:
    """Parse a path or a stream of our TSV, whose ``columns`` are described as in a sidecar."""
    dtypes = {
        escape_entry(name): _DTYPES[column["Format"]]
        for name, column in {**columns, "participant_id": _TEXT}.items()
        if column["Format"] in _DTYPES
    }
    options = {"na_values": [MISSING], "keep_default_na": False, **_EXACT_FLOATS}
    with pd.read_csv(
        source, sep="\t", dtype=dtypes, iterator=True, chunksize=rows, **options
    ) as parts:
        for table in parts:
            for name in table.columns[[own.kind == "O" for own in table.dtypes]]:
                escaped = [text for text in table[name].unique() if str(text).startswith("'")]
                if escaped:
                    table[name] = table[name].replace({own: unescape_entry(own) for own in escaped})
            table.columns = list(map(unescape_entry, table.columns))
            yield table


def read_stored_matrix(path: str | Path) -> tuple[np.ndarray, tuple[str, ...]]:
    """Read one of our matrices and its region names; refuse all but exactly what we write."""
    if split_place(path)[1]:
        edges, names = read_packed(path)
        values, upper = np.diag(read_diagonal(path)), ~np.tri(len(names), dtype=bool)
        values[upper] = values.T[upper] = edges
        return values, names
    try:
        text = io.StringIO(Path(path).read_bytes().decode(), newline="")
        corner, *header = next(csv.reader(text, delimiter="\t"))
        names, rows = tuple(map(unescape_entry, header)), []
        for start in (f"{text_entry(name)}\t" for name in names):
            if text.read(len(start)) != start:
                raise ValueError("its rows are not named as its columns are")
            rows.append(text.readline())
        numbers = "],[".join(rows).replace("\t", ",").replace(MISSING, "null")
        values = np.array(orjson.loads(f"[[{numbers}]]"), dtype=float)
        whole = corner == "Node" and rows[-1].endswith("\n") and not text.read()
        if not (whole and np.array_equal(values, values.T, equal_nan=True)):
            raise ValueError("it is not a whole, symmetric matrix")
    except (OSError, ValueError, IndexError, StopIteration, csv.Error) as error:
        raise InputError(
            f"is not as this package wrote it ({error}); run the participant level for it again.",
            path,
        ) from error
    return values, names


def stored_header(path: str | Path) -> list[str]:
    """Read the names of an output's columns."""
    with open(path, encoding="utf-8", errors="replace", newline="") as stream:
        return list(map(unescape_entry, next(csv.reader(stream, delimiter="\t"), [])))
