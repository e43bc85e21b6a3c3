"""Strength and cost-integrated topology of connectivity matrices."""

from dataclasses import replace
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from nipype_spn.analyses.cost import compute, tables
from nipype_spn.analyses.cost.profiles import Profiler
from nipype_spn.analyses.cost.spns import spn_topology
from nipype_spn.analyses.measures.compute import with_design
from nipype_spn.analyses.measures.tables import METRIC_TESTS
from nipype_spn.interfaces._analysis import AnalysisStage, SpreadInputSpec
from nipype_spn.interfaces._base import Stage, StageOutputSpec, settings_spec, tables_spec
from nipype_spn.interfaces.measures import FOLLOW_UPS
from nipype_spn.outputs.collection import Outputs
from nipype_spn.settings import CostSettings, RandomSettings, Settings
from nipype_spn.settings.cost import MATRIX_OPTIONS
from nipype_spn.stats.threads import using_threads
from nipype_spn.study.connectomes import on_regions
from nipype_spn.study.designs import matrices_in, read_connectomes, read_design

_MEASURES = {
    "out_file": tables.METRICS,
    "regional_file": tables.REGIONAL,
    "curves_file": tables.CURVES,
    "sensitivity_file": tables.SENSITIVITY,
    "regional_curves_file": tables.REGIONAL_CURVES,
}
_RESULTS = {
    "metrics_file": tables.METRICS,
    **{name: _MEASURES[name] for name in ("regional_file", "curves_file", "sensitivity_file")},
    "mean_curves_file": tables.MEAN_CURVES,
    "small_world_file": tables.SMALL_WORLD,
    "hubs_file": tables.HUBS,
    "agreement_file": tables.REGIONAL_AGREEMENT,
    "tests_file": METRIC_TESTS,
    **FOLLOW_UPS,
    "matched_tests_file": tables.MATCHED_TESTS,
    "matched_values_file": tables.MATCHED_VALUES,
    "matched_behavior_file": tables.MATCHED_BEHAVIOR_TESTS,
    "regional_tests_file": replace(METRIC_TESTS, suffix="regionaltests"),
    "sensitivity_tests_file": replace(METRIC_TESTS, suffix="sensitivitytests"),
    "spn_topology_file": tables.SPN_TOPOLOGY,
}


class _CostIntegratedMetricsInputSpec(
    settings_spec((CostSettings, *MATRIX_OPTIONS), RandomSettings)  # type: ignore[misc]
):
    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="One connectivity matrix or many."
    )
    design_file = File(
        exists=True, desc="Table whose row i describes file i; its columns label the results."
    )
    regions = traits.List(
        traits.Str,
        minlen=2,
        requires=["max_edges"],
        hash_files=False,
        desc="For a batch of a larger group: the regions to use (default: those in every file).",
    )
    max_edges = traits.Range(
        low=1,
        requires=["regions"],
        desc="For a batch of a larger group: the edge count at which ranges end.",
    )
    num_threads = traits.Range(
        low=1, value=1, usedefault=True, nohash=True, desc="Matrices measured at the same time."
    )


class _CostIntegratedMetricsOutputSpec(StageOutputSpec):
    out_file = File(desc="Weighted cost and each integral, a row per matrix and metric.")
    regional_file = File(desc="Each region's integrated efficiency, and degree in edges.")
    curves_file = File(desc="The measures at evenly spaced costs.")
    sensitivity_file = File(desc="Both efficiencies over other ranges and distributions.")
    regional_curves_file = File(desc="The regional measures by cost, with regional_curves.")


class CostIntegratedMetrics(Stage):
    """Measure each matrix's strength, and its topology averaged over every cost level.

    All matrices are measured on the regions that none of them lacks. A cost is the share of the
    edges that a graph keeps.

    References
    ----------
    Ginestet, Nichols, Bullmore and Simmons (2011), PLoS ONE 6, e21570.

    Examples
    --------
    >>> metrics = CostIntegratedMetrics(cost_range=[(0.05, 0.3)], num_threads=2)
    """

    input_spec = _CostIntegratedMetricsInputSpec
    output_spec = _CostIntegratedMetricsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        path, cost = self._given("design_file"), settings.cost
        files = matrices_in(self.inputs.in_files, path)
        nets = read_connectomes(files, read_design(path, files) if path else None)
        if names := self._given("regions"):
            nets, max_edges = on_regions(nets, names), self.inputs.max_edges
        else:
            nets, max_edges = compute.survey(nets, cost, out)
        arguments = nets.names, cost, settings.random.seed, max_edges
        with using_threads(self.inputs.num_threads):
            profiles: Any = compute.profile_all(nets.edges, *arguments)
        ties = compute.tie_table(profiles, nets)
        if not names:
            compute.note_ties(ties, nets, max_edges, out)
        for kind, tabulate in compute.profile_tables(Profiler(*arguments)):
            table = tabulate(profiles)
            if kind is tables.METRICS:
                table.insert(1, "file", np.array(files)[table["matrix"]])
            table = with_design(table, nets.design) if path else table
            out.table(kind, table, Regions=len(nets.regions), MaxEdges=max_edges)
        return out.found(_MEASURES)


class _SPNTopologyInputSpec(
    settings_spec((CostSettings, "random_graphs", "rewired_graphs"), RandomSettings)  # type: ignore[misc]
):
    spn_files = InputMultiObject(
        File(exists=True),
        desc="The derivatives of SPNBuilder: its list of networks and their matrices. Without "
        "them nothing is written.",
    )


class _SPNTopologyOutputSpec(StageOutputSpec):
    out_file = File(desc="Each network's efficiencies, beside those of matched graphs.")


class SPNTopology(Stage):
    """Compare the mean, lost and gained SPNs with graphs of as many regions and edges."""

    input_spec = _SPNTopologyInputSpec
    output_spec = _SPNTopologyOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        spn_topology(self._given("spn_files", []), settings, out)
        return {"out_file": out.find(tables.SPN_TOPOLOGY)}


class _AnalyzeCostInputSpec(SpreadInputSpec, settings_spec(CostSettings)):  # type: ignore[misc]
    spn_files = InputMultiObject(File(exists=True), desc="The derivatives of SPNBuilder.")
    num_threads = traits.Range(
        low=1,
        value=1,
        usedefault=True,
        nohash=True,
        desc="Threads for resampling, and for matching along scores.",
    )


class _AnalyzeCostOutputSpec(tables_spec(_RESULTS)):  # type: ignore[misc]
    pass


class AnalyzeCost(AnalysisStage):
    """Describe and test the cost-integrated measures of a model's cells."""

    input_spec = _AnalyzeCostInputSpec
    output_spec = _AnalyzeCostOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        with using_threads(self.inputs.num_threads):
            compute.analyze(self._sample(out, settings), settings, out, self._done())
        spn_topology(self._given("spn_files", []), settings, out)
        return out.found(_RESULTS)
