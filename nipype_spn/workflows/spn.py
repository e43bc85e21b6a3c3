"""The workflow of statistical parametric networks."""

from nipype import Workflow

from nipype_spn.interfaces.spn import SPNBuilder
from nipype_spn.settings import Settings
from nipype_spn.workflows._wiring import analysis_wf


def init_spn_wf(
    *, settings: Settings | None = None, mem_gb: float = 2.0, name: str = "spn_wf"
) -> Workflow:
    """Build mean and differential statistical parametric networks.

    Parameters
    ----------
    settings
        Its ``model`` and ``random`` sections are used, ``partition`` and ``partition_column``, and
        the options that choose among matrices: the filters, limits, conditions and bands.
        With permutations or robust errors, its node takes ``nprocs`` threads, if that is set.
    mem_gb
        Memory to reserve, in GB.
    name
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
    node_file
        Optional: each region's mean wavelet coefficient in each cell.
    regions_file
        Optional: the atlas's table, for the regions' coordinates and systems.
    behavior_file, atlas_file
        Not used; all group workflows take the same inputs.

    Outputs
    -------
    mean_file, edge_tests_file, node_tests_file, contrasts_file, components_file, zero_tests_file
        The tables of :class:`~nipype_spn.interfaces.SPNBuilder`.
    sphericity_file, sizes_file
        Its check of sphericity, and its list of networks.
    systems_file, system_tests_file, system_contrasts_file, system_values_file
        Its tests within and between systems, where the regions have systems.
    edge_values_file
        Each cell's values at the strongest significant edges.
    mean_spns, lost_spns, gained_spns
        The networks as matrices.
    derivatives
        Every file written.
    """
    settings = settings or Settings()
    workflow = analysis_wf(SPNBuilder, settings, name=name, mem_gb=mem_gb)
    # The default's one short bootstrap is not worth keeping other steps from the cores.
    if settings.model.correction != "fdr" or settings.model.covariance == "robust":
        workflow.get_node("build").n_procs = settings.execution.nprocs or 1
    return workflow


FACTORY = init_spn_wf
