"""CIFTI files: dense series, dense label atlases and parcellated series."""

from collections import Counter
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from nibabel.cifti2 import BrainModelAxis, LabelAxis, ParcelsAxis, SeriesAxis

from nipype_spn.errors import InputError
from nipype_spn.readers.nifti import is_cifti, open_image, reading, whole_numbers

_KINDS = {
    "dtseries": (SeriesAxis, BrainModelAxis),
    "ptseries": (SeriesAxis, ParcelsAxis),
    "dlabel": (LabelAxis, BrainModelAxis),
}


@lru_cache(maxsize=1)
def _axes_of(image: Any) -> tuple[Any, ...]:
    """Build an open image's axes once, as nibabel is slow to list the grayordinates."""
    return tuple(image.header.get_axis(i) for i in range(image.ndim))


def cifti_axes(image: Any, path: Path, *kinds: str) -> tuple[Any, Any]:
    """Return the two axes of a CIFTI image that must be of one of ``kinds``, such as dlabel."""
    with reading(path):
        axes = _axes_of(image) if is_cifti(image) else ()
    if tuple(map(type, axes)) not in [_KINDS[kind] for kind in kinds]:
        wanted = " or ".join(f".{kind}.nii" for kind in kinds)
        raise InputError(f"is another kind of image than is needed here; give a {wanted}.", path)
    if tuple(map(len, axes)) != image.shape:
        raise InputError("has a header that does not fit its data; make it again.", path)
    return axes[0], axes[1]


def read_ptseries(path: str | Path) -> tuple[np.ndarray, list[str]]:
    """Return a ptseries' (volumes, N) values and its parcels' names."""
    path = Path(path)
    image = open_image(path)
    names = [str(name) for name in cifti_axes(image, path, "ptseries")[1].name]
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise InputError(f"has {uses} parcels named {name!r}; give each its own name.", path)
    with reading(path):
        return np.array(image.get_fdata(), order="C"), names


def read_dlabel(image: Any, path: Path) -> tuple[np.ndarray, BrainModelAxis, dict[int, str]]:
    """Return each grayordinate's label, where each lies, and the file's names by label."""
    maps, places = cifti_axes(image, path, "dlabel")
    if len(maps) != 1:
        raise InputError(
            f"holds {len(maps)} parcellations; keep one, with `wb_command -cifti-merge`.", path
        )
    names = {int(key): str(name) for key, (name, _) in maps.label[0].items()}
    with reading(path):
        labels = np.asarray(image.dataobj)[0]
    return whole_numbers(labels, path, "an atlas"), places, names


def voxel_coordinates(places: BrainModelAxis) -> np.ndarray:
    """Return (grayordinates, 3) coordinates in mm; NaN for vertices, which CIFTI does not place."""
    coordinates = np.full((len(places), 3), np.nan)
    in_volume = places.volume_mask
    if in_volume.any():
        coordinates[in_volume] = apply_affine(places.affine, places.voxel[in_volume])
    return coordinates


def match_grayordinates(atlas: BrainModelAxis, run: BrainModelAxis, path: Path) -> np.ndarray:
    """Return the atlas's position of each grayordinate of the run at ``path``; -1 if it has none.

    Vertices match by structure and number. Voxels match by place alone, since files differ in
    how they divide the volume into structures.
    """
    matches = np.full(len(run), -1)
    for structure in atlas.nvertices.keys() & run.nvertices.keys():
        ours, theirs = atlas.nvertices[structure], run.nvertices[structure]
        if ours != theirs:
            raise InputError(
                f"has surfaces of {theirs:,} vertices and the atlas of {ours:,}; "
                "give an atlas of the same density.",
                path,
            )
        known, wanted = (np.flatnonzero(axis.name == structure) for axis in (atlas, run))
        by_vertex = np.full(ours, -1)
        by_vertex[atlas.vertex[known]] = known
        matches[wanted] = by_vertex[run.vertex[wanted]]
    known, wanted = np.flatnonzero(atlas.volume_mask), np.flatnonzero(run.volume_mask)
    if known.size and wanted.size:
        exact = apply_affine(np.linalg.solve(atlas.affine, run.affine), run.voxel[wanted])
        voxels = np.rint(exact).astype(int)
        ratio = abs(np.linalg.det(atlas.affine) / np.linalg.det(run.affine))
        if np.abs(exact - voxels).max() > 0.01 or abs(ratio - 1) > 0.01:
            raise InputError(
                "has its subcortical voxels on another grid than the atlas; "
                "give an atlas of the same density.",
                path,
            )
        by_voxel = dict(zip(map(tuple, atlas.voxel[known].tolist()), known, strict=True))
        matches[wanted] = [by_voxel.get(tuple(voxel), -1) for voxel in voxels.tolist()]
    return matches
