"""Put sets of files into the output folder; a set counts only once its receipt is there."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from nipype_spn.errors import InputError
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import EXCLUSIONS
from nipype_spn.outputs.links import link_to_published, stale_links
from nipype_spn.outputs.locks import alone_in
from nipype_spn.outputs.reader import read_output, read_sidecar
from nipype_spn.outputs.writer import (
    SCRATCH_PREFIX,
    VERSIONS,
    file_name,
    same_content,
    sidecar_of,
    whole_file,
    write_json,
)

_RECEIPT = "files.json"


def publish(
    files: Iterable[Path],
    receipt: Path,
    prefix: str,
    record: Mapping[str, Any],
    *,
    link: bool = False,
) -> None:
    """Copy files beside ``receipt``, drop those that it alone listed before, and rewrite it.

    With ``link``, the cache gives its files up for links, so the folder must be one that lasts.
    """
    with alone_in(receipt.parent):
        copies = _publish(files, receipt, prefix, record)
        if link:
            link_to_published(copies)


def publish_model(
    files: Sequence[Path], receipt: Path, record: Mapping[str, Any], *, link: bool = False
) -> None:
    """Publish a model's files under its label, with their tables of exclusions made into one."""
    tables = [path for path in files if path.name.endswith(file_name(EXCLUSIONS))]
    out, replaced = Outputs(), {*tables, *map(sidecar_of, tables)}
    if tables:
        out.table(EXCLUSIONS, merged_exclusions(map(read_output, tables)))
    caveats = [text for path in tables for text in read_sidecar(path).get("Warnings", [])]
    with tempfile.TemporaryDirectory() as scratch:
        merged = out.save(scratch, Warnings=list(dict.fromkeys(caveats)))
        kept = [path for path in files if path not in replaced]
        prefix = receipt.name.removesuffix(_RECEIPT)
        publish([*kept, *map(Path, merged)], receipt, prefix, record, link=link)


def merged_exclusions(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Join the stages' tables of exclusions, with each row once."""
    return pd.concat(tables).astype(object).drop_duplicates(ignore_index=True)


def model_receipt(output_dir: Path, label: str) -> Path:
    """Return the receipt of a model's files."""
    return output_dir / "group" / f"model-{label}_{_RECEIPT}"


def _publish(
    files: Iterable[Path], receipt: Path, prefix: str, record: Mapping[str, Any]
) -> dict[Path, Path]:
    folder = receipt.parent
    sources: dict[str, Path] = {}
    for source in files:
        if sources.setdefault(prefix + source.name, source) != source:
            raise RuntimeError(f"two outputs are named {source.name}")
    earlier = read_sidecar(receipt).get("Files", [])
    changed = [name for name, source in sources.items() if not same_content(source, folder / name)]
    stale = [name for name in earlier if name not in sources and Path(name).name == name]
    if changed or stale:
        write_json(receipt, {**VERSIONS, "Complete": False, "Files": sorted({*earlier, *sources})})
    for name in changed:
        with whole_file(folder / name) as scratch:
            shutil.copyfile(sources[name], scratch)
            # The cache judges a large file by its time stamp, and will see it through a link.
            status = sources[name].stat()
            with suppress(OSError):
                os.utime(scratch, ns=(status.st_atime_ns, status.st_mtime_ns))
    for link in stale_links(sources.values()):
        raise InputError("leads to an output that changed meanwhile; run this again.", link)
    for name in stale:
        (folder / name).unlink(missing_ok=True)
    # What a killed command left of these files; another command may be writing others.
    for scratch in folder.glob(f"{SCRATCH_PREFIX}*"):
        if scratch.name.split("-", 2)[-1] in {*sources, *stale, receipt.name}:
            scratch.unlink(missing_ok=True)
    write_json(receipt, {**VERSIONS, "Complete": True, **record, "Files": list(sources)})
    # Even unchanged, it is now the set written last.
    receipt.touch()
    resolved = folder.resolve()
    return {source: resolved / name for name, source in sources.items()}


def withdraw(receipt: Path) -> None:
    """Mark a set as out of date, so that it is not used if what should replace it fails."""
    if files := read_sidecar(receipt).get("Files"):
        write_json(receipt, {**VERSIONS, "Complete": False, "Files": files})
