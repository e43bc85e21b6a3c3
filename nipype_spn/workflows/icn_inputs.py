"""Give the intrinsic-network analysis the study's runs, subjects' columns and behaviour."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
from nipype import Workflow

from nipype_spn.io.catalog.common import EXCLUSIONS
from nipype_spn.io.catalog.participant import BEHAVIOR, DESIGN
from nipype_spn.io.study.behavior import gather_scores
from nipype_spn.io.study.discovery import Study, candidate_files, find_runs, open_dataset
from nipype_spn.io.study.inspection import collecting
from nipype_spn.io.study.subject_columns import with_model_columns
from nipype_spn.io.writer import OutputFolder
from nipype_spn.settings import Settings
from nipype_spn.settings.model import CELL_FACTORS
from nipype_spn.workflows.icn_study import check_icn_inputs, icn_subjects, init_icn_group_wf


def check_icn_study(input_dir: Path, level: str, settings: Settings, problems: list[str]) -> Study:
    """Find the image runs, which a lab with its own maps may lack, and add to ``problems``."""
    study = Study(open_dataset(input_dir, settings), [], [])
    if candidate_files(study.dataset, settings) or settings.icn.icn_contrast_table is None:
        study = find_runs(input_dir, settings)
        study = replace(study, runs=[run for run in study.runs if run.kind == "image"])
    found = study.problems + check_icn_inputs(study.runs, settings, level)
    if level != "participant" and not found:
        with collecting(found):
            _subject_tables(study, settings)
    problems += found
    return study


def wired_icn_group(
    study: Study, settings: Settings, output_dir: Path, folder: Path
) -> tuple[Workflow, list[str]]:
    """Return the group workflow with its inputs set, and the tables to publish with it."""
    workflow = init_icn_group_wf(runs=study.runs, settings=settings, output_dir=output_dir)
    participants, behavior = _subject_tables(study, settings)
    out = OutputFolder(folder)
    left_out = pd.DataFrame(study.left_out, columns=list(EXCLUSIONS.columns))
    out.table(EXCLUSIONS, left_out, {"desc": "subjects"})
    published = out.files()
    if len(participants.columns) > 1:
        workflow.inputs.inputnode.participants_file = out.table(DESIGN, participants)
    if behavior is not None:
        workflow.inputs.inputnode.behavior_file = out.table(BEHAVIOR, behavior)
    out.close()
    return workflow, published


def _subject_tables(study: Study, settings: Settings) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    subjects = pd.DataFrame({"participant_id": list(icn_subjects(study.runs, settings))})
    # The contrasts bring the levels of these, which are not known here.
    factors = [name for name in settings.model.variables if name in CELL_FACTORS]
    cells = subjects.assign(**dict.fromkeys(factors), mean_fd=0.0)
    participants = with_model_columns(cells, study.dataset, study.subjects, settings)
    behavior = gather_scores(cells.drop(columns="mean_fd"), study, settings)
    return participants.drop(columns=[*factors, "mean_fd"]), behavior
