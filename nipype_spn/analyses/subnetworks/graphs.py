"""Turn correlation matrices into the sparse graphs on which modules are found and measured."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from nipype_spn.analyses.measures.compute import labelled, labelled_in_parts
from nipype_spn.analyses.measures.spool import Spool
from nipype_spn.analyses.subnetworks import tables
from nipype_spn.errors import InputError, blaming
from nipype_spn.graph.filtering import filter_correlations, filter_weights, is_filtered
from nipype_spn.graph.ranking import upper_triangle
from nipype_spn.graph.weights import checked_weights
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import RELMAT
from nipype_spn.outputs.writer import array_text
from nipype_spn.readers.tables.matrices import require_correlations
from nipype_spn.settings import Settings
from nipype_spn.stats.design import BAND_COLUMNS
from nipype_spn.stats.model_matrix import factors_of
from nipype_spn.stats.pooling import row_codes
from nipype_spn.study.connectomes import Connectomes, on_common_regions, source_of
from nipype_spn.study.edges import LazyRows, empty_rows, end_names, square
from nipype_spn.study.weights import described_for, has_other_weights


def filter_graphs(nets: Connectomes, settings: Settings, out: Outputs) -> Connectomes:
    """Filter each matrix on the regions that all have; add graphs and their sizes to ``out``."""
    common = on_common_regions(nets, "subnetworks", out)
    design, count = nets.design, math.comb(len(common.regions), 2)
    columns = [name for name in BAND_COLUMNS if name in design]
    columns += factors_of(design, [name for name in settings.model.variables if name in design])
    combination, sizes = row_codes(design, columns), np.empty((len(nets), 2))
    graphs, curves = Spool(), Spool()
    sums = np.zeros((combination.max() + 1, 3, count))
    for row in range(len(nets)):
        r, source = common.edges[row], source_of(nets, row)
        if not has_other_weights(design):
            require_correlations(r, source)
        with blaming(source):
            graph, curve = _filter_for(nets)(square(r), settings.subnetworks.subnetwork_cost)
        edges = upper_triangle(graph)
        graphs.append((np.flatnonzero(edges), edges[edges != 0]))
        sums[combination[row]] += edges, edges > 0, r
        sizes[row] = r.mean(), np.count_nonzero(edges)
        if curve is not None:
            curves.append(curve)
    dense = LazyRows(graphs, partial(_dense, count))
    filtered = Connectomes(dense, design, common.regions, common._sources)
    averages = sums / np.bincount(combination)[:, None, None]
    means = [
        pd.DataFrame({**end_names(common.names), "weight": weight, "share": share})[share > 0]
        for weight, share, _ in averages
    ]
    firsts = design[columns].iloc[np.unique(combination, return_index=True)[1]]
    own = pd.DataFrame({"metric": ["weighted_cost", "edges"]})
    table = labelled([own] * len(nets), design.drop(columns="value", errors="ignore"))
    out.table(described_for(design, tables.GRAPH_SIZES), table.assign(value=sizes.ravel()))
    out.table(described_for(design, tables.MEAN_GRAPHS), labelled(means, firsts))
    kept = [_filtered_mean(common, r, settings) for r in averages[:, 2]]
    out.table(described_for(design, tables.FILTERED_MEANS), labelled(kept, firsts))
    if curves:
        out.table(tables.OMST_CURVES, labelled_in_parts(curves, design))
    return filtered


def add_graphs(graphs: Connectomes, names: Sequence[str], out: Outputs) -> None:
    """Add a file for each graph, among the regions ``names``, for a later stage to read."""
    for row in range(len(graphs)):
        write = partial(_write_graph, graphs, row, names)
        out.withhold(out.file(RELMAT, write, {"row": str(row + 1), "desc": "graph"}))


def _dense(count: int, graph: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    edges = np.zeros(count)
    edges[graph[0]] = graph[1]
    return edges


def _filtered_mean(nets: Connectomes, mean: np.ndarray, settings: Settings) -> pd.DataFrame:
    """List the edges that the filter keeps of a mean matrix, with their lengths."""
    graph = _filter_for(nets)(square(mean), settings.subnetworks.subnetwork_cost)[0]
    points = nets.regions.reindex(columns=list("xyz")).apply(pd.to_numeric, errors="coerce")
    edges = {"weight": upper_triangle(graph), "distance": pdist(points.to_numpy(float))}
    return pd.DataFrame({**end_names(nets.names), **edges}).query("weight > 0")


def as_graphs(nets: Connectomes, kind: str, cost: float | None) -> tuple[Connectomes, str]:
    """Filter correlations, or take graphs as they are; return them, and which ``kind`` it was."""
    graphs, first = empty_rows(len(nets), len(nets.regions)), None
    for row in range(len(nets)):
        matrix, own = square(nets.edges[row]), kind
        if kind == "auto":
            own = "graph" if is_filtered(matrix) else "correlation"
        with blaming(source_of(nets, row)):
            if (first := first or own) != own:
                raise InputError(
                    f"looks like a {own}, unlike {source_of(nets, 0)}; set matrix_kind."
                )
            graph = (
                checked_weights(matrix) if own == "graph" else _filter_for(nets)(matrix, cost)[0]
            )
            if not graph.any():
                raise InputError("has no edge; leave it out.")
        graphs[row] = upper_triangle(graph)
    return replace(nets, edges=graphs), first or kind


def _filter_for(nets: Connectomes) -> Callable[..., tuple[np.ndarray, pd.DataFrame | None]]:
    return filter_weights if has_other_weights(nets.design) else filter_correlations


def _write_graph(graphs: Connectomes, row: int, names: Sequence[str], path: Path) -> None:
    """Write a graph among all the study's regions, with n/a for those that were left out."""
    graph = pd.DataFrame(square(graphs.edges[row]), graphs.names, graphs.names)
    values = graph.reindex(index=names, columns=names).to_numpy()
    path.write_bytes(array_text(values, names, row_names=True))
