"""Check the arrays and tables that a notebook gives, and correlate its series."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nipype_spn.errors import InputError, SettingsError, blaming
from nipype_spn.graph.ranking import upper_triangle
from nipype_spn.graph.validation import checked_matrix
from nipype_spn.outputs.text import in_order
from nipype_spn.readers.tables.entries import column_key
from nipype_spn.readers.tables.event_lists import EventList
from nipype_spn.readers.tables.events import read_events
from nipype_spn.readers.tables.labels import read_labels
from nipype_spn.readers.tables.matrices import require_correlations
from nipype_spn.readers.tables.region_names import atlas_positions, own_names
from nipype_spn.readers.tables.subjects import SUBJECT_COLUMNS
from nipype_spn.readers.tables.tables import listed
from nipype_spn.settings import InputSettings, Settings
from nipype_spn.signal.activation import task_shares
from nipype_spn.signal.censoring import censored_volumes, varying_regions
from nipype_spn.signal.excerpts import (
    Timing,
    correlate_excerpts,
    describe_excerpts,
    filter_to_bands,
    plan_excerpts,
)
from nipype_spn.stats.levels import level_text
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.atlas import numbered_regions
from nipype_spn.study.shortfalls import with_late_events


def design_table(design: Any, count: int, what: str) -> pd.DataFrame:
    """Return a copy of a design with a row for each of ``count`` arrays, and subjects as text."""
    if not isinstance(design, pd.DataFrame | Mapping):
        raise InputError(
            f"design must be a DataFrame with a row per {what}, not {type(design).__name__}."
        )
    table = pd.DataFrame(design).rename(columns=str)
    table = table.reset_index(
        drop=not any(table.index.names) or bool({*table.index.names} & {*table})
    )
    name = next((own for key in SUBJECT_COLUMNS for own in table if column_key(own) == key), None)
    if name is None or table[name].isna().any():
        raise InputError(
            f"design needs a column {SUBJECT} with each row's subject; it has {listed(table)}."
        )
    if len(table) != count:
        raise InputError(
            f"design has {len(table)} rows, for {count} arrays; give a row for each, "
            "in their order."
        )
    if table.columns.has_duplicates:
        raise InputError("design has two columns of one name; rename one.")
    return table.rename(columns={name: SUBJECT}).assign(
        **{SUBJECT: table[name].map(level_text).astype(object)}
    )


def listed_arrays(
    arrays: Any, design: Any, what: str, shape: str
) -> tuple[list[Any], pd.DataFrame]:
    """Return 2D arrays and their design; a dict's keys are matched to the design's subjects."""
    if isinstance(arrays, str | PathLike | pd.DataFrame) or not isinstance(arrays, Iterable):
        raise InputError(f"Give a list with an array of {shape} for each row of the design.")
    items = list(arrays.values() if isinstance(arrays, Mapping) else arrays)
    for place, item in enumerate(items):
        try:
            found = np.asarray(item, dtype=float).shape
        except (TypeError, ValueError):
            raise InputError(
                f"{what.capitalize()} {place} is not an array of numbers; give {shape}."
            ) from None
        if len(found) != 2:
            raise InputError(
                f"{what.capitalize()} {place} has the shape {found}; give a list with an array of "
                f"{shape} for each row of the design."
            )
    if not items:
        raise InputError(f"No {what} was given; give one for each row of the design.")
    table = design_table(design, len(items), what)
    if isinstance(arrays, Mapping):
        by_subject = dict(zip(map(level_text, arrays), items, strict=True))
        if differing := set(by_subject) ^ set(table[SUBJECT]):
            raise InputError(
                f"The keys and the design's subjects differ in {in_order(differing)}; mend one."
            )
        items = [by_subject[name] for name in table[SUBJECT]]
    return items, table


def region_table(regions: Any, coordinates: Any, first: Any) -> pd.DataFrame:
    """Make the table of regions from names or a table; by default, from the ``first`` array."""
    if regions is None:
        regions = _labels(first) or range(1, np.shape(first)[1] + 1)
    if isinstance(regions, str | PathLike):
        table = read_labels(Path(regions))
    elif isinstance(regions, pd.DataFrame):
        table = regions.reset_index(drop="name" in regions).rename(
            columns={"index": "name"} if "name" not in regions else {}
        )
        if "name" not in table or ("name" not in regions and regions.index.dtype.kind in "iu"):
            raise InputError(f"regions needs a column name; it has {listed(regions)}.")
    else:
        table = pd.DataFrame(
            {"name": [own.decode() if isinstance(own, bytes) else own for own in regions]}
        )
    names = own_names([level_text(name) for name in table["name"]], len(table), Path("regions"))
    table = numbered_regions(names).assign(
        **{str(n): table[n].to_numpy() for n in table if n != "name"}
    )
    if coordinates is not None:
        if np.shape(coordinates) != (len(table), 3):
            raise InputError(
                f"coordinates has the shape {np.shape(coordinates)}; give x, y and z in mm for "
                f"each of {len(table)} regions."
            )
        table[list("xyz")] = np.asarray(coordinates, dtype=float)
    return table


def on_columns(array: Any, names: Sequence[str], source: str) -> np.ndarray:
    """Return an array with a column per region: by name if it has names, and else in order."""
    values, labels = np.array(array, dtype=float), _labels(array)
    if labels is not None:
        placed = np.full((len(values), len(names)), np.nan)
        placed[:, atlas_positions(labels, len(labels), names, None, Path(source))] = values
        return placed
    if values.shape[1] != len(names):
        hint = (
            "transpose it" if len(values) == len(names) else "give each a column, NaN if it is lost"
        )
        raise InputError(f"has {values.shape[1]} columns for {len(names)} regions; {hint}.", source)
    return values


def matrix_edges(matrix: Any, names: Sequence[str], weights: str, source: str) -> np.ndarray:
    """Check a square matrix, and return its edges; Fisher z comes back as r."""
    if len(set(np.shape(matrix))) != 1:
        raise InputError(
            f"has the shape {np.shape(matrix)}; give (regions, regions), stacked along the first "
            "axis. For series, use from_timeseries.",
            source,
        )
    labels = _labels(matrix)
    if labels is not None and sorted(map(str, matrix.index)) == sorted(labels):
        matrix = matrix.rename(index=str, columns=str).loc[labels]
    rows = on_columns(matrix, names, source).T
    values = on_columns(
        rows if labels is None else pd.DataFrame(rows, columns=labels), names, source
    )
    np.fill_diagonal(values, np.nan)
    present = np.ix_(*[~np.isnan(values).all(axis=0)] * 2)
    with blaming(source):
        values[present] = checked_matrix(values[present].T)
    edges = upper_triangle(values)
    if weights == "r":
        require_correlations(edges, source, ', or say what they are with weights="z" or "other"')
    return np.tanh(edges) if weights == "z" else edges


def correlated(
    series: np.ndarray, timing: Timing, events: Any, settings: Settings
) -> tuple[pd.DataFrame, list[np.ndarray], list[np.ndarray]]:
    """Return a run's index and, for each of its rows, the edges and the series correlated."""
    if varying_regions(series).sum() < 2:
        raise InputError("has fewer than two regions that vary; mend it or leave it out.")
    censored, blocks = censored_volumes(series), None
    if events is not None:
        is_table = isinstance(events, pd.DataFrame | str | PathLike)
        source = events if is_table else EventList.from_subject_info(events)
        trials, blocks, lost = read_events(
            source, settings.events, timing.end, repetition_time=timing.repetition_time
        )
    excerpts = plan_excerpts(
        censored, timing, blocks, settings.wavelet, settings.events, whole_run=True
    )
    edges = [np.full(math.comb(series.shape[1], 2), np.nan)] * len(excerpts)
    used = [series[:0]] * len(excerpts)
    filtered = filter_to_bands(series, excerpts)
    for row, matrix, coefficients in correlate_excerpts(filtered, excerpts, settings.wavelet):
        edges[row], used[row] = upper_triangle(matrix), coefficients
    index = describe_excerpts(excerpts, censored, timing, None)
    if blocks is not None:
        index["task_share"] = task_shares(filtered, excerpts, trials, timing)
        index = with_late_events(index, len(trials), lost)
    return index, edges, used


def with_index(design: pd.DataFrame, index: pd.DataFrame) -> pd.DataFrame:
    """Put each matrix's row of its run's index after its run's row of design."""
    design, index = design.reset_index(drop=True), index.dropna(axis=1, how="all")
    if "mean_fd" in design:
        index = index.assign(run_mean_fd=design["mean_fd"])
    if taken := set(design) & set(index):
        raise InputError(
            f"design has the column {listed(taken)}, which the series and their events give; "
            "rename or remove it."
        )
    return pd.concat([design, index], axis=1)


def clock_for(volumes: int, step: Any, start: Any) -> Timing:
    """Check a run's repetition time and start time, in seconds."""
    step = InputSettings(repetition_time=step).repetition_time
    if step is None or not isinstance(start, Real):
        raise SettingsError("repetition_time and start_time must be numbers of seconds.")
    return Timing(volumes, step, float(start))


def for_each(value: Any, count: int, name: str) -> list[Any]:
    """Return a list with a value per array, where a single value may serve all."""
    values = (
        list(value) if isinstance(value, list | tuple | np.ndarray | pd.Series) else [value] * count
    )
    if len(values) != count:
        raise InputError(
            f"{name} has {len(values)} items for {count} arrays; give one, or one each."
        )
    return values


def _labels(array: Any) -> list[str] | None:
    named = isinstance(array, pd.DataFrame) and not isinstance(array.columns, pd.RangeIndex)
    return list(map(str, array.columns)) if named else None
