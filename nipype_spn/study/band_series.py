"""The band-limited series behind the matrices, which the tests at matched strength need."""

import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nipype_spn.errors import InputError
from nipype_spn.readers.tables.region_names import positions_by_name
from nipype_spn.signal.weakening import joined_runs
from nipype_spn.study.edges import LazyRows, Rows, take_rows

#: The column of a design that says where each matrix's series are, as ``<file>#<checksum>``.
BAND_SERIES_COLUMN = "band_series"


@dataclass(frozen=True)
class BandSeries:
    """A (volumes, regions) array for each matrix, with no volumes where it is not known."""

    arrays: Rows
    estimator: str

    def take(self, rows: Any) -> "BandSeries":
        """Keep the arrays at some positions."""
        return replace(self, arrays=take_rows(self.arrays, rows))

    def joined(self, members: Sequence[np.ndarray]) -> "BandSeries":
        """Put the runs of each cell end to end."""
        runs = [take_rows(self.arrays, rows) for rows in members]
        center = self.estimator != "uncentered"
        return replace(self, arrays=LazyRows(runs, partial(_join, center=center)))

    def at_regions(self, places: Any) -> "BandSeries":
        """Keep some regions, and the runs that have them all."""
        return replace(self, arrays=LazyRows(self.arrays, partial(_complete, places=places)))


def _join(arrays: Rows, center: bool) -> np.ndarray:
    # In the precision of the files, so that arrays and files give the same draws.
    runs = [np.asarray(arrays[row], dtype=np.float32) for row in range(len(arrays))]
    if not (known := [run.astype(float) for run in runs if len(run)]):
        return runs[0]
    return joined_runs(known, center=center).astype(np.float32)


def _complete(values: np.ndarray, places: Any) -> np.ndarray:
    values = np.asarray(values)[:, places]
    return values[~np.isnan(values).any(axis=1)]


def places_in(paths: Iterable[str | Path]) -> dict[str, str]:
    """Say where the series of each matrix in some files are, by the matrix's checksum."""
    places: dict[str, str] = {}
    for path in paths:
        with _opened(path) as stored:
            places |= {member: f"{path}#{member}" for member in stored.files}
    return places


def stored_series(design: pd.DataFrame, names: Sequence[str]) -> BandSeries | None:
    """Open the series that a design points to; each is read when it is used."""
    places = list(design.get(BAND_SERIES_COLUMN, pd.Series()).fillna(""))
    if not any(places):
        return None
    with _opened(max(places).rpartition("#")[0]) as stored:
        estimator = str(stored["estimator"])
    return BandSeries(LazyRows(places, partial(_read, names=names)), estimator)


def _read(place: str, names: Sequence[str]) -> np.ndarray:
    if not place:
        return np.empty((0, len(names)))
    path, _, member = place.rpartition("#")
    with _opened(path) as stored:
        values, own = stored[member], stored["names"].tolist()
    if own == list(names):
        return values
    columns = [-1 if at is None else at for at in positions_by_name(names, own)]
    return np.column_stack([values, np.full(len(values), np.nan)])[:, columns]


@contextmanager
def _opened(path: str | Path) -> Iterator[Any]:
    try:
        with zipfile.ZipFile(path), np.load(path) as stored:
            yield stored
    except (OSError, KeyError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"does not hold the series of its run's matrices ({error}); correlate the run again, "
            f"or take the column {BAND_SERIES_COLUMN} out of the design.",
            path,
        ) from error
