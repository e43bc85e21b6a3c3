"""List the matrices in one of our output folders, with all that it says about them."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nipype_spn.errors import InputError, caught_warnings
from nipype_spn.outputs.reader import read_output, read_stored_matrix
from nipype_spn.outputs.writer import file_name
from nipype_spn.readers.bids import Dataset
from nipype_spn.readers.layouts import Listing
from nipype_spn.readers.runs import Run
from nipype_spn.settings import Settings
from nipype_spn.settings.connectivity import SHAPING_OPTIONS
from nipype_spn.settings.model import CELL_FACTORS
from nipype_spn.settings.study import option_values
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.atlas import numbered_regions, stored_atlas
from nipype_spn.study.gathering import gather_study
from nipype_spn.study.receipts import Receipt, adopt_settings
from nipype_spn.study.shortfalls import on_record
from nipype_spn.study.tables import CELLS, MEASURES, RUN, Record


class StoredMatrices(NamedTuple):
    """A row per matrix with its ``file``, the regions, and how the matrices were made."""

    rows: pd.DataFrame
    regions: pd.DataFrame
    receipts: list[Receipt]
    options: dict[str, Any]


def stored_matrices(output_dir: Path, settings: Settings) -> StoredMatrices:
    """Read the index of every run that the settings ask for; refuse runs that were made unalike."""
    if not output_dir.is_dir():
        raise InputError("is not a folder; give the OUTPUT of nipype-spn.", output_dir)
    # With no INPUT to hold them against, all the runs that are there count.
    with caught_warnings():
        study, receipts = gather_study(
            Listing(output_dir, Dataset([output_dir]), []), output_dir, settings
        )
    made = option_values(adopt_settings(receipts, settings, (), SHAPING_OPTIONS, ()))
    parts = []
    for run, receipt in zip(study.runs, receipts, strict=True):
        if index := receipt.index():
            parts += run_matrices(run, index)
        else:
            on_record(run, receipt.shortfall, "")
    rows = pd.DataFrame(parts)
    rows = rows[[SUBJECT, *rows.columns.drop([SUBJECT, RUN])]]
    options = {name: made[name] for name in SHAPING_OPTIONS}
    return StoredMatrices(
        _with_model_columns(rows, output_dir),
        stored_regions(receipts, output_dir),
        receipts,
        options,
    )


def run_matrices(
    run: Run, index: Iterable[Record], factors: Iterable[str] | None = None
) -> list[Record]:
    """Label the rows of a run's index with its subject and with some of its factors, or all."""
    names = run.factors if factors is None else factors
    labels: Record = {}
    if "condition" in run.factors:
        index = (row for row in index if row["condition"] is None)
        labels["condition"] = run.factors["condition"]
    if run.mean_fd is not None:
        labels |= {"mean_fd": run.mean_fd, "run_mean_fd": run.mean_fd}
    labels |= {SUBJECT: run.participant_id, RUN: run.stem}
    labels |= {name: run.factors.get(name) for name in names if name != "condition"}
    return [row | labels for row in index]


def stored_regions(receipts: Sequence[Receipt], output_dir: Path) -> pd.DataFrame:
    """Return the stored atlas's regions, or else those of the first matrix."""
    if (table := stored_atlas(output_dir, receipts[0].content["Atlas"])[0]) is not None:
        return read_output(table)
    files = (row["file"] for own in receipts for row in own.index() if row["file"])
    return numbered_regions(next((read_stored_matrix(file)[1] for file in files), ()))


def read_means(
    tables: Iterable[str], files: Sequence[str], names: Sequence[str]
) -> np.ndarray | None:
    """Return each matrix's mean wavelet coefficients, (files, regions), from its run's table."""
    means = np.full((len(files), len(names)), np.nan)
    row_of = {os.path.normpath(file): row for row, file in enumerate(files)}
    regions = pd.Index(names)
    for path in map(Path, tables):
        table = read_output(path, texts=["node"])
        codes, listed = pd.factorize(table["file"])
        rows = np.array([row_of.get(os.path.normpath(path.parent / own), -1) for own in listed])
        columns = regions.get_indexer(table["node"])
        known = (rows[codes] >= 0) & (columns >= 0)
        means[rows[codes][known], columns[known]] = table["value"].to_numpy()[known]
    return None if np.isnan(means).all() else means


def _with_model_columns(rows: pd.DataFrame, output_dir: Path) -> pd.DataFrame:
    """Add the groups and covariates of the folder's models, the latest first."""
    paths = output_dir.glob(f"group/model-*_{file_name(CELLS)}")
    for path in sorted(paths, key=lambda path: -path.stat().st_mtime_ns):
        cells = read_output(path)
        new = cells.columns.difference([*rows, "runs", *MEASURES], sort=False)
        on = [
            SUBJECT,
            *(
                name
                for name in CELL_FACTORS
                if name in cells and name in rows and name != "condition"
            ),
        ]
        steady = [name for name in new if (cells.groupby(on)[name].nunique() <= 1).all()]
        rows = rows.join(cells.groupby(on)[steady].first(), on=on)
    return rows
