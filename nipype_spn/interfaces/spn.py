"""Statistical parametric networks from a study's correlation matrices."""

from dataclasses import replace
from typing import Any

from nipype.interfaces.base import File, traits

from nipype_spn.analyses.spn import compute, strongest, systems, tables
from nipype_spn.interfaces._analysis import AnalysisStage, SampleInputSpec
from nipype_spn.interfaces._base import StageOutputSpec, settings_spec
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import RELMAT
from nipype_spn.settings import Settings, SubnetworkSettings
from nipype_spn.stats.threads import using_threads
from nipype_spn.study.designs import long_table_parts

_TABLES = {
    "mean_file": tables.MEAN_SPN,
    "edge_tests_file": tables.EDGE_TESTS,
    "node_tests_file": tables.NODE_TESTS,
    "contrasts_file": tables.EDGE_CONTRASTS,
    "components_file": tables.COMPONENTS,
    "sphericity_file": tables.SPHERICITY,
    "sizes_file": tables.NETWORKS,
    "zero_tests_file": tables.ZERO_TESTS,
    "systems_file": systems.SYSTEMS,
    "system_tests_file": systems.SYSTEM_TESTS,
    "system_contrasts_file": systems.SYSTEM_CONTRASTS,
    "system_values_file": systems.SYSTEM_VALUES,
    "edge_values_file": strongest.EDGE_VALUES,
}


class _SPNBuilderInputSpec(
    SampleInputSpec,
    settings_spec((SubnetworkSettings, "partition", "partition_column")),  # type: ignore[misc]
):
    node_file = File(
        exists=True,
        desc="Measures of regions, such as mean wavelet coefficients: participant_id, the within "
        "factors, node, metric, value, and scale if there are several.",
    )
    num_threads = traits.Range(
        low=1,
        value=1,
        usedefault=True,
        nohash=True,
        desc="Threads for permutations and bootstraps; the results are the same at any number.",
    )


class _SPNBuilderOutputSpec(StageOutputSpec):
    mean_file = File(desc="Each edge's test against the grand mean, in each cell.")
    zero_tests_file = File(desc="Each edge's test against zero, at each combination of levels.")
    edge_tests_file = File(desc="Each term's test on each edge, in Fisher z; needs a model.")
    node_tests_file = File(desc="Each term's test on each region; needs node_file.")
    contrasts_file = File(desc="Pairs of levels, trends and simple effects, in Fisher z.")
    components_file = File(desc="Components of the network-based statistic.")
    sphericity_file = File(desc="Share of edges on which sphericity fails, by term.")
    sizes_file = File(desc="Every network, with its number of edges and its file.")
    systems_file = File(desc="Each region's system, from the partition or from the atlas.")
    system_tests_file = File(desc="Each term's test within and between systems.")
    system_contrasts_file = File(desc="Follow-up contrasts within and between systems.")
    system_values_file = File(desc="Each cell's mean Fisher z within and between systems.")
    edge_values_file = File(desc="Each cell's Fisher z at the strongest significant edges.")
    mean_spns = traits.List(File(), desc="A matrix of 0 and 1 for each scale and cell.")
    lost_spns = traits.List(File(), desc="Edges lost, for each scale and term with a direction.")
    gained_spns = traits.List(File(), desc="Edges gained, in the order of lost_spns.")


class SPNBuilder(AnalysisStage):
    """Build the mean network of each cell, and the networks that each term of a model changes.

    A mixed model is fitted to every edge's Fisher z, and its tests are corrected over the edges.
    A large study is worked through from a temporary file, of 8 bytes for each edge of each cell.

    References
    ----------
    Ginestet and Simmons (2011), NeuroImage 55, 688–704.

    Examples
    --------
    >>> builder = SPNBuilder(formula="group * condition + age", reference="condition=rest")
    >>> builder.inputs.correction = "nbs"
    """

    input_spec = _SPNBuilderInputSpec
    output_spec = _SPNBuilderOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        sample = self._sample(out, settings)
        if settings.model.variables and self._given("node_file"):
            nodes = long_table_parts(self.inputs.node_file, ["node", "metric"])
            sample = replace(sample, node_values=nodes)
        with using_threads(self.inputs.num_threads):
            compute.analyze(sample, settings, out)
        networks = {name: out.facts(name)["Network"] for name in out.named(RELMAT)}
        main = {
            name: own["network"]
            for name, own in networks.items()
            if own["kind"] in ("cell", "term")
        }
        return out.found(_TABLES) | {
            f"{kind}_spns": [name for name in main if main[name] == kind]
            for kind in ("mean", "lost", "gained")
        }
