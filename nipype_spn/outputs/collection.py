"""The results of a stage or an analysis, named and described, and held until they are saved."""

import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nipype_spn.outputs.kinds import EXCLUSIONS, RELMAT, Output
from nipype_spn.outputs.reader import parse_table
from nipype_spn.outputs.writer import (
    VERSIONS,
    Entities,
    Parts,
    array_text,
    file_name,
    sidecar_of,
    table_text,
    whole_file,
    write_bytes,
    write_json,
    write_table,
)

_USERS_COLUMN = "From the study's own tables."
_FORMATS = {"f": "number", "i": "integer", "u": "integer", "b": "integer"}

#: A table, a file's bytes, or a function that writes the file at a path.
Content: TypeAlias = pd.DataFrame | Parts | bytes | Callable[[Path], Any]


class FileName(str):
    """The name of an output, which becomes a path once the outputs are saved."""


class Outputs:
    """Tables, matrices and images by name. Each method's ``facts`` go into the file's sidecar."""

    def __init__(self) -> None:
        self.contents: dict[FileName, Content] = {}
        self._sidecars: dict[FileName, dict[str, Any]] = {}
        self._withheld: set[FileName] = set()

    def file(
        self, kind: Output, content: Content, entities: Entities | None = None, **facts: Any
    ) -> FileName:
        """Add a file of any kind."""
        name = FileName(file_name(kind, entities))
        self.contents[name] = content
        self._sidecars[name] = {"Description": kind.description, **facts}
        return name

    def table(
        self,
        kind: Output,
        table: pd.DataFrame | Parts,
        entities: Entities | None = None,
        **facts: Any,
    ) -> FileName:
        """Add a table, and describe its columns."""
        first = next(iter(table.make())) if isinstance(table, Parts) else table
        columns = {
            name: {
                "Description": kind.meaning(name) or _USERS_COLUMN,
                "Format": _FORMATS.get(column.dtype.kind, "string"),
            }
            for name, column in first.items()
        }
        return self.file(kind, table, entities, **facts, Columns=columns)

    def matrix(
        self, values: np.ndarray, names: Sequence[str], entities: Entities, **facts: Any
    ) -> FileName:
        """Add a square ``*_relmat.tsv``."""
        return self.file(RELMAT, array_text(values, names, row_names=True), entities, **facts)

    def exclude(self, rows: Iterable[Sequence[str]], stage: str) -> FileName:
        """Put on record what a stage left out: rows of kind, item, scope and reason."""
        table = pd.DataFrame(list(dict.fromkeys(map(tuple, rows))), columns=[*EXCLUSIONS.columns])
        return self.table(EXCLUSIONS, table, {"desc": stage})

    def withhold(self, name: FileName) -> FileName:
        """Mark a file that later stages need, and that is not worth publishing."""
        self._withheld.add(name)
        return name

    def find(self, kind: Output, desc: str | None = None) -> FileName | None:
        """Return the name of the table of this kind, if there is one."""
        name = FileName(file_name(kind, {"desc": desc} if desc else None))
        return name if name in self.contents else None

    def get(self, kind: Output) -> pd.DataFrame | None:
        """Return the table of this kind, if there is one."""
        table = self.contents.get(FileName(file_name(kind)))
        return pd.concat(table.make(), ignore_index=True) if isinstance(table, Parts) else table

    def table_names(self) -> list[FileName]:
        """List the tables, in the order in which they were added."""
        return [k for k, own in self.contents.items() if isinstance(own, pd.DataFrame | Parts)]

    def named(self, kind: Output) -> list[FileName]:
        """List every file of a kind, in the order in which they were added."""
        return [name for name in self.contents if f"_{name}".endswith(f"_{file_name(kind)}")]

    def found(self, kinds: Mapping[str, Output], desc: str | None = None) -> dict[str, Any]:
        """Give each key the name of the table of its kind; ``None`` where there is none."""
        return {key: self.find(kind, desc) for key, kind in kinds.items()}

    def with_sidecars(self, names: Iterable[FileName | None]) -> list[FileName]:
        """List some files, each with its sidecar."""
        pairs = ((name, FileName(sidecar_of(Path(name)))) for name in filter(None, names))
        return list(dict.fromkeys(name for pair in pairs for name in pair))

    def facts(self, name: FileName) -> dict[str, Any]:
        """Return what a file's sidecar will say of it alone."""
        return self._sidecars[name]

    def as_stored(self, name: FileName) -> pd.DataFrame:
        """Return a table exactly as it would be read back from its file."""
        text = io.StringIO("".join(table_text(self.contents[name])), newline="")
        (table,) = parse_table(text, self._sidecars[name]["Columns"])
        return table

    def drop_withheld(self) -> None:
        """Forget the files that only later stages would need."""
        self.contents = {k: own for k, own in self.contents.items() if k not in self._withheld}

    def save(self, folder: str | Path, **shared: Any) -> list[str]:
        """Write every file, and its sidecar with the ``shared`` facts; list those to publish."""
        published: list[Path] = []
        for name, content in self.contents.items():
            path = Path(folder, name)
            if isinstance(content, pd.DataFrame | Parts):
                write_table(path, content)
            elif isinstance(content, bytes):
                write_bytes(path, content)
            else:
                with whole_file(path) as scratch:
                    content(scratch)
            sidecar = write_json(sidecar_of(path), {**VERSIONS, **shared, **self._sidecars[name]})
            published += [] if name in self._withheld else [path, sidecar]
        # An image and its table of labels share one sidecar.
        return [str(path) for path in dict.fromkeys(published)]
