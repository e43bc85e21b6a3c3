"""BIDS file names, and the inheritance principle, on plain folder listings."""

import os
import re
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from nipype_spn.errors import InputError
from nipype_spn.outputs.reader import read_json
from nipype_spn.outputs.writer import sidecar_of

# A description may quote a threshold, as in desc-scrubbing.5; labels are compared without dots.
_NAME = re.compile(r"((?:[A-Za-z]+-[A-Za-z0-9+]+_|desc-[A-Za-z0-9+.]+_)*)([A-Za-z0-9]+)(\..+)")
_SUBJECT = re.compile(r"sub-[A-Za-z0-9+]+")
_RUN_FOLDERS = ("sub-*/", "sub-*/func/", "sub-*/ses-*/", "sub-*/ses-*/func/")
_SETTLED_SECONDS = 5
_INDEX_ENTITIES = ("run", "echo", "res")
_OWN_SPACES = {
    "t1w", "t2w", "anat", "func", "run", "session", "subject", "boldref", "sbref", "orig",
    "individual", "scanner", "native", "fsnative", "acpc",
}  # fmt: skip
NIFTI = (".nii", ".nii.gz")
#: The entities that tell one acquisition from another.
ONE_ACQUISITION = ("sub", "ses", "task", "run")


@dataclass(frozen=True)
class BidsFile:
    """A file whose name is entities, a suffix and an extension."""

    path: Path
    entities: Mapping[str, str]
    suffix: str
    extension: str

    def applies_to(self, entities: Mapping[str, str], ignoring: Iterable[str] = ()) -> bool:
        """Tell whether each entity of this file is among those of another."""
        return all(
            same_value(key, value, entities.get(key))
            for key, value in self.entities.items()
            if key not in ignoring
        )


def parse_name(path: Path) -> BidsFile | None:
    """Split a file's name; ``None`` where it is no BIDS name.

    Examples
    --------
    >>> found = parse_name(Path("sub-01_cohort-2_bold.dtseries.nii"))
    >>> found.entities, found.suffix, found.extension
    ({'sub': '01', 'cohort': '2'}, 'bold', '.dtseries.nii')
    """
    if (parts := _NAME.fullmatch(path.name)) is None:
        return None
    return BidsFile(path, leading_entities(parts[1].replace(".", "")), parts[2], parts[3])


def leading_entities(name: str) -> dict[str, str]:
    """Return the ``key-value`` parts of a name."""
    return dict(re.findall(r"(?:^|(?<=_))([A-Za-z]+)-([A-Za-z0-9+]+)(?=_|\.|$)", name))


def canonical(key: str, value: str) -> str:
    """Spell an index without its padding, as ``run-01`` and ``run-1`` are one run."""
    if key == "desc":
        return value.replace(".", "")
    return str(int(value)) if key in _INDEX_ENTITIES and value.isdecimal() else value


def same_value(key: str, first: str | None, second: str | None) -> bool:
    """Compare two values of an entity; ``None`` stands for its absence."""
    if first is None or second is None:
        return first is second
    return canonical(key, first) == canonical(key, second)


def is_template(space: str | None) -> bool:
    """Tell a space that subjects share from one of a subject's own."""
    return space is not None and space.casefold() not in _OWN_SPACES


def require_content(path: Path) -> Path:
    """Refuse a link whose target is absent, as DataLad leaves before ``datalad get``."""
    if not path.exists():
        if path.is_symlink():
            raise InputError("is a link to content not fetched; run `datalad get` on it.", path)
        raise InputError("does not exist; check the path.", path)
    return path


class Dataset:
    """Folders that describe one study, from the least to the most specific, listed once each."""

    def __init__(self, roots: Sequence[Path], run_folders: Sequence[str] = ()) -> None:
        self.roots = list(dict.fromkeys(roots))
        self._run_folders = (*_RUN_FOLDERS, *run_folders)
        self._listings: dict[Path, list[BidsFile]] = {}
        #: What the folders listed so far hold under names that are not BIDS.
        self.unparsed: list[Path] = []

    def files_in(self, folder: Path) -> list[BidsFile]:
        """List the BIDS files of a folder, links without content included."""
        if folder not in self._listings:
            self._listings[folder], unparsed = _listing(folder)
            self.unparsed += unparsed
        return self._listings[folder]

    def subject_folders(self) -> set[str]:
        """Name the subjects that have a folder among the runs, be it empty."""
        names = (path.name for path in self.roots[-1].glob("sub-*/"))
        return set(filter(_SUBJECT.fullmatch, names))

    def subject_files(self) -> list[BidsFile]:
        """List the subjects' files in every folder that may hold a run."""
        root = self.roots[-1]
        folders = [root, *(folder for own in self._run_folders for folder in root.glob(own))]
        files = (file for folder in folders for file in self.files_in(folder))
        return [file for file in files if "sub" in file.entities]

    def inherited(self, source: BidsFile, suffix: str, extensions: Sequence[str]) -> list[BidsFile]:
        """List the files that apply to ``source``, the one that takes precedence last."""
        folders = [folder for root in self.roots for folder in _levels(root, source.entities)]
        found = []
        for folder in dict.fromkeys([*folders, source.path.parent]):
            level = [
                candidate
                for candidate in self.files_in(folder)
                if candidate.suffix == suffix
                and candidate.extension in extensions
                and candidate.applies_to(source.entities)
            ]
            found += sorted(level, key=lambda candidate: len(candidate.entities))
        return found

    def beside(
        self,
        source: BidsFile,
        names: Collection[tuple[str | None, str]],
        extensions: Sequence[str] = (".tsv",),
        equal: Sequence[str] = ONE_ACQUISITION,
    ) -> Path | None:
        """Find a file of the same acquisition in its folder, by any of some (desc, suffix)."""
        fitting = [
            other
            for other in self.files_in(source.path.parent)
            if (other.entities.get("desc"), other.suffix) in names
            and other.extension in extensions
            and other.applies_to(source.entities, ignoring=["desc"])
            and all(same_value(k, other.entities.get(k), source.entities.get(k)) for k in equal)
        ]
        return most_specific(sorted(fitting, key=lambda other: len(other.entities)), source)

    def metadata(self, source: BidsFile, suffix: str) -> dict[str, Any]:
        """Merge the sidecars that apply to ``source``."""
        merged: dict[str, Any] = {}
        own = source.extension.removesuffix(".gz").rpartition(".")[0] + ".json"
        for sidecar in self.inherited(source, suffix, (".json", own)):
            merged |= read_json(require_content(sidecar.path))
        return merged

    def own_sidecar(self, source: BidsFile) -> dict[str, Any]:
        """Read the sidecar of a file's own name, be that a BIDS name or not."""
        sidecar = sidecar_of(source.path)
        return read_json(require_content(sidecar)) if os.path.lexists(sidecar) else {}

    def generated_by(self) -> str:
        """Return the name of the tool that wrote the runs, where their folder gives it."""
        try:
            description = read_json(self.roots[-1] / "dataset_description.json")
            return str(description["GeneratedBy"][0]["Name"])
        except (InputError, LookupError, TypeError):
            return ""

    def top_file(self, name: str) -> Path | None:
        """Find a file such as ``participants.tsv``; the raw folder's comes first."""
        return next((root / name for root in self.roots if os.path.lexists(root / name)), None)


def most_specific(candidates: Sequence[BidsFile], source: BidsFile) -> Path | None:
    """Take the last of some candidates, unless one beside it fits as well."""
    if not candidates:
        return None
    best = candidates[-1]
    for other in candidates[:-1]:
        as_specific = len(other.entities) >= len(best.entities)
        if other.path.parent == best.path.parent and (
            as_specific or not other.applies_to(best.entities)
        ):
            raise InputError(
                f"fits both {other.path.name} and {best.path.name}; remove or rename one of them.",
                source.path,
            )
    return best.path


def _listing(folder: Path) -> tuple[list[BidsFile], list[Path]]:
    """List a folder's BIDS files, and all else in it."""
    if not folder.is_dir():
        return [], []
    # Each run's stage looks through the study's top folder, which may hold thousands of subjects.
    # One that has just changed could change again under the same time stamp.
    status = folder.stat()
    settled = time.time() - status.st_ctime > _SETTLED_SECONDS
    return (_parsed if settled else _parsed.__wrapped__)(folder, status.st_ino, status.st_ctime_ns)


@lru_cache(maxsize=16)
def _parsed(folder: Path, *_stamp: int) -> tuple[list[BidsFile], list[Path]]:
    parsed = {path: parse_name(path) for path in map(folder.joinpath, sorted(os.listdir(folder)))}
    return list(filter(None, parsed.values())), [path for path in parsed if not parsed[path]]


def _levels(root: Path, entities: Mapping[str, str]) -> list[Path]:
    folders = [root]
    for key in ("sub", "ses"):
        if key in entities:
            folders.append(folders[-1] / f"{key}-{entities[key]}")
    return [*folders, folders[-1] / "func"]
