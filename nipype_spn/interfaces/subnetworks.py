"""Measure graphs within and between modules, and compare the measures between conditions."""

from dataclasses import replace
from typing import Any

from nipype.interfaces.base import File, traits

from nipype_spn.analyses.measures.tables import METRIC_TESTS
from nipype_spn.analyses.subnetworks import compute, tables
from nipype_spn.analyses.subnetworks.graphs import add_graphs
from nipype_spn.analyses.subnetworks.modules import record_left_out, scales_of
from nipype_spn.interfaces._analysis import AnalysisStage, SpreadInputSpec
from nipype_spn.interfaces._base import (
    MISSING_VALUES,
    Stage,
    StageOutputSpec,
    settings_spec,
    tables_spec,
)
from nipype_spn.interfaces.measures import FOLLOW_UPS
from nipype_spn.interfaces.modules import GraphsInputSpec, GraphStage
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import EXCLUSIONS, RELMAT
from nipype_spn.readers.tables.partitions import partition_at, read_partition
from nipype_spn.settings import ModelSettings, RandomSettings, Settings, SubnetworkSettings
from nipype_spn.settings.model import DESIGN_OPTIONS
from nipype_spn.settings.subnetworks import ModuleSettings, SelectionSettings
from nipype_spn.study.behavior import scores_for
from nipype_spn.study.connectomes import on_common_regions
from nipype_spn.study.designs import read_long_table

_MODEL_OPTIONS = (ModelSettings, *DESIGN_OPTIONS, "n_permutations")
_RESULTS = {
    "curves_file": tables.OMST_CURVES,
    "partition_file": tables.PARTITION,
    "metrics_file": tables.SUBNETWORK_METRICS,
    "regional_file": tables.NODE_ROLES,
    "tests_file": replace(METRIC_TESTS, suffix="subnetworktests"),
    "regional_tests_file": replace(METRIC_TESTS, suffix="noderoletests"),
    "permutations_file": tables.PAIRED_TESTS,
    "selection_file": tables.SELECTION,
    "features_file": tables.SELECTION_FEATURES,
}


class _SubnetworkMetricsInputSpec(
    GraphsInputSpec,
    settings_spec(ModuleSettings, (SubnetworkSettings, "partition_column")),  # type: ignore[misc]
):
    partition_file = File(
        exists=True, mandatory=True, desc="Each region's module: the columns name and module."
    )
    list_exclusions = traits.Bool(
        True,
        usedefault=True,
        desc="Count the tables of what is left out among the derivatives; earlier stages do too.",
    )


class _SubnetworkMetricsOutputSpec(StageOutputSpec):
    out_file = File(desc="Density, path length and clustering by module, and modularity.")
    regional_file = File(desc="Each region's participation and within-module degree (z-score).")


class SubnetworkMetrics(GraphStage):
    """Measure each graph within modules, between modules and as a whole.

    All graphs are measured on the regions that none of them lacks.

    References
    ----------
    Taya et al. (2018), Human Brain Mapping 39, 3528–3545.
    """

    input_spec = _SubnetworkMetricsInputSpec
    output_spec = _SubnetworkMetricsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        nets, own, path = self._matrices(), settings.subnetworks, self.inputs.partition_file
        graphs, kind = self._graphs(on_common_regions(nets, "subnetworks", out), settings)
        partitions = read_partition(path, nets.names, column=own.partition_column)
        modules = {
            at: partition_at(partitions, at, path)[graphs.names] for at in scales_of(nets.design)
        }
        record_left_out(out, list(modules.items()), own.min_module_size)
        for name in () if self.inputs.list_exclusions else out.named(EXCLUSIONS):
            out.withhold(name)
        compute.measure_modules(graphs, modules, own, out, MatrixKind=kind)
        return out.found(
            {"out_file": tables.SUBNETWORK_METRICS, "regional_file": tables.NODE_ROLES}
        )


class _SubnetworkPermutationsInputSpec(settings_spec(_MODEL_OPTIONS, RandomSettings)):  # type: ignore[misc]
    in_file = File(exists=True, mandatory=True, desc="SubnetworkMetrics' table, with a design.")


class _SubnetworkPermutationsOutputSpec(StageOutputSpec):
    out_file = File(desc="A test per metric and level; no rows without a within-subject factor.")


class SubnetworkPermutations(Stage):
    """Compare each metric between each level and its reference by a paired permutation test."""

    input_spec = _SubnetworkPermutationsInputSpec
    output_spec = _SubnetworkPermutationsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        compute.permute_metrics(
            read_long_table(self.inputs.in_file, compute.METRIC_KEYS), settings, out
        )
        return {"out_file": out.find(tables.PAIRED_TESTS)}


class _SelectMetricsInputSpec(
    _SubnetworkPermutationsInputSpec,
    settings_spec(SelectionSettings, MISSING_VALUES),  # type: ignore[misc]
):
    behavior_file = File(
        exists=True, desc="Numeric scores by participant_id, and optionally by within factors."
    )


class _SelectMetricsOutputSpec(StageOutputSpec):
    out_file = File(desc="Each regression's own fit, its nested score and its permutation p.")
    features_file = File(desc="Each metric's ridge weight and, if selected, its coefficient.")
    partials_file = File(desc="The points of the partial regression plots, in SDs.")


class SelectMetrics(Stage):
    """Select metrics by ridge regression, regress on them, and test the whole procedure.

    Each level is told from its reference by logistic regression, and each behavioural score is
    regressed on the metrics' changes.

    References
    ----------
    Taya et al. (2018), Human Brain Mapping 39, 3528–3545.
    """

    input_spec = _SelectMetricsInputSpec
    output_spec = _SelectMetricsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        table = read_long_table(self.inputs.in_file, compute.METRIC_KEYS)
        compute.predict_from_metrics(
            table, scores_for(table, self._path("behavior_file"), settings), settings, out
        )
        kinds = tables.SELECTION, tables.SELECTION_FEATURES, tables.SELECTION_PARTIALS
        return out.found(
            dict(zip(("out_file", "features_file", "partials_file"), kinds, strict=True))
        )


class _AnalyzeSubnetworksInputSpec(SpreadInputSpec, settings_spec(SubnetworkSettings)):  # type: ignore[misc]
    atlas_file = File(exists=True, desc="The atlas's NIfTI label image; needs regions_file.")
    write_graphs = traits.Bool(True, usedefault=True, desc="Whether to give graph_files.")


class _AnalyzeSubnetworksOutputSpec(tables_spec(_RESULTS | FOLLOW_UPS)):  # type: ignore[misc]
    graph_files = traits.List(File(), desc="Each cell's filtered graph.")
    image_files = traits.List(File(), desc="The modules as a label image per scale.")


class AnalyzeSubnetworks(AnalysisStage):
    """Fix the modules of a model's cells, measure within and between them, and test."""

    input_spec = _AnalyzeSubnetworksInputSpec
    output_spec = _AnalyzeSubnetworksOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        sample = self._sample(out, settings)
        graphs = compute.analyze(sample, settings, out, self._done())
        if self.inputs.write_graphs:
            add_graphs(graphs, sample.cells.names, out)
        files = {"graph_files": out.named(RELMAT), "image_files": out.named(tables.MODULE_IMAGE)}
        return out.found(_RESULTS) | out.found(FOLLOW_UPS, "subnetworks") | files
