"""A labelled stack of connectivity matrices: what every analysis of matrices starts from."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError, SettingsError, blaming
from nipype_spn.outputs.collection import Outputs
from nipype_spn.readers.tables.region_names import positions_by_name
from nipype_spn.settings import EventSettings, WaveletSettings
from nipype_spn.settings._section import names_of
from nipype_spn.settings.study import only_options, option_values
from nipype_spn.stats.long_tables import describe_row
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.arrays import (
    clock_for,
    correlated,
    for_each,
    listed_arrays,
    matrix_edges,
    on_columns,
    region_table,
    with_index,
)
from nipype_spn.study.band_series import BAND_SERIES_COLUMN, BandSeries, stored_series
from nipype_spn.study.edges import (
    LazyRows,
    Rows,
    edges_among,
    missing_regions,
    square,
    stored_rows,
    take_rows,
)
from nipype_spn.study.exclusions import ON_COMMON_REGIONS, warn_of_lost_regions
from nipype_spn.study.shortfalls import judge_late_events
from nipype_spn.study.stored import read_means, stored_matrices
from nipype_spn.study.tables import COEFFICIENTS


@dataclass(frozen=True, eq=False, repr=False)
class Connectomes:
    """Connectivity matrices, each with a row of design, on named regions.

    Make one with :meth:`from_timeseries`, :meth:`from_matrices` or :meth:`load`.

    Attributes
    ----------
    edges : sequence of arrays, each (regions * (regions - 1) / 2,)
        Each matrix's upper triangle, row by row; NaN for the edges of a missing region.
    design : DataFrame
        Row i describes matrix i: ``participant_id``, factors, covariates, and where they are known
        the band (``scale``, ``low_hz``, ``high_hz``), ``volumes`` and the kind of ``weights``.
    regions : DataFrame
        ``index``, ``name`` and, where they are known, ``x``, ``y`` and ``z`` in mm.
    """

    edges: Rows
    design: pd.DataFrame
    regions: pd.DataFrame
    #: What to call each matrix in a message; by default, its row of design.
    _sources: Sequence[str] = ()
    #: (matrices, regions) mean wavelet coefficients, where there are conditions.
    _means: np.ndarray | None = None
    #: The options with which the matrices were made, where they are known.
    _options: Mapping[str, Any] = field(default_factory=dict)
    _series: BandSeries | None = None

    def __post_init__(self) -> None:
        if len(self.edges) != len(self.design):
            raise InputError(
                f"There are {len(self.edges)} matrices and {len(self.design)} rows of design; "
                "give a row for each."
            )
        object.__setattr__(self, "design", self.design.reset_index(drop=True))

    @classmethod
    def from_timeseries(
        cls,
        timeseries: Any,
        design: pd.DataFrame,
        repetition_time: float | Sequence[float],
        *,
        regions: Any = None,
        coordinates: ArrayLike | None = None,
        events: Any = None,
        scale: int | Sequence[int] | None = None,
        band_pass: tuple[float, float] | None = None,
        start_time: float | Sequence[float] = 0.0,
        **options: Any,
    ) -> Self:
        """Correlate regional series within a band, as the command's participant level does.

        Parameters
        ----------
        timeseries : list of arrays, each (volumes, regions)
            Denoised series, as nilearn's maskers give them. A row of NaN is a censored volume, and
            a column of NaN a missing region. DataFrames are aligned by their columns' names.
        design : DataFrame
            A row per array: ``participant_id``, and any factors and covariates.
        repetition_time, start_time : float, or one per array
            In seconds. ``start_time`` is that of the first volume on the events' clock.
        regions : list of str, DataFrame or path, optional
            The regions' names, or a table with ``name``, and perhaps ``x``, ``y``, ``z``, modules.
        coordinates : array, shape (regions, 3), optional
            In MNI space, in mm. With them, networks are drawn on a glass brain.
        events : DataFrame, Bunch or path, or one per array, optional
            Blocks, with ``onset``, ``duration`` and ``trial_type``. Each run then gives a matrix
            per condition as well as its whole one; a model uses those that it needs.
        scale : int or list of int, optional
            Wavelet scales; by default, the one that holds 0.05 Hz.
        band_pass : (float, float), optional
            A band in Hz, in place of the wavelet's.
        **options
            The command's other options for conditions and wavelets, such as ``block_lag``.

        Returns
        -------
        Connectomes
            A matrix of correlations for each array, band and condition.

        Examples
        --------
        >>> series = np.random.default_rng(0).normal(size=(3, 200, 10))
        >>> design = pd.DataFrame({"participant_id": [1, 2, 3]})
        >>> Connectomes.from_timeseries(series, design, repetition_time=2)
        <Connectomes: 3 matrices of 3 subjects, on 10 regions>
        """
        allowed = names_of(WaveletSettings, EventSettings)
        given = {k: v for k, v in {"scale": scale, "band_pass": band_pass}.items() if v is not None}
        settings = only_options(options | given, allowed, "from_timeseries")
        arrays, design = listed_arrays(timeseries, design, "series", "(volumes, regions)")
        regions = region_table(regions, coordinates, arrays[0])
        details = {"repetition_time": repetition_time, "start_time": start_time, "events": events}
        each = zip(
            *(for_each(own, len(arrays), name) for name, own in details.items()), strict=True
        )
        indices, edges, series, sources = [], [], [], []  # type: ignore[var-annotated]
        runs = [f"Series {row} ({subject})" for row, subject in enumerate(design[SUBJECT])]
        for row, (step, start, own_events) in enumerate(each):
            source = runs[row]
            values = on_columns(arrays[row], list(regions["name"]), source)
            timing = clock_for(len(values), step, start)
            with blaming(source):
                index, own_edges, used = correlated(values, timing, own_events, settings)
            indices.append(index)
            edges, series, sources = (
                edges + own_edges,
                series + used,
                sources + [source] * len(used),
            )
        index = pd.concat(judge_late_events(indices, runs), ignore_index=True)
        with np.errstate(invalid="ignore"):
            means = np.array([own.sum(axis=0) / len(own) for own in series])
        means[index["condition"].isna()] = np.nan
        rows = with_index(design.iloc[np.repeat(design.index, list(map(len, indices)))], index)
        made = {name: own for name, own in option_values(settings).items() if name in allowed}
        return cls(
            np.array(edges),
            rows,
            regions,
            sources,
            means,
            made,
            BandSeries(series, settings.wavelet.estimator),
        )

    @classmethod
    def from_matrices(
        cls,
        matrices: Any,
        design: pd.DataFrame,
        *,
        regions: Any = None,
        coordinates: ArrayLike | None = None,
        weights: Literal["r", "z", "other"] = "r",
    ) -> Self:
        """Label ready-made connectivity matrices.

        Parameters
        ----------
        matrices : array, shape (matrices, regions, regions), or a list of matrices
            Symmetric; the diagonal is ignored. A missing region's row and column are NaN.
        design : DataFrame
            A row per matrix: ``participant_id``, any factors and covariates, and optionally
            ``volumes``, by which a cell's runs are weighed.
        regions, coordinates
            As for :meth:`from_timeseries`.
        weights : {"r", "z", "other"}
            Correlations, their Fisher z, or anything else, such as streamline counts.

        Returns
        -------
        Connectomes
            The matrices in the order given. Fisher z is turned into r.

        Examples
        --------
        >>> stack = np.array([[[1, 0.3], [0.3, 1]], [[1, 0.5], [0.5, 1]]])
        >>> design = pd.DataFrame({"participant_id": ["a", "b"]})
        >>> nets = Connectomes.from_matrices(stack, design, regions=["left", "right"])
        >>> nets.values[:, 0, 1]
        array([0.3, 0.5])
        """
        if weights not in ("r", "z", "other"):
            raise SettingsError(f'weights must be "r", "z" or "other", not {weights!r}.')
        if (
            isinstance(matrices, np.ndarray)
            and matrices.ndim == 3
            and len(set(matrices.shape[1:])) > 1
        ):
            raise InputError(
                f"The stack has the shape {matrices.shape}; give (matrices, regions, regions), as "
                "np.moveaxis(stack, -1, 0) makes of MATLAB's. For series, use from_timeseries."
            )
        arrays, design = listed_arrays(matrices, design, "matrix", "(regions, regions)")
        regions = region_table(regions, coordinates, arrays[0])
        sources = [f"Matrix {row} ({subject})" for row, subject in enumerate(design[SUBJECT])]
        names = list(regions["name"])
        edges = [
            matrix_edges(own, names, weights, at) for own, at in zip(arrays, sources, strict=True)
        ]
        design = design.assign(weights=weights) if weights == "other" else design
        return cls(np.array(edges), design, regions, sources)

    @classmethod
    def load(cls, output_dir: str | Path, **options: Any) -> Self:
        """Open the matrices that the command wrote; each is read when it is used.

        Parameters
        ----------
        output_dir : path
            The command's ``OUTPUT``. The design has each run's factors, and the groups and
            covariates of the models there. An analysis takes others from ``participants_file=``.
        **options
            ``atlas``, ``space``, ``task_id``, ``filter`` or ``participant_label``, to choose runs.

        Returns
        -------
        Connectomes
            Each run's matrices, for every band and condition; the runs are not yet pooled.
        """
        allowed = ("atlas", "space", "task_id", "filter", "participant_label")
        found = stored_matrices(Path(output_dir).absolute(), only_options(options, allowed, "load"))
        means = (str(path) for own in found.receipts if (path := own.file(COEFFICIENTS)))
        nets = stored_connectomes(found.rows, found.regions, means)
        return cls(
            nets.edges,
            nets.design.drop(columns=["file", BAND_SERIES_COLUMN], errors="ignore"),
            nets.regions,
            nets._sources,
            nets._means,
            found.options,
            nets._series,
        )

    def __len__(self) -> int:
        return len(self.design)

    def __repr__(self) -> str:
        subjects = f" of {self.design[SUBJECT].nunique()} subjects," * (SUBJECT in self.design)
        return f"<Connectomes: {len(self)} matrices{subjects} on {len(self.regions)} regions>"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{self.design.to_html(max_rows=10)}"

    @property
    def names(self) -> list[str]:
        """The regions' names, in the order of the matrices' rows."""
        return list(self.regions["name"])

    @property
    def values(self) -> np.ndarray:
        """All matrices, (matrices, regions, regions); correlations have ones on the diagonal."""
        diagonal = float("other" not in set(self.design.get("weights", ())))
        return np.array([matrix_of(self, row, diagonal) for row in range(len(self))])


def stored_connectomes(
    rows: pd.DataFrame,
    regions: pd.DataFrame,
    coefficients: Iterable[str],
    parsed: Path | None = None,
) -> Connectomes:
    """Open matrices that this package wrote, listed under ``file``; each is read when used."""
    files, names = list(rows["file"].fillna("")), tuple(regions["name"])
    edges = stored_rows(files, names, parsed)
    means, series = read_means(coefficients, files, names), stored_series(rows, names)
    return Connectomes(edges, rows, regions, files, means, _series=series)


def matrix_of(nets: Connectomes, row: int, diagonal: float = 0.0) -> np.ndarray:
    """Return one matrix, (N, N); a missing region's row and column are NaN."""
    edges = np.asarray(nets.edges[row])
    values = square(edges)
    np.fill_diagonal(values, np.where(missing_regions(edges), np.nan, diagonal))
    return values


def source_of(nets: Connectomes, row: int) -> str:
    """Name a matrix in a message."""
    return nets._sources[row] if nets._sources else describe_row(nets.design.iloc[row])


def take(nets: Connectomes, rows: Any) -> Connectomes:
    """Keep the matrices at some positions, in that order; no edge is copied."""
    return Connectomes(
        take_rows(nets.edges, rows),
        nets.design.iloc[rows],
        nets.regions,
        [nets._sources[row] for row in rows if nets._sources],
        None if nets._means is None else nets._means[rows],
        _series=nets._series and nets._series.take(rows),
    )


def on_common_regions(nets: Connectomes, analysis: str, out: Outputs) -> Connectomes:
    """Keep the regions that no matrix lacks, and put the others on record in ``out``."""
    gaps = np.array([missing_regions(nets.edges[row]) for row in range(len(nets))])
    lacking = gaps.sum(axis=0)
    kept = np.equal(lacking, 0)
    if kept.all():
        return nets
    if kept.sum() < 2:
        raise InputError(
            "Fewer than two regions are present in every matrix; exclude the subjects that lack "
            "the most regions, as with --max-missing-regions."
        )
    owners = nets.design.get(SUBJECT, [source_of(nets, row) for row in range(len(nets))])
    warn_of_lost_regions(gaps, list(owners))
    reason = "missing from {} of {} matrices; " + ON_COMMON_REGIONS
    lost = [
        ("region", name, f"{analysis} analysis", reason.format(count, len(nets)))
        for name, count in zip(nets.names, np.asarray(lacking), strict=True)
        if count
    ]
    out.exclude(lost, analysis)
    return _at_regions(nets, np.flatnonzero(kept))


def on_regions(nets: Connectomes, names: Sequence[str]) -> Connectomes:
    """Keep the named regions, in that order; refuse a matrix that lacks one."""
    places: Any = positions_by_name(names, nets.names)
    for row in range(len(nets)):
        lacking = missing_regions(nets.edges[row])
        for name, place in zip(names, places, strict=True):
            if place is None or lacking[place]:
                message = f"lacks the region {name!r}; leave out one or the other."
                raise InputError(message, source_of(nets, row))
    return _at_regions(nets, places)


def _at_regions(nets: Connectomes, places: Any) -> Connectomes:
    edges = LazyRows(nets.edges, partial(edges_among, regions=tuple(map(int, places))))
    series = nets._series and nets._series.at_regions(places)
    return Connectomes(edges, nets.design, nets.regions.iloc[places], nets._sources, _series=series)
