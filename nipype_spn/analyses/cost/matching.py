"""Plan how far to shorten and weaken each cell, so that no term of the model changes strength."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nipype_spn.analyses.cost.tables import MATCHED_VALUES
from nipype_spn.errors import DesignError, InputError
from nipype_spn.outputs.kinds import Exclusion
from nipype_spn.readers.tables.subjects import bare_label, subject_key
from nipype_spn.settings.model import ModelSettings
from nipype_spn.signal.weakening import autocorrelation, edge_moments
from nipype_spn.stats.design import BAND_COLUMNS, cell_keys, prepare_design, split_scales
from nipype_spn.stats.levels import level_text
from nipype_spn.stats.model_matrix import SUBJECT, ModelMatrix, build_model_matrix, factors_of
from nipype_spn.stats.pooling import row_codes

FEWEST_VOLUMES = 12
FEWEST_INDEPENDENT_VOLUMES = 8
FEWEST_REGIONS = 4
SCOPE = "matched tests"
_MOST_LAGS = 100
# A study of up to so many values (32 MB) is not read a second time.
_VALUES_HELD = 2**22
# The assumed correlation of a subject's cells. It matters only where the design is unbalanced.
_WITHIN_SUBJECT = 0.7


@dataclass(frozen=True)
class Recipe:
    """How one cell is matched: in windows of ``volumes``, each r becomes ``own * r + shared``.

    ``echoes`` is the autocorrelation of the noise to add, from lag 1. ``stream`` comes from the
    cell's labels, and picks its random numbers.
    """

    volumes: int
    own: float
    shared: float
    echoes: tuple[float, ...]
    stream: int


@dataclass(frozen=True)
class Matching:
    """The plan of a study's matched tests.

    Attributes
    ----------
    design : DataFrame
        The subject, the model's columns and the band of the cells, prepared, indexed by position.
    recipes : dict
        By position in the design. Cells that are left out have none.
    exclusions : list
        Kind, item, scope and reason of each cell or band that is left out.
    """

    design: pd.DataFrame
    model: ModelSettings
    recipes: dict[int, Recipe]
    exclusions: list[Exclusion]


def plan_matching(
    coefficients: Sequence[np.ndarray],
    design: pd.DataFrame,
    model: ModelSettings,
    estimator: str = "pearson",
    rows: np.ndarray | None = None,
) -> Matching:
    """Find each cell's recipe, band by band. Each array is read at most twice.

    Parameters
    ----------
    coefficients : sequence of (volumes, regions) arrays
        Array i is the cell in row i of ``design``; see ``joined_runs`` for a cell of several runs.
    design : DataFrame
    model : ModelSettings
    estimator : str
        That of the study's matrices. Partial correlations get no recipes, on record.
    rows : array, optional
        The positions of the cells to use (default: all).
    """
    if len(coefficients) != len(design):
        raise InputError(
            f"There are {len(coefficients)} arrays and {len(design)} rows of design; give an array "
            "for each row."
        )
    for name in {"metric", "value", *MATCHED_VALUES.columns}.intersection(model.columns):
        raise DesignError(f"{name!r} is a column of the results; rename it in the design.")
    bands = [name for name in BAND_COLUMNS if name in design]
    design = design.reset_index(drop=True).iloc[slice(None) if rows is None else rows]
    design = prepare_design(design, model)[list(dict.fromkeys([SUBJECT, *model.columns, *bands]))]
    plan = Matching(design, model, {}, [])
    if estimator == "partial":
        reason = (
            "added noise changes the order of partial correlations, so their strength cannot be "
            "matched; use --estimator pearson"
        )
        plan.exclusions.append(("analysis", "all cells", SCOPE, reason))
    elif model.variables:
        for cells in (design.iloc[at] for at in split_scales(design)):
            try:
                _plan_band(plan, coefficients, cells, center=estimator != "uncentered")
            except DesignError as error:
                band = f"scale {cells['scale'].iloc[0]}" if "scale" in cells else "all cells"
                plan.exclusions.append(("analysis", band, SCOPE, str(error)))
    return plan


def _decorrelated(values: np.ndarray, layout: ModelMatrix) -> np.ndarray:
    """Take most of each subject's mean from (rows, k) values, as a random intercept does."""
    kept = (1 + layout.sizes * _WITHIN_SUBJECT / (1 - _WITHIN_SUBJECT)) ** -0.5
    means = (1 - kept[:, None]) * layout.subject_means(values)
    return values - np.repeat(means, layout.sizes, axis=0)


def coefficients_of(values: np.ndarray, layout: ModelMatrix) -> np.ndarray:
    """Regress (rows, k) values, in the layout's order, on its fixed effects."""
    return np.linalg.pinv(_decorrelated(layout.matrix, layout)) @ _decorrelated(values, layout)


def matched_shares(mean: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest a, and its c, for which a * r + c has one mean and spread everywhere.

    Examples
    --------
    >>> matched_shares(np.array([0.2, 0.3]), np.array([0.2, 0.1]))
    (array([0.5, 1. ]), array([0.2, 0. ]))
    """
    own = spread.min() / spread
    shared = (own * mean).max() - own * mean
    # The two are shares of a region's variance: where they pass 1, all cells must give up some.
    room = max((own + shared).max(), 1)
    return own / room, shared / room


def _plan_band(
    plan: Matching, coefficients: Sequence[np.ndarray], design: pd.DataFrame, *, center: bool
) -> None:
    model, rows = plan.model, design.index.tolist()
    factors = factors_of(design, model.variables)
    names = [
        ", ".join(f"{name}={level}" for name, level in label.items())
        for label in design.filter([SUBJECT, *factors, "scale"]).to_dict("records")
    ]
    volumes, echoes, regions = np.zeros(len(rows), dtype=int), {}, None
    held = {}
    for at, row in enumerate(rows):
        values = checked_cell(coefficients[row], names[at], regions)
        volumes[at], regions = values.shape
        if values.size * len(rows) <= _VALUES_HELD:
            held[at] = values
        if len(values) >= FEWEST_VOLUMES:
            halves = np.array(
                [autocorrelation(own, _MOST_LAGS) for own in np.array_split(values, 2)]
            )
            echoes[at] = halves[:, : len(values) // 4].copy()

    usual = pd.Series(volumes).groupby(row_codes(design, factors)).transform("quantile", 0.25)
    # All cells are cut to the shortest, so one stub would cost the whole study its power.
    needed = np.maximum(np.ceil(usual.to_numpy() / 2), FEWEST_VOLUMES)
    if (volumes < needed).all():
        raise DesignError(f"No cell has the {FEWEST_VOLUMES} volumes needed; use longer blocks.")
    for at in np.flatnonzero(volumes < needed).tolist():
        reason = f"it has {volumes[at]} volumes, and {needed[at]:.0f} are needed to match it"
        plan.exclusions.append(("cell", names[at], SCOPE, reason))
    kept = np.flatnonzero(volumes >= needed)
    layout = build_model_matrix(design.iloc[kept], model.parsed)
    kept = kept[layout.rows]

    lags = volumes[kept].min() // 4
    halves = np.stack([echoes.pop(at)[:, :lags] for at in kept], axis=1)
    fitted, smoothed = _fit_echoes(halves, layout)
    lengths, gaps = _equal_lengths(volumes[kept], fitted)
    cells = (held[at] if at in held else np.asarray(coefficients[rows[at]], float) for at in kept)
    moments = np.array(
        [edge_moments(*own, center=center) for own in zip(cells, lengths, gaps, strict=True)]
    )
    mean = layout.matrix @ coefficients_of(moments[:, :1], layout)
    shares = matched_shares(mean[:, 0], np.sqrt(_positive_fit(moments[:, 1:], layout)[:, 0]))
    labels = design[cell_keys(design, model)].to_dict("records")
    # Cells of one combination must get the same shares, whatever the rounding of their fits.
    for place, (own, shared) in enumerate(np.round(shares, 9).T.tolist()):
        noise, stream = tuple(smoothed[place].tolist()), _stream(labels[kept[place]])
        plan.recipes[rows[kept[place]]] = Recipe(lengths[place], own, shared, noise, stream)


def checked_cell(cell: np.ndarray, name: str, regions: int | None = None) -> np.ndarray:
    """Return a cell's values as floats, or say why they cannot be matched."""
    try:
        values = np.asarray(cell, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The array of {name} must hold only numbers ({error}).") from error
    if values.ndim != 2 or not len(values) or values.shape[1] < FEWEST_REGIONS:
        raise InputError(
            f"The array of {name} has the shape {values.shape}; give (volumes, regions), with at "
            f"least {FEWEST_REGIONS} regions."
        )
    if regions not in (None, values.shape[1]):
        raise InputError(
            f"The array of {name} has {values.shape[1]} regions and the one before it {regions}; "
            "give each as (volumes, regions), on the same regions."
        )
    if len(values) == values.shape[1] and np.allclose(values, values.T):
        raise InputError(
            f"The array of {name} is a connectivity matrix, and matching strength needs series; "
            "give (volumes, regions)."
        )
    unusable = ~np.isfinite(values).all(axis=0)
    if unusable.any() or (len(values) > 1 and (unusable := np.ptp(values, axis=0) == 0).any()):
        raise InputError(
            f"Region {unusable.argmax()} (from 0) of {name} is constant or not finite; leave it "
            "out of every array."
        )
    return values


def _fit_echoes(halves: np.ndarray, layout: ModelMatrix) -> tuple[np.ndarray, np.ndarray]:
    """Fit the (2, rows, lags) autocorrelations of the cells' halves.

    Returns the model's fit, and that fit plus as much of each cell's own departure as its halves
    agree on: none where all cells have one spectrum, and nearly all where their TRs differ.
    """
    fitted = layout.matrix @ coefficients_of(halves.mean(axis=0), layout)
    first, second = halves - fitted
    departures = (first + second) / 2
    reliability = (first * second).sum() / max((departures**2).sum(), 1e-300)
    return fitted, fitted + max(reliability, 0) * departures


def _equal_lengths(volumes: np.ndarray, echoes: np.ndarray) -> tuple[list[int], list[int]]:
    """Return the longest windows that hold equally many independent volumes in every cell.

    Also return the gap, in volumes, across which a cell's noise is independent.
    """
    # Bartlett's formula. It differs between levels that were scanned at different TRs.
    per_independent = 1 + 2 * (echoes**2).sum(axis=1)
    independent = (volumes / per_independent).min()
    if independent < FEWEST_INDEPENDENT_VOLUMES:
        raise DesignError(
            f"The shortest cell is worth {independent:.1f} independent volumes, and matching needs "
            f"{FEWEST_INDEPENDENT_VOLUMES}; use a lower --scale, or leave out the shortest cells."
        )
    lengths, gaps = np.rint([independent * per_independent, per_independent - 1]).astype(int)
    return lengths.tolist(), gaps.tolist()


def _positive_fit(values: np.ndarray, layout: ModelMatrix) -> np.ndarray:
    """Fit (rows, 1) values whose mean is the exponential of the fixed effects, up to a factor."""
    values = values / max(np.abs(values).mean(), 1e-300)
    hat = np.linalg.pinv(_decorrelated(layout.matrix, layout))
    logs = np.zeros(values.shape)
    # A level with no spread sinks by 1 a step, which in the end leaves only noise in every cell.
    for _ in range(30):
        step = layout.matrix @ (hat @ _decorrelated(values * np.exp(-logs) - 1, layout))
        logs += step / max(np.abs(step).max(), 1)
    return np.exp(logs)


def _stream(label: dict) -> int:
    # The command spells CON_01 as sub-CON01, and must draw the same numbers as a lab's workflow.
    label = label | {
        SUBJECT: subject_key(re.sub(r"[\W_]", "", bare_label(level_text(label[SUBJECT]))))
    }
    text = json.dumps({name: level_text(value) for name, value in label.items()}, sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16])
