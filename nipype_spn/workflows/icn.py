"""Explain each subject's task activation by their own resting networks."""

from nipype import IdentityInterface, MapNode, Node, Workflow

from nipype_spn.analyses.icn.listings import melodic_image
from nipype_spn.errors import SettingsError
from nipype_spn.interfaces._base import Stage
from nipype_spn.interfaces._icn_choice import FIELDS, ChooseImages
from nipype_spn.interfaces._icn_runs import RUN_FIELDS
from nipype_spn.interfaces.icn import (
    GroupICA,
    LabelComponents,
    MatchComponents,
    NetworkTests,
    SpatialRegression,
)
from nipype_spn.interfaces.icn_subject import DualRegression, SubjectICA, TaskContrasts
from nipype_spn.settings import Settings
from nipype_spn.workflows._wiring import (
    PublishedMapNode,
    PublishedNode,
    collect,
    given,
    same,
    stage,
)

_CONTRAST = {
    "contrast_files": "in_files",
    "contrast_participants": "participant_ids",
    "contrast_conditions": "conditions",
    "contrast_masks": "mask_files",
    "contrast_factors": "factors",
    "contrast_mean_fd": "mean_fd",
}
_TABLES = ("participants_file", "behavior_file")
INPUTS = [*FIELDS, *_TABLES]
_RESULTS = ("activation_file", "tests_file", "contrasts_file", "behavior_tests_file")
_OUTPUTS = ["group_file", "networks_file", "matches_file", "weights_file", *_RESULTS, "derivatives"]
# For 400 volumes of a 2 mm brain.
IMAGE_MEMORY_GB = 3


def init_icn_wf(
    *,
    settings: Settings | None = None,
    fit_contrasts: bool = True,
    fit_components: bool = True,
    name: str = "icn_wf",
) -> Workflow:
    """Build the workflow that explains task activation by each subject's resting networks.

    It starts from runs or from ready-made maps. Inputs are lists that run in parallel, an item per
    run or image; a single value serves all.

    Parameters
    ----------
    settings : Settings, optional
        With ``icn_group_components``, no group ICA is run. Its filters and limits leave out
        subjects, runs and maps, on record.
    fit_contrasts : bool
        Start from ``task_*``; otherwise from ``contrast_*``.
    fit_components : bool
        Run each subject's ICA on ``rest_*``; otherwise start from ``component_*``.
    name : str
        The workflow's name.

    Returns
    -------
    nipype.Workflow
        From the ICA and the contrasts to the group's tests.

    Inputs
    ------
    rest_files, rest_participants
        Rest runs in one template space, and the subject of each.
    rest_masks, rest_confounds, rest_repetition_times
        Optional; TRs, in seconds, come from the sidecars by default.
    task_files, task_participants, task_events
        Task runs; all those of a subject are combined.
    task_masks, task_confounds, task_repetition_times, task_start_times
        Optional.
    rest_realignments, rest_parameter_sources, rest_outliers
        Optional: motion parameters, their tool, and volumes to censor.
    rest_events, rest_start_times
        Not used; rest and task runs take the same inputs.
    task_realignments, task_parameter_sources, task_outliers
        The same for the task runs.
    contrast_files, contrast_participants
        3D maps, and the subject of each.
    contrast_conditions, contrast_masks, contrast_factors, contrast_mean_fd, exclusions
        Optional, as for :class:`~nipype_spn.interfaces.SpatialRegression`.
    component_files, component_participants
        A 4D image per subject.
    mixing_files, mixing_repetition_times
        Optional: their time courses, and for MELODIC's the TR in seconds.
    reduced_files
        A 4D image per subject for the group ICA: SubjectICA's, or the components again.
    participants_file, behavior_file
        Optional tables of groups and covariates, and of scores.

    Outputs
    -------
    group_file, networks_file
        The group's components, and the table of their names to edit.
    matches_file, weights_file
        Each subject's networks, and their weights in each contrast.
    activation_file, tests_file, contrasts_file, behavior_tests_file
        The group statistics.
    derivatives
        Every file to publish.

    References
    ----------
    Gordon, Stollstorff and Vaidya (2012), Human Brain Mapping 33, 1536–1552.
    """
    settings = settings or Settings()
    icn, workflow = settings.icn, Workflow(name=name)
    if icn.icn_contrast_table or icn.icn_component_table or settings.behavior.event_scores:
        raise SettingsError(
            "icn_contrast_table, icn_component_table and event_scores need a whole study; use "
            "init_group_wf, or give this workflow the files on its inputnode."
        )
    inputnode = Node(IdentityInterface(INPUTS), "inputnode")
    tables = settings.inputs.participants_file, settings.behavior.behavior
    inputnode.inputs.trait_set(**given(**dict(zip(_TABLES, tables, strict=True))))
    outputnode = Node(IdentityInterface(_OUTPUTS), "outputnode")
    choose = PublishedNode(stage(ChooseImages, settings), "choose", run_without_submitting=True)
    label = PublishedNode(stage(LabelComponents, settings), "label", mem_gb=1)
    regress = PublishedNode(SpatialRegression(), "regress", mem_gb=1)
    tests = PublishedNode(stage(NetworkTests, settings), "tests")
    published, join = [label, regress, tests], workflow.connect

    def per_subject(interface: type[Stage], kind: str, name: str) -> MapNode:
        sources = {field: f"{kind}_{ending}" for ending, field in RUN_FIELDS.items()}
        sources |= dict.fromkeys(("out_stem", "participant_id"), f"{kind}_participants")
        fields = [own for own in sources if own in interface.input_spec.class_trait_names()]
        node = PublishedMapNode(stage(interface, settings), fields, name, mem_gb=IMAGE_MEMORY_GB)
        join([(choose, node, [(sources[own], own) for own in fields])])
        published.append(node)
        return node

    if fit_contrasts:
        glm = per_subject(TaskContrasts, "task", "contrasts")
        for field in ("out_files", "participant_ids", "conditions", "mask_files"):
            join(glm, (field, _flatten), regress, field.replace("out_", "in_"))
    else:
        join([(choose, regress, list(_CONTRAST.items()))])

    # Where each subject's components, their owners and their time courses come from.
    maps, owners, mixing, reduced = (
        (choose, own)
        for own in ("component_files", "component_participants", "mixing_files", "reduced_files")
    )
    if fit_components and icn.needs_subject_ica:
        ica, owners = per_subject(SubjectICA, "rest", "subject_ica"), (choose, "rest_participants")
        maps, mixing, reduced = (ica, "out_file"), (ica, "mixing_file"), (ica, "reduced_file")
    if icn.icn_group_components:
        label.inputs.in_files = [str(melodic_image(path)) for path in icn.icn_group_components]
    else:
        group = PublishedNode(stage(GroupICA, settings), "group_ica", mem_gb=2)
        join(*reduced, group, "in_files")
        join(group, "out_file", label, "in_files")
    if dual := icn.icn_method == "dual-regression":
        own, owners = per_subject(DualRegression, "rest", "dual"), (choose, "rest_participants")
        maps, mixing = (own, "out_file"), (own, "mixing_file")
        join(label, "group_file", own, "group_file")

    if icn.icn_method == "group":
        join(label, "group_file", regress, "component_files")
    else:
        match = PublishedNode(stage(MatchComponents, settings, paired=dual), "match", mem_gb=1)
        join(*maps, match, "in_files")
        join(*owners, match, "participant_ids")
        join(*mixing, match, "mixing_files")
        join(*maps, regress, "component_files")
        join(*owners, regress, "component_participant_ids")
        join([
            (choose, match, [("mixing_repetition_times", "repetition_times")]),
            (label, match, [("group_file", "group_file"), ("out_file", "networks_file")]),
            *((match, node, [("out_file", "matches_file")]) for node in (regress, outputnode)),
        ])  # fmt: skip
        published.append(match)

    files = collect(workflow, [(node, "derivatives") for node in published])
    join([
        (inputnode, choose, same(FIELDS)),
        (choose, regress, same(["exclusions"])),
        (inputnode, tests, same(_TABLES)),
        (label, regress, [("out_file", "networks_file")]),
        (regress, tests, [("out_file", "in_file")]),
        (label, outputnode, [("out_file", "networks_file"), ("group_file", "group_file")]),
        (regress, outputnode, [("out_file", "weights_file")]),
        (tests, outputnode, same(_RESULTS)),
        (files, outputnode, [("out", "derivatives")]),
    ])  # fmt: skip
    return workflow


def _flatten(lists: list[list[str]]) -> list[str]:
    return [item for part in lists for item in part]
