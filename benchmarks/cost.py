"""All cost levels of both efficiencies, against the time that peers take for one, at 0.2.

python -m benchmarks.cost [--nodes N ...] [--weights KIND ...] [--igraph-nodes N]
"""

from benchmarks.harness import cpu_seconds, print_table, run_process  # isort: skip

import argparse
import sys
from collections.abc import Callable
from functools import partial

import bct
import igraph
import numpy as np
import rustworkx

from nipype_spn import cost_curves
from nipype_spn.graph.ranking import Ranking

#: The one level that the peers measure.
COST = 0.2
MEMORY_PROBE = """
import numpy as np, nipype_spn
matrix = np.corrcoef(np.random.default_rng(0).normal(size=(1000, 150)))
nipype_spn.cost_curves(matrix), nipype_spn.regional_efficiency(matrix)
"""


def brain_like(n_nodes: int) -> np.ndarray:
    """Correlate 150 volumes of noise, seven networks and a global signal, in unequal parts."""
    rng = np.random.default_rng(0)
    networks = rng.normal(size=(150, 7))[:, rng.integers(7, size=n_nodes)]
    series = rng.normal(size=(150, n_nodes)) + networks * rng.uniform(0.3, 1.2, n_nodes)
    return np.corrcoef((series + rng.normal(size=(150, 1)) * rng.random(n_nodes)).T)


def random_weights(n_nodes: int) -> np.ndarray:
    weights = np.random.default_rng(0).random((n_nodes, n_nodes))
    return weights + weights.T


def with_bctpy(graph: np.ndarray) -> list[float]:
    return [bct.efficiency_bin(graph), bct.efficiency_bin(graph, local=True).mean()]


def with_igraph(graph: igraph.Graph) -> list[float]:
    parts = (graph.induced_subgraph(around) for around in graph.get_adjlist() if len(around) > 1)
    local = sum(np.mean(part.harmonic_centrality()) for part in parts) / graph.vcount()
    return [np.mean(graph.harmonic_centrality()), local]


def rustworkx_efficiency(graph: rustworkx.PyGraph) -> float:
    n_nodes = len(graph)
    distances = rustworkx.graph_distance_matrix(graph, n_nodes + 1, null_value=np.inf)  # one thread
    np.fill_diagonal(distances, np.inf)
    return np.reciprocal(distances, out=distances).sum() / max(n_nodes * (n_nodes - 1), 1)


def with_rustworkx(graph: rustworkx.PyGraph, adjacency: np.ndarray | None) -> list[float]:
    """Cut the neighbourhoods from the adjacency matrix if it is given, or else from the graph."""
    if adjacency is None:
        parts = (graph.subgraph(graph.neighbors(node)) for node in graph.node_indices())
    else:
        cut = (adjacency.take(own, 0).take(own, 1) for own in map(np.flatnonzero, adjacency))
        parts = map(rustworkx.PyGraph.from_adjacency_matrix, cut)
    return [rustworkx_efficiency(graph), sum(map(rustworkx_efficiency, parts)) / len(graph)]


def compare(matrix: np.ndarray, igraph_nodes: int) -> list[str]:
    n_nodes, curves = len(matrix), cost_curves(matrix)
    level = round(COST * len(curves))
    graph = Ranking.of_matrix(matrix, "signed").adjacency(level)

    def peer_seconds(peer: Callable[..., list[float]], *arguments: object) -> float:
        """Time a peer, and check that it computed the same numbers."""
        found = []
        seconds = cpu_seconds(lambda: found.append(peer(*arguments)), 5 if n_nodes < 200 else 1)
        np.testing.assert_allclose(found[0], curves.loc[level], rtol=1e-9)
        return seconds

    built = rustworkx.PyGraph.from_adjacency_matrix(graph)
    # In turns, so that a busy moment slows both; rustworkx counts with the quicker of two ways.
    rounds = [
        (
            cpu_seconds(partial(cost_curves, matrix), 2),
            min(peer_seconds(with_rustworkx, built, way) for way in (graph, None)),
        )
        for _ in range(10 if n_nodes <= 400 else 1)
    ]
    ours, leader = np.min(rounds, axis=0)
    others = [f"{1000 * peer_seconds(with_bctpy, graph):,.1f}", "not run"]
    if n_nodes <= igraph_nodes:
        built = igraph.Graph(n_nodes, np.argwhere(np.triu(graph)).tolist())
        others[1] = f"{1000 * peer_seconds(with_igraph, built):,.1f}"
    return [f"{1000 * ours:,.1f}", f"{1000 * leader:,.1f}", f"{ours / leader:.2f}", *others]


def main() -> None:
    makers = {"brain-like": brain_like, "random": random_weights}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", nargs="+", type=int, default=[90, 400, 1000])
    parser.add_argument("--weights", nargs="+", choices=makers, default=list(makers))
    # igraph's time grows as the fourth power of the nodes.
    parser.add_argument("--igraph-nodes", type=int, default=400, help="largest graph for igraph")
    sizes, kinds, limit = vars(parser.parse_args()).values()
    print_table(
        ["nodes", "weights", "all levels, ms", "rustworkx, one level", "ratio", "bctpy", "igraph"],
        [[size, kind, *compare(makers[kind](size), limit)] for size in sizes for kind in kinds],
    )
    megabytes = run_process([sys.executable, "-c", MEMORY_PROBE])[1]
    print(f"\nPeak memory at 1,000 nodes, regional efficiency included: {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
