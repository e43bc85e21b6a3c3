"""Notice when the copies of one node would give their outputs the same names.

Each copy has a folder of its own, but a ``DataSink`` may gather all their files in one. A copy
cannot see the others' inputs, so it claims its name in a folder that they share.
"""

import os
from collections.abc import Mapping
from pathlib import Path

from nipype_spn.errors import warn
from nipype_spn.outputs.locks import alone_in
from nipype_spn.outputs.reader import read_json
from nipype_spn.outputs.stamps import checksum
from nipype_spn.outputs.writer import write_json


def told_apart(entities: Mapping[str, str], source: Path, folder: Path) -> Mapping[str, str]:
    """Return the start of the names for the outputs of ``source``, made in ``folder``."""
    if not (folder / "_node.pklz").exists():
        return entities
    node, name = folder, "_".join(entities)
    if folder.parent.name == "mapflow":
        node = folder.parent.parent
        if _namesake(folder.parent, name, source, folder):
            place = folder.name.removeprefix(f"_{node.name}")
            entities, name = {**entities, f"item-{place}": ""}, f"{name}_item-{place}"
    # Each value of an iterable adds a folder whose name starts with an underscore.
    workflow = next((own for own in node.parents if not own.name.startswith("_")), node.parent)
    if workflow != node.parent and _namesake(workflow, f"{node.name}/{name}", source, node):
        # Labs rely on these names where each subject is sunk to a folder, so they stay.
        warn(
            f"{source.name}: another file of this name gives outputs of the same names. Set "
            "participant_id and factors, or a DataSink that puts all in one folder overwrites them."
        )
    return entities


def _namesake(shared: Path, name: str, source: Path, folder: Path) -> bool:
    """Claim a name, unless another copy holds it for another file."""
    path, own = shared / f"_name-{checksum(name.encode())}.json", os.path.abspath(source)
    with alone_in(shared):
        held = read_json(path) if path.exists() else None
        others = held and held["Folder"] != str(folder) and held["Source"] != own
        # A claim may be left from an earlier run, on files that have moved since.
        if held and others and os.path.exists(held["Source"]):
            return True
        write_json(path, {"Folder": str(folder), "Source": own})
    return False
