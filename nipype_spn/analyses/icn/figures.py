"""Figures of the intrinsic connectivity networks."""

import nibabel as nib
import numpy as np
from matplotlib.figure import Figure

from nipype_spn.analyses.icn import tables as icn
from nipype_spn.analyses.icn.text import weight_name
from nipype_spn.errors import InputError
from nipype_spn.presentation import style
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.points import draw_subjects
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.sheet import Sheet, color_scale
from nipype_spn.presentation.style import panels, plain, styled

MOST_NETWORKS = 24
_PLANES = ((0, 1, 2), (1, 0, 2), (2, 0, 1))
_TILE, _ROW = 84.0, 35.0
_Z_LIMIT = 6.0


@styled
def plot_icn_maps(results: ModelResults) -> Figure:
    """Draw three slices through the peak of each group network, unthresholded.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        Up to 24 networks, as z-scores over voxels.
    """
    table, path = results.require(icn.NETWORKS), results.path(icn.COMPONENTS, "group")
    if path is None or not path.is_file():
        raise InputError("lacks the group's components; run the group level again.", path)
    image = nib.load(path)
    kept = table[table["keep"] == 1].head(MOST_NETWORKS)
    colors = color_scale(style.DIVERGING, -_Z_LIMIT, _Z_LIMIT)
    sheet = Sheet(-(-len(kept) // 2) * _ROW)
    for place, (component, name) in enumerate(zip(kept["component"], kept["network"], strict=True)):
        stored = image.slicer[..., component - 1] if len(image.shape) > 3 else image  # type: ignore[attr-defined]
        volume = nib.as_closest_canonical(stored)
        z = _z_scores(volume.get_fdata())
        peak = np.unravel_index(np.argmax(np.nan_to_num(z, nan=-np.inf)), z.shape)
        millimetres = nib.affines.apply_affine(volume.affine, peak)
        z, peak = _cropped(z, peak)
        extent = np.array(z.shape) * nib.affines.voxel_sizes(volume.affine)
        zoom = min((_TILE - 7) / (extent[1] + 2 * extent[0]), (_ROW - 10) / extent[1:].max())
        x, top = 1 + place % 2 * _TILE, place // 2 * _ROW
        sheet.text(x, top + 3, plain(name, 44), size=7.5, weight="bold")
        for cut, across, up in _PLANES:
            width, height = extent[across] * zoom, extent[up] * zoom
            box = (x, top + 5.5 + (_ROW - 10 - height) / 2, width, height)
            values = np.take(z, peak[cut], cut).T[::-1]
            sheet.image(values, box, colors, frame=False)
            label = f"{'xyz'[cut]} = {millimetres[cut]:.0f} mm".replace("-", "−")
            sheet.text(
                x + width / 2, top + _ROW - 3, label, size=5.5, color=style.MUTED, ha="center"
            )
            if across == 0:
                sheet.text(x, top + 7, "L", size=5.5, color=style.MUTED)
            x += width + 1.5
    sheet.colorbar(colors, 2 * _TILE + 2, 4, _ROW - 8, "z over voxels", extend="both")
    return sheet.figure


def _z_scores(values: np.ndarray) -> np.ndarray:
    inside = np.isfinite(values) & (values != 0)
    return np.where(inside, (values - values[inside].mean()) / (values[inside].std() or 1), np.nan)


def _cropped(z: np.ndarray, peak: tuple) -> tuple[np.ndarray, tuple]:
    box = [slice(own.min(), own.max() + 1) for own in np.nonzero(np.isfinite(z))]
    return z[tuple(box)], tuple(at - side.start for at, side in zip(peak, box, strict=True))


@styled
def plot_icn_weights(results: ModelResults) -> Figure:
    """Draw each network's weight in the task maps by condition, with every subject's points.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of up to 24 networks.
    """
    metric = results.settings.icn.icn_weight
    weights = results.require(icn.WEIGHTS)
    weights = weights[weights["metric"] == metric].dropna(subset="value")
    factors = list(results.factors)
    if weights["condition"].notna().any():
        weights = weights.dropna(subset="condition")
        factors = list(dict.fromkeys([*factors, "condition"]))
    else:
        factors = [name for name in factors if name != "condition"]
    networks = list(weights.groupby("network", sort=False))[:MOST_NETWORKS]
    columns = 3 if len(networks) in (3, 5, 6, 9) else 4
    figure, grid = panels(len(networks), columns, 46, sharey=True)
    for axes, (name, rows) in zip(grid, networks, strict=True):
        axes.axhline(0, color=style.MUTED, lw=0.5)
        draw_subjects(axes, results.cells(rows, factors), 90 // columns)
        axes.set_title(plain(name, 26))
    figure.supylabel(weight_axis(results), size=7)
    return figure


def weight_axis(results: ModelResults) -> str:
    """Write the name of the tested weight with its unit."""
    metric = results.settings.icn.icn_weight
    unit = "contrast per unit of the map" if metric == "beta" else "SD per SD"
    return f"{say.capital(weight_name(metric))} ({unit})"
