"""Join the indices of many runs into one design, and find the matrices that they list."""

import os
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from nipype_spn.errors import InputError, warn
from nipype_spn.outputs.hdf5 import places_of, read_packed, split_place
from nipype_spn.outputs.reader import read_output, stored_header
from nipype_spn.outputs.stamps import checksum
from nipype_spn.outputs.writer import file_name
from nipype_spn.readers.bids import leading_entities
from nipype_spn.readers.runs import ENTITY_OF_FACTOR
from nipype_spn.readers.tables.subjects import bare_label, subject_key
from nipype_spn.stats.design import BAND_COLUMNS
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.band_series import BAND_SERIES_COLUMN, places_in
from nipype_spn.study.matching import label_in_names, require_own_files, subject_in
from nipype_spn.study.shortfalls import judge_late_events
from nipype_spn.study.tables import BAND_SERIES, INDEX, MEASURES, RUN_MEASURES

_NUMBERS = {*BAND_COLUMNS, *MEASURES, *RUN_MEASURES}


def design_from_indices(
    indices: Sequence[str],
    matrices: Sequence[str],
    subjects: Sequence[str] | None,
    series: Sequence[str],
) -> pd.DataFrame:
    """Return a row per matrix: its subject, what its index says, its run's factors, its files."""
    tables = [read_output(path, texts=set(stored_header(path)) - _NUMBERS) for path in indices]
    subjects = _subjects(indices, tables, subjects)
    require_own_files(indices, subjects)
    tables = judge_late_events(tables, indices)
    beside = (path.replace(file_name(INDEX), file_name(BAND_SERIES)) for path in indices)
    places = places_in(
        series or [own for own in beside if own not in indices and Path(own).is_file()]
    )
    finder, parts = _Finder(matrices), []
    for path, index, subject in zip(map(Path, indices), tables, subjects, strict=True):
        index = index.dropna(subset="file").drop(columns=SUBJECT, errors="ignore")
        if index["condition"].notna().any():
            index = index.dropna(subset="condition")
        entities = leading_entities(path.name)
        named = {
            n: entities[key]
            for n, key in ENTITY_OF_FACTOR.items()
            if key in entities and n not in index
        }
        listed = index.reindex(columns=["file", "checksum"]).itertuples(index=False)
        files = []
        for name, content in listed:
            file, member = split_place(name)
            found = finder.find(path.with_name(file), content)
            files.append(f"{found}#{member}" if member else found)
        if "checksum" in index:
            index[BAND_SERIES_COLUMN] = index["checksum"].map(places)
        index = index.drop(columns=["file", "checksum"], errors="ignore").assign(
            **named, file=files
        )
        parts.append(index.assign(**{SUBJECT: subject})[[SUBJECT, *index]])
    design = pd.concat(parts, ignore_index=True).dropna(axis=1, how="all")
    require_own_files(list(design["file"]), design[SUBJECT])
    if (
        series
        and (lacking := design.reindex(columns=[BAND_SERIES_COLUMN]).isna().any(axis=1)).any()
    ):
        raise InputError(
            "has no series among series_files; give each run's series_file, or none.",
            design["file"][lacking.idxmax()],
        )
    for path in design["file"][design["file"].duplicated()]:
        raise InputError("is listed twice; give each run once, and each its own outputs.", path)
    return design


def _subjects(
    indices: Sequence[str], tables: Sequence[pd.DataFrame], given: Sequence[str] | None
) -> list[str]:
    """Take each run's subject from ``given``, its index or its name; refuse a contradiction."""
    named = [
        (str(table[SUBJECT].iloc[0]), "") if SUBJECT in table else subject_in(Path(path).name)
        for path, table in zip(indices, tables, strict=True)
    ]
    if given is not None:
        own = ["_".join(filter(None, found or ())) for found in named]
        _require_agreement(indices, named, own, given)
        return list(given)
    tails: dict[str, tuple[str, str]] = {}
    for path, found in zip(indices, named, strict=True):
        if found is None:
            raise InputError(
                "has no sub-<label> in its name; set participant_id on the stage that made it, or "
                "set participant_ids here.",
                path,
            )
        if (first := tails.setdefault(found[0], (found[1], path)))[0] != found[1]:
            raise InputError(
                f"and {first[1]} could be one subject or two; set participant_id on the stage that "
                "made them, or set participant_ids here.",
                path,
            )
    return [found[0] for found in named if found]


def _require_agreement(
    indices: Sequence[str],
    named: Sequence[tuple[str, str] | None],
    full: Sequence[str],
    given: Sequence[str],
) -> None:
    """Let labels be exchanged for wholly new ones, one for one, and for nothing else."""
    runs = [
        (path, subject_key(found[0]), subject_key(whole), subject)
        for path, found, whole, subject in zip(indices, named, full, given, strict=True)
        if found is not None
    ]
    keys = {own: {subject_key(own), label_in_names(bare_label(own)).casefold()} for own in given}
    others = [run for run in runs if not keys[run[3]] & {run[1], run[2]}]
    if not others:
        return
    olds, pairs = {run[2] for run in runs}, {(run[2], run[3]) for run in runs}
    reused = set().union(*keys.values()) & (olds | {run[1] for run in runs})
    if reused or not len(olds) == len(pairs) == len({new for _, new in pairs}):
        raise InputError(
            f"is another subject's than {others[0][3]}, which participant_ids gives it; list both "
            "in the same order, or leave participant_ids out.",
            others[0][0],
        )
    warn(f"participant_ids renames every subject, such as {others[0][3]} for {others[0][0]}.")


def _checksums(path: str) -> set[str]:
    """Return what the index says of each matrix in a file."""
    if (places := places_of(path)) == [path]:
        return {checksum(Path(path).read_bytes())}
    return {checksum(read_packed(place)[0].tobytes()) for place in places}


class _Finder:
    """Find a matrix beside its index or, if it was moved or renamed, by its content or name."""

    def __init__(self, matrices: Sequence[str]) -> None:
        self._paths = dict.fromkeys(map(os.path.abspath, matrices))
        self._checksums = cache(_checksums)

    @cached_property
    def _by_checksum(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for path in self._paths:
            for content in self._checksums(path):
                found[content].append(path)
        return found

    def find(self, beside: Path, content: Any) -> str:
        path = os.path.abspath(beside)
        if path in self._paths and (pd.isna(content) or content in self._checksums(path)):
            return path
        alike = list(self._paths) if pd.isna(content) else self._by_checksum.get(content, [])
        named = [own for own in alike if Path(own).name == beside.name]
        if len(found := named if len(alike) > 1 or pd.isna(content) else alike) != 1:
            raise InputError(
                "is in an index file but not among the matrices, or was overwritten; take both "
                "from the same runs, and give each run a participant_id or a folder of its own.",
                beside,
            )
        return found[0]
