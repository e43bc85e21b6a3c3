"""Split a study into batches of subjects for a ``MapNode``, and join the batches' tables."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, InputMultiObject, traits

from nipype_spn.errors import InputError
from nipype_spn.interfaces._base import Stage, StageInputSpec, StageOutputSpec
from nipype_spn.io.catalog.common import EXCLUSIONS, Output
from nipype_spn.io.matrices import read_matrices, read_matrix
from nipype_spn.io.region_names import positions_by_name
from nipype_spn.io.stored import read_sidecar
from nipype_spn.io.tables import read_table
from nipype_spn.io.writer import OutputFolder, whole_file

Visitor = Callable[[np.ndarray], None]

# A few seconds of work a batch: 1,234 matrices of 90 regions, 250 of 200, 10 of 1,000.
_ENTRIES_PER_BATCH = 10_000_000
_BATCH_DESIGN = Output("design", "The rows of the design that describe one batch's matrices.")
_COMMON_REGIONS = Output(
    "commonregions", "The regions that no matrix lacks, in the order used.", {"name": "Region."}
)


def default_batch_size(n_regions: int) -> int:
    """Return how many matrices of this size make a batch."""
    return max(1, _ENTRIES_PER_BATCH // n_regions**2)


def read_design(design_file: str, n_files: int) -> pd.DataFrame:
    """Read, as text, a design whose row i describes matrix i."""
    design = read_table(design_file, required=("participant_id",))
    if len(design) != n_files:
        raise InputError(
            f"has {len(design)} rows for {n_files} matrices; give one row for each, in order.",
            design_file,
        )
    return design


def missing_regions(paths: Sequence[str], visit: Visitor | None = None) -> dict[str, int]:
    """Count the matrices that lack each region; ``visit`` sees each file's edges on the way."""
    present = dict.fromkeys(read_matrix(paths[0]).names, 0)
    step = default_batch_size(len(present))
    for start in range(0, len(paths), step):
        # Beside the first file, every part is held to the same regions in the same order.
        stack = read_matrices([paths[0], *paths[start : start + step]])
        for name, count in zip(stack.names, (~stack.missing()[1:]).sum(axis=0), strict=True):
            present[name] = present.get(name, 0) + int(count)
        if visit:
            for edges in stack.edges[1:]:
                visit(edges)
    return {name: len(paths) - count for name, count in present.items()}


def common_regions(
    paths: Sequence[str], out: OutputFolder, analysis: str, visit: Visitor | None = None
) -> list[str]:
    """Return the regions that no matrix lacks, and put the others on record in ``out``."""
    missing = missing_regions(paths, visit)
    lost = [
        (
            "region",
            name,
            f"{analysis} analysis",
            f"missing from {count} of {len(paths)} matrices; graphs are compared on common regions",
        )
        for name, count in missing.items()
        if count
    ]
    if len(missing) - len(lost) < 2:
        raise InputError(
            "Fewer than two regions are present in every matrix; exclude the subjects that lack "
            "the most regions."
        )
    if lost:
        table = pd.DataFrame(lost, columns=list(EXCLUSIONS.columns))
        out.table(EXCLUSIONS, table, {"desc": analysis})
    return [name for name, count in missing.items() if not count]


def read_region_names(path: str) -> list[str]:
    """Read the ``name`` column of a table of regions."""
    return read_table(path, required=("name",))["name"].tolist()


def matrices_on(paths: Sequence[str], names: Sequence[str]) -> Iterator[np.ndarray]:
    """Yield each file's matrix on these regions, in this order, one file at a time."""
    for path in paths:
        matrix = read_matrix(path)
        lacking = np.isnan(matrix.values).sum(axis=1) >= len(matrix.names) - 1
        order = []
        for name, place in zip(names, positions_by_name(names, matrix.names), strict=True):
            if place is None or lacking[place]:
                raise InputError(f"lacks the region {name!r}; leave out one or the other.", path)
            order.append(place)
        yield matrix.values[order][:, order]


def batch_rows(subjects: Sequence[str], size: int) -> list[list[int]]:
    """Cut the rows, in order, into runs of about ``size`` that end where the subject changes.

    Examples
    --------
    >>> batch_rows(["a", "a", "a", "b", "c", "c"], 2)
    [[0, 1, 2], [3, 4, 5]]
    """
    batches: list[list[int]] = [[]]
    for row, subject in enumerate(subjects):
        if len(batches[-1]) >= size and subject != subjects[row - 1]:
            batches.append([])
        batches[-1].append(row)
    return batches


class _SplitSubjectsInputSpec(StageInputSpec):
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="Connectivity matrices.")
    design_file = File(exists=True, mandatory=True, desc="Table whose row i describes file i.")
    analysis = traits.Str("graph", usedefault=True, desc="Label of the table of exclusions.")
    batch_size = traits.Range(
        low=1, desc="Matrices in a batch (default: fewer as the regions are more)."
    )


class _SplitSubjectsOutputSpec(StageOutputSpec):
    file_batches = traits.List(traits.List(File(exists=True)), desc="Each batch's matrices.")
    design_files = traits.List(File(exists=True), desc="Each batch's rows of the design.")
    common_regions_file = File(exists=True, desc="The regions that no matrix lacks (column name).")
    records = traits.List(
        File(exists=True), desc="The table of regions left out and its sidecar, if there are any."
    )


class SplitSubjects(Stage):
    """Split the matrices into batches, and find the regions that all of them share.

    The batches keep the files' order, so that their joined tables do not depend on the split.
    """

    input_spec = _SplitSubjectsInputSpec
    output_spec = _SplitSubjectsOutputSpec

    def _run(self, out: OutputFolder) -> dict[str, Any]:
        files = list(self.inputs.in_files)
        return self._split(out, files, read_design(self.inputs.design_file, len(files)))

    def _split(self, out: OutputFolder, files: list[str], design: pd.DataFrame) -> dict[str, Any]:
        records = OutputFolder(out.folder)
        names = common_regions(files, records, self.inputs.analysis)
        size = self._given("batch_size", default_batch_size(len(names)))
        batches = batch_rows(design["participant_id"].tolist(), size)
        return {
            "file_batches": [[files[row] for row in rows] for rows in batches],
            "design_files": [
                out.table(_BATCH_DESIGN, design.iloc[rows], {"batch": str(number)})
                for number, rows in enumerate(batches)
            ],
            "common_regions_file": out.table(_COMMON_REGIONS, pd.DataFrame({"name": names})),
            "records": records.close(),
        }


def join_tables(paths: Sequence[str], target: Path) -> str:
    """Write tables with one header one after another, without holding them in memory."""
    headers = []
    with whole_file(target) as scratch, scratch.open("wb") as joined:
        for path in paths:
            with open(path, "rb") as part:
                headers.append(part.readline())
                if headers[-1] != headers[0]:
                    raise InputError(f"has other columns than {paths[0]}; join like tables.", path)
                if len(headers) == 1:
                    joined.write(headers[0])
                shutil.copyfileobj(part, joined)
    return str(target)


class _JoinTablesInputSpec(StageInputSpec):
    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="Tables of one kind from the batches, in order."
    )


class _JoinTablesOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="The joined table, named like the first.")


class JoinTables(Stage):
    """Join the batches' tables under the first one's name and sidecar, with all their warnings."""

    input_spec = _JoinTablesInputSpec
    output_spec = _JoinTablesOutputSpec

    def _run(self, out: OutputFolder) -> dict[str, Any]:
        files = self.inputs.in_files
        sidecars = [read_sidecar(path) for path in files]
        caveats = dict.fromkeys(text for part in sidecars for text in part.get("Warnings", ()))
        first = Path(files[0])
        kind = Output(first.stem, "Tables joined.", extension=first.suffix)
        target = out.claim(kind, **{**sidecars[0], "Warnings": list(caveats)})
        return {"out_file": join_tables(files, target)}
