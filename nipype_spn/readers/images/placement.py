"""Lay an atlas on a run's voxels or grayordinates, and refuse one that does not belong there."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.readers.bids import leading_entities
from nipype_spn.readers.cifti import cifti_axes, match_grayordinates
from nipype_spn.readers.images.parcellation import Atlas, Placement
from nipype_spn.readers.images.probabilistic import place_maps
from nipype_spn.readers.images.resampling import labels_in_view, resample_nearest
from nipype_spn.readers.images.spaces import same_space, unfold_space
from nipype_spn.readers.images.spheres import place_spheres
from nipype_spn.readers.nifti import (
    Grid,
    grid_of,
    is_cifti,
    open_image,
    read_label_volume,
)

MIN_OVERLAP = 0.25
_GRIDS_KEPT = 4


def count_rows(rows: np.ndarray, regions: int) -> np.ndarray:
    """Return the (N,) number of voxels in each region."""
    rows = rows.ravel(order="K")
    return np.bincount(rows[rows > 0], minlength=regions + 1)[1:]


def place_atlas(
    atlas: Atlas, image: Any, bold: Path, mask: Path | None
) -> tuple[Placement, np.ndarray]:
    """Return the atlas and the boolean brain mask on a run's voxels or grayordinates.

    ``image`` is ``bold``, opened. A CIFTI run holds grey matter alone, so it takes no mask.
    """
    if is_cifti(image) == isinstance(atlas.places, Grid):
        kind, needed = ("CIFTI", ".dlabel.nii") if is_cifti(image) else ("NIfTI", "NIfTI label")
        raise InputError(
            f"is of the wrong kind for {kind} runs such as {bold.name}; give a {needed} atlas.",
            atlas.path,
        )
    _check_space(atlas.path, bold)
    if isinstance(atlas.places, Grid):
        grid = grid_of(image, bold)
        _check_oriented(atlas.places, atlas.path, grid, bold)
        placement = _on_grid(atlas, atlas.places, grid)
        brain = _read_mask(mask, grid, bold) if mask else np.ones(grid.shape, bool)
    else:
        matches = match_grayordinates(atlas.places, cifti_axes(image, bold, "dtseries")[1], bold)
        rows = np.where(matches >= 0, atlas.rows[matches], 0)
        placement, mask = _placement(atlas, rows, rows), None
        brain = np.ones(placement.rows.shape, bool)
    _check_overlap(atlas, placement, brain, mask or bold)
    return placement, brain


def _placement(atlas: Atlas, rows: np.ndarray, seen: np.ndarray) -> Placement:
    regions = len(atlas.regions)
    with np.errstate(invalid="ignore"):
        return Placement(rows, count_rows(seen, regions) / count_rows(atlas.rows, regions))


def _on_grid(atlas: Atlas, own: Grid, grid: Grid) -> Placement:
    if grid not in atlas.placements:
        if len(atlas.placements) >= _GRIDS_KEPT:
            atlas.placements.clear()
        if atlas.kind == "spheres":
            placement = place_spheres(atlas.regions, grid, atlas.path)
        elif atlas.kind == "maps":
            placement = place_maps(atlas.maps, own, grid)
        else:
            rows = resample_nearest(atlas.rows, own, grid)
            placement = _placement(atlas, rows, labels_in_view(atlas.rows, own, grid))
        atlas.placements[grid] = placement
    return atlas.placements[grid]


def _read_mask(mask: Path, grid: Grid, bold: Path) -> np.ndarray:
    _check_space(mask, bold)
    values, own = read_label_volume(open_image(mask), mask, "a mask")
    _check_oriented(own, mask, grid, bold)
    brain = resample_nearest(values > 0, own, grid)
    if not brain.any():
        raise InputError(f"marks no voxel of {bold.name}; give that run's brain mask.", mask)
    return brain


def _check_oriented(own: Grid, path: Path, grid: Grid, bold: Path) -> None:
    if not (own.oriented and grid.oriented) and not (
        own.oriented == grid.oriented and own.matches(grid)
    ):
        raise InputError(
            "has neither sform nor qform, so its left and right are unknown; set one.",
            bold if own.oriented else path,
        )


def _check_space(path: Path, bold: Path) -> None:
    ours, theirs = (unfold_space(leading_entities(file.name)) for file in (path, bold))
    space, run_space = ours.get("space"), theirs.get("space")
    for key, own, other in (
        ("space", space, run_space),
        ("cohort", ours.get("cohort"), theirs.get("cohort")),
    ):
        if own and other and not same_space(own, other):
            raise InputError(
                f"is in {key} {own}, but {bold.name} is in {other}; give a file in that {key}, "
                "or choose other images with --space.",
                path,
            )
    subjects = {ours.get("sub"), theirs.get("sub")} - {None}
    if len(subjects) > 1 and (run_space or "T1w") in ("T1w", "T2w", "anat", "func", "boldref"):
        raise InputError(
            f"belongs to another subject than {bold.name}, which is in its own native space; "
            "use images and an atlas in a template space.",
            path,
        )
    if space and not run_space and theirs.get("desc") == "preproc":
        warnings.warn(
            f"{path.name} is in space {space}, but {bold.name} names no space, which to fMRIPrep "
            "means the scanner's; check that they are aligned.",
            SpnWarning,
            stacklevel=2,
        )


def _check_overlap(atlas: Atlas, placement: Placement, brain: np.ndarray, against: Path) -> None:
    """Pass a small atlas inside the brain, and a thin slab of brain inside the atlas."""
    regions = len(atlas.regions)
    sampled = count_rows(placement.rows, regions)
    shared = np.count_nonzero(brain & (placement.rows > 0))
    seen = placement.in_view > 0
    # Regions wholly out of view are taken to be as large as the others.
    whole = (sampled[seen] / placement.in_view[seen]).sum()
    whole *= np.isfinite(placement.in_view).sum() / max(seen.sum(), 1)
    overlap = shared / max(min(whole, brain.sum()), 1)
    if overlap < MIN_OVERLAP:
        raise InputError(
            f"barely overlaps {against.name} ({overlap:.0%} of the smaller of the two); "
            "give an atlas in that image's space.",
            atlas.path,
        )
