"""Choose the participant outputs that a group uses, and make sure that none is missing."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from nipype_spn.errors import InputError, InputProblems
from nipype_spn.io.bids import Dataset
from nipype_spn.io.catalog.common import Exclusion
from nipype_spn.io.imaging.atlas import label_of_file
from nipype_spn.io.imaging.named_atlases import atlas_name
from nipype_spn.io.study.absences import absences
from nipype_spn.io.study.discovery import (
    candidate_files,
    manifest_of,
    open_dataset,
    subject_files,
    subject_folders,
)
from nipype_spn.io.study.inspection import collecting
from nipype_spn.io.study.receipts import Receipt, find_receipts, read_receipt
from nipype_spn.io.study.selection import (
    acquisition_filters,
    choose_subjects,
    entity_filters,
    identity,
    in_order,
    passes,
)
from nipype_spn.io.tabular.manifest import read_manifest
from nipype_spn.settings import Settings


@dataclass(frozen=True)
class Gathered:
    """The receipts to use; every subject known; those left out; runs that INPUT no longer has."""

    receipts: list[Receipt]
    subjects: list[str]
    left_out: list[Exclusion]
    orphans: list[Path]


def gather_receipts(input_dir: Path, output_dir: Path, settings: Settings) -> Gathered:
    """Return a receipt for every run of INPUT that the filters ask for."""
    dataset, manifest = open_dataset(input_dir, settings), manifest_of(input_dir, settings)
    found, sources = find_receipts(output_dir), _input_runs(dataset, manifest, settings)
    if not found:
        raise InputError(
            "holds no participant outputs; run the participant level first.", output_dir
        )
    known = [*found.values(), *sources.values()]
    present = {f"sub-{entities['sub']}" for entities in known}
    present |= set() if manifest else subject_folders(dataset)
    subjects, left_out = choose_subjects(present, settings.inputs)
    wanted, filters = set(subjects), entity_filters(settings.inputs)
    found = {
        path: entities
        for path, entities in found.items()
        if f"sub-{entities['sub']}" in wanted and passes(entities, filters)
    }
    found = _of_atlas(found, settings.atlas.atlas, output_dir)
    # Tasks that the participant level was never run on were not asked for.
    if found and "task" not in filters:
        filters["task"] = list({entities.get("task", "none") for entities in found.values()})
    expected = {
        identity(entities): path
        for path, entities in sources.items()
        if f"sub-{entities['sub']}" in wanted and passes(entities, acquisition_filters(filters))
    }
    done = Counter(identity(entities) for entities in found.values())
    problems = [
        f"{path}: has no participant outputs in {output_dir}; run the participant level for it, "
        "or leave it out with --participant-label, --exclude-participant or --filter."
        for run, path in expected.items()
        if run not in done
    ]
    receipts, orphans = [], []
    for path, entities in found.items():
        if sources and identity(entities) not in expected:
            orphans.append(path)
            continue
        with collecting(problems):
            if done[identity(entities)] > 1:
                raise InputError(
                    "is one of several versions of its run; choose with --atlas, --space or "
                    "--filter.",
                    path,
                )
            receipts.append(read_receipt(path))
    if problems or not receipts:
        raise InputProblems(
            problems or [f"{output_dir}: has no run of INPUT that passes the filters; check both."]
        )
    left_out += absences(subjects, known, [] if manifest else subject_files(dataset), filters)
    return Gathered(receipts, sorted(present), left_out, orphans)


def _input_runs(
    dataset: Dataset, manifest: Path | None, settings: Settings
) -> dict[Path, Mapping[str, str]]:
    """Name INPUT's runs without opening them: their content may have been dropped since."""
    if manifest is not None:
        return {run.path: run.entities for run in read_manifest(manifest)}
    files = candidate_files(dataset, settings)
    return {file.path: file.entities for file in files}


def _of_atlas(
    found: dict[Path, dict[str, str]], atlas: str | None, output_dir: Path
) -> dict[Path, dict[str, str]]:
    labels = {path: entities.get("atlas", entities.get("seg")) for path, entities in found.items()}
    present: Sequence[str | None] = list(set(labels.values()))
    if atlas is None:
        if len(present) > 1:
            raise InputError(
                f"holds several atlases ({in_order(present)}); choose one with --atlas.", output_dir
            )
        return found
    label: str | None = (
        atlas if atlas in present else atlas_name(atlas) or label_of_file(Path(atlas))
    )
    # Series keep their own atlas label when a file only lends them names and coordinates.
    if label not in present and len(present) == 1 and Path(atlas).is_file():
        receipt = read_receipt(next(iter(found)))
        label = present[0] if receipt.run.kind != "image" else label
    if found and label not in present:
        raise InputError(
            f"holds no outputs of atlas {label}, only of {in_order(present)}; check --atlas.",
            output_dir,
        )
    return {path: entities for path, entities in found.items() if labels[path] == label}
