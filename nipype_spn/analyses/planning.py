"""Plan a level of a study: read and check all that can be, before anything is computed.

A dry run is this plan and no more. The command and the ready-made workflows go on to run it.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from nipype_spn.analyses.connectivity.group import (
    MatrixGroup,
    design_group,
    gather_group,
    write_group,
)
from nipype_spn.analyses.connectivity.manipulation import add_manipulation_checks
from nipype_spn.analyses.connectivity.plan import RunPlan, lost_masks, plan_runs
from nipype_spn.analyses.icn import group as icn
from nipype_spn.analyses.icn.contrasts import absent_data, design_contrasts
from nipype_spn.analyses.icn.own_maps import own_file_problems, own_tables
from nipype_spn.analyses.icn.plan import SubjectPlan, is_rest, plan_subjects
from nipype_spn.analyses.registry import OF_IMAGES, check_analyses, matrix_analyses
from nipype_spn.errors import InputProblems, caught_warnings, collecting, warn
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.dataset_files import check_output_dir
from nipype_spn.outputs.kinds import ALL_ANALYSES
from nipype_spn.outputs.links import allow_links
from nipype_spn.outputs.models import model_record
from nipype_spn.outputs.writer import write_bytes
from nipype_spn.readers.layouts import Listing, list_runs
from nipype_spn.readers.runs import Run
from nipype_spn.settings import Settings
from nipype_spn.settings.connectivity import CHOOSING_OPTIONS, SHAPING_OPTIONS
from nipype_spn.settings.files import config_text
from nipype_spn.settings.study import with_options
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.atlas import StudyAtlas, find_atlas, numbered_regions, require_same_regions
from nipype_spn.study.behavior import scores_by_run
from nipype_spn.study.discovery import Study, find_study
from nipype_spn.study.gathering import gather_study
from nipype_spn.study.receipts import Receipt, adopt_settings, receipt_path
from nipype_spn.study.shortfalls import hits_most, on_record, refuse_most


@dataclass
class Plan:
    """What a level will do; its ``problems`` must be mended first."""

    output_dir: Path
    settings: Settings
    #: The options that the user set. The group level takes others from the participant level.
    given: Collection[str]
    #: The runs that give matrices, and the images of the intrinsic networks, where asked for.
    study: Study | None = None
    images: Study | None = None
    atlas: StudyAtlas | None = None
    runs: Sequence[RunPlan] = ()
    subjects: Sequence[SubjectPlan] = ()
    matrices: MatrixGroup | None = None
    maps: icn.MapGroup | None = None
    #: The model, in words.
    model: str | None = None
    problems: list[str] = field(default_factory=list)

    @property
    def all_runs(self) -> list[Run]:
        """Every run that some analysis uses."""
        runs = (run for study in (self.study, self.images) if study for run in study.runs)
        if not self.images:
            return list(runs)
        # A manifest's files may all have one name.
        keyed = {(run.participant_id, run.path.name, *run.factors.values()): run for run in runs}
        return list(keyed.values())

    @property
    def regions(self) -> pd.DataFrame:
        """The regions of the runs that are to be computed."""
        if self.atlas is not None:
            return self.atlas.regions
        return numbered_regions(next((own.names for own in self.runs if own.names), ()))

    def checked(self) -> Self:
        """Raise all the problems together, if there are any."""
        if self.problems:
            raise InputProblems(self.problems)
        return self


def plan_study(
    input_dir: Path,
    output_dir: Path,
    level: str,
    settings: Settings,
    given: Collection[str],
    scratch: Path,
    advance: Callable[[float], None] = lambda share: None,
) -> Plan:
    """Plan the level ``participant``, ``group`` or ``all``; ``scratch`` takes a fetched atlas."""
    listing, plan = list_runs(input_dir, settings), Plan(output_dir, settings, given)
    check_output_dir(output_dir, listing.dataset.roots)
    study = None
    if OF_IMAGES in settings.analysis.analyses:
        # A lab with its own maps may have no runs.
        own_maps = settings.icn.icn_contrast_table is not None and not listing.found
        study = Study(listing.dataset, [], []) if own_maps else find_study(listing, settings)
        _plan_images(plan, study, level)
    if level == "group":
        receipts: Sequence[Receipt] = ()
        with collecting(plan.problems):
            if matrix_analyses(settings):
                plan.study, receipts = gather_study(listing, output_dir, settings)
        return plan if plan.problems else plan_group(plan, receipts)
    if matrix_analyses(settings):
        study = find_study(listing, settings) if study is None else _without_rest(study, settings)
        if listing.manifest is None:
            study = replace(study, problems=study.problems + lost_masks(study.runs))
        _plan_matrices(plan, study, level, scratch, advance)
        if level == "participant":
            with collecting(plan.problems):
                _judge_short_runs(plan, listing)
    return plan


def plan_group(plan: Plan, receipts: Sequence[Receipt] = ()) -> Plan:
    """Plan the group level on some receipts; by default, those of the plan's own runs."""
    plan = replace(plan, problems=[])
    with collecting(plan.problems):
        if plan.images is not None:
            plan.maps, plan.settings = icn.gather_maps(
                plan.images, plan.output_dir, plan.settings, plan.given
            )
            plan.model = plan.maps.found.model
    if plan.study is None:
        return plan
    with collecting(plan.problems):
        study = (
            replace(plan.study, runs=[own.run for own in plan.runs]) if plan.runs else plan.study
        )
        receipts = receipts or [
            Receipt.read(receipt_path(plan.output_dir, run)) for run in study.runs
        ]
        settings = adopt_settings(
            receipts, plan.settings, plan.given, SHAPING_OPTIONS, CHOOSING_OPTIONS
        )
        group = gather_group(study, receipts, plan.output_dir, settings)
        if group.atlas[0] is not None and not plan.runs:
            require_same_regions(group.atlas[0], study.runs[0], study.dataset, settings.atlas)
        plan.settings, plan.matrices = settings, group
        plan.model = _check_model(group, settings)
    return plan


def group_inputs(plan: Plan, folder: Path, caveats: Sequence[str] = ()) -> dict[str, Any]:
    """Write the tables of a planned group level into ``folder``; return its workflow's inputs."""
    inputs = (
        write_group(plan.matrices, plan.settings, plan.output_dir, folder) if plan.matrices else {}
    )
    if plan.maps is not None:
        own = icn.write_maps(plan.maps, plan.settings, folder / "icn")
        inputs |= {f"icn_{name}": value for name, value in own.items()}
        if plan.matrices is None:
            found, out = plan.maps.found, Outputs()
            cells = found.design.dropna(
                subset=found.design.columns.intersection(plan.settings.model.variables)
            )
            by_run = plan.images and scores_by_run(cells[SUBJECT], plan.images, plan.settings)
            add_manipulation_checks(cells, found.scores, plan.settings.model, out, by_run)
            inputs["tables"] = out.save(folder)
    saved = write_bytes(folder / "settings.toml", config_text(plan.settings, execution=False))
    inputs["tables"] = [str(saved), *inputs.get("tables", ())]
    allow_links(folder)
    inputs["record"] = model_record(plan.settings, caveats)
    return {k: str(v) if isinstance(v, Path) else v for k, v in inputs.items() if v is not None}


def _plan_matrices(
    plan: Plan, study: Study, level: str, scratch: Path, advance: Callable[[float], None]
) -> None:
    plan.study, settings, problems = study, plan.settings, list(study.problems)
    if study.runs:
        with collecting(problems):
            plan.atlas = find_atlas(study.runs, study.dataset, settings.atlas, scratch)
    plan.runs = plan_runs(study.runs, plan.atlas, settings, problems, advance)
    plan.problems += problems
    if level != "all" or not plan.runs:
        return
    # With runs missing, the design's caveats and its model's faults might be none.
    with collecting(plan.problems), caught_warnings() if problems else nullcontext():
        plan.matrices = design_group(study, plan.runs, plan.regions, settings)
        plan.model = None if problems else _check_model(plan.matrices, settings)


def _judge_short_runs(plan: Plan, listing: Listing) -> None:
    """Warn of the runs that ended too soon, and stop if most of the study's did."""
    settings, judged = plan.settings, list(plan.runs)
    shortfalls = [own.shortfall_under(settings) for own in judged]
    if settings.inputs.participant_label and hits_most(shortfalls):
        # One task of a job array sees one subject, whose only run may be a false start.
        subjects = {own.run.participant_id for own in judged}
        with caught_warnings():
            everyone = find_study(listing, with_options(settings, {"participant_label": []}))
            others = [run for run in everyone.runs if run.participant_id not in subjects]
            judged += plan_runs(others[: 2 * len(judged) + 1], plan.atlas, settings, [])
    refuse_most([own.run for own in judged], [own.shortfall_under(settings) for own in judged])
    for own, shortfall in zip(plan.runs, shortfalls, strict=True):
        on_record(own.run, shortfall, ALL_ANALYSES)


def _plan_images(plan: Plan, study: Study, level: str) -> None:
    runs = [run for run in study.runs if run.kind == "image"]
    plan.images, settings = replace(study, runs=runs), plan.settings
    problems = study.problems + own_file_problems(runs, settings)
    # One task of a job array may get a subject who lacks rest or task; the group puts it on record.
    if level != "participant" or not settings.inputs.participant_label:
        problems += absent_data(runs, settings)
    if settings.model.correction in ("nbs", "tfnbs") and not matrix_analyses(settings):
        problems.append(
            f"--correction {settings.model.correction} joins edges, and networks have none; use "
            "maxstat."
        )
    if level != "group":
        plan.subjects, contrasts = plan_subjects(runs, settings, problems)
    if level == "all" and not problems:
        with collecting(problems):
            own = own_tables(runs, settings).contrasts
            if own is not None or len(contrasts):
                contrasts = contrasts if own is None else own
                plan.model = design_contrasts(contrasts, plan.images, settings).model
    if level != "participant" and not problems:
        plan.settings = icn.with_method(runs, settings)
    plan.problems += problems


def _check_model(group: MatrixGroup, settings: Settings) -> str:
    # As text, which is how the analyses will read it.
    cells = group.cells.map(str, na_action="ignore").astype(object)
    return check_analyses(cells, group.regions, settings)


def _without_rest(study: Study, settings: Settings) -> Study:
    """Leave the rest runs to the intrinsic networks, where the model needs conditions."""
    tasks = [run for run in study.runs if run.events or not is_rest(run, settings)]
    if "condition" not in settings.model.variables or len(tasks) in (0, len(study.runs)):
        return study
    warn("The rest runs have no conditions, so only the intrinsic networks use them.")
    return replace(study, runs=tasks)
