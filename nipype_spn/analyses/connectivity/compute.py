"""Take one run from its image to its series, and from its series to its matrices.

The functions that end in ``_of`` do no arithmetic on the signal, and a dry run calls them too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nipype_spn.analyses.connectivity.imports import matrix_in, weight_columns
from nipype_spn.errors import InputError, blaming, warn
from nipype_spn.graph.ranking import upper_triangle
from nipype_spn.outputs.collection import FileName, Outputs
from nipype_spn.outputs.hdf5 import pack_matrices
from nipype_spn.outputs.kinds import FORMAT_VERSION, RELMATS
from nipype_spn.outputs.stamps import checksum
from nipype_spn.outputs.text import file_labels
from nipype_spn.outputs.writer import array_text
from nipype_spn.readers.handover import handed_on
from nipype_spn.readers.images.atlas import Atlas
from nipype_spn.readers.images.images import RunHeader, extract_regions, read_header
from nipype_spn.readers.nuisance import (
    Nuisance,
    listed_outliers,
    read_motion,
    read_nuisance,
)
from nipype_spn.readers.runs import Run
from nipype_spn.readers.tables.events import Events, read_events
from nipype_spn.readers.tables.series import Series, read_series
from nipype_spn.readers.tables.tables import listed
from nipype_spn.settings import Settings
from nipype_spn.settings.inputs import SeriesLayout
from nipype_spn.signal.activation import task_shares
from nipype_spn.signal.caveats import cell_caveats
from nipype_spn.signal.censoring import censored_volumes
from nipype_spn.signal.denoising import regress_out
from nipype_spn.signal.excerpts import (
    Excerpt,
    Timing,
    correlate_excerpts,
    describe_excerpts,
    describe_matrix,
    filter_to_bands,
    plan_excerpts,
)
from nipype_spn.signal.filters import band_label, bands_for
from nipype_spn.signal.prefiltered import check_band, filtered_alike
from nipype_spn.stats.design import BAND_COLUMNS
from nipype_spn.study import tables
from nipype_spn.study.atlas import region_arguments
from nipype_spn.study.shortfalls import with_late_events


class _Stored(NamedTuple):
    """A matrix, the entities that tell it from its run's others, and what its sidecar says."""

    values: np.ndarray
    entities: Mapping[str, str]
    facts: Mapping[str, Any]


def timing_of(run: Run, volumes: int) -> Timing:
    """Return a run's clock, which must be known."""
    if run.repetition_time is None:
        raise InputError(
            "has no RepetitionTime in any sidecar or manifest; add it, or give it as "
            "--repetition-time.",
            run.path,
        )
    return Timing(volumes, run.repetition_time, run.start_time)


def header_of(run: Run) -> RunHeader:
    """Read an image's header, and warn if its TR is not the run's."""
    header = read_header(run.path)
    stated = header.repetition_time
    if stated and run.repetition_time and not np.isclose(stated, run.repetition_time, rtol=1e-3):
        warn(
            f"{run.path}: its header gives a TR of {stated:g} and its sidecar or repetition_time "
            f"{run.repetition_time:g} s, which is used."
        )
    return header


def series_of(run: Run, regions: pd.DataFrame | None, layout: SeriesLayout) -> Series:
    """Read a run's regional series, in the order of the atlas's ``regions`` if there is one."""
    return read_series(run.path, **region_arguments(regions), layout=layout, outliers=run.outliers)


def nuisance_of(
    run: Run, volumes: int, settings: Settings, series: np.ndarray | None = None
) -> Nuisance:
    """Read what is to be regressed out of a run, and which of its volumes to censor."""
    evoked = settings.denoise.regress_task != "none" and run.event_source is not None
    timing = timing_of(run, volumes) if evoked or run.filtered_hz else Timing(volumes, np.nan)
    found = read_nuisance(run, timing, settings.denoise, settings.events.events_column)
    regressors = filtered_alike(found.regressors, series, run.repetition_time, run.filtered_hz)
    return replace(found, regressors=regressors)


def events_of(run: Run, timing: Timing, settings: Settings) -> Events:
    """Read a run's events, up to its end."""
    assert run.event_source is not None
    step = timing.repetition_time
    return read_events(run.event_source, settings.events, timing.end, repetition_time=step)


def excerpts_of(
    run: Run,
    censored: np.ndarray,
    blocks: pd.DataFrame | None,
    settings: Settings,
    series: np.ndarray | None = None,
    whole_run: bool = True,
) -> tuple[list[Excerpt], pd.DataFrame]:
    """Work out which volumes go into which matrix, and the index that describes them."""
    timing = timing_of(run, len(censored))
    with blaming(run.path):
        for band in bands_for(settings.wavelet, timing.repetition_time):
            check_band(series, timing.repetition_time, run.filtered_hz, band.hertz)
        excerpts = plan_excerpts(
            censored, timing, blocks, settings.wavelet, settings.events, whole_run=whole_run
        )
    displacement, largest = read_motion(run, timing.volumes)
    index = describe_excerpts(excerpts, censored, timing, displacement)
    if largest:
        index[list(tables.LARGEST_MOTION)] = largest
    return excerpts, index


def extract_series(run: Run, atlas: Atlas, min_coverage: float, out: Outputs) -> Series:
    """Reduce an image to regional series; add the regions' coverage and some slices to ``out``."""
    header_of(run)
    found = extract_regions(run.path, atlas, run.mask, min_coverage)
    out.table(
        tables.COVERAGE,
        found.coverage,
        run.entities,
        MinCoverage=min_coverage,
        AtlasKind=atlas.kind,
    )
    if found.snapshot is not None:
        slices: dict[str, Any] = found.snapshot
        out.file(tables.SNAPSHOT, partial(np.savez_compressed, **slices), run.entities)
    return Series(found.values, tuple(atlas.regions["name"]))


def denoise_series(run: Run, series: Series, settings: Settings, out: Outputs) -> FileName:
    """Regress confounds and evoked responses out of series, and add the rest to ``out``."""
    if settings.denoise.regress_task != "none" and run.event_source is None:
        warn(f"{run.path.name}: has no events, so no evoked response is removed from it.")
    nuisance = nuisance_of(run, len(series.values), settings, series.values)
    with blaming(run.path):
        censored = nuisance.censored | censored_volumes(series.values)
        cleaned = regress_out(series.values, nuisance.regressors, censored)
    return out.file(
        tables.TIMESERIES,
        array_text(cleaned, series.names),
        run.entities,
        ConfoundRegressors=nuisance.confound_names,
        TaskRegressors=nuisance.regressors.shape[1] - len(nuisance.confound_names),
        NonSteadyStateVolumes=np.flatnonzero(nuisance.non_steady),
        CensoredVolumes=np.flatnonzero(censored),
        Denoise=nuisance.denoise,
        **handed_on(run, read_motion(run, len(cleaned))),
    )


def correlate_series(
    run: Run, series: Series, settings: Settings, out: Outputs, *, whole_run: bool
) -> None:
    """Add a matrix for each band and condition to ``out``, with the index that lists them."""
    wavelet, timing, blocks = settings.wavelet, timing_of(run, len(series.values)), None
    if run.event_source is not None:
        trials, blocks, lost = events_of(run, timing, settings)
    elif settings.events.conditions and not whole_run:
        raise InputError("has no events to take the conditions from; set events_file.", run.path)
    values = np.where(listed_outliers(run, timing.volumes)[:, None], np.nan, series.values)
    with blaming(run.path):
        censored = censored_volumes(values)
    excerpts, index = excerpts_of(
        run, censored, blocks, settings, values, whole_run or blocks is None
    )
    if not (whole_run or any(excerpt.has_matrix for excerpt in excerpts)):
        raise InputError("has too few volumes left for any matrix; check block_lag.", run.path)
    for caveat in cell_caveats(index[index["condition"].notna() | (blocks is None)]):
        warn(caveat)
    labels, matrices, means, in_band = file_labels(index["condition"].dropna()), {}, {}, {}
    with blaming(run.path):
        filtered = filter_to_bands(values, excerpts)
        for row, matrix, coefficients in correlate_excerpts(filtered, excerpts, wavelet):
            own = excerpts[row]
            added = {"band": band_label(own.scale), "stat": wavelet.estimator.replace("-", "")}
            # Over a whole run the mean coefficient is zero, so only conditions have one.
            if own.condition is not None:
                added, means[row] = {"cond": labels[own.condition], **added}, coefficients.mean(0)
            matrices[row] = _Stored(
                matrix,
                added,
                {
                    "Condition": own.condition,
                    "Scale": own.scale,
                    "BandHz": list(own.band.hertz),
                    "Volumes": own.volumes,
                    "RepetitionTime": timing.repetition_time,
                    "FilterDelayVolumes": own.band.delay,
                },
            )
            in_band[row] = np.ascontiguousarray(coefficients, dtype=np.float32)
    index = index.join(_store(run, matrices, series.names, settings, out))
    if blocks is not None:
        index["task_share"] = task_shares(filtered, excerpts, trials, timing)
        index = with_late_events(index, len(trials), lost)
    _add_index(run, index, out)
    members: dict[str, Any] = {index["checksum"][row]: own for row, own in in_band.items()}
    members |= {"names": np.array(series.names, dtype=str), "estimator": wavelet.estimator}
    out.file(tables.BAND_SERIES, partial(np.savez, **members), run.entities)
    if means:
        rows = np.repeat(list(means), len(series.names))
        table = (
            index[["file", "condition", *BAND_COLUMNS]]
            .take(rows)
            .assign(node=list(series.names) * len(means), value=np.ravel(list(means.values())))
        )
        out.table(tables.COEFFICIENTS, table, run.entities)


def import_matrix(run: Run, regions: pd.DataFrame | None, settings: Settings, out: Outputs) -> None:
    """Check a ready-made matrix, and add it to ``out`` like one that was computed here."""
    matrix = matrix_in(run, regions)
    files = _store(run, {0: _Stored(matrix.z_as_r().values, {}, {})}, matrix.names, settings, out)
    run = replace(run, factors={**run.factors, **weight_columns(matrix.weights)})
    _add_index(run, describe_matrix(run.volumes).join(files), out)


def with_entities(entities: Mapping[str, str], **added: str) -> dict[str, str]:
    """Put entities at the end of a name's, in place of any that it has of those kinds."""
    return {key: own for key, own in entities.items() if key.split("-")[0] not in added} | added


def _store(
    run: Run,
    matrices: Mapping[int, _Stored],
    names: Sequence[str],
    settings: Settings,
    out: Outputs,
) -> pd.DataFrame:
    """Add matrices to ``out``; return the ``file`` and ``checksum`` of each, by its row."""
    rows = {}
    if settings.execution.matrix_format == "tsv":
        for row, own in matrices.items():
            entities = with_entities(run.entities, **own.entities)
            name = out.matrix(own.values, names, entities, **own.facts)
            rows[row] = str(name), checksum(out.contents[name])  # type: ignore[arg-type]
    elif matrices:
        members = {
            "_".join(map("-".join, own.entities.items())) or "desc-imported": own
            for own in matrices.values()
        }
        name = out.file(
            RELMATS,
            pack_matrices({key: own.values for key, own in members.items()}, names),
            run.entities,
            FormatVersion=FORMAT_VERSION,
            Matrices={key: own.facts for key, own in members.items()},
        )
        for row, (key, own) in zip(matrices, members.items(), strict=True):
            rows[row] = f"{name}#{key}", checksum(upper_triangle(own.values).tobytes())
    return pd.DataFrame(rows.values(), list(rows), ["file", "checksum"], dtype=object)


def _add_index(run: Run, index: pd.DataFrame, out: Outputs) -> None:
    if taken := set(run.factors) & (set(index) - {"condition"}):
        raise InputError(
            f"{listed(taken)} is a column of the results; rename the factor.", run.path
        )
    if "condition" in run.factors and index["condition"].notna().any():
        raise InputError("has a condition among its factors, and events; give one.", run.path)
    table = index.assign(**run.factors)
    last = table.filter(tables.LARGEST_MOTION)
    out.table(tables.INDEX, table.drop(columns=last.columns).join(last), run.entities)
