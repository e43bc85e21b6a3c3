"""The workflow of the subnetwork analysis."""

from typing import Any

from nipype import Workflow

from nipype_spn.interfaces.subnetworks import AnalyzeSubnetworks
from nipype_spn.settings import Settings
from nipype_spn.workflows._wiring import analysis_wf


def init_subnetwork_wf(
    *, settings: Settings | None = None, mem_gb: float = 2.0, name: str = "subnetwork_wf"
) -> Workflow:
    """Filter graphs, fix the group's modules, measure within and between them, and test.

    Parameters
    ----------
    settings : Settings, optional
        Its ``subnetworks``, ``model`` and ``random`` sections are used, and the options that
        choose among matrices: the filters, the limits, the conditions and the bands.
    mem_gb : float
        Memory to reserve for the nodes that hold the whole study, in GB.
    name : str
        The workflow's name.

    Returns
    -------
    nipype.Workflow
        With the fields below on its ``inputnode`` and ``outputnode``.

    Inputs
    ------
    in_files
        Matrices of r.
    design_file
        A row per matrix, as for :class:`~nipype_spn.interfaces.SPNBuilder`.
    behavior_file
        Optional: numeric scores by ``participant_id``, and perhaps by within factors.
    regions_file, atlas_file
        Optional: the atlas's table and label image, for coordinates and an image of the modules.
    node_file
        Not used; all group workflows take the same inputs.

    Outputs
    -------
    graph_files, curves_file
        The filtered graphs, and OMST's cost-efficiency curves.
    partition_file, image_files
        The modules, as a table and as a label image per scale.
    metrics_file, regional_file
        The metrics of modules and of regions.
    tests_file, adjusted_file, contrasts_file, behavior_tests_file, regional_tests_file
        Their mixed models.
    permutations_file
        The paired permutation tests.
    selection_file, features_file
        The ridge selection, by regression and by metric.
    derivatives
        Every file to publish.
    """
    return analysis_wf(
        AnalyzeSubnetworks, settings or Settings(), name=name, mem_gb=mem_gb, jobs="subnetworks"
    )


def _study_wf(**options: Any) -> Workflow:
    # A whole study publishes no graph, and their files would be a second copy of every matrix.
    workflow = init_subnetwork_wf(**options)
    workflow.get_node("build").inputs.write_graphs = False
    return workflow


FACTORY = _study_wf
