"""A parcellation: its labels, maps or spheres joined to its table of regions."""

import math
import os
from pathlib import Path
from typing import Any, Literal, NamedTuple

import nibabel as nb
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from nibabel.cifti2 import BrainModelAxis

from nipype_spn.errors import InputError
from nipype_spn.outputs.text import file_labels
from nipype_spn.readers.bids import leading_entities
from nipype_spn.readers.cifti import read_dlabel, voxel_coordinates
from nipype_spn.readers.images.atlas_files import atlas_stem, table_of_image
from nipype_spn.readers.images.named_atlases import (
    ATLAS_NAMES,
    atlas_name,
    fetch_atlas,
    warn_of_old_names,
)
from nipype_spn.readers.images.parcellation import Atlas, strongest_rows
from nipype_spn.readers.images.placement import place_atlas
from nipype_spn.readers.images.probabilistic import map_centres, read_weight_maps
from nipype_spn.readers.images.spheres import load_spheres
from nipype_spn.readers.nifti import Grid, is_cifti, open_image, read_label_volume
from nipype_spn.readers.tables.hemispheres import check_sides
from nipype_spn.readers.tables.labels import join_each, join_labels, name_regions
from nipype_spn.readers.tables.region_names import MAX_REGIONS

_COORDINATE_ENDINGS = (".tsv", ".csv", ".txt", ".xlsx")


class AtlasFiles(NamedTuple):
    """An atlas's image or coordinates, its table if it has one, and its label for ``atlas-``."""

    image: Path
    labels: Path | None
    label: str


def resolve_atlas(
    name_or_file: str | Path, labels_file: str | Path | None, space: str | None, folder: Path
) -> AtlasFiles:
    """Find the files of an atlas, fetching a named one if it is not cached.

    Parameters
    ----------
    name_or_file
        A label image, 4D maps, a table of coordinates, or one of `ATLAS_NAMES`.
    labels_file
        Takes the place of the atlas's own table.
    space
        The template of the BOLD images, if known.
    folder
        Receives the image and table of a named atlas that has to be put together.
    """
    table: Path | None
    image = Path(name_or_file).expanduser().absolute()
    if label := atlas_name(str(name_or_file)):
        image, table = fetch_atlas(label, space, folder.absolute())
        if not labels_file:
            warn_of_old_names(label, table)
    elif os.path.lexists(image):
        label, table = label_of_file(image), None if labels_file else _table_beside(image)
    else:
        raise InputError(
            f"is neither a file nor a known atlas; give a label image or one of "
            f"{', '.join(ATLAS_NAMES)}.",
            name_or_file,
        )
    return AtlasFiles(image, Path(labels_file).absolute() if labels_file else table, label)


def load_atlas(path: str | Path, labels_file: str | Path | None = None) -> Atlas:
    """Read a NIfTI or dlabel label image, a 4D image of maps, or a table of spheres.

    Names come from ``labels_file``, or else from the atlas's own table.
    """
    path = Path(path)
    table = Path(labels_file) if labels_file else _table_beside(path)
    if path.suffix.lower() in _COORDINATE_ENDINGS:
        atlas = load_spheres(path, table)
    else:
        image = open_image(path)
        atlas = (_load_maps if _image_kind(image) == "maps" else _load_labels)(image, path, table)
    if not isinstance(atlas.places, Grid) or atlas.places.oriented:
        check_sides(atlas.regions, path)
    return atlas


def atlas_kind(path: Path) -> Literal["labels", "cifti", "maps", "spheres"]:
    """Tell from its name and header what an atlas's file holds."""
    if path.suffix.lower() in _COORDINATE_ENDINGS:
        return "spheres"
    return _image_kind(open_image(path))


def _image_kind(image: Any) -> Literal["labels", "cifti", "maps"]:
    if is_cifti(image):
        return "cifti"
    return "labels" if math.prod(image.shape[3:]) == 1 else "maps"


def label_image(atlas: Atlas) -> nb.Nifti1Image | None:
    """Draw any atlas as a 3D image of its regions' ``index``; None for CIFTI.

    Where maps or spheres overlap, a voxel shows the strongest.
    """
    if not isinstance(atlas.places, Grid):
        return None
    image = nb.Nifti1Image(atlas.label_values(atlas.rows), atlas.places.affine)
    image.header.set_xyzt_units("mm")
    image.header.set_intent("label")
    return image


def _load_maps(image: Any, path: Path, table: Path | None) -> Atlas:
    maps, grid = read_weight_maps(image, path)
    values = np.arange(1, maps.shape[0] + 1)
    if table:
        regions = join_each(table, values, path)
    else:
        regions = name_regions(pd.DataFrame({"index": values, "name": None}), path)
    regions = _with_coordinates(regions, map_centres(maps, grid))
    return Atlas(path, regions, strongest_rows(maps, grid), grid, kind="maps", maps=maps)


def _load_labels(image: Any, path: Path, table: Path | None) -> Atlas:
    places: Grid | BrainModelAxis
    own_names: dict[int, str] = {}
    if is_cifti(image):
        labels, places, own_names = read_dlabel(image, path)
    else:
        labels, places = read_label_volume(image, path, "an atlas")
    flat = labels.ravel(order="F")
    labelled = np.flatnonzero(flat != 0)
    values = np.unique(flat[labelled]).astype(int)
    _check_labels(labels, values, path)
    if table:
        regions = join_labels(table, values, path)
    else:
        names = [own_names.get(value) for value in values]
        regions = name_regions(pd.DataFrame({"index": values, "name": names}), path)
    members = np.searchsorted(regions["index"].to_numpy(), flat[labelled])
    rows = np.zeros(flat.size, np.int16)
    rows[labelled] = members + 1
    indices = np.unravel_index(labelled, labels.shape, order="F")
    regions = _with_centroids(regions, members, indices, places)
    return Atlas(path, regions, rows.reshape(labels.shape, order="F"), places)


def check_atlas(atlas: Atlas, bold_path: str | Path, mask_path: str | Path | None) -> None:
    """Raise if the atlas is of another kind, space or place than a run; reads no BOLD data."""
    bold = Path(bold_path)
    place_atlas(atlas, open_image(bold), bold, Path(mask_path) if mask_path else None)


def _check_labels(labels: np.ndarray, values: np.ndarray, path: Path) -> None:
    remedy = "give a label image, with one whole number per region."
    if not values.size:
        raise InputError(f"is zero everywhere; {remedy}", path)
    if values.size > MAX_REGIONS:
        raise InputError(
            f"has {values.size:,} distinct values, over the limit of {MAX_REGIONS:,} regions, "
            f"and may be a continuous image; {remedy}",
            path,
        )
    # An 8-bit anatomical scan is under the limit, but its equal values do not lie together.
    if labels.ndim == 3 and values.size > 100:
        left, right = labels[:-1, :, ::4], labels[1:, :, ::4]
        pairs = (left > 0) & (right > 0)
        if pairs.sum() > 12_000 and (pairs & (left == right)).sum() < pairs.sum() / 4:
            raise InputError(
                f"changes value from nearly each voxel to the next, like a continuous image; "
                f"{remedy}",
                path,
            )


def _with_centroids(
    regions: pd.DataFrame,
    members: np.ndarray,
    labelled: tuple[np.ndarray, ...],
    places: Grid | BrainModelAxis,
) -> pd.DataFrame:
    axes = labelled if isinstance(places, Grid) else voxel_coordinates(places)[labelled].T
    sums = np.column_stack([np.bincount(members, axis, len(regions)) for axis in axes])
    with np.errstate(invalid="ignore"):
        means = sums / np.bincount(members, minlength=len(regions))[:, None]
    if isinstance(places, Grid):
        means = apply_affine(places.affine, means)
    return _with_coordinates(regions, pd.DataFrame(means, columns=list("xyz")))


def _with_coordinates(regions: pd.DataFrame, centroids: pd.DataFrame) -> pd.DataFrame:
    """Set x, y and z from the image; a table's stay only for regions that it cannot place."""
    centroids = centroids.fillna(regions.reindex(columns=list("xyz")))
    others = regions.drop(columns=["index", "name", *"xyz"], errors="ignore")
    return pd.concat(
        [regions[["index", "name"]], centroids.dropna(axis=1, how="all"), others], axis=1
    )


def label_of_file(image: Path) -> str:
    """Return the ``atlas-`` label that an atlas file gets."""
    entities = leading_entities(image.name)
    parts = [entities[key] for key in ("atlas", "seg", "scale", "desc") if key in entities]
    text = "".join(parts) or atlas_stem(image).removesuffix("_dseg").removesuffix("_probseg")
    return file_labels([text])[text]


def _table_beside(image: Path) -> Path | None:
    return None if image.suffix.lower() in _COORDINATE_ENDINGS else table_of_image(image)
