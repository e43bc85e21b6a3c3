"""All cost levels of both efficiencies, against the time that peers take for one level.

python -m benchmarks.cost [--nodes N ...] [--weights KIND ...] [--igraph-nodes N]
"""

from benchmarks.harness import cpu_seconds, print_table, run_process  # isort: skip

import argparse
import sys
from functools import partial

import bct
import igraph
import numpy as np

from nipype_spn import cost_curves
from nipype_spn.graph.ranking import Ranking

# The middles of three equal parts of the costs, for the peers' mean time per level.
COSTS = (1 / 6, 1 / 2, 5 / 6)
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


def peer_seconds(peer: partial, expected: np.ndarray, repeats: int) -> float:
    """Time a peer, and check that it computed the same numbers."""
    found = []
    seconds = cpu_seconds(lambda: found.append(peer()), repeats)
    np.testing.assert_allclose(found[0], expected, rtol=1e-9)
    return seconds


def compare(matrix: np.ndarray, igraph_nodes: int) -> list[str]:
    n_nodes = len(matrix)
    curves, ranking = cost_curves(matrix), Ranking.of_matrix(matrix, "signed")
    ours = cpu_seconds(lambda: cost_curves(matrix), 20 if n_nodes < 200 else 2)
    repeats = 5 if n_nodes < 200 else 1
    by_bctpy, by_igraph = [], []
    for level in (round(cost * len(curves)) for cost in COSTS):
        graph, expected = ranking.adjacency(level), curves.loc[level].to_numpy()
        by_bctpy.append(peer_seconds(partial(with_bctpy, graph), expected, repeats))
        if n_nodes <= igraph_nodes:
            built = igraph.Graph(n_nodes, np.argwhere(np.triu(graph)).tolist())
            by_igraph.append(peer_seconds(partial(with_igraph, built), expected, repeats))
    peers = [
        f"{1000 * np.mean(times):,.1f}" if times else "not run" for times in (by_bctpy, by_igraph)
    ]
    return [f"{1000 * ours:,.1f}", *peers, f"{ours / np.mean(by_bctpy):.2f}"]


def main() -> None:
    makers = {"brain-like": brain_like, "random": random_weights}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", nargs="+", type=int, default=[90, 400, 1000])
    parser.add_argument("--weights", nargs="+", choices=makers, default=list(makers))
    # igraph's time grows as the fourth power of the nodes.
    parser.add_argument("--igraph-nodes", type=int, default=400, help="largest graph for igraph")
    sizes, kinds, limit = vars(parser.parse_args()).values()
    print_table(
        ["nodes", "weights", "all levels, ms", "bctpy, one level", "igraph, one level", "to bctpy"],
        [[size, kind, *compare(makers[kind](size), limit)] for size in sizes for kind in kinds],
    )
    megabytes = run_process([sys.executable, "-c", MEMORY_PROBE])[1]
    print(f"\nPeak memory at 1,000 nodes, regional efficiency included: {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
