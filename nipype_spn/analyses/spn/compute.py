"""Find each condition's mean network, and the edges that each term of a model changes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd

from nipype_spn.analyses.spn import tables
from nipype_spn.analyses.spn.collector import SpnCollector
from nipype_spn.analyses.spn.differences import infer_edges, infer_nodes, sphericity_table
from nipype_spn.analyses.spn.means import mean_spns
from nipype_spn.analyses.spn.node_values import at_scale, by_cell
from nipype_spn.analyses.spn.storage import store_by_column
from nipype_spn.analyses.spn.strongest import add_edge_values
from nipype_spn.analyses.spn.systems import add_systems, check_systems
from nipype_spn.analyses.spn.zero import zero_tests
from nipype_spn.errors import warn
from nipype_spn.graph.ranking import upper_triangle
from nipype_spn.outputs.collection import Outputs
from nipype_spn.readers.tables.matrices import R_ROUNDING, require_correlations
from nipype_spn.settings import Settings
from nipype_spn.stats.columns import Values
from nipype_spn.stats.design import check_design, split_scales
from nipype_spn.stats.long_tables import UNTESTABLE, subject_exclusions
from nipype_spn.stats.model_matrix import build_model_matrix, factors_of
from nipype_spn.study.connectomes import Connectomes, source_of
from nipype_spn.study.edges import missing_regions
from nipype_spn.study.sample import Sample
from nipype_spn.study.weights import described_for, has_other_weights

_TABLES = (
    tables.MEAN_SPN, tables.EDGE_TESTS, tables.NODE_TESTS, tables.EDGE_CONTRASTS, tables.COMPONENTS,
    tables.SPHERICITY, tables.NETWORKS, tables.ZERO_TESTS,
)  # fmt: skip
#: A study with more edge values than this (64 MB) is worked through from disk.
_MOST_IN_MEMORY = 2**23
_MOST_EDGES_NAMED = 20
#: What the command and the notebook call first; only a partition can stop this analysis.
check = check_systems


def analyze(sample: Sample, settings: Settings, out: Outputs, done: Sequence[Any] = ()) -> None:
    """Add the tables and the matrices of the statistical parametric networks to ``out``."""
    model, design = settings.model, sample.design(settings.model)
    described, scales = check_design(design, model), split_scales(design)
    collector, excluded = SpnCollector(out, len(scales)), []
    with ExitStack() as files:
        values = []
        for rows in scales:
            own = design.iloc[rows].reset_index(drop=True)
            nodes = at_scale(
                sample.node_values.make() if sample.node_values else (), own, len(scales)
            )
            collector.start_scale(own, sample.cells.names)
            z, perfect = _outcomes(sample.cells, rows, files)
            excluded += _test_scale(collector, z, perfect, own, nodes, settings)
            values.append(z)
        for kind in _TABLES:
            collector.finish(described_for(design, kind), Model=described)
        out.exclude(excluded, "spn")
        add_systems(sample, settings, out, values)
        add_edge_values(sample, settings, out, values)


def _outcomes(cells: Connectomes, rows: np.ndarray, files: ExitStack) -> tuple[Values, np.ndarray]:
    """Return (rows, edges) Fisher z, or other weights as they are, and the edges that were ±1.

    A correlation of ±1 has no Fisher z, and counts as missing.
    """
    other, edges = has_other_weights(cells.design), math.comb(len(cells.regions), 2)
    perfect = np.zeros(edges, dtype=bool)

    def each() -> Iterator[np.ndarray]:
        for row in rows:
            z = cells.edges[row]
            if not other and np.fmax.reduce(size := np.abs(z)) >= 1 - R_ROUNDING:
                require_correlations(z, source_of(cells, row))
                z = np.where(size >= 1 - R_ROUNDING, np.nan, z)
            if (gaps := np.isnan(z)).any():
                # These are the gaps that no missing region explains.
                present = ~missing_regions(z)
                perfect[gaps & upper_triangle(np.outer(present, present))] = True
            yield z if other else np.arctanh(z)

    if len(cells) * edges > _MOST_IN_MEMORY:
        return store_by_column(each(), (len(rows), edges), files), np.flatnonzero(perfect)
    return np.fromiter(each(), (float, (edges,)), len(rows)), np.flatnonzero(perfect)


def _test_scale(
    collector: SpnCollector,
    z: Values,
    perfect: np.ndarray,
    design: pd.DataFrame,
    nodes: Iterable[pd.DataFrame],
    settings: Settings,
) -> list[tuple[str, ...]]:
    model, seed = settings.model, settings.random.seed
    crossed = [name for name in model.variables if name not in model.covariates]
    factors = factors_of(design, crossed)
    collector.add_means(list(mean_spns(z, design, factors, model.alpha)))
    for table in zero_tests(z, len(collector.names), design, factors, model, seed):
        collector.add(tables.ZERO_TESTS, table)
    scope = f" at scale {design['scale'].iloc[0]}" if "scale" in design else ""
    reason = "its correlation is ±1 in some matrices, where it counts as missing"
    excluded = _edge_exclusions(collector, perfect, "SPNs" + scope, reason)
    if not model.variables:
        return excluded
    layout = build_model_matrix(design, model.parsed)
    found = infer_edges(z, len(collector.names), layout, model, seed)
    collector.add_differences(found, model.correction)
    collector.add(tables.SPHERICITY, sphericity_table(z, layout, model))
    if measures := by_cell(nodes, design, model):
        collector.add(tables.NODE_TESTS, infer_nodes(measures, model, seed))
    untested = np.flatnonzero(found.tests.groupby("outcome")["p"].count() == 0)
    excluded += _edge_exclusions(collector, untested, "edge tests" + scope, UNTESTABLE)
    return excluded + subject_exclusions(layout, model)


def _edge_exclusions(
    collector: SpnCollector, edges: np.ndarray, scope: str, reason: str
) -> list[tuple[str, ...]]:
    items = [collector.edge_name(edge) for edge in edges[:_MOST_EDGES_NAMED]]
    if items:
        warn(
            f"{len(edges)} of the edges, such as {items[0]}, could not be used in full in the "
            f"{scope}: {reason}."
        )
    if len(edges) > len(items):
        items.append(f"{len(edges) - len(items)} more")
    return [("edge", item, scope, reason) for item in items]
