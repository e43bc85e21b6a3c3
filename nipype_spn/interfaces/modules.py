"""The steps that give graphs and modules, each as a stage of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from nipype.interfaces.base import File, InputMultiObject, traits

from nipype_spn.analyses.subnetworks import modules, tables
from nipype_spn.analyses.subnetworks.graphs import add_graphs, as_graphs, filter_graphs
from nipype_spn.errors import InputError, SettingsError, warn
from nipype_spn.interfaces._base import Stage, StageOutputSpec, settings_spec
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import RELMAT
from nipype_spn.outputs.reader import read_sidecar
from nipype_spn.readers.tables.labels import read_labels
from nipype_spn.readers.tables.tables import listed, numeric_column, read_table
from nipype_spn.settings import ModelSettings, RandomSettings, Settings, SubnetworkSettings
from nipype_spn.settings.model import DESIGN_OPTIONS
from nipype_spn.settings.subnetworks import (
    CommunitySettings,
    ConsensusSettings,
    FilterSettings,
    ModuleSettings,
)
from nipype_spn.stats.design import cell_keys, pool_cells, prepare_design
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.cells import blaming_design
from nipype_spn.study.connectomes import Connectomes, on_common_regions
from nipype_spn.study.designs import matrices_in, read_connectomes, read_design
from nipype_spn.study.pooling import pool


class GraphsInputSpec(settings_spec(FilterSettings)):  # type: ignore[misc]
    """Inputs of a stage that takes correlations or filtered graphs."""

    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="Matrices of r, or graphs already filtered."
    )
    matrix_kind = traits.Enum(
        "auto",
        "correlation",
        "graph",
        usedefault=True,
        desc="Correlations are turned into absolute Fisher z and filtered; graphs are used as "
        "they are. auto takes for a graph a matrix with no negative weight and a tenth or more "
        "of its edges at zero.",
    )
    design_file = File(
        exists=True, desc="Table whose row i describes file i; its columns label the results."
    )


class GraphStage(Stage):
    """A stage that takes matrices, and perhaps a design that labels its results."""

    def _matrices(self) -> Connectomes:
        path = self._given("design_file")
        files = matrices_in(self.inputs.in_files, path)
        return read_connectomes(files, read_design(path, files) if path else None)

    def _graphs(self, nets: Connectomes, settings: Settings) -> tuple[Connectomes, str]:
        return as_graphs(nets, self.inputs.matrix_kind, settings.subnetworks.subnetwork_cost)


class _FilterGraphsInputSpec(settings_spec(FilterSettings, (ModelSettings, *DESIGN_OPTIONS))):  # type: ignore[misc]
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="Matrices of r.")
    design_file = File(
        exists=True,
        desc="Table whose row i describes file i. With it, runs of one cell are pooled first.",
    )


class _FilterGraphsOutputSpec(StageOutputSpec):
    out_files = traits.List(File(), desc="A graph per cell, in absolute Fisher z.")
    design_file = File(desc="Row i describes graph i.")
    sizes_file = File(desc="Each matrix's weighted cost (mean r) and its graph's number of edges.")
    curves_file = File(desc="Efficiency and cost by number of trees, where OMST is the filter.")
    filtered_mean_file = File(desc="The mean matrix of each combination of levels, filtered.")
    mean_file = File(desc="The mean graph of each cell of the design, as a list of edges.")


class FilterGraphs(GraphStage):
    """Filter absolute Fisher z by orthogonal minimum spanning trees, or at a fixed cost.

    A region that any matrix lacks is n/a in every graph. ``derivatives`` lists the tables only.

    References
    ----------
    Dimitriadis, Salis, Tarnanas and Linden (2017), Frontiers in Neuroinformatics 11, 28.
    """

    input_spec = _FilterGraphsInputSpec
    output_spec = _FilterGraphsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        nets, model = self._matrices(), settings.model
        if path := self._given("design_file"):
            with blaming_design(path):
                runs = prepare_design(read_design(path, nets._sources, model), model)
            cells = pool_cells(runs, model)[0]
            nets = pool(replace(nets, design=runs), cell_keys(runs, model), cells, Outputs())
        add_graphs(filter_graphs(nets, settings, out), nets.names, out)
        kinds = {
            "sizes_file": tables.GRAPH_SIZES,
            "mean_file": tables.MEAN_GRAPHS,
            "filtered_mean_file": tables.FILTERED_MEANS,
            "curves_file": tables.OMST_CURVES,
        }
        design = out.withhold(out.table(tables.GRAPH_DESIGN, nets.design))
        return {**out.found(kinds), "out_files": out.named(RELMAT), "design_file": design}


class _DetectCommunitiesInputSpec(
    GraphsInputSpec,
    settings_spec(CommunitySettings, RandomSettings),  # type: ignore[misc]
):
    pass


class _DetectCommunitiesOutputSpec(StageOutputSpec):
    out_file = File(desc="A row per graph and region, with its community.")
    resolutions_file = File(desc="Modularity at each resolution, and that of randomised graphs.")


class DetectCommunities(GraphStage):
    """Find the communities of each graph by consensus over Louvain runs.

    A graph's result depends on that graph and the seed alone, not on the others given with it.
    The tables number the graphs from 1, in the order of the files.

    References
    ----------
    Taya et al. (2018), Human Brain Mapping 39, 3528–3545.
    """

    input_spec = _DetectCommunitiesInputSpec
    output_spec = _DetectCommunitiesOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        graphs, kind = self._graphs(
            on_common_regions(self._matrices(), "communities", out), settings
        )
        fits = modules.find_communities(graphs.edges, settings.subnetworks, settings.random.seed)
        votes = pd.DataFrame([fit.labels for fit in fits], columns=graphs.names)
        design = graphs.design if self._given("design_file") else graphs.design[[]]
        modules.add_communities(votes, [fit.scan for fit in fits], design, out, MatrixKind=kind)
        return out.found({"out_file": tables.COMMUNITIES, "resolutions_file": tables.RESOLUTIONS})


class _PartitionInputSpec(settings_spec((ModuleSettings, "min_module_size"))):  # type: ignore[misc]
    design_file = File(exists=True, desc="Table whose row i describes graph i, for its scale.")
    regions_file = File(exists=True, desc="The atlas's table: index, name, and x, y, z in mm.")
    atlas_file = File(exists=True, desc="The atlas's NIfTI label image; needs regions_file.")


class _PartitionOutputSpec(StageOutputSpec):
    out_file = File(desc="Each region's module, by scale.")
    image_files = traits.List(File(), desc="The modules as a label image per scale.")


class _PartitionStage(GraphStage):
    def _regions(self) -> pd.DataFrame | None:
        path = self._path("regions_file")
        return None if path is None else read_labels(path)

    def _finish(self, found: modules.Modules, settings: Settings, out: Outputs) -> dict[str, Any]:
        size, image = settings.subnetworks.min_module_size, self._given("atlas_file")
        modules.add_modules(found, size, self._regions(), image, out)
        return {
            "out_file": out.find(tables.PARTITION),
            "image_files": out.named(tables.MODULE_IMAGE),
        }


class _GroupPartitionInputSpec(
    _PartitionInputSpec,
    settings_spec(ConsensusSettings, (SubnetworkSettings, "louvain_runs"), RandomSettings),  # type: ignore[misc]
):
    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="Tables of communities from DetectCommunities."
    )
    resolutions_files = InputMultiObject(
        File(exists=True), desc="DetectCommunities' tables of resolutions."
    )
    caveats = traits.List(traits.Str, usedefault=True, desc="Warnings to pass on with the result.")


class _GroupPartitionOutputSpec(_PartitionOutputSpec):
    communities_file = File(desc="The tables of communities, joined and labelled by the design.")
    resolutions_file = File(desc="The tables of resolutions, joined and labelled by the design.")


class GroupPartition(_PartitionStage):
    """Find the consensus of many graphs' communities at each scale, and each region's stability."""

    input_spec = _GroupPartitionInputSpec
    output_spec = _GroupPartitionOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        files = self.inputs.in_files
        earlier = [text for path in files for text in read_sidecar(path).get("Warnings", ())]
        for text in [*self.inputs.caveats, *earlier]:
            warn(text)
        graphs = _by_graph(files, ["node"], ["module"])
        design = pd.DataFrame([graph.iloc[0] for graph in graphs]).drop(columns=["node", "module"])
        if path := self._given("design_file"):
            design = read_design(path, [f"graph {n}" for n in range(len(graphs))])
        elif SUBJECT in design:
            design = prepare_design(design, ModelSettings())
        votes = pd.DataFrame([graph.set_index("node")["module"] for graph in graphs])
        if votes.isna().any(axis=None):
            raise InputError(
                f"Some graphs lack the regions {listed(votes.columns[votes.isna().any()])}"
                "; filter them together with FilterGraphs, and detect communities in its graphs."
            )
        columns = [name for name in tables.RESOLUTIONS.columns if name != "graph"]
        scans = [
            own[columns] for own in _by_graph(self._given("resolutions_files", []), [], columns)
        ]
        modules.add_communities(votes, scans, design, out)
        kinds = {"communities_file": tables.COMMUNITIES, "resolutions_file": tables.RESOLUTIONS}
        return out.found(kinds) | self._finish(
            modules.consensus_modules(votes, design, settings), settings, out
        )


def _by_graph(paths: Sequence[str], texts: list[str], numbers: list[str]) -> list[pd.DataFrame]:
    """Cut tables of ``DetectCommunities`` into one table per graph."""
    graphs = []
    for path in paths:
        table = read_table(path, required=["graph", *texts, *numbers])
        table = table.assign(**{name: numeric_column(table, name, path) for name in numbers})
        table.attrs.clear()
        graphs += [part for _, part in table.groupby("graph", sort=False)]
    return graphs


class _ImportPartitionInputSpec(
    _PartitionInputSpec,
    settings_spec((SubnetworkSettings, "partition", "partition_column")),  # type: ignore[misc]
):
    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="The matrices, for the regions that they share."
    )


class ImportPartition(_PartitionStage):
    """Take the modules from a file of your own, or from a column of the atlas's table."""

    input_spec = _ImportPartitionInputSpec
    output_spec = _PartitionOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        nets, regions = self._matrices(), self._regions()
        if regions is None and settings.subnetworks.partition is None:
            raise SettingsError("No table holds the modules; give --partition, or the atlas's.")
        names = on_common_regions(nets, "subnetworks", Outputs()).names
        design = nets.design if self._given("design_file") else None
        found = modules.given_modules(
            nets.regions if regions is None else regions, names, design, settings.subnetworks
        )
        return self._finish(found, settings, out)
