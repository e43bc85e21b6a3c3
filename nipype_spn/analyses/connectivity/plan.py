"""Check every run before any is computed, and work out the matrices that each will give."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import pandas as pd

from nipype_spn.analyses.connectivity.compute import (
    events_of,
    excerpts_of,
    header_of,
    nuisance_of,
    series_of,
    timing_of,
)
from nipype_spn.analyses.connectivity.imports import matrix_in, weight_columns
from nipype_spn.errors import (
    InputError,
    RunTooShort,
    SpnError,
    SpnWarning,
    blaming,
    collecting,
    warn,
)
from nipype_spn.graph.ranking import upper_triangle
from nipype_spn.outputs.kinds import ALL_ANALYSES, Exclusion
from nipype_spn.outputs.text import in_order
from nipype_spn.readers.bids import require_content
from nipype_spn.readers.images.atlas import check_atlas
from nipype_spn.readers.nuisance import NO_DENOISING, require_confounds
from nipype_spn.readers.runs import Run
from nipype_spn.readers.tables.event_times import EventsOutsideRun
from nipype_spn.readers.tables.matrices import require_correlations
from nipype_spn.readers.tables.weights import Weights
from nipype_spn.settings import Settings
from nipype_spn.signal.censoring import censored_volumes, varying_regions
from nipype_spn.signal.denoising import regressor_basis
from nipype_spn.signal.excerpts import Timing, describe_matrix
from nipype_spn.signal.modwt import FEWEST_COEFFICIENTS, scaling_filter
from nipype_spn.study.atlas import StudyAtlas
from nipype_spn.study.shortfalls import Shortfall, cut_short, on_record, refuse_most
from nipype_spn.study.tables import Record, records_of
from nipype_spn.study.weights import settle_kinds

_BYTES_PER_ENTRY, _MUCH_TEXT_BYTES = 20, 10**9


@dataclass(frozen=True)
class RunPlan:
    """A run that passed its checks, and the index of its matrices, foreseen or written."""

    run: Run
    index: Sequence[Record]
    #: Its regions, where the file names them and not an atlas.
    names: Sequence[str] = ()
    #: What it lacks for having ended too soon. A run that is of no use has an empty index.
    shortfall: Shortfall | None = None
    #: What a ready-made matrix holds, where that is known, and the size of its largest weight.
    weights: Weights | None = None
    largest: float = 0.0

    @property
    def has_conditions(self) -> bool:
        """Whether its events give blocks."""
        return any(row["condition"] is not None for row in self.index)

    def shortfall_under(self, settings: Settings) -> Shortfall | None:
        """Return what the run lacks, unless that is events for which the model has no use."""
        evoked = settings.denoise.regress_task != "none"
        matters = evoked or not self.index or _needs_blocks(self.run, settings)
        return self.shortfall if matters else None


def settings_for(run: Run, settings: Settings) -> Settings:
    """Return a run's settings: series are taken as clean unless the user says otherwise."""
    if run.kind == "image" or settings.denoise.denoise is not None:
        return settings
    return replace(settings, denoise=replace(settings.denoise, denoise=NO_DENOISING))


def plan_runs(
    runs: Sequence[Run],
    atlas: StudyAtlas | None,
    settings: Settings,
    problems: list[str],
    advance: Callable[[float], None] = lambda share: None,
) -> list[RunPlan]:
    """Inspect each run, and add to ``problems`` whatever would stop it."""
    scaling_filter(settings.wavelet.wavelet)
    plans = []
    for run in runs:
        if atlas is not None and run.atlas is None:
            run = replace(run, entities={**run.entities, "atlas": atlas.label})
        before = len(problems)
        with collecting(problems):
            try:
                plan = _inspect(run, atlas, settings_for(run, settings), problems)
            except RunTooShort as error:
                plan = RunPlan(run, [], shortfall=Shortfall("use", error.cause))
            plans += [plan] * (len(problems) == before)
        advance(1 / len(runs))
    if settings.denoise.regress_task != "none" and not any(run.events for run in runs):
        problems.append("--regress-task needs events, and no run has any; pass --bids-dir.")
    with collecting(problems):
        plans = _with_settled_weights(plans, settings)
    problems += _foreign_regions([plan for plan in plans if plan.index]) + _lost_outliers(runs)
    return plans


def whole_enough(
    plans: Sequence[RunPlan], settings: Settings
) -> tuple[list[RunPlan], list[Exclusion]]:
    """Leave out the false starts, and put them and the stopped scans on record."""
    shortfalls = [plan.shortfall_under(settings) for plan in plans]
    refuse_most([plan.run for plan in plans], shortfalls)
    pairs = list(zip(plans, shortfalls, strict=True))
    usable = [plan for plan, own in pairs if not (own and own.leaves_out)]
    rows = [row for plan, own in pairs for row in on_record(plan.run, own, ALL_ANALYSES)]
    gone = {plan.run.participant_id for plan in plans} - {own.run.participant_id for own in usable}
    rows += [("subject", name, ALL_ANALYSES, "none of its runs is left") for name in sorted(gone)]
    return usable, rows


def storage_advice(plans: Sequence[RunPlan], regions: int, settings: Settings) -> str | None:
    """Suggest HDF5 where the matrices would make much text."""
    size = _BYTES_PER_ENTRY * sum(len(own.index) for own in plans) * regions**2
    if settings.execution.matrix_format == "h5" or size < _MUCH_TEXT_BYTES:
        return None
    return (
        f"The matrices will take about {size / 1e9:.1f} GB as tables. With --matrix-format h5 they "
        "take a fifth of that, and the results are the same."
    )


def _inspect(
    run: Run, atlas: StudyAtlas | None, settings: Settings, problems: list[str]
) -> RunPlan:
    files = (run.path, run.mask, run.confounds, run.outliers, run.realignment, *run.outlier_files)
    for path in filter(None, files):
        require_content(path)
    regions = None if atlas is None else atlas.regions
    if run.kind == "matrix":
        matrix = matrix_in(run, regions)
        plan = RunPlan(
            run,
            records_of(describe_matrix(run.volumes)),
            _shared(matrix.names),
            weights=matrix.weights,
        )
        return replace(plan, largest=np.nanmax(np.abs(upper_triangle(matrix.values))))
    names: Sequence[str] = ()
    values = None
    if run.kind == "image":
        censored = np.zeros(header_of(run).volumes, dtype=bool)
        with collecting(problems):
            if atlas is not None and atlas.loaded is not None:
                check_atlas(atlas.loaded, run.path, run.mask)
        with collecting(problems):
            require_confounds(run, settings.denoise)
    else:
        if run.path.name.endswith(".ptseries.nii"):
            header_of(run)
        values, names = series_of(run, regions, settings.inputs.series_layout)[:2]
        with blaming(run.path):
            if len(values) < FEWEST_COEFFICIENTS:
                raise RunTooShort(f"it has {len(values)} volumes, too few to correlate.")
            if varying_regions(values).sum() < 2:
                raise InputError(
                    "has fewer than two regions that vary; mend it or leave the run out."
                )
            censored = censored_volumes(values)
    blocks = shortfall = None
    with collecting(problems, but=RunTooShort):
        nuisance = nuisance_of(run, len(censored), settings, values)
        censored, shortfall = censored | nuisance.censored, cut_short(nuisance.lost)
        with blaming(run.path):
            regressor_basis(nuisance.regressors, censored)
    with collecting(problems):
        blocks, lost = _blocks(run, timing_of(run, len(censored)), settings)
        shortfall = lost or shortfall
    index = records_of(excerpts_of(run, censored, blocks, settings, values)[1])
    return RunPlan(run, index, _shared(names), shortfall)


@lru_cache(maxsize=4)
def _shared(names: Sequence[str]) -> Sequence[str]:
    """Let runs with the same regions hold one tuple of names."""
    return names


def _with_settled_weights(plans: Sequence[RunPlan], settings: Settings) -> list[RunPlan]:
    """Settle what the ready-made matrices hold, as one file alone may not show it."""
    rows = [row for row, plan in enumerate(plans) if plan.run.kind == "matrix"]
    found, paths = [plans[row].weights for row in rows], [plans[row].run.path for row in rows]
    stated = any(plan.run.weights for plan in plans)
    plans = list(plans)
    for row, kind in zip(rows, settle_kinds(found, paths, stated=stated), strict=True):
        own = plans[row]
        plans[row] = replace(own, weights=kind, index=[own.index[0] | weight_columns(kind)])
        if kind is None and {"spn", "subnetworks"} & set(settings.analysis.analyses):
            require_correlations(np.array([own.largest]), own.run.path)
    return plans


def _needs_blocks(run: Run, settings: Settings) -> bool:
    return "condition" in settings.model.variables and "condition" not in run.factors


def _blocks(
    run: Run, timing: Timing, settings: Settings
) -> tuple[pd.DataFrame | None, Shortfall | None]:
    """Read a run's blocks, which must be there if the model has conditions."""
    needed = _needs_blocks(run, settings)
    if run.events is None:
        if needed:
            raise InputError(
                "has no events table to take conditions from; pass --bids-dir with the raw "
                "data, or choose the task with --task-id.",
                run.path,
            )
        return None, None
    try:
        with warnings.catch_warnings():
            if not needed:
                warnings.simplefilter("ignore", SpnWarning)
            require_content(run.events)
            events = events_of(run, timing, settings)
    except EventsOutsideRun as error:
        if not needed:
            warn(f"{error} Only the whole run's matrix is written.")
        return None, Shortfall("all events", error.cause)
    except SpnError as error:
        if needed:
            raise
        warn(f"{error} Only the whole run's matrix is written.")
        return None, None
    return events.blocks, cut_short(events.lost)


def lost_masks(runs: Sequence[Run]) -> list[str]:
    """Catch fMRIPrep's images that have lost their masks. Those of a manifest need none."""
    return [
        f"{run.path}: has no *_desc-brain_mask beside it; restore fMRIPrep's mask."
        for run in runs
        if run.kind == "image" and run.mask is None and run.needs_mask
    ]


def _lost_outliers(runs: Sequence[Run]) -> list[str]:
    """Catch a series that may have been censored, as most of the others were."""
    lacking = [run for run in runs if run.kind == "series" and run.outliers is None]
    if len(lacking) >= sum(run.outliers is not None for run in runs):
        return []
    return [
        f"{run.path}: has no outliers table, unlike most runs, so the times of its volumes are "
        "unknown; restore the table."
        for run in lacking
    ]


def _foreign_regions(plans: Sequence[RunPlan]) -> list[str]:
    """Catch a file whose regions are not those of most of the others."""
    sets: list[frozenset[str]] = list(map(cache(frozenset), (plan.names for plan in plans)))
    usual = Counter(sets).most_common(1)[0][0] if plans else frozenset()
    return [
        f"{plan.run.path}: its regions differ from most runs' ({in_order(own ^ usual, 4)}); use "
        "one atlas throughout, or list all of its regions with --atlas-labels."
        for plan, own in zip(plans, sets, strict=True)
        if own != usual
    ]
