"""A whole study in one workflow: both levels, and the report."""

import pickle
from dataclasses import replace
from pathlib import Path

from nipype import IdentityInterface, Node, Workflow

from nipype_spn.interfaces.report import BuildReport
from nipype_spn.interfaces.study import PlanGroup
from nipype_spn.outputs.writer import write_bytes
from nipype_spn.settings import Settings
from nipype_spn.workflows._wiring import collect, keeping_sidecars, same, work_dir_of
from nipype_spn.workflows.group import GROUP_FIELDS, wire_group
from nipype_spn.workflows.participant import checked_plan, participant_chains


def init_study_wf(
    *,
    input_dir: str | Path,
    output_dir: str | Path,
    settings: Settings | None = None,
    name: str = "study_wf",
) -> Workflow:
    """Build the workflow that does all that ``nipype-spn INPUT OUTPUT all`` does.

    Building it checks every input and the model, raising all problems together.

    Parameters
    ----------
    input_dir, output_dir
        The command's ``INPUT`` and ``OUTPUT``.
    settings
        Every section is used but ``execution``: you choose the plugin when you run the workflow.
    name
        The workflow's name.

    Returns
    -------
    nipype.Workflow
        Ready to run: it has no inputs to connect.

    Outputs
    -------
    report_file, figure_files, methods_file
        The page, each of its figures as SVG, and the methods as Markdown.
    receipt_file
        The list of the model's tables, which lie beside it.
    """
    plan, caveats = checked_plan(input_dir, output_dir, "all", settings)
    workflow, chains = keeping_sidecars(name), [chain for _, chain in participant_chains(plan)]
    saved = work_dir_of(plan.output_dir, plan.settings) / f"{name}_inputs" / "plan.pkl"
    write_bytes(saved, pickle.dumps(replace(plan, atlas=None, matrices=None)))
    gather = Node(PlanGroup(plan_file=saved, caveats=caveats), "plan_group")
    if chains:
        done = collect(workflow, [(chain, "publish.receipt_file") for chain in chains])
        workflow.connect(done, "out", gather, "receipt_files")
    group = wire_group(plan, "group_wf")
    report = Node(BuildReport(output_dir=plan.output_dir), "report")
    outputnode = Node(
        IdentityInterface(["report_file", "figure_files", "methods_file", "receipt_file"]),
        "outputnode",
    )
    workflow.connect([
        (gather, group, [(("fields", _field, own), f"inputnode.{own}") for own in GROUP_FIELDS]),
        (group, report, [("publish.receipt_file", "receipt_file")]),
        (group, outputnode, [("publish.receipt_file", "receipt_file")]),
        (report, outputnode, [("out_file", "report_file")]),
        (report, outputnode, same(["figure_files", "methods_file"])),
    ])  # fmt: skip
    return workflow


def _field(fields: dict, name: str) -> object:
    # Nipype runs this function from its source alone.
    from nipype.interfaces.base import Undefined

    return fields.get(name, Undefined)
