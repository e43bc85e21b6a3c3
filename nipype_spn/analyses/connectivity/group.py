"""From the matrices of a study's runs to the cells of a model, and the tables that record them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from nipype_spn.analyses.connectivity.manipulation import add_manipulation_checks
from nipype_spn.analyses.connectivity.plan import RunPlan, whole_enough
from nipype_spn.errors import DesignError, InputProblems, collecting
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.hdf5 import split_place
from nipype_spn.outputs.kinds import Output
from nipype_spn.outputs.reader import read_sidecar
from nipype_spn.outputs.stamps import quick_stamp
from nipype_spn.readers.runs import Run
from nipype_spn.readers.tables.tables import level_key
from nipype_spn.settings import Settings
from nipype_spn.settings.model import CELL_FACTORS
from nipype_spn.stats.design import BAND_COLUMNS
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.stats.pooling import row_codes
from nipype_spn.study import tables
from nipype_spn.study.atlas import stored_atlas
from nipype_spn.study.band_series import BAND_SERIES_COLUMN
from nipype_spn.study.behavior import gather_scores, scores_by_run
from nipype_spn.study.cells import Selection, choose_cells, column_roles, within_region_limit
from nipype_spn.study.discovery import Study
from nipype_spn.study.edges import stored_rows
from nipype_spn.study.receipts import Receipt
from nipype_spn.study.stored import run_matrices, stored_regions
from nipype_spn.study.subject_columns import with_model_columns
from nipype_spn.study.tables import MEASURES, RUN, RUN_MEASURES, Record
from nipype_spn.study.unmodelled import unmodelled
from nipype_spn.study.weights import WEIGHTS

# Columns of the tables of matrices and cells, which a manifest's column must not replace.
_TAKEN = {
    "runs",
    "file",
    "checksum",
    "stamp",
    BAND_SERIES_COLUMN,
    *MEASURES,
    *RUN_MEASURES,
    *BAND_COLUMNS,
}


@dataclass(frozen=True)
class MatrixGroup:
    """A model's cells, with the subjects' columns and behaviour, and the runs behind them."""

    study: Study
    plans: Sequence[RunPlan]
    chosen: Selection
    cells: pd.DataFrame
    scores: pd.DataFrame | None
    regions: pd.DataFrame
    #: Once the runs are done: each one's receipt, and the stored atlas's table and image.
    receipts: Sequence[Receipt] = ()
    atlas: tuple[Path | None, Path | None] = None, None


def design_group(
    study: Study, plans: Sequence[RunPlan], regions: pd.DataFrame, settings: Settings
) -> MatrixGroup:
    """Choose the cells from the runs' indices, whether those are foreseen or written."""
    usable, short = whole_enough(plans, settings)
    model, runs = settings.model, [plan.run for plan in usable]
    known = {*CELL_FACTORS, *(name for run in runs for name in run.factors)}
    named = [name for name in model.columns if name in known]
    for name in _TAKEN.intersection(named):
        raise DesignError(f"{name!r} is a column of the results; rename it in the manifest.")
    matrices = pd.DataFrame([row for plan in usable for row in _matrices(plan, model.columns)])
    matrices = matrices.assign(**{name: None for name in named if name not in matrices})
    problems = [
        f"{run.path}: has no {name}, which the model names; change the model, or filter it out."
        for run in _of_conditions(runs, settings)
        for name in named
        if name in CELL_FACTORS and name not in run.factors
        if name != "condition" or run.kind == "matrix"
    ]
    joined: list[str] = []
    with collecting(problems):
        matrices, joined = _with_subjects(matrices, study, settings)
    # A column of the subjects' tables, such as a visit's drug, may tell their runs apart too.
    cell = row_codes(matrices, [SUBJECT, *column_roles(matrices, named, model)[0]])
    of_runs = [name for name in joined if matrices[name].groupby(cell).nunique().max() > 1]
    levels = matrices.groupby(RUN)[of_runs].first()
    if of_runs:
        runs = [replace(r, factors={**r.factors, **levels.loc[r.stem].dropna()}) for r in runs]
    factors, averaged = column_roles(
        matrices, [n for n in model.columns if n in named + of_runs], model
    )
    if problems := unmodelled(_of_conditions(runs, settings), factors, averaged) + problems:
        raise InputProblems(problems)
    chosen = choose_cells(matrices, factors, averaged, settings)
    chosen = replace(chosen, exclusions=chosen.exclusions + short)
    if "file" in matrices:
        edges = stored_rows(chosen.matrices["file"], list(regions["name"]))
        chosen = within_region_limit(chosen, edges, settings)
    cells = chosen.cells(joined)
    last = [name for name in (*joined, WEIGHTS) if name in cells and name not in of_runs]
    cells = cells[[*cells.columns.drop(last), *dict.fromkeys(last)]]
    scores = gather_scores(cells[[SUBJECT, *factors]], replace(study, runs=runs), settings)
    return MatrixGroup(study, plans, chosen, cells, scores, regions)


def _with_subjects(
    matrices: pd.DataFrame, study: Study, settings: Settings
) -> tuple[pd.DataFrame, list[str]]:
    """Add the model's columns from the subjects' tables, and name them."""
    columns = settings.model.columns
    # Where no run has its motion, the subjects' tables may.
    unknown = [n for n in MEASURES if n in columns and n in matrices and matrices[n].isna().all()]
    own = matrices.drop(columns=unknown + ["condition"] * ("condition" not in columns))
    joined = with_model_columns(own, study.tables(settings), settings)
    return joined.assign(condition=matrices["condition"]), [n for n in columns if n not in own]


def _of_conditions(runs: Sequence[Run], settings: Settings) -> list[Run]:
    wanted = set(map(level_key, settings.events.conditions))
    return [
        run
        for run in runs
        if not wanted
        or "condition" not in run.factors
        or level_key(run.factors["condition"]) in wanted
    ]


def gather_group(
    study: Study, receipts: Sequence[Receipt], output_dir: Path, settings: Settings
) -> MatrixGroup:
    """Choose the cells from what the participant level wrote."""
    plans = [
        RunPlan(run, own.index(), shortfall=own.shortfall)
        for run, own in zip(study.runs, receipts, strict=True)
    ]
    group = design_group(study, plans, stored_regions(receipts, output_dir), settings)
    return replace(
        group, receipts=receipts, atlas=stored_atlas(output_dir, receipts[0].content["Atlas"])
    )


def write_group(
    group: MatrixGroup, settings: Settings, output_dir: Path, folder: Path
) -> dict[str, Any]:
    """Write the group's tables into ``folder``, and return the inputs of its workflow."""
    out, chosen = Outputs(), group.chosen
    design = out.table(tables.CELLS, group.cells)
    out.table(tables.RUNS, _runs_table(group, output_dir))
    out.exclude([*group.study.left_out, *chosen.exclusions], "cells")
    scores = None if group.scores is None else out.table(tables.BEHAVIOR, group.scores)
    by_run = scores_by_run(group.cells[SUBJECT], group.study, settings)
    add_manipulation_checks(group.cells, group.scores, settings.model, out, by_run)
    regions = out.withhold(out.table(tables.REGIONS, group.regions))
    matrices = chosen.matrices.filter(
        [*chosen.keys, "volumes", "mean_fd", "file", WEIGHTS, BAND_SERIES_COLUMN]
    )
    coefficients = [own.file(tables.COEFFICIENTS) for own in group.receipts]
    # So that the cache sees a change without reading. Rescaled series may change the means alone.
    means = {
        own.run.stem: path and quick_stamp(path)
        for own, path in zip(group.plans, coefficients, strict=True)
    }
    matrices["stamp"] = [
        f"{quick_stamp(Path(split_place(file)[0]))} {means[run]}"
        for file, run in zip(matrices["file"], chosen.matrices[RUN], strict=True)
    ]
    listing = out.withhold(out.table(tables.DESIGN, matrices))
    return {
        "tables": out.save(folder),
        "matrices_file": folder / listing,
        "factors": chosen.factors,
        "coefficients_files": [str(p) for p in coefficients if p and "condition" in chosen.factors],
        "design_file": folder / design,
        "behavior_file": scores and folder / scores,
        "regions_file": folder / regions,
        "atlas_file": group.atlas[1],
    }


def _matrices(plan: RunPlan, columns: Sequence[str]) -> list[Record]:
    """Return a run's index with its factors as they stand now, not as they were written there."""
    run, kept = plan.run, {*_TAKEN, "condition"}
    outdated = {*columns, *CELL_FACTORS} - kept
    rows = ({k: own for k, own in row.items() if k not in outdated} for row in plan.index)
    return run_matrices(run, rows, [name for name in run.factors if name not in kept])


def _fact(receipt: Receipt, kind: Output, key: str) -> Any:
    path = receipt.file(kind)
    return path and read_sidecar(path).get(key)


def _runs_table(group: MatrixGroup, output_dir: Path) -> pd.DataFrame:
    rows, used = [], set(group.chosen.matrices[RUN])
    for receipt, plan in zip(group.receipts, group.plans, strict=True):
        run, first = plan.run, plan.index[0] if plan.index else {}
        quality = {kind.suffix: receipt.file(kind) for kind in (tables.COVERAGE, tables.SNAPSHOT)}
        rows.append(
            {
                SUBJECT: run.participant_id,
                "name": run.stem,
                "file": run.path.name,
                "kind": run.kind,
                "repetition_time": run.repetition_time,
                **{name: first.get(name, math.nan) for name in ("run_mean_fd", "run_censored")},
                **({} if run.mean_fd is None else {"run_mean_fd": run.mean_fd}),
                "blocks": plan.has_conditions and "condition" not in run.factors,
                "included": run.stem in used,
                **{
                    f"{name}_file": path and path.relative_to(output_dir).as_posix()
                    for name, path in quality.items()
                },
                "denoise": " ".join(_fact(receipt, tables.TIMESERIES, "Denoise") or ()) or None,
                "atlas_kind": _fact(receipt, tables.COVERAGE, "AtlasKind"),
                **{name: first.get(name, math.nan) for name in tables.LARGEST_MOTION},
            }
        )
    return pd.DataFrame(rows)
