"""The pieces that a section of the page is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd
from matplotlib.figure import Figure

from nipype_spn.report import wording as say

MOST_ROWS = 100
_P_COLUMNS = {"p", "q", "p_fwe", "p_holm", "p_bonferroni", "q_bonferroni", "adjusted_q"}
_DF_COLUMNS = {"df", "df1", "df2"}
#: Headers of the columns that tables of tests share.
TEST_COLUMNS = {"estimate": "Estimate", "F": "F", "df1": "df₁", "df2": "df₂", "p": "p", "q": "q"}
INTERVAL_COLUMNS = {"estimate": "Estimate", "ci_low": "CI from", "ci_high": "CI to"}


@dataclass(frozen=True)
class Heading:
    """The title of a part of a section."""

    kind: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Note:
    """A paragraph; one with a ``lead`` is set off as a result."""

    kind: ClassVar[str] = "note"
    text: str
    lead: str = ""


@dataclass(frozen=True)
class Picture:
    """A figure; ``name`` ends its file's name."""

    kind: ClassVar[str] = "picture"
    name: str
    draw: Callable[[], Figure]
    title: str
    caption: str


@dataclass(frozen=True)
class Viewer:
    """Networks to turn in three dimensions."""

    kind: ClassVar[str] = "viewer"
    content: Mapping[str, Any]


@dataclass(frozen=True)
class Gallery:
    """A JPEG per subject, each with its label."""

    kind: ClassVar[str] = "gallery"
    name: str
    images: Sequence[tuple[str, bytes]]
    title: str
    caption: str


@dataclass(frozen=True)
class Cell:
    """What a table's cell shows, and the exact number that it sorts by."""

    text: str
    value: float | None = None
    significant: bool = False


@dataclass(frozen=True)
class Table:
    """A sortable table; a ``folded`` one opens on a click."""

    kind: ClassVar[str] = "table"
    title: str
    caption: str
    #: Each column's header, and whether it holds numbers.
    headers: Sequence[tuple[str, bool]]
    rows: Sequence[Sequence[Cell]]
    folded: bool = False


Block = Heading | Note | Picture | Viewer | Gallery | Table


@dataclass(frozen=True)
class Section:
    """A part of the page, with its entry in the contents."""

    anchor: str
    title: str
    blocks: Sequence[Block] = field(default_factory=list)


def tabulate(
    frame: pd.DataFrame,
    columns: Mapping[str, str],
    title: str,
    caption: str = "",
    *,
    alpha: float = 0.05,
    decisive: Sequence[str] = (),
    folded: bool = False,
) -> Table:
    """Lay out the first rows of those ``columns`` that hold something, under their headers.

    Values of the ``decisive`` columns are set in bold where they are at most ``alpha``.
    """
    shown = frame.head(MOST_ROWS)
    if len(frame) > len(shown):
        caption += f" The first {len(shown)} of {len(frame):,} rows are shown."
    if any(str(text).endswith("†") for text in shown.get("comparison", ())):
        caption += " † The largest difference from the reference; F and p are for all levels."
    names = [name for name in columns if name in shown and shown[name].notna().any()]
    cells = [_cells(name, shown[name], alpha, name in decisive) for name in names]
    headers = [(columns[name], shown[name].dtype.kind in "fiu") for name in names]
    return Table(title, caption.strip(), headers, list(zip(*cells, strict=True)), folded)


def _cells(name: str, column: pd.Series, alpha: float, decisive: bool) -> list[Cell]:
    if column.dtype.kind not in "fiu":
        return [Cell("" if pd.isna(text) else str(text)) for text in column]
    write: Callable[[float], str] = say.number
    if name in _P_COLUMNS:
        write = lambda p: say.p_value(p, alpha)  # noqa: E731
    elif name in _DF_COLUMNS:
        write = say.degrees
    elif column.dtype.kind != "f":
        write = "{:,}".format
    return [
        Cell("")
        if pd.isna(value)
        else Cell(write(value), float(value), decisive and value <= alpha)
        for value in column
    ]


def described(tests: pd.DataFrame) -> pd.DataFrame:
    """Spell out the terms of a table of tests, and add the ``comparison`` that each row makes."""
    if tests.empty:
        return tests
    known = tests.reindex(columns=["kind", "level", "reference", "at", "df1"])
    comparisons = [_comparison(row) for row in known.to_dict("records")]
    return tests.assign(term=tests["term"].map(say.term_name), comparison=comparisons)


def _comparison(row: dict[str, Any]) -> str | None:
    if pd.isna(row["level"]):
        return None
    text = f"{row['level']} − {row['reference']}"
    text = f"trend over {row['level']}" if row["kind"] == "trend" else text
    # The F beside it tests all levels, not this pair.
    return text + f" at {row['at']}" * (not pd.isna(row["at"])) + " †" * int(row["df1"] > 1)
