"""Open a lab's matrices with the design that describes them, and its long tables."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from nipype_spn.errors import InputError
from nipype_spn.outputs.hdf5 import places_of, split_place
from nipype_spn.outputs.reader import output_parts, read_output, read_sidecar, stored_header
from nipype_spn.outputs.writer import Parts, sidecar_of
from nipype_spn.readers.tables.tables import numeric_column, read_table, unify_levels
from nipype_spn.settings import ModelSettings
from nipype_spn.stats.design import BAND_COLUMNS, prepare_design
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.atlas import numbered_regions
from nipype_spn.study.band_series import stored_series
from nipype_spn.study.cells import blaming_design
from nipype_spn.study.connectomes import Connectomes
from nipype_spn.study.edges import read_edges
from nipype_spn.study.matching import SPELLINGS, listed_files, match_rows
from nipype_spn.study.tables import MEASURES, RUN_MEASURES
from nipype_spn.study.weights import IMPORTED_AS, WEIGHTS, kinds_in, require_one_kind

_NUMERIC_KEYS = ("cost_min", "cost_max", "beta_a", "beta_b")


def matrices_in(files: Sequence[str], design_file: str | None) -> list[str]:
    """List the matrices in some files; of an HDF5 file's, only those that the design names."""
    places = [place for file in files for place in places_of(file)]
    if design_file is None or places == list(files):
        return places
    entries = read_table(design_file, required=[SUBJECT]).get("file", pd.Series()).dropna()
    named: dict[object, set[str | None]] = defaultdict(set)
    for file, name in map(split_place, listed_files(entries, Path(design_file).parent)):
        for key in _keys_of(file):
            named[key].add(name)

    def is_wanted(file: str, name: str | None) -> bool:
        wanted = next((named[key] for key in _keys_of(file) if key in named), {None})
        return name is None or bool({name, None} & wanted)

    return [own for own in places if is_wanted(*split_place(own))]


def _keys_of(file: str) -> list[object]:
    """List what a file may be known by; the last key stands for any file, as it may be renamed."""
    return [*enumerate(spell(Path(file)) for spell in SPELLINGS), None]


def read_design(
    path: str | Path, files: Sequence[str] | None = None, model: ModelSettings | None = None
) -> pd.DataFrame:
    """Read a design as text, but for its measures; with ``files``, in their order."""
    columns = model.columns if model else ()
    table = read_table(path, required=[SUBJECT], optional=columns)
    for name in table.columns.intersection([*MEASURES, *RUN_MEASURES, *BAND_COLUMNS]):
        table[name] = numeric_column(table, name, path)
    for name in table.columns.intersection(columns).difference([*MEASURES, *BAND_COLUMNS]):
        table[name] = unify_levels(table[name])
    table.attrs.clear()
    with blaming_design(path):
        table = prepare_design(table, ModelSettings())
    return table if files is None else match_rows(files, table, path)


def read_connectomes(
    files: Sequence[str], design: pd.DataFrame | None, regions: pd.DataFrame | None = None
) -> Connectomes:
    """Read matrices whose design is in their order; without one, each is known by its file."""
    design = pd.DataFrame({"file": files}) if design is None else design
    stated = _stated_weights(design)
    if IMPORTED_AS in design:
        require_one_kind(kinds_in(design), files)
    edges, names, other = read_edges(
        files, [] if regions is None else list(regions["name"]), stated
    )
    if other:
        design = design.assign(**{WEIGHTS: "other"})
    elif any(stated):
        design = design.drop(columns=WEIGHTS)
    regions = numbered_regions(names) if regions is None else regions
    return Connectomes(edges, design, regions, files, _series=stored_series(design, names))


def _stated_weights(design: pd.DataFrame) -> list[Any]:
    """Return what the design says each file holds; a column of numbers is a covariate."""
    entries = design.reindex(columns=[WEIGHTS])[WEIGHTS]
    if pd.to_numeric(entries.dropna(), errors="coerce").notna().all():
        return []
    return [None if pd.isna(entry) else entry.lower() for entry in entries]


def long_table_parts(path: str | Path, required: Sequence[str]) -> Parts:
    """Open a table as :func:`read_long_table` does; one of ours is then read a part at a time."""
    with suppress(InputError):
        facts = read_sidecar(path)
        if "FormatVersion" in facts and {SUBJECT, "value", *required} <= {*stored_header(path)}:
            return Parts(partial(output_parts, path))
    table = read_long_table(path, required)
    return Parts(lambda: [table])


def read_long_table(path: str | Path, required: Sequence[str] = ()) -> pd.DataFrame:
    """Read a table with ``participant_id`` and a numeric ``value``, ours or a lab's own."""
    wanted = [SUBJECT, "value", *required]
    # The JSON beside a lab's own table is not one of our sidecars.
    with suppress(InputError, KeyError):
        if sidecar_of(Path(path)).exists() and set(wanted) <= set(table := read_output(path)):
            return table
    table = read_table(path, required=wanted)
    for name in table.columns.intersection(["value", *_NUMERIC_KEYS]):
        table[name] = numeric_column(table, name, path)
    return table
