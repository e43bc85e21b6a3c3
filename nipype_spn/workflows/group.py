"""The group level of a study: pool, run each analysis asked for, publish under one label."""

import math
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Node, Workflow

from nipype_spn.analyses.connectivity.group import MatrixGroup
from nipype_spn.analyses.icn.tissues import fmriprep_tissue_files
from nipype_spn.analyses.planning import Plan, group_inputs
from nipype_spn.analyses.registry import matrix_analyses
from nipype_spn.interfaces.pooling import StackCells
from nipype_spn.interfaces.sinks import Publish
from nipype_spn.outputs.models import model_label
from nipype_spn.outputs.publishing import model_receipt
from nipype_spn.readers.runs import Run
from nipype_spn.settings import (
    AtlasSettings,
    BehaviorSettings,
    ExclusionSettings,
    InputSettings,
    Settings,
)
from nipype_spn.settings.study import with_options
from nipype_spn.stats.pooling import row_codes
from nipype_spn.workflows import icn
from nipype_spn.workflows._wiring import PublishedNode, collect, keeping_sidecars, same, work_dir_of
from nipype_spn.workflows.participant import checked_plan

# Measured, with room to spare: for an edge of each mean network, for a cell, and for its regions.
_LIBRARIES_GB, _BYTES_PER_EDGE, _BYTES_PER_CELL, _BYTES_PER_REGION = 0.625, 400, 6000, 24
_POOLING = ["matrices_file", "factors", "coefficients_files", "regions_file"]
_SHARED = ["design_file", "behavior_file", "regions_file", "atlas_file"]
#: What :func:`~nipype_spn.analyses.planning.group_inputs` gives.
GROUP_FIELDS = list(
    dict.fromkeys(["tables", "record", *_POOLING, *_SHARED, *(f"icn_{own}" for own in icn.INPUTS)])
)


def init_group_wf(
    *,
    input_dir: str | Path,
    output_dir: str | Path,
    settings: Settings | None = None,
    name: str = "group_wf",
) -> Workflow:
    """Build the workflow that ``nipype-spn INPUT OUTPUT group`` runs, without the report.

    Build it once the participant level has run: building reads what that wrote in ``output_dir``,
    and checks the design. It has no inputs or outputs to connect: its tables are published under
    ``output_dir/group``.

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
    return planned_group_wf(*checked_plan(input_dir, output_dir, "group", settings), name)


def planned_group_wf(plan: Plan, caveats: Sequence[str], name: str = "group_wf") -> Workflow:
    """Wire a planned group level, and give it its inputs."""
    workflow = wire_group(plan, name)
    folder = work_dir_of(plan.output_dir, plan.settings) / f"{name}_inputs"
    workflow.inputs.inputnode.trait_set(**group_inputs(plan, folder, caveats))
    return workflow


def wire_group(plan: Plan, name: str) -> Workflow:
    """Wire each analysis to one sink, called ``publish``; the inputnode has ``GROUP_FIELDS``."""
    workflow = keeping_sidecars(name)
    inputnode = Node(IdentityInterface(GROUP_FIELDS, mandatory_inputs=False), "inputnode")
    sources = [(inputnode, "tables")]
    if plan.matrices is not None:
        sources += _wire_matrices(workflow, inputnode, plan.matrices, plan.settings)
    if plan.images is not None:
        networks = icn.init_icn_wf(
            settings=_for_networks(plan.images.runs, plan.settings),
            fit_contrasts=False,
            fit_components=False,
        )
        workflow.connect(
            [(inputnode, networks, [(f"icn_{own}", f"inputnode.{own}") for own in icn.INPUTS])]
        )
        # Without matrices, the report learns the model from the first table of tests that it meets.
        sources.insert(len(sources) if plan.matrices else 0, (networks, "outputnode.derivatives"))
    receipt = model_receipt(plan.output_dir, model_label(plan.settings))
    publish = Node(Publish(receipt=str(receipt)), "publish", run_without_submitting=True)
    workflow.connect(collect(workflow, sources), "out", publish, "in_files")
    workflow.connect(inputnode, "record", publish, "record")
    if pool := workflow.get_node("pool"):
        workflow.connect(pool, "scratch_dir", publish, "scratch_dir")
    return workflow


def _wire_matrices(
    workflow: Workflow, inputnode: Node, group: MatrixGroup, settings: Settings
) -> list[tuple[Any, str]]:
    memory_gb = _memory_gb(group)
    pool = PublishedNode(StackCells(), "pool", mem_gb=memory_gb)
    workflow.connect([(inputnode, pool, same(_POOLING))])
    analyses = {
        name: import_module(f"{__package__}.{name}").FACTORY(
            settings=_planned(settings), mem_gb=memory_gb
        )
        for name in matrix_analyses(settings)
    }
    if "cost" in analyses and (settings.behavior.behavior or settings.behavior.event_scores):
        # Its last step may match along the scores, of which the planned settings say nothing.
        analyses["cost"].get_node("build").n_procs = settings.execution.nprocs or 1
    for analysis in analyses.values():
        workflow.connect([
            (inputnode, analysis, [(field, f"inputnode.{field}") for field in _SHARED]),
            (pool, analysis, [("out_file", "inputnode.in_files")]),
            (pool, analysis, [("node_file", "inputnode.node_file")]),
        ])  # fmt: skip
        for other, source in analyses.items():
            if analysis.inputs.inputnode.trait(f"{other}_files"):
                workflow.connect(
                    source, "outputnode.derivatives", analysis, f"inputnode.{other}_files"
                )
    return [(pool, "derivatives"), *((own, "outputnode.derivatives") for own in analyses.values())]


def _memory_gb(group: MatrixGroup) -> float:
    """Estimate an analysis's memory. The edges stay on disk, so its own tables are most of it."""
    regions = len(group.regions)
    networks = row_codes(group.cells, group.chosen.keys[1:]).max() + 1
    by_edge = _BYTES_PER_EDGE * math.comb(regions, 2) * (networks + 1)
    by_cell = len(group.cells) * (_BYTES_PER_CELL + _BYTES_PER_REGION * regions)
    return _LIBRARIES_GB + (by_edge + by_cell) / 2**30


def _planned(settings: Settings) -> Settings:
    """Take out the options that the plan has obeyed already."""
    return replace(
        settings,
        inputs=InputSettings(),
        exclusions=ExclusionSettings(),
        behavior=BehaviorSettings(),
        atlas=AtlasSettings(),
    )


def _for_networks(runs: Sequence[Run], settings: Settings) -> Settings:
    own = settings.icn
    return with_options(
        _planned(settings),
        {
            "icn_contrast_table": None,
            "icn_component_table": None,
            "icn_white_matter": own.icn_white_matter or fmriprep_tissue_files(runs, "WM"),
            "icn_csf": own.icn_csf or fmriprep_tissue_files(runs, "CSF"),
            "min_volumes": min(settings.exclusions.min_volumes, ExclusionSettings.min_volumes),
        },
    )
