"""Outputs of a run, and of pooling runs into cells."""

import sys
from typing import Any, TypeAlias

import pandas as pd

from nipype_spn.outputs.kinds import Output

#: A row of a run's index. A study holds thousands of these, where DataFrames would be too large.
Record: TypeAlias = dict[str, Any]

LATE_EVENTS = "run_late_events"
MATRIX_COLUMNS = {
    "condition": "Condition; n/a for the whole run.",
    "run_mean_fd": "Mean framewise displacement of the whole run, in mm.",
    "run_censored": "Share of the run's volumes that are censored.",
    "run_max_translation": "The run's largest shift from its first volume along one axis, in mm.",
    "run_max_rotation": "The run's largest turn from its first volume about one axis, in degrees.",
}

TIMESERIES = Output(
    "timeseries",
    "Mean signal of each region, a row per acquired volume. A row of n/a is a censored volume; "
    "a column of n/a is a region without enough coverage.",
)
COVERAGE = Output(
    "coverage",
    "How much of each region the run covers.",
    {
        "index": "Label value in the atlas.",
        "voxels": "Voxels or vertices averaged.",
        "coverage": "Share of the region that is in the field of view and the mask.",
        "reason": "Why the region is n/a, where it is.",
    },
)
SNAPSHOT = Output(
    "snapshot", "Slices of the run's mean image and of the atlas on its grid.", extension=".npz"
)
INDEX = Output(
    "index",
    "A row per matrix of the run.",
    {
        **MATRIX_COLUMNS,
        "file": "The matrix, beside this table; n/a where too few volumes are left. In an HDF5 "
        "file, its name follows a #.",
        "task_share": "Share of the band's variance, over the whole run and all regions, that the "
        "task's evoked responses explain beyond chance; only for a run with events.",
        LATE_EVENTS: "Events that start after the run's end; only where a fifth of them do.",
        "checksum": "Stands for the matrix's content, by which it is found under another name.",
    },
)
BAND_SERIES = Output(
    "bandseries",
    "The band-limited series that were correlated. names holds the regions, and estimator how they "
    "were correlated. Each other member is "
    "named by a matrix's checksum in the index, and has a row per volume in the order of time and "
    "a column per region, NaN for a missing one.",
    extension=".npz",
)
COEFFICIENTS = Output(
    "coefficients",
    "Each region's mean wavelet coefficient, or band-passed signal, per condition.",
    {
        **MATRIX_COLUMNS,
        "file": "The cell's matrix.",
        "value": "Mean coefficient, in the units of the series.",
    },
)
REGION_COLUMNS = {
    "index": "Label value in the atlas.",
    "name": "Region.",
    **{axis: f"The region's {axis} coordinate, in mm." for axis in "xyz"},
}
ATLAS = Output("dseg", "The regions of the atlas.", REGION_COLUMNS)
REGIONS = Output("regions", "The regions of the group's matrices, in their order.", REGION_COLUMNS)
DESIGN = Output("design", "Row i describes matrix i.", MATRIX_COLUMNS)
CELLS = Output(
    "cells",
    "Each subject's cells as they entered the model, runs pooled.",
    MATRIX_COLUMNS,
)
RUNS = Output(
    "runs",
    "The runs behind the group's results.",
    {
        **MATRIX_COLUMNS,
        "name": "The start of the run's file names.",
        "kind": "image, series or matrix.",
        "repetition_time": "Repetition time, in seconds.",
        "blocks": "1 where the run's conditions are blocks of its events.",
        "included": "1 where some cell of the model uses the run.",
        "coverage_file": "The run's coverage table, from the top of the output folder.",
        "snapshot_file": "The run's slices, from the top of the output folder.",
        "denoise": "The value of --denoise that the run was cleaned with, the default filled in.",
        "atlas_kind": "For an image, whether the atlas had labels, maps or spheres.",
    },
)
NODE_VALUES = Output(
    "nodevalues",
    "Each region's mean wavelet coefficient, or band-passed signal, per subject and cell.",
    {"value": "Volume-weighted mean over runs, in the units of the series."},
)
MOTION = Output(
    "motion",
    "Correlation across subjects of each edge's mean Fisher z with mean framewise displacement.",
    {"r": "Pearson correlation.", "subjects": "Subjects with both values."},
)
BEHAVIOR = Output("scores", "The behavioural scores, as matched to the model's subjects and cells.")


#: The column that names each matrix's run while cells are chosen. No formula can name it.
RUN = "`run`"
#: The numbers that describe a matrix, beside its band.
MEASURES = ("volumes", "effective_df", "own_energy", "mean_fd")
LARGEST_MOTION = ("run_max_translation", "run_max_rotation")
RUN_MEASURES = ("run_mean_fd", "run_censored", "task_share", LATE_EVENTS, *LARGEST_MOTION)


def records_of(index: pd.DataFrame) -> list[Record]:
    """Return the rows of a run's index, with ``None`` for no condition."""
    names = list(map(sys.intern, index.columns))
    rows = [dict(zip(names, row, strict=True)) for row in index.to_numpy(object).tolist()]
    return [row if pd.notna(row["condition"]) else row | {"condition": None} for row in rows]
