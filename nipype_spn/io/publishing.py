"""Put sets of files into the output folder; a set counts only once its receipt is there."""

import filecmp
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from nipype_spn._version import __version__
from nipype_spn.io.catalog.common import FORMAT_VERSION
from nipype_spn.io.stored import read_sidecar
from nipype_spn.io.writer import whole_file, write_json


def publish(files: Iterable[Path], receipt: Path, prefix: str, record: Mapping[str, Any]) -> None:
    """Copy files beside ``receipt``, drop those that it alone listed before, and rewrite it."""
    folder = receipt.parent
    sources: dict[str, Path] = {}
    for source in files:
        if sources.setdefault(prefix + source.name, source) != source:
            raise RuntimeError(f"two outputs are named {source.name}")
    earlier = read_sidecar(receipt).get("Files", [])
    stamp = {"FormatVersion": FORMAT_VERSION, "SoftwareVersion": __version__}
    # An unchanged file keeps its time stamp, and so the cache of whatever reads it.
    changed = [name for name, source in sources.items() if not _same(source, folder / name)]
    stale = [name for name in earlier if name not in sources and Path(name).name == name]
    if earlier and (changed or stale):
        write_json(receipt, {**stamp, "Complete": False, "Files": sorted({*earlier, *sources})})
    for name in changed:
        with whole_file(folder / name) as scratch:
            shutil.copyfile(sources[name], scratch)
    for name in stale:
        (folder / name).unlink(missing_ok=True)
    write_json(receipt, {**stamp, "Complete": True, **record, "Files": list(sources)})


def _same(source: Path, target: Path) -> bool:
    return target.exists() and filecmp.cmp(source, target, shallow=False)
