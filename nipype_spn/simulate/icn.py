"""A rest and N-back study with known networks, laid out as fMRIPrep would leave it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage, stats

from nipype_spn.ica.screening import brain_edge
from nipype_spn.outputs.writer import write_json, write_table
from nipype_spn.simulate import fmriprep

CONDITIONS = ("1-back", "2-back", "3-back")
_TR = 2.0
_REST_VOLUMES, _TASK_VOLUMES = 150, 200
_NOISE = 1.0  # percent of the mean, as are all amplitudes here
_WARP_MM = 2.5


@dataclass(frozen=True)
class IcnTruth:
    """What was planted in a simulated study of intrinsic networks.

    Attributes
    ----------
    mask : ndarray of bool, shape (x, y, z)
        The brain.
    affine : ndarray, shape (4, 4)
        From voxels to mm.
    networks : ndarray, shape (voxels, K)
        The group's maps on the voxels of ``mask``, with a peak of about 1.
    artefacts : ndarray, shape (voxels, 2)
        A fast artefact in grey matter, then a slow one along the brain's edge.
    activation : ndarray, shape (3, K)
        Each network's mean activation at each load, in percent. Networks 0 and 1 rise with load.
    lacking : tuple of str
        The subjects without the last network.
    reference_files : tuple of Path
        An image of each network, for ``--icn-reference-maps``.
    """

    mask: np.ndarray
    affine: np.ndarray
    networks: np.ndarray
    artefacts: np.ndarray
    activation: np.ndarray
    lacking: tuple[str, ...]
    reference_files: tuple[Path, ...]


def simulate_icn_study(
    folder: str | Path,
    n_subjects: int = 12,
    *,
    network_files: Sequence[str | Path] = (),
    voxel_mm: float = 6.0,
    seed: int = 0,
) -> IcnTruth:
    """Simulate a rest and N-back study with known resting networks, as fMRIPrep would leave it.

    Each subject's networks are warped versions of the group's, and every fourth subject lacks the
    last. Reaction time, in ``behavior.tsv``, falls with the activation of network 0.

    Parameters
    ----------
    folder : path
        The folder to write into.
    n_subjects : int
        The number of subjects. Each has a rest run and an N-back run, at a TR of 2 s.
    network_files : sequence of paths
        At least four 3D maps to plant, zero outside the brain. By default, six made of blobs.
    voxel_mm : float
        The side of a voxel, in mm.
    seed : int
        Seed of every random draw.

    Returns
    -------
    IcnTruth
        The planted networks, artefacts and activations.
    """
    root, generator = Path(folder), np.random.default_rng(seed)
    volumes, mask, affine = (
        _given_brain(network_files, voxel_mm) if network_files else _toy_brain(voxel_mm)
    )
    count = len(volumes)
    activation = np.tile(np.resize([0.4, 0.4, -0.6, 0.6, 0.0, 0.0], count), (3, 1))
    activation[:, :2] += 0.4 * np.arange(3)[:, None]
    subjects = [f"sub-{number:02d}" for number in range(1, n_subjects + 1)]
    truth = IcnTruth(
        mask=mask,
        affine=affine,
        networks=volumes[:, mask].T,
        artefacts=_artefacts(volumes, mask, voxel_mm),
        activation=activation,
        lacking=tuple(subjects[3::4]),
        reference_files=tuple(root / "truth" / f"planted{k}.nii.gz" for k in range(count)),
    )
    for path, volume in zip(truth.reference_files, volumes, strict=True):
        fmriprep.save_image(path, volume.astype(np.float32), affine)
    if not network_files:
        _write_tissues(root / subjects[0] / "anat" / subjects[0], truth)
    scores = []
    for subject in subjects:
        own = _warp(volumes, voxel_mm, generator)[:, mask].T
        own[:, -1] *= subject not in truth.lacking
        engagement = generator.normal(0, 0.2, count)
        weights = activation + engagement + generator.normal(0, 0.15, activation.shape)
        _write_subject(root, subject, truth, own, weights, generator)
        reaction_time = 1.0 - 0.5 * weights[:, 0].mean() + generator.normal(0, 0.02)
        scores.append((subject, reaction_time, generator.choice([0.9, 1.0])))
    behavior = pd.DataFrame(scores, columns=["participant_id", "reaction_time", "accuracy"])
    write_table(root / "behavior.tsv", behavior)
    groups = np.resize(["a", "a", "b", "b", "b", "a", "b", "a"], n_subjects)
    ages = generator.integers(18, 40, n_subjects)
    write_table(
        root / "participants.tsv", behavior[["participant_id"]].assign(group=groups, age=ages)
    )
    description = {"Name": "Simulated study", "BIDSVersion": "1.9.0", "DatasetType": "derivative"}
    write_json(root / "dataset_description.json", description)
    return truth


def _toy_brain(voxel_mm: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    axis = np.arange(-66, 66.1, voxel_mm)
    points = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1)
    mask = np.linalg.norm(points, axis=-1) < 62
    # Each network is a pair of opposite corners of an icosahedron.
    corners = [np.roll([0, side * 21, 34], turn) for side in (1, -1) for turn in range(3)]
    volumes = [
        sum(np.exp(-np.square(points - end).sum(axis=-1) / (2 * 10**2)) for end in (at, -at))
        for at in corners
    ]
    return np.array(volumes) * mask, mask, nib.affines.from_matvec(voxel_mm * np.eye(3), [-66] * 3)


def _given_brain(
    files: Sequence[str | Path], voxel_mm: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from nilearn.image import concat_imgs, resample_img

    image = resample_img(concat_imgs(files), voxel_mm * np.eye(3), interpolation="nearest")
    volumes = np.moveaxis(image.get_fdata(), -1, 0)
    return volumes / volumes.max(axis=(1, 2, 3), keepdims=True), volumes.any(axis=0), image.affine


def _artefacts(volumes: np.ndarray, mask: np.ndarray, voxel_mm: float) -> np.ndarray:
    points = np.argwhere(mask) * voxel_mm
    points = points - points.mean(axis=0)
    depth = ndimage.distance_transform_edt(mask, sampling=voxel_mm)[mask]
    # Off the edge and between the networks, so that only its spectrum gives it away.
    crowding = np.where((depth > 16) & (depth < 24), volumes[:, mask].max(axis=0), np.inf)
    fast = np.exp(-np.square(points - points[crowding.argmin()]).sum(axis=1) / (2 * 9**2))
    rim = brain_edge(mask, np.full(3, voxel_mm))[mask] & (points[:, 1] > 0.6 * points[:, 1].max())
    return np.column_stack([fast, rim])


def _write_tissues(stem: Path, truth: IcnTruth) -> None:
    """Give the toy brain a ventricle within a core of white matter."""
    voxels = np.moveaxis(np.indices(truth.mask.shape), 0, -1)
    radius = np.linalg.norm(nib.affines.apply_affine(truth.affine, voxels), axis=-1)
    for label, tissue in (("CSF", radius < 10), ("WM", (radius >= 10) & (radius < 22))):
        path = Path(f"{stem}_space-{fmriprep.SPACE}_label-{label}_probseg.nii.gz")
        fmriprep.save_image(path, tissue.astype("f4"), truth.affine)


def _warp(volumes: np.ndarray, voxel_mm: float, generator: np.random.Generator) -> np.ndarray:
    shape = volumes.shape[1:]
    field = generator.normal(size=(3, *shape))
    field = ndimage.gaussian_filter(field, (0, *[18 / voxel_mm] * 3), mode="wrap")
    where = np.indices(shape) + field * _WARP_MM / voxel_mm / field.std()
    return np.array([ndimage.map_coordinates(volume, where, order=1) for volume in volumes])


def _slow(volumes: int, count: int, generator: np.random.Generator) -> np.ndarray:
    series = ndimage.gaussian_filter1d(generator.normal(size=(volumes, count)), 1.5, axis=0)
    return stats.zscore(series)


def _write_subject(
    root: Path,
    subject: str,
    truth: IcnTruth,
    networks: np.ndarray,
    weights: np.ndarray,
    generator: np.random.Generator,
) -> None:
    from nilearn.glm.first_level import compute_regressor

    stem = root / subject / "func" / subject
    order = np.concatenate([generator.permutation(CONDITIONS) for _ in range(3)])
    events = pd.DataFrame({"onset": 6 + 44.0 * np.arange(9), "duration": 30.0, "trial_type": order})
    write_table(Path(f"{stem}_task-nback_events.tsv"), events)
    seconds = _TR / 2 + _TR * np.arange(_TASK_VOLUMES)
    blocks = [events.loc[order == name, "onset"].to_numpy() for name in CONDITIONS]
    responses = np.hstack(
        [compute_regressor((at, [30] * 3, [1] * 3), "spm", seconds)[0] for at in blocks]
    )
    count = networks.shape[1]
    courses = {
        "rest": 1.5 * _slow(_REST_VOLUMES, count, generator),
        "nback": responses @ weights + 0.1 * _slow(_TASK_VOLUMES, count, generator),
    }
    for task, course in courses.items():
        volumes = len(course)
        phase = 2 * np.pi * (0.19 * _TR * np.arange(volumes) + generator.random())
        nuisance = np.column_stack([2 * np.sin(phase), _slow(volumes, 1, generator)])
        confounds = _confounds(volumes, generator)
        percent = course @ networks.T + nuisance @ truth.artefacts.T
        percent += confounds[["white_matter"]].to_numpy() * 0.5
        percent += _NOISE * generator.standard_normal(percent.shape, dtype=np.float32)
        bold = np.zeros((*truth.mask.shape, volumes), np.int16)
        bold[truth.mask] = np.rint(1000 + 10 * percent.T)
        run, timing = Path(f"{stem}_task-{task}"), {"RepetitionTime": _TR, "StartTime": _TR / 2}
        fmriprep.save_run(run, bold, truth.mask, truth.affine, timing, confounds)


def _confounds(volumes: int, generator: np.random.Generator) -> pd.DataFrame:
    table = fmriprep.motion_terms(generator.normal(0, 0.01, (volumes, 6)) / fmriprep.TO_MM)
    table["white_matter"], table["csf"] = _slow(volumes, 2, generator).T
    table["cosine00"] = np.cos(np.pi * (np.arange(volumes) + 0.5) / volumes)
    return table.assign(framewise_displacement=fmriprep.displacement)
