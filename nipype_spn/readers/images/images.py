"""Read a BOLD run as a stream, and reduce it to the series of an atlas's regions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nipype_spn.errors import InputError, RunTooShort
from nipype_spn.readers.cifti import cifti_axes
from nipype_spn.readers.images.parcellation import Atlas, Weights, memberships
from nipype_spn.readers.images.placement import place_atlas
from nipype_spn.readers.images.probabilistic import fit_maps
from nipype_spn.readers.images.resampling import cut_slices
from nipype_spn.readers.nifti import (
    check_complete,
    grid_of,
    is_cifti,
    open_image,
    reading,
    scaled,
    stored_volumes,
)
from nipype_spn.readers.tables.series import MAX_VOLUMES

_TIME_BITS = 0b111000
# NIfTI's codes for no unit, s, ms and µs.
_SECONDS = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}
_VALUES_AT_ONCE = 2**21


class RunHeader(NamedTuple):
    """A run's length, and its repetition time in seconds if the header has one."""

    volumes: int
    repetition_time: float | None


@dataclass(frozen=True)
class Extraction:
    """What one pass over a run gives."""

    #: (volumes, N) means over each region's covered voxels, or for maps their coefficients; NaN
    #: for a region with a ``reason``.
    values: np.ndarray
    #: A row per region: ``node``, ``index``, ``voxels`` (covered), ``coverage`` and ``reason``.
    coverage: pd.DataFrame
    #: ``<plane>_mean`` and ``<plane>_labels``, each (3, width, height), for the sagittal (y, z),
    #: coronal (x, z) and axial (x, y) planes in RAS, and ``voxel_sizes`` in mm. None for CIFTI.
    snapshot: dict[str, np.ndarray] | None


class _Sums(NamedTuple):
    totals: np.ndarray  # (volumes, N) weighted sums
    covered: np.ndarray  # (voxels,) finite throughout and not always zero
    finite: np.ndarray  # (voxels,) finite throughout


def read_header(path: str | Path) -> RunHeader:
    """Read the header of a 4D NIfTI, dtseries or ptseries file, and refuse a truncated one."""
    path = Path(path)
    image = open_image(path)
    header = _header(image, path)
    check_complete(image, path)
    return header


def _header(image: Any, path: Path) -> RunHeader:
    if is_cifti(image):
        series = cifti_axes(image, path, "dtseries", "ptseries")[0]
        volumes, step = len(series), series.step if series.unit == "SECOND" else 0
    else:
        if image.ndim < 4 or math.prod(image.shape[4:]) != 1:
            raise InputError(f"is a {image.ndim}D image; give the 4D series of a run.", path)
        grid_of(image, path)
        unit = int(image.header["xyzt_units"]) & _TIME_BITS
        # The header holds a float32: go through its shortest decimals, so that 0.72 stays 0.72.
        step = float(str(image.header["pixdim"][4])) * _SECONDS.get(unit, 0)
        # A step of 1 without a unit is what libraries write when they know no TR.
        volumes, step = int(image.shape[3]), step if unit or step != 1 else 0
    if volumes < 2:
        raise RunTooShort("has a single volume; give the whole series of a run.", path)
    if volumes > MAX_VOLUMES:
        raise InputError(
            f"has {volumes:,} volumes, over the limit of {MAX_VOLUMES:,}; split it into runs.", path
        )
    return RunHeader(volumes, round(float(step), 9) if 0 < step < math.inf else None)


def iter_volumes(path: str | Path) -> Iterator[np.ndarray]:
    """Yield the 3D volumes of a NIfTI run as scaled float64, holding one at a time."""
    path = Path(path)
    image = open_image(path)
    if is_cifti(image):
        raise InputError("is a CIFTI file, which has no volumes; give the NIfTI run.", path)
    _header(image, path)
    for stored in stored_volumes(image, path):
        yield scaled(stored, image).reshape(image.shape[:3], order="F")


def extract_regions(
    bold: str | Path, atlas: Atlas, mask: str | Path | None, min_coverage: float
) -> Extraction:
    """Average a NIfTI or dtseries run over each region of an atlas, or fit the atlas's maps to it.

    Parameters
    ----------
    bold
        The run.
    atlas
        On any grid; labels are resampled to the run's by nearest neighbour, and maps linearly.
    mask
        The run's brain mask. Without one, and for CIFTI, the whole image counts.
    min_coverage
        A region is NaN if a smaller share of it is covered: in view, in the mask, finite in
        every volume and not zero in all.
    """
    bold = Path(bold)
    image = open_image(bold)
    _header(image, bold)
    placement, brain = place_atlas(atlas, image, bold, Path(mask) if mask else None)
    weights = placement.weights
    if weights is None:
        weights = memberships(placement.rows, len(atlas.regions))
    if is_cifti(image):
        masked = weights
        sums, snapshot = _sum_grayordinates(image, bold, weights), None
    else:
        used = np.bincount(weights.indices, minlength=brain.size) > 0
        voxels = np.flatnonzero(used & brain.ravel(order="F"))
        masked = weights[:, voxels]
        sums, mean = _sum_voxels(image, bold, voxels, masked, np.zeros(voxels.size, bool))
        snapshot = cut_slices(mean, atlas.label_values(placement.rows), grid_of(image, bold))
    if atlas.kind == "maps":
        values, dependent = fit_maps(sums.totals, masked[:, np.flatnonzero(sums.covered)])
    else:
        values = sums.totals / np.maximum(masked @ sums.covered, 1)
        dependent = np.zeros(len(atlas.regions), bool)
    coverage = _coverage(atlas, placement.in_view, weights, masked, sums, min_coverage)
    coverage.loc[dependent & coverage["reason"].isna(), "reason"] = "a mixture of other maps"
    lost = coverage["reason"].notna().to_numpy()
    if lost.all():
        raise InputError(
            f"has no usable region of {atlas.path.name} (most often: "
            f"{coverage['reason'].mode()[0]}); check the image, its mask and --min-coverage.",
            bold,
        )
    values[:, lost] = np.nan
    return Extraction(values, coverage, snapshot)


def _sum_voxels(
    image: Any, path: Path, voxels: np.ndarray, weights: Weights, broken: np.ndarray
) -> tuple[_Sums, np.ndarray]:
    """Sum each region in each volume; also return the mean image, in float32 for drawing.

    ``weights`` has a column for each of ``voxels``, and ``broken`` marks those to leave out.
    """
    totals = np.zeros((image.shape[3], weights.shape[0]))
    image_sum = np.zeros(math.prod(image.shape[:3]), np.float32)
    signal = np.zeros(voxels.size, bool)
    broke_late = False
    for volume, stored in enumerate(stored_volumes(image, path)):
        # Summing first brings the volume into the processor's cache for the scattered reads.
        with np.errstate(invalid="ignore", over="ignore"):
            image_sum += stored
        values = scaled(stored.take(voxels), image)
        finite = np.isfinite(values)
        if not finite.any():
            raise InputError(
                f"has no finite value in volume {volume + 1}; give the run before censoring.", path
            )
        if not finite.all():
            broke_late |= volume > 0 and not (finite | broken).all()
            broken |= ~finite
        values[broken] = 0
        signal |= values != 0
        totals[volume] = weights @ values
    if broke_late and not broken.all():
        # The earlier sums hold voxels that failed later, so this rare run is read again.
        return _sum_voxels(image, path, voxels, weights, broken)
    mean = scaled(image_sum / len(totals), image).astype(np.float32)
    mean[~np.isfinite(mean)] = 0
    return _Sums(totals, signal & ~broken, ~broken), mean.reshape(image.shape[:3], order="F")


def _sum_grayordinates(image: Any, path: Path, weights: Weights) -> _Sums:
    """Sum each region; CIFTI stores a grayordinate's whole series together, so read by those."""
    volumes, places = image.shape
    totals = np.zeros((weights.shape[0], volumes))
    finite, signal = np.zeros((2, places), bool)
    step = _VALUES_AT_ONCE // volumes
    for start in range(0, places, step):
        part = slice(start, start + step)
        with reading(path):
            series = np.array(image.dataobj[:, part].T, dtype=float)
        finite[part] = np.isfinite(series).all(axis=1)
        series[~finite[part]] = 0
        signal[part] = series.any(axis=1)
        totals += weights[:, part] @ series
    return _Sums(np.ascontiguousarray(totals.T), signal, finite)


def _coverage(
    atlas: Atlas,
    in_view: np.ndarray,
    weights: Weights,
    masked: Weights,
    sums: _Sums,
    min_coverage: float,
) -> pd.DataFrame:
    sampled = abs(weights).sum(axis=1)
    covered, finite = ((masked != 0) @ keep.astype(int) for keep in (sums.covered, sums.finite))
    share = np.nan_to_num(in_view) * (abs(masked) @ sums.covered)
    share /= np.where(sampled > 0, sampled, 1)
    # The product of two ratios can fall a rounding error short of a threshold that it meets.
    share = share.round(12)
    # Censoring tools leave volumes of zeros, which must not make a flat region look alive.
    acquired = sums.totals[sums.totals.any(axis=1)]
    constant = (acquired == acquired[:1]).all(axis=0)
    causes = {
        "not in the atlas image": np.isnan(in_view),
        "outside the field of view": (in_view == 0) & (sampled == 0),
        "lost in resampling": sampled == 0,
        "constant": constant & (finite > 0),
        "no voxel is covered": covered == 0,
        f"coverage under {min_coverage:g}": share < min_coverage,
    }
    reasons = pd.Series(np.select(list(causes.values()), list(causes), ""))
    return pd.DataFrame(
        {
            "node": atlas.regions["name"],
            "index": atlas.regions["index"],
            "voxels": covered,
            "coverage": share,
            "reason": reasons.where(reasons != ""),
        }
    )
