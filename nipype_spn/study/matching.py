"""Pair files with the rows of a design by what their names say, and by position only otherwise."""

import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from nipype_spn.errors import InputError, warn
from nipype_spn.outputs.hdf5 import split_place
from nipype_spn.outputs.text import file_labels, short_hash
from nipype_spn.readers.bids import canonical, leading_entities
from nipype_spn.readers.layouts.manifest import entity_of
from nipype_spn.readers.tables.subjects import bare_label, subject_key
from nipype_spn.stats.levels import level_text
from nipype_spn.stats.model_matrix import SUBJECT

_ENDINGS = re.compile(r"(\.(1D|[A-Za-z]\w*))+$")
#: Words after a subject's label that tell their runs apart, and so are no part of it.
_RUN_WORD = re.compile(r"(run|ses|session|scan|visit|task|rest|day|bold|func|index)[a-z]*\d*", re.I)

Keys = list[str | None]
#: Ways to tell that two paths are one file, the surest first. Files that were moved keep their
#: names, and perhaps their nearest folders.
SPELLINGS: tuple[Callable[[Path], str], ...] = (
    os.path.realpath,
    lambda path: os.path.join(*path.parts[-2:]),
    os.path.basename,
)


def without_endings(name: str) -> str:
    """Return a file's name without ``.tsv``, ``.nii.gz`` and the like."""
    return _ENDINGS.sub("", name)


def subject_in(name: str) -> tuple[str, str] | None:
    """Return the subject that a name gives, and any words after it that may be part of the label.

    Examples
    --------
    >>> subject_in("sub-CON_01_task-x_index.tsv"), subject_in("sub-1.1_b_index.tsv")
    (('sub-CON_01', ''), ('sub-1.1', 'b'))
    """
    parts = without_endings(name).split("_")
    start = next((at for at, part in enumerate(parts) if re.match("sub-.", part)), None)
    if start is None:
        return None
    words = list(
        itertools.takewhile(
            lambda w: "-" not in w and not _RUN_WORD.fullmatch(w), parts[start + 1 :]
        )
    )
    parts = [parts[start], *words]
    # A label runs on to its first digit, as in sub-CON_01.
    end = next((at for at, part in enumerate(parts) if re.search(r"\d", part)), 0) + 1
    return "_".join(parts[:end]), "_".join(parts[end:])


def label_in_names(text: str) -> str:
    """Spell a subject or a level for a file's name, so that no two are spelled alike."""
    plain = file_labels([text])[text]
    return plain if plain == text else f"{plain}x{short_hash(text)}"


def name_parts(stem: str, labels: Mapping[str, str] | None = None) -> dict[str, str]:
    """Make the start of some outputs' names from a run's subject and factors, and a ``stem``.

    Examples
    --------
    >>> list(name_parts("sub-9_my func", {"participant_id": "s1", "session": "pre"}))
    ['sub-s1', 'ses-pre', 'myfunc']
    """
    added = {}
    for name, level in (labels or {}).items():
        key = "sub" if name == SUBJECT else entity_of(name)
        added[key] = f"{key}-{label_in_names(level.removeprefix(f'{key}-'))}"
    parts = list(added.values())
    for part in stem.split("_"):
        plain = re.sub(r"[^\w+-]", "", part, flags=re.ASCII)
        if part.startswith("sub-") and plain != part:  # Or sub-1.1 would become sub-11.
            plain = (
                part
                if re.fullmatch(r"[\w+.-]+", part, re.ASCII)
                else plain + "x" + short_hash(part)
            )
        parts += [plain] if plain and plain.split("-")[0] not in added else []
    return dict.fromkeys(parts, "")


def match_rows(files: Sequence[str], design: pd.DataFrame, source: str | Path) -> pd.DataFrame:
    """Return the design's rows in the order of the files; refuse names that contradict it."""
    if len(design) != len(files):
        packed = next((file for file in files if split_place(file)[1]), None)
        choose = f", or name the ones to use in a file column, as in {packed}" if packed else ""
        raise InputError(
            f"has {len(design)} rows for {len(files)} matrices; give a row for each{choose}.",
            source,
        )
    labels = {
        column: (named, stated)
        for column, named, stated in _labels(list(map(Path, files)), design, Path(source).parent)
        if (set(named) & set(stated)) - {None}
    }
    order: Sequence[int] = range(len(files))
    if _contradiction(labels, order):
        order = _order_by_label(labels, design) or order
        if clash := _contradiction(labels, order):
            column, file = clash
            raise InputError(
                f"gives {column} {design[column].iloc[order[file]]} for {files[file]}, whose name "
                "says otherwise; mend the design, or give it a file column that names each matrix.",
                source,
            )
        if "file" not in labels:
            warn(f"{source}: is in another order than the matrices, so their names pair them.")
    return design.iloc[order].drop(columns=["file"] * ("file" in labels)).reset_index(drop=True)


def require_own_files(files: Sequence[str], subjects: Iterable[str]) -> None:
    """Refuse a file that is listed for two subjects."""
    owners: dict[str, str] = {}
    for file, subject in zip(files, subjects, strict=True):
        if (first := owners.setdefault(os.path.realpath(file), subject)) != subject:
            raise InputError(
                f"is given for both {first} and {subject}; give each subject their own files. "
                "Stages that run in one folder overwrite each other without a participant_id.",
                file,
            )


def listed_files(entries: Iterable[object], folder: Path) -> list[Path]:
    """Return the paths in the ``file`` column of a design that lies in ``folder``."""
    return [Path(folder, str(text).replace("\\", "/")) for text in entries]


def _labels(
    files: Sequence[Path], design: pd.DataFrame, folder: Path
) -> Iterator[tuple[str, Keys, Keys]]:
    """Yield columns, each with what the files' names say of it and what the rows say."""
    places = list(map(split_place, files))
    if "file" in design:
        listed = listed_files(design["file"], folder)
        # A row may name an HDF5 file, and leave it to its other columns which matrix is meant.
        whole = {path.name for path in listed}
        shown = [
            Path(file) if Path(file).name in whole else path
            for path, (file, _) in zip(files, places, strict=True)
        ]
        for spell in SPELLINGS:
            named, stated = ([str(spell(path)) for path in paths] for paths in (shown, listed))
            if sorted(named) == sorted(stated):
                break
        yield "file", [*named], [*stated]
    subjects = {name: subject_key(name) for name in design[SUBJECT].unique()}
    known = {label_in_names(bare_label(name)).casefold(): key for name, key in subjects.items()}
    known |= {key: key for key in subjects.values()}
    yield SUBJECT, [_subject(path, known) for path in files], list(design[SUBJECT].map(subjects))
    entities = [
        leading_entities(Path(file).name) | leading_entities(name or "") for file, name in places
    ]
    for column in design.columns.drop([SUBJECT, "file"], errors="ignore"):
        key = "band" if column == "scale" else entity_of(str(column))
        if any(key in own for own in entities):
            levels = design[column].map(level_text, na_action="ignore")
            spelled = file_labels(own.removeprefix(f"{key}-") for own in levels.dropna())
            rows = [_level(spelled.get(str(own).removeprefix(f"{key}-")), key) for own in levels]
            said, possible = [_level(own.get(key), key) for own in entities], set(rows)
            yield column, [own if own in possible else None for own in said], rows


def _subject(path: Path, known: Mapping[str, str]) -> str | None:
    for name in (path.name, *(folder.name for folder in path.parents)):
        if found := subject_in(name):
            parts = "_".join(filter(None, found)).split("_")
            keys = [subject_key("_".join(parts[:end])) for end in range(len(parts), 0, -1)]
            return next((known[key] for key in keys if key in known), keys[0])
    return None


def _level(label: str | None, key: str) -> str | None:
    return label and canonical("run", label.casefold().removeprefix("w" * (key == "band")))


def _contradiction(
    labels: Mapping[str, tuple[Keys, Keys]], order: Sequence[int]
) -> tuple[str, int] | None:
    for column, (named, stated) in labels.items():
        for file, row in enumerate(order):
            if named[file] not in (None, stated[row]):
                return column, file
    return None


def _order_by_label(labels: Mapping[str, tuple[Keys, Keys]], design: pd.DataFrame) -> list[int]:
    """Give each file its row; none where the labels leave any doubt."""
    complete = [pair for pair in labels.values() if None not in pair[0]]
    rows = defaultdict(list)
    for row, key in enumerate(zip(*(stated for _, stated in complete), strict=True)):
        rows[key].append(row)
    keys = list(zip(*(named for named, _ in complete), strict=True))
    alike = len(rows) == len(design.drop_duplicates())
    if not alike or Counter(keys) != {key: len(own) for key, own in rows.items()}:
        return []
    return [rows[key].pop(0) for key in keys]
