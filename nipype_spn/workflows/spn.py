"""The workflow of statistical parametric networks."""

import pandas as pd
from nipype import IdentityInterface, Node, Workflow

from nipype_spn.interfaces.spn import SPNBuilder
from nipype_spn.settings import Settings
from nipype_spn.stats.design import check_design


def init_spn_wf(
    *, settings: Settings | None = None, mem_gb: float = 2.0, name: str = "spn_wf"
) -> Workflow:
    """Build mean and differential statistical parametric networks.

    Parameters
    ----------
    settings
        Its ``model`` and ``random`` sections are used.
    mem_gb
        Memory to reserve, in GB.
    name
        The workflow's name.

    Inputs
    ------
    in_files
        Matrices of r.
    design_file
        Row i describes file i: ``participant_id``, the model's columns, and optionally ``scale``,
        ``low_hz``, ``high_hz`` and ``volumes``.
    node_file
        Optional: each region's mean wavelet coefficient in each cell.
    behavior_file, regions_file, atlas_file
        Not used; all group workflows take the same inputs.

    Outputs
    -------
    mean_file, edge_tests_file, node_tests_file, contrasts_file, components_file
        The tables of :class:`~nipype_spn.interfaces.SPNBuilder`.
    sphericity_file, sizes_file
        Its check of sphericity, and its list of networks.
    mean_spns, lost_spns, gained_spns
        The networks as matrices.
    derivatives
        Every file written.
    """
    settings = settings or Settings()
    used = ["in_files", "design_file", "node_file"]
    unused = ["behavior_file", "regions_file", "atlas_file"]
    outputs = list(SPNBuilder.output_spec().copyable_trait_names())
    inputnode = Node(IdentityInterface([*used, *unused]), "inputnode")
    outputnode = Node(IdentityInterface(outputs), "outputnode")
    build = Node(
        SPNBuilder(**settings.model.as_inputs(), **settings.random.as_inputs()),
        "build",
        mem_gb=mem_gb,
    )
    workflow = Workflow(name)
    workflow.connect(
        [
            (inputnode, build, [(field, field) for field in used]),
            (build, outputnode, [(field, field) for field in outputs]),
        ]
    )
    return workflow


def check_spn(design: pd.DataFrame, regions: pd.DataFrame, settings: Settings) -> None:
    """Raise :class:`DesignError` for what would stop the workflow; any regions will do."""
    check_design(design, settings.model)
