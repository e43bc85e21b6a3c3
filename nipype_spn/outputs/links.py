"""Let a cache hold links to the files that it has published, in place of second copies.

Only a folder that asks for it gets links. It must be searched for :func:`stale_links` before its
files are used again, since the published ones may have been edited, replaced or deleted.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from nipype_spn.outputs.reader import read_json
from nipype_spn.outputs.stamps import quick_stamp
from nipype_spn.outputs.writer import SCRATCH_PREFIX, write_json

#: The stamp that each linked file had when it was published.
_LEDGER = "_links.json"


def allow_links(folder: Path) -> None:
    """Mark a folder whose files were all just written or found to be right."""
    linked = (path for path in folder.iterdir() if path.is_symlink() and path.exists())
    write_json(folder / _LEDGER, {path.name: quick_stamp(path) for path in linked})


def stale_links(files: Iterable[Path]) -> list[Path]:
    """List those of some files that are links, and no longer lead to what they replaced."""
    stale, ledger = [], cache(_stamps_in)
    for path in files:
        if (was := ledger(path.parent).get(path.name)) and path.is_symlink():
            stale += [] if path.exists() and quick_stamp(path) == was else [path]
    return stale


def link_to_published(copies: Mapping[Path, Path]) -> None:
    """Replace files by links to their copies, where their folders allow it."""
    folders = defaultdict(list)
    for source in copies:
        if not source.is_symlink():
            folders[source.parent].append(source)
    for folder, sources in folders.items():
        if not (folder / _LEDGER).exists():
            continue
        stamps = {source.name: quick_stamp(copies[source]) for source in sources}
        write_json(folder / _LEDGER, _stamps_in(folder) | stamps)
        scratch, start = folder / f"{SCRATCH_PREFIX}link", folder.resolve()
        # A file system without links keeps the copies.
        with suppress(OSError):
            scratch.unlink(missing_ok=True)
            for source in sources:
                scratch.symlink_to(os.path.relpath(copies[source], start))
                scratch.replace(source)


def _stamps_in(folder: Path) -> dict[str, str]:
    return read_json(folder / _LEDGER) if (folder / _LEDGER).exists() else {}
