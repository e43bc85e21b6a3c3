"""The participant level of a study: a chain of nodes for each run, ending in the output folder."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from nipype import Node, Workflow

from nipype_spn.analyses.connectivity.plan import RunPlan, settings_for
from nipype_spn.analyses.icn.group import run_lists, subject_receipt, subject_record
from nipype_spn.analyses.icn.plan import SubjectPlan
from nipype_spn.analyses.planning import Plan, plan_study
from nipype_spn.errors import caught_warnings, warn
from nipype_spn.interfaces._base import Stage
from nipype_spn.interfaces._icn_runs import RUN_FIELDS
from nipype_spn.interfaces.connectivity import DenoiseTimeseries, ImportMatrix, WaveletCorrelation
from nipype_spn.interfaces.icn_subject import SubjectICA, TaskContrasts
from nipype_spn.interfaces.sinks import Publish
from nipype_spn.outputs.dataset_files import describe_dataset
from nipype_spn.outputs.models import replaced_model
from nipype_spn.readers.runs import Run
from nipype_spn.settings import Settings
from nipype_spn.settings.study import changed_options
from nipype_spn.study.atlas import store_atlas, stored_table
from nipype_spn.study.receipts import receipt_path, run_record
from nipype_spn.workflows._wiring import (
    PublishedNode,
    collect,
    given,
    keeping_sidecars,
    stage,
    work_dir_of,
)
from nipype_spn.workflows.connectivity import init_connectivity_wf
from nipype_spn.workflows.icn import IMAGE_MEMORY_GB


def init_participant_wf(
    *,
    input_dir: str | Path,
    output_dir: str | Path,
    settings: Settings | None = None,
    name: str = "participant_wf",
) -> Workflow:
    """Build the workflow that ``nipype-spn INPUT OUTPUT participant`` runs.

    Building it checks every input, raising all problems together, and writes the atlas and the
    dataset's description into ``output_dir``. It has no inputs or outputs to connect: each run's
    files are published under ``output_dir``.

    Parameters
    ----------
    input_dir, output_dir
        The command's ``INPUT`` and ``OUTPUT``.
    settings
        The command's options. You choose the plugin when you run the workflow.
    name
        The workflow's name.

    Returns
    -------
    nipype.Workflow
        Ready to run.
    """
    plan, _ = checked_plan(input_dir, output_dir, "participant", settings)
    workflow = keeping_sidecars(name)
    workflow.add_nodes([chain for _, chain in participant_chains(plan)])
    return workflow


def checked_plan(
    input_dir: str | Path, output_dir: str | Path, level: str, settings: Settings | None
) -> tuple[Plan, list[str]]:
    """Plan a level for a factory, and list its caveats; options not at their default are given."""
    settings, output_dir = settings or Settings(), Path(output_dir).absolute()
    folders, scratch = (
        (Path(input_dir).absolute(), output_dir),
        work_dir_of(output_dir, settings) / "atlas",
    )
    with caught_warnings() as caveats:
        plan = plan_study(*folders, level, settings, changed_options(settings), scratch).checked()
    notice = None if level == "participant" else replaced_model(output_dir, plan.settings)
    for caveat in filter(None, [*caveats, notice]):
        warn(caveat)
    return plan, caveats


def participant_chains(plan: Plan) -> Iterator[tuple[Path, Workflow]]:
    """Prepare the output folder, and yield each receipt to come with the workflow that writes it.

    No workflow depends on another. Each ends in a node called ``publish``.
    """
    describe_dataset(plan.output_dir)
    if plan.atlas is not None:
        store_atlas(plan.atlas, plan.output_dir)
    for own in plan.runs:
        chain = Workflow(_node_name(own.run.stem))
        record = run_record(own.run, plan.atlas, plan.settings, own.shortfall)
        # A false start leaves only its receipt, which tells the group level why.
        sources = _wire_run(chain, own, plan) if own.index else []
        yield _published(chain, sources, receipt_path(plan.output_dir, own.run), record)
    for subject in plan.subjects:
        chain = Workflow(_node_name(f"{subject.participant_id}_icn"))
        receipt = subject_receipt(plan.output_dir, subject.participant_id)
        record = subject_record(subject, plan.settings)
        yield _published(chain, _subject_nodes(subject, plan.settings), receipt, record)


def _published(
    chain: Workflow, sources: Sequence[tuple[Any, str]], receipt: Path, record: dict[str, Any]
) -> tuple[Path, Workflow]:
    sink = Publish(in_files=[], receipt=str(receipt), record=record)
    publish = Node(sink, "publish", run_without_submitting=True)
    chain.add_nodes([publish])
    if sources:
        source = (collect(chain, sources), "out") if len(sources) > 1 else sources[0]
        chain.connect(*source, publish, "in_files")
    return receipt, chain


def _wire_run(chain: Workflow, own: RunPlan, plan: Plan) -> list[tuple[Any, str]]:
    """Wire a run's nodes, and return the outputs to publish."""
    run, settings = own.run, settings_for(own.run, plan.settings)
    clock = {"repetition_time": run.repetition_time, "start_time": run.start_time}
    motion = {
        "realignment_parameters": run.realignment,
        "parameter_source": run.parameter_source and run.parameter_source.upper(),
        "outlier_files": [str(path.absolute()) for path in run.outlier_files] or None,
    }
    if run.kind == "image":
        assert plan.atlas is not None
        assert plan.atlas.files is not None
        connectivity = init_connectivity_wf(
            atlas_file=plan.atlas.files.image,
            labels_file=plan.atlas.files.labels,
            settings=settings,
            out_stem=run.stem,
            cells="both" if own.has_conditions else "whole_run",
            **clock,  # type: ignore[arg-type]
        )
        connectivity.inputs.inputnode.trait_set(
            **given(bold=run.path, mask=run.mask, confounds=run.confounds, events=run.events),
            **given(**motion),
        )
        return [(connectivity, "outputnode.derivatives")]
    labels = plan.atlas and stored_table(plan.output_dir, plan.atlas.label)
    source: dict[str, Any] = {"in_file": run.path, "labels_file": labels}
    if run.kind == "matrix":
        source |= {"weights": own.weights, "layer": None if run.layer is None else run.layer + 1}
        store = stage(ImportMatrix, settings, **source, volumes=run.volumes, out_stem=run.stem)
        return [(PublishedNode(store, "store"), "derivatives")]
    source |= {"outliers_file": run.outliers, "series_layout": settings.inputs.series_layout}
    common: dict[str, Any] = {
        **clock,
        **motion,
        "confounds_file": run.confounds,
        "out_stem": run.stem,
    }
    common["filtered_hz"] = run.filtered_hz
    blocks = run.events if own.has_conditions else None
    nodes = [
        PublishedNode(
            stage(WaveletCorrelation, settings, **common, whole_run=True, events_file=blocks),
            "correlate",
        )
    ]
    task = run.events if settings.denoise.regress_task != "none" else None
    if run.confounds or run.realignment or run.outlier_files or task:
        nodes.insert(
            0,
            PublishedNode(
                stage(DenoiseTimeseries, settings, **common, events_file=task), "denoise"
            ),
        )
        chain.connect(nodes[0], "out_file", nodes[1], "in_file")
    nodes[0].inputs.trait_set(**given(**source))
    return [(node, "derivatives") for node in nodes]


def _subject_nodes(plan: SubjectPlan, settings: Settings) -> list[tuple[Any, str]]:
    """Fit a subject's contrasts and their ICA, for the intrinsic networks."""

    def node(name: str, interface: type[Stage], runs: Sequence[Run], **inputs: str) -> Node:
        known, lists = interface.input_spec.class_trait_names(), run_lists(runs)
        own = {field: lists[ending] for ending, field in RUN_FIELDS.items() if field in known}
        return PublishedNode(
            stage(interface, settings, **own, **inputs), _node_name(name), mem_gb=IMAGE_MEMORY_GB
        )

    subject = plan.participant_id
    nodes = [
        node(f"contrasts_{stem}", TaskContrasts, cell.runs, participant_id=subject, out_stem=stem)
        for stem, cell in plan.cells.items()
    ]
    if plan.rest and settings.icn.needs_subject_ica:
        nodes.append(node("ica", SubjectICA, plan.rest, out_stem=subject))
    return [(own, "derivatives") for own in nodes]


def _node_name(text: str) -> str:
    return re.sub(r"[^\w-]", "_", text)
