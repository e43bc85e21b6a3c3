"""An N-back study in which known edges are lost and gained as the load rises."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from scipy.cluster.vq import kmeans2, vq

from nipype_spn.outputs.writer import write_json, write_table
from nipype_spn.simulate.fmriprep import SPACE, write_run

CONDITIONS = ("0back", "1back", "2back", "3back")
REPETITION_TIME = 2.0
_BLOCK_VOLUMES, _BLOCKS_PER_CONDITION, _LEAD_VOLUMES = 30, 2, 4
_MODULES = 4
# Shares of a region's variance: common to the brain, to its module, and at most to its partner.
_GLOBAL, _MODULE, _PLANTED = 0.08, 0.25, 0.55


@dataclass(frozen=True)
class PlantedStudy:
    """A simulated N-back study's files, and its truth.

    Attributes
    ----------
    root : Path
        The folder, for the command's ``INPUT``.
    atlas : Path
        The label image, for ``--atlas``.
    behavior : Path
        Each subject's ``response_time``, in seconds, for ``--behavior``.
    planted : DataFrame
        A row per edge that changes with load: ``node_a``, ``node_b``, and ``sign``, which is 1 if
        it is gained and -1 if it is lost.
    """

    root: Path
    atlas: Path
    behavior: Path
    planted: pd.DataFrame


def simulate_nback(
    root: str | Path, *, subjects: int = 20, runs: int = 2, regions: int = 48, seed: int = 0
) -> PlantedStudy:
    """Simulate an N-back study in which known edges change with load, as fMRIPrep would leave it.

    A run has two blocks of 60 s for each of ``0back`` to ``3back``, at a TR of 2 s, in 10 mm
    voxels. Subjects with stronger connectivity respond faster; ``group`` and ``age`` do nothing.

    Parameters
    ----------
    root : path
        The folder to write into.
    subjects : int
        The number of subjects.
    runs : int
        The number of runs of each.
    regions : int
        The number of regions in the atlas. It must be even, as each has a twin on the other side.
    seed : int
        Seed of every random draw.

    Returns
    -------
    PlantedStudy
        The files, and the planted edges.

    Examples
    --------
    >>> study = simulate_nback("study", subjects=2, runs=1, regions=12)
    >>> study.planted["sign"].tolist()
    [-1, 1, -1, 1]
    """
    root, rng = Path(root).absolute(), np.random.default_rng(seed)
    atlas, table = mirrored_atlas(regions, rng)
    modules = (
        np.argsort(np.argsort(np.repeat(table["y"].to_numpy()[::2], 2), kind="stable"))
        * _MODULES
        // regions
    )
    pairs = np.sort(rng.permutation(regions)[: regions // 6 * 4].reshape(-1, 2), axis=1)
    signs = np.where(np.arange(len(pairs)) % 2, 1, -1)
    atlas_path = root / f"space-{SPACE}_atlas-Simulated_dseg.nii.gz"
    write_table(root / f"space-{SPACE}_atlas-Simulated_dseg.tsv", table)
    atlas.to_filename(atlas_path)

    names, scores = [f"sub-{number:02}" for number in range(1, subjects + 1)], []
    for subject in names:
        strength = rng.uniform(0.6, 1.3)
        for run in range(1, runs + 1):
            order = np.concatenate(
                [rng.permutation(len(CONDITIONS)) for _ in range(_BLOCKS_PER_CONDITION)]
            )
            load = np.r_[np.zeros(_LEAD_VOLUMES), np.repeat(order, _BLOCK_VOLUMES)] / (
                len(CONDITIONS) - 1
            )
            stem = f"{subject}_task-nback_run-{run}"
            series = planted_series(load, modules, pairs, signs, strength, rng)
            image = write_run(root, stem, series, atlas, REPETITION_TIME, rng)
            events = {
                "onset": (_LEAD_VOLUMES + _BLOCK_VOLUMES * np.arange(len(order))) * REPETITION_TIME,
                "duration": _BLOCK_VOLUMES * REPETITION_TIME,
                "trial_type": np.array(CONDITIONS)[order],
            }
            write_table(image.with_name(f"{stem}_events.tsv"), pd.DataFrame(events))
        pace = rng.normal(0.9 - 0.3 * strength, 0.04)
        times = [pace + 0.08 * level + rng.normal(0, 0.03) for level in range(len(CONDITIONS))]
        scores.append((subject, round(np.mean(times), 3)))

    behavior = write_table(
        root / "behavior.tsv",
        pd.DataFrame(scores, columns=["participant_id", "response_time"]),
    )
    people = {
        "participant_id": names,
        "age": rng.integers(20, 70, subjects),
        "group": np.resize(["a", "b"], subjects),
    }
    write_table(root / "participants.tsv", pd.DataFrame(people))
    write_json(
        root / "dataset_description.json",
        {
            "Name": "Simulated N-back study",
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "simulation"}],
        },
    )
    ends = table["name"].to_numpy()[pairs]
    planted = pd.DataFrame({"node_a": ends[:, 0], "node_b": ends[:, 1], "sign": signs})
    write_table(root / "planted_edges.tsv", planted)
    return PlantedStudy(root, atlas_path, behavior, planted)


def planted_series(
    load: np.ndarray,
    modules: np.ndarray,
    pairs: np.ndarray,
    signs: np.ndarray,
    strength: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return ``(volumes, N)`` series in which only the ``pairs`` change with ``load`` (0 to 1).

    A pair trades private for shared variance, so that no other correlation moves.
    """
    volumes, regions = len(load), len(modules)
    shared = np.zeros((volumes, regions))
    partner = np.zeros((volumes, regions))
    for pair, sign in zip(pairs, signs, strict=True):
        shared[:, pair] = _PLANTED * (load if sign > 0 else 1 - load)[:, None]
        partner[:, pair] = rng.normal(size=(volumes, 1))
    return (
        np.sqrt(_GLOBAL * strength) * rng.normal(size=(volumes, 1))
        + np.sqrt(_MODULE * strength) * rng.normal(size=(volumes, modules.max() + 1))[:, modules]
        + np.sqrt(shared) * partner
        + np.sqrt(1 - (_GLOBAL + _MODULE) * strength - shared) * rng.normal(size=(volumes, regions))
    )


def mirrored_atlas(regions: int, rng: np.random.Generator) -> tuple[nib.Nifti1Image, pd.DataFrame]:
    """Cut an ellipsoid the size of the template's brain into left and right twins, at 10 mm."""
    affine = np.diag([10.0, 10, 10, 1])
    affine[:3, 3] = -75, -110, -50
    shape = (16, 19, 14)
    places = apply_affine(affine, np.indices(shape).reshape(3, -1).T)
    inside = (((places - [0, -18, 16]) / [68, 84, 58]) ** 2).sum(axis=1) <= 1
    folded = np.c_[np.abs(places[inside, 0]), places[inside, 1:]]
    centres = kmeans2(folded, regions // 2, minit="++", seed=rng)[0]
    labels = np.zeros(len(places), dtype=np.int16)
    labels[inside] = (
        2 * vq(folded, centres[np.argsort(-centres[:, 1])])[0] + 1 + (places[inside, 0] > 0)
    )
    table = (
        pd.DataFrame(places[inside], columns=list("xyz")).groupby(labels[inside]).mean().round(1)
    )
    table.insert(
        0, "name", [f"Area{place // 2 + 1:02}_{'LR'[place % 2]}" for place in range(regions)]
    )
    return nib.Nifti1Image(labels.reshape(shape), affine), table.reset_index(names="index")
