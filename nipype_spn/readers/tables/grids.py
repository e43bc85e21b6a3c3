"""Read a block of numbers with its labels, before anything is known of what they mean."""

import re
import struct
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
import orjson

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.outputs.hdf5 import places_of, split_place
from nipype_spn.outputs.reader import read_stored_matrix
from nipype_spn.outputs.text import unescape_entry
from nipype_spn.readers.tables.arrays import check_layer, read_array, read_stack
from nipype_spn.readers.tables.decoding import read_bytes
from nipype_spn.readers.tables.entries import (
    decimal_marks,
    fits_either_mark,
    is_missing,
    not_a_number,
    plain_number,
    without_hashes,
)
from nipype_spn.readers.tables.matrix_formats import read_netcc, read_pconn
from nipype_spn.readers.tables.rectangles import AFNI_COLUMNS, is_text, rectangle, triangle
from nipype_spn.readers.tables.rows import (
    MAX_COLUMNS,
    MAX_ENTRIES,
    MAX_ROWS,
    Row,
    Sheet,
    check_entry_count,
    read_sheet,
)
from nipype_spn.readers.tables.weights import Weights

Labels = tuple[str, ...]
_JSON_NUMBERS = b"0123456789+-.eEn/a"
_MEASUREMENT = re.compile(r"\W{0,3}\d*[.,]\d|[+\-−]\d")
_IMAGE = re.compile(r"\.(nii|gii|img|hdr|mgz|mgh|brik|head)(\.gz)?$", re.IGNORECASE)
_SPREADSHEETS = {".csv", ".tsv", ".xlsx"}
# The unlabelled series of DPABI and HALFpipe.
_REGIONS_IN_COLUMNS = re.compile(r"^ROISignals_|_feature-.*_timeseries\.tsv")


@dataclass(frozen=True)
class Grid:
    """Numbers, with the labels above and left of them; labels that are numbers are still in."""

    values: np.ndarray
    top: Labels | None = None
    left: Labels | None = None
    #: The name of the column of labels.
    corner: str = ""
    #: The file's line of each row; empty for a binary file.
    lines: tuple[int, ...] = ()
    #: The lines that hold only delimiters, which are rows of NaN.
    blank_lines: tuple[int, ...] = ()
    #: Such lines at the top of the file, which are not among the values.
    blank_lines_above: tuple[int, ...] = ()
    #: The empty columns on the left of unlabelled numbers, which are not among the values.
    margin: int = 0
    #: Where the tool that wrote the file always puts the regions of a series.
    regions_in: Literal["columns", "rows"] | None = None
    #: These three are those of :class:`LabelledArray`.
    weights: Weights | None = None
    is_matrix: bool = False
    label_values: Labels | None = None

    def place(self, row: int) -> str:
        """Say where a row stands in the file."""
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"

    def with_first_row_as_labels(self) -> Self:
        """Take the first row of numbers for the header."""
        grid = replace(self, values=self.values[1:], top=_spelled(self.values[0]))
        if self.left:
            grid = replace(grid, left=self.left[1:], corner=self.left[0])
        return replace(grid, lines=self.lines[1:])

    def with_first_column_as_labels(self) -> Self:
        """Take the first column of numbers for the rows' labels."""
        grid = replace(self, values=self.values[:, 1:], left=_spelled(self.values[:, 0]))
        return replace(grid, top=self.top[1:], corner=self.top[0]) if self.top else grid

    def without_blank_rows(self) -> Self:
        """Leave out the rows that hold only delimiters."""
        kept = np.flatnonzero(~np.isin(self.lines, self.blank_lines))
        left = self.left and tuple(self.left[i] for i in kept)
        lines = tuple(self.lines[i] for i in kept)
        return replace(self, values=self.values[kept], left=left, lines=lines, blank_lines=())


def read_grid(path: Path, layer: int | None = None) -> Grid:
    """Read a text table, a workbook or a binary file of numbers, or one layer of a stack."""
    places = places_of(str(path))
    if len(places) > 1:
        raise InputError(
            f"holds the {len(places)} matrices of a run that nipype_spn has correlated; open its "
            "output folder with the group level or Connectomes.load, or give it to BuildDesign.",
            path,
        )
    if places and split_place(places[0])[1]:
        check_layer(layer or 0, 1, path)
        values, names = read_stored_matrix(places[0])
        return Grid(values, names, names, is_matrix=True)
    if array := read_stack(path, layer):
        return Grid(**array._asdict())
    if layer and path.is_file() and path.suffix.lower() != ".npy":
        check_layer(layer, 1, path)
    if path.name.lower().endswith(".pconn.nii"):
        return Grid(**read_pconn(path)._asdict())
    _check_not_an_image(path)
    content = read_bytes(path)
    if array := read_array(content, path, layer) or read_netcc(content, path):
        grid = Grid(**array._asdict())
    else:
        grid = _read_clean(content, path) or _read_any(read_sheet(path, content=content), path)
    if path.suffix == ".netts":
        return replace(grid, regions_in="rows")
    # 3dROIstats starts each volume's line with a tab.
    if _REGIONS_IN_COLUMNS.search(path.name) or (path.suffix == ".1D" and grid.margin):
        return replace(grid, regions_in="columns")
    return grid


def settle_margin(grid: Grid, regions: int, path: Path) -> Grid:
    """Give back the empty columns on the left, if it takes them to have the atlas's ``regions``."""
    # Programs that indent their lines also leave out a region that has no voxels.
    if not grid.margin or grid.top or grid.left or path.suffix.lower() not in _SPREADSHEETS:
        return grid
    are_regions = grid.values.shape[1] + grid.margin == regions
    if are_regions or not regions:
        warnings.warn(
            f"{path}: the empty cells at the start of each line were taken for a "
            f"{'missing region' if are_regions else 'margin'}; write n/a for a missing region, "
            "and delete a margin.",
            SpnWarning,
            stacklevel=3,
        )
    if not are_regions:
        return grid
    values = np.pad(grid.values, [(0, 0), (grid.margin, 0)], constant_values=np.nan)
    return replace(grid, values=values, margin=0)


def _check_not_an_image(path: Path) -> None:
    if found := _IMAGE.search(path.name):
        kind = "a GIFTI file of vertices" if found[1].lower() == "gii" else "an image"
        raise InputError(
            f"is {kind}, where regions' series or a matrix are needed; average it into regions "
            "first, and give the table, the .ptseries.nii or the .pconn.nii.",
            path,
        )


def _spelled(numbers: np.ndarray) -> Labels:
    return tuple(repr(number).removesuffix(".0") for number in numbers.tolist())


def _read_clean(content: bytes, path: Path) -> Grid | None:
    """Parse a file as programs write it, as JSON, which is exact and fast; else ``None``."""
    check_entry_count(content, path)
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n")
    head, *lines = content.rstrip(b"\n").split(b"\n", MAX_ROWS)
    mark = next((mark for mark in (b"\t", b",", b" ") if lines and mark in lines[0]), None)
    if mark is None or len(lines) >= MAX_ROWS or head.count(mark) >= MAX_COLUMNS:
        return None
    starts, _, rests = zip(*(line.partition(mark) for line in lines), strict=True)
    edge = b"\n".join([head, *starts])
    if not edge.isascii() or re.search(rb'["#;\r\0]', edge) or (mark != b"," and b"," in edge):
        return None
    first, left = head.decode().split(mark.decode()), [start.decode() for start in starts]
    first, left = [entry.strip() for entry in first], [entry.strip() for entry in left]
    if not (all(first[1:]) and all(left)) or (mark == b" " and not first[0]):
        return None
    if first[:2] == AFNI_COLUMNS:
        return None
    block = _parse_clean(rests, mark, len(first) - 1)
    if block is None:
        return None
    return _assemble(first, left, block, tuple(range(1, len(lines) + 2)), path)


def _parse_clean(lines: Sequence[bytes], mark: bytes, width: int) -> np.ndarray | None:
    if not 0 < len(lines) * width <= MAX_ENTRIES:
        return None
    # Any other character becomes one that JSON rejects.
    to_json = bytearray(b"?" * 256)
    for byte in _JSON_NUMBERS:
        to_json[byte] = byte
    to_json[ord(mark)] = ord(",")
    block = np.empty((len(lines), width))
    pack, memory = struct.Struct(f"{width}d").pack_into, block.data
    try:
        # Row by row, the work stays in the cache; struct takes lists faster than NumPy does.
        for row, line in enumerate(lines):
            text = b"[%b]" % line.translate(to_json)
            if b"/" in text:
                numbers = orjson.loads(text.replace(b"n/a", b"null"))
                block[row] = np.array(numbers, dtype=float).reshape(width)
            else:
                pack(memory, row * block.strides[0], *orjson.loads(text))
    except (ValueError, struct.error):
        return None
    return block


def _read_any(sheet: Sheet, path: Path) -> Grid:
    if filled := triangle(sheet):
        filled = _with_plain_numbers(filled, sheet.delimiter, path)
        return Grid(np.array([_numbers(entries, line, path) for line, entries in filled]))
    rows, margin = rectangle(sheet, path)
    blank = [line for line in sheet.blank_lines if line > rows[0].line]
    starts_file = sheet.delimiter is not None and rows[0].line == sheet.rows[0].line
    leading = [line for line in sheet.blank_lines if starts_file and line < rows[0].line]
    rows = sorted([*rows, *(Row(line, [""] * len(rows[0].entries)) for line in blank)])
    rows = _with_plain_numbers(rows, sheet.delimiter, path)
    block = np.array([_numbers(row.entries[1:], row.line, path) for row in rows[1:]])
    left = [row.entries[0] for row in rows[1:]]
    grid = _assemble(rows[0].entries, left, block, tuple(row.line for row in rows), path)
    return replace(grid, blank_lines=tuple(blank), blank_lines_above=tuple(leading), margin=margin)


def _with_plain_numbers(rows: list[Row], delimiter: str | None, path: Path) -> list[Row]:
    local = any(re.search("[,−'’ ]", "".join(row.entries[1:])) for row in rows[1:])
    if not local and not any("−" in "".join(row.entries) for row in rows):
        return rows
    marks = decimal_marks([entry for row in rows for entry in row.entries])
    marks = marks or ({","} if delimiter == ";" else set())
    for line, entries in rows[1:] if delimiter and marks == {","} else ():
        if doubtful := [entry for entry in entries if "." in entry and fits_either_mark(entry)]:
            raise InputError(f"line {line} has {not_a_number(doubtful[0])}", path)
    return [Row(line, [plain_number(entry, marks) for entry in entries]) for line, entries in rows]


def _numbers(entries: list[str], line: int, path: Path) -> list[float]:
    numbers = []
    for entry in entries:
        try:
            # Python would read 1_0 as ten.
            numbers.append(float(entry.replace("_", "?")))
        except ValueError:
            if not is_missing(entry):
                raise InputError(f"line {line} has {not_a_number(entry)}", path) from None
            numbers.append(np.nan)
    return numbers


def _are_names(entries: list[str]) -> bool:
    """Tell names from measurements with units, or with a stray word among them."""
    unmeasured = [entry for entry in entries if not _MEASUREMENT.match(entry)]
    words = sum(is_text(entry) or bool(re.fullmatch(r"0\d+", entry)) for entry in unmeasured)
    return words > len(entries) - len(unmeasured) and (
        words > 1 or len(set(entries)) == len(entries)
    )


def _assemble(
    first: list[str], left: list[str], block: np.ndarray, lines: tuple[int, ...], path: Path
) -> Grid:
    """Read the first row and the first column each as labels or as numbers."""
    first, left = without_hashes(first), without_hashes(left)
    framed = first[1:] == left and is_text(first[0])
    has_left = framed or _are_names(left)
    has_top = framed or _are_names(first[1:] if has_left else first)
    if not has_left:
        column = [
            _numbers([entry], line, path) for entry, line in zip(left, lines[1:], strict=True)
        ]
        block = np.hstack([column, block])
    names = tuple(map(unescape_entry, [first[0], *left])) if has_left else None
    entries = first[1:] if has_left else first
    if has_top:
        top = tuple(map(unescape_entry, entries))
        return Grid(block, top, names and names[1:], names[0] if names else "", lines[1:])
    return Grid(np.vstack([_numbers(entries, lines[0], path), block]), None, names, "", lines)
