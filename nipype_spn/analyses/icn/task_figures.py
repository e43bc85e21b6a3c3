"""Figures of the mean task contrast: subjects' maps, the networks' weights, and behaviour."""

from collections.abc import Sequence
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nipype_spn.analyses.icn import tables as icn
from nipype_spn.analyses.icn.figures import MOST_NETWORKS, weight_axis
from nipype_spn.analyses.icn.listings import read_contrast_table
from nipype_spn.analyses.icn.text import correction, weight_name
from nipype_spn.errors import InputError, SettingsError
from nipype_spn.outputs.writer import file_name
from nipype_spn.presentation import style
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.points import draw_fit
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.sheet import Sheet, color_scale
from nipype_spn.presentation.style import MOST_COMBINATIONS, panels, plain, styled
from nipype_spn.presentation.subjects import chosen_subjects
from nipype_spn.readers.images.maps import read_maps
from nipype_spn.readers.runs import ENTITY_OF_FACTOR
from nipype_spn.readers.tables.tables import listed
from nipype_spn.stats.model_matrix import SUBJECT

MOST_SCORES = 6
_SUBJECTS, _SLICES = 5, 6
_TILE, _ROW = 27.0, 35.0


@styled
def plot_icn_activation(results: ModelResults) -> Figure:
    """Draw every network's weight in the mean contrast, with its test against zero.

    Points are subjects, and diamonds are means with their uncorrected confidence intervals. A star
    marks a mean that differs from zero after correction.

    Parameters
    ----------
    results : ModelResults
        The model's tables.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each of up to 24 networks.
    """
    tests = results.require(icn.ACTIVATION)
    tests = tests[tests["condition"].isna()]
    factors = [name for name in ENTITY_OF_FACTOR if name in tests and tests[name].nunique() > 1]
    weights = dict(results.cells(_mean_weights(results), factors))
    names = list(tests["network"].unique())[:MOST_NETWORKS]
    parts = results.cells(tests, factors)[:MOST_COMBINATIONS]
    figure, grid = panels(len(parts), 2, 20 + 5 * len(names), sharex=True)
    colors = {1: style.RED, -1: style.color(0), 0: style.MUTED}
    for axes, (cell, rows) in zip(grid, parts, strict=True):
        axes.axvline(0, color=style.MUTED, lw=0.5)
        rows = rows.set_index("network").reindex(names).fillna({"sign": 0})
        for y, (name, row) in enumerate(rows.iterrows()):
            values = weights[cell].loc[weights[cell]["network"] == name, "value"].dropna()
            shifts = np.random.default_rng(0).uniform(0.12, 0.38, len(values))
            pixels = len(weights[cell]) > style.MOST_VECTOR_POINTS
            marks: dict[str, Any] = {"ms": 2.5, "mew": 0, "alpha": 0.6, "rasterized": pixels}
            axes.plot(values, y + shifts, "o", color=colors[row["sign"]], **marks)
        places = np.arange(len(names))
        axes.hlines(places, rows["ci_low"], rows["ci_high"], color=style.INK, lw=0.9)
        axes.plot(rows["estimate"], places, "D", color=style.INK, ms=2.8)
        stars = np.where(rows["sign"] != 0, " *", "")
        axes.set_yticks(
            places, [plain(name, 24) + star for name, star in zip(names, stars, strict=True)]
        )
        axes.tick_params(axis="y", length=0)
        axes.set(ylim=(len(names) - 0.4, -0.6), title=plain(cell, 40) if factors else "")
    figure.supxlabel(weight_axis(results), size=7)
    return figure


@styled
def plot_icn_behavior(results: ModelResults, network: str | None = None) -> Figure:
    """Draw each score against one network's weight in the mean contrast.

    A subject who lacks the network is drawn hollow at 0, as in the regression.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    network : str, optional
        Its name. By default, the one with the smallest p in each score's regression.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of up to 6 scores.
    """
    tests = results.require(icn.BEHAVIOR, "icn")
    if network is not None and network not in set(tests["network"]):
        choices = listed(tests["network"].unique())
        raise SettingsError(f"No regression has the network {network!r}; choose from {choices}.")
    scores = results.require(icn.SCORES).dropna(subset="value")
    weights = _mean_weights(results).groupby(["network", SUBJECT], observed=True)["value"].mean()
    parts = list(tests.groupby("score", sort=False))[:MOST_SCORES]
    figure, grid = panels(len(parts), 2 if len(parts) == 4 else 3, 58)
    metric = weight_name(results.settings.icn.icn_weight)
    for axes, (score, rows) in zip(grid, parts, strict=True):
        test = (
            rows.sort_values("p") if network is None else rows[rows["network"] == network]
        ).iloc[0]
        y = scores[scores["score"] == score].set_index(SUBJECT)["value"].astype(float)
        x = weights[test["network"]].reindex(y.index)
        lacks, x = x.isna(), x.fillna(0)
        for chosen, face in ((~lacks, style.color(0)), (lacks, "white")):
            axes.plot(x[chosen], y[chosen], "o", ms=3.2, mec=style.color(0), mfc=face, mew=0.7)
        title = f"Regression: corrected {say.stated('p', test[correction(tests)], results.alpha)}"
        if test["model"] == "linear":
            draw_fit(axes, x.to_numpy(), y.to_numpy(), color=style.INK, lw=0.8)
            title += f"\nThis network alone: r = {say.number(x.corr(y), 2)}"
        else:
            axes.set_yticks([0, 1], ["not perfect", "perfect"], rotation=90, va="center")
            axes.set_ylim(-0.4, 1.4)
        axes.set_title(title, color=style.MUTED)
        axes.locator_params(axis="x", nbins=5)
        axes.set(xlabel=f"{plain(test['network'], 26)}: {metric}", ylabel=plain(score, 32))
    return figure


@styled
def plot_icn_contrasts(
    results: ModelResults, subjects: str | Sequence[str] | None = None
) -> Figure:
    """Draw axial slices of some subjects' mean contrast.

    The maps are the participant level's, unthresholded, and are read from the ``sub-*`` folders.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    subjects : str or list of str, optional
        Their ``participant_id``. By default, the first five.

    Returns
    -------
    matplotlib.figure.Figure
        A row of slices for each map, in percent signal change.
    """
    weights = results.require(icn.WEIGHTS)
    first = list(weights[SUBJECT].unique())[:_SUBJECTS]
    maps = [
        own
        for subject in (first if subjects is None else chosen_subjects(subjects, weights))
        for own in _mean_contrasts(results, subject)
    ]
    limit = style.largest([image.get_fdata() for _, image in maps], 99)
    colors = color_scale(style.DIVERGING, -limit, limit)
    sheet = Sheet(len(maps) * _ROW)
    for place, (title, image) in enumerate(maps):
        top, values = place * _ROW, image.get_fdata()
        x, y, z = (slice(own.min(), own.max() + 1) for own in np.nonzero(np.isfinite(values)))
        extent = np.array(values[x, y].shape[:2]) * nib.affines.voxel_sizes(image.affine)[:2]
        width, height = extent * (_ROW - 10) / extent.max()
        sheet.text(1, top + 3, plain(title, 80), size=7.5, weight="bold")
        sheet.text(1, top + 7, "L", size=5.5, color=style.MUTED)
        cuts = np.linspace(z.start, z.stop - 1, _SLICES + 2)[1:-1].round().astype(int)
        for column, cut in enumerate(np.unique(cuts)):
            middle = 2 + (column + 0.5) * _TILE
            box = (middle - width / 2, top + 5.5, width, height)
            sheet.image(values[x, y, cut].T[::-1], box, colors, frame=False)
            voxel = [*np.array(values.shape[:2]) / 2, cut]
            label = f"z = {nib.affines.apply_affine(image.affine, voxel)[2]:.0f} mm"
            note: dict[str, Any] = {"size": 5.5, "color": style.MUTED, "ha": "center"}
            sheet.text(middle, top + _ROW - 2.5, label.replace("-", "−"), **note)
    sheet.colorbar(colors, 168, 4, _ROW - 8, "Task effect (%)", extend="both")
    return sheet.figure


def _mean_weights(results: ModelResults) -> pd.DataFrame:
    weights = results.require(icn.WEIGHTS)
    tested = weights["metric"] == results.settings.icn.icn_weight
    return weights[tested & weights["condition"].isna()]


def _mean_contrasts(results: ModelResults, subject: str) -> list[tuple[str, Any]]:
    """Return the name and the image, NaN outside the brain, of each of a subject's mean maps."""
    ending, folder = f"_{file_name(icn.CONTRAST_INDEX)}", results.output_dir / subject
    lists = sorted(folder.rglob(f"*{ending}"))
    if not lists or results.settings.icn.icn_contrast_table:
        raise InputError(
            "holds no contrast map of this model; only maps that the participant level fitted can "
            "be drawn.",
            folder,
        )
    found = []
    for path in lists:
        table = read_contrast_table(path, [subject])
        maps = read_maps(table["file"][table["condition"].isna()].iloc[0])
        values = np.where(maps.support, maps.volumes[..., 0], np.nan)
        image = nib.as_closest_canonical(nib.Nifti1Image(values, maps.grid.affine))
        found.append((path.name.removesuffix(ending).partition("_space-")[0], image))
    return found
