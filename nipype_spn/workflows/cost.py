"""The workflow of cost-integrated topology."""

from nipype import Workflow

from nipype_spn.interfaces.cost import AnalyzeCost
from nipype_spn.settings import Settings
from nipype_spn.workflows._wiring import analysis_wf


def init_cost_wf(
    *,
    settings: Settings | None = None,
    batch_size: int | None = None,
    mem_gb: float = 2.0,
    name: str = "cost_wf",
) -> Workflow:
    """Integrate each matrix's topology over cost, describe each cell, and test the model.

    Parameters
    ----------
    settings : Settings, optional
        Its ``cost``, ``model`` and ``random`` sections are used, and the options that
        choose among matrices: the filters, the limits, the conditions and the bands.
    batch_size : int, optional
        Matrices in each node that a plugin can spread; it changes no result. By default, up to a
        few seconds of work.
    mem_gb : float
        Memory of the nodes that hold the whole group, in GB.
    name : str
        The workflow's name.

    Returns
    -------
    nipype.Workflow
        With the fields below on its ``inputnode`` and ``outputnode``.

    Inputs
    ------
    in_files
        Matrices of r. Several runs of a cell are pooled.
    design_file
        A row per matrix, as for :class:`~nipype_spn.interfaces.SPNBuilder`.
    behavior_file
        Optional: scores to regress on the whole-network metrics.
    spn_files
        Optional: the ``derivatives`` of :func:`init_spn_wf`, to compare with matched graphs.
    regions_file
        Optional: the atlas's table, for the regions' coordinates.
    atlas_file, node_file
        Not used; all group workflows take the same inputs.

    Outputs
    -------
    metrics_file, regional_file, curves_file, sensitivity_file
        The tables of :class:`~nipype_spn.interfaces.CostIntegratedMetrics`, under the design.
    mean_curves_file, small_world_file, hubs_file, agreement_file
        Each cell's curves, small-world range and hubs, and the agreement between cells.
    tests_file, adjusted_file, contrasts_file, behavior_tests_file
        The tables of :class:`~nipype_spn.interfaces.MetricTests` for the whole-network metrics.
    matched_tests_file, matched_values_file, matched_behavior_file
        The tests of topology at matched strength, where ``BuildDesign`` found the runs' series.
    regional_tests_file, sensitivity_tests_file
        The tests of the regional and the sensitivity tables.
    spn_topology_file
        The SPNs beside matched graphs.
    derivatives
        Every file to publish.
    """
    settings = settings or Settings()
    workflow = analysis_wf(
        AnalyzeCost, settings, name=name, mem_gb=mem_gb, jobs="cost", batch_size=batch_size
    )
    # Only resampling, and matching along scores, are worth keeping other steps from the cores.
    model = settings.model
    if model.correction != "fdr" or model.covariance == "robust" or settings.behavior.behavior:
        workflow.get_node("build").n_procs = settings.execution.nprocs or 1
    return workflow


FACTORY = init_cost_wf
