"""Graphs matched in nodes and edges, and the small-world comparison with them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError
from nipype_spn.graph.correlation_null import correlation_columns, null_efficiencies
from nipype_spn.graph.curves import Curves
from nipype_spn.graph.integration import spread_levels
from nipype_spn.graph.ranking import Ranking, edge_ends, rank_with_caveat
from nipype_spn.graph.rewiring import rewire
from nipype_spn.graph.validation import checked_matrix
from nipype_spn.settings import CostSettings, RandomSettings
from nipype_spn.settings.cost import EFFICIENCIES

# Dense graphs of any kind have the same efficiency, but for rounding.
_EQUAL = 1e-10
# The last reference curves, which every graph of that size is compared with.
_KEPT: dict[tuple[int, int, int], dict[str, np.ndarray]] = {}


def band_lattice(n_nodes: int) -> np.ndarray:
    """Return weights whose ranking fills the matrix outward from its diagonal, row by row.

    Parameters
    ----------
    n_nodes : int
        The number of regions, N.

    Returns
    -------
    ndarray, shape (N, N)
        Symmetric, with distinct weights up to 1 and a zero diagonal. At every cost, its graph is
        the lattice of :func:`matched_curves`.

    Examples
    --------
    >>> band_lattice(3) * 3
    array([[0., 3., 1.],
           [3., 0., 2.],
           [1., 2., 0.]])
    """
    rows, columns = edge_ends(n_nodes)
    order = np.argsort(columns - rows, kind="stable")
    weights = np.zeros((n_nodes, n_nodes))
    weights[rows[order], columns[order]] = np.arange(len(rows), 0, -1) / len(rows)
    return weights + weights.T


def _efficiencies(ranking: Ranking, levels: np.ndarray) -> np.ndarray:
    curves = Curves(ranking, int(levels[-1]))
    return np.array([curves.at(metric, levels) for metric in EFFICIENCIES])


def reference_curves(n_nodes: int, random_graphs: int, seed: int) -> dict[str, np.ndarray]:
    """Return both efficiencies at every level, shape (2, levels), by kind of graph."""
    lattice = Ranking.of_matrix(band_lattice(n_nodes), "signed")
    levels = np.arange(1, lattice.n_levels + 1)
    rng = np.random.default_rng(seed)
    total = np.zeros((2, len(levels)))
    for _ in range(random_graphs):
        total += _efficiencies(Ranking.of_edges(rng.random(len(levels)), n_nodes, "signed"), levels)
    return {"random": total / random_graphs, "lattice": _efficiencies(lattice, levels)}


def keep_references(
    n_nodes: int, random_graphs: int, seed: int, curves: dict[str, np.ndarray] | None = None
) -> dict[str, np.ndarray]:
    """Return :func:`reference_curves`, and keep them; ``curves`` are those of another process."""
    key = n_nodes, random_graphs, seed
    curves = curves or _KEPT.get(key) or reference_curves(*key)
    _KEPT.clear()
    _KEPT[key] = curves
    return curves


def reference_columns(
    n_nodes: int, levels: np.ndarray, random_graphs: int, seed: int
) -> dict[str, np.ndarray]:
    """Return ``random_`` and ``lattice_`` global and local efficiency at these levels."""
    return {
        f"{kind}_{metric}": curve[levels - 1]
        for kind, curves in keep_references(n_nodes, random_graphs, seed).items()
        for metric, curve in zip(EFFICIENCIES, curves, strict=True)
    }


def rewired_columns(
    ranking: Ranking, levels: np.ndarray, rewired_graphs: int, seed: int
) -> dict[str, np.ndarray]:
    """Return ``rewired_`` global and local efficiency at these levels; nothing for no graphs."""
    if not rewired_graphs:
        return {}
    ends = np.column_stack([ranking.rows, ranking.columns])
    totals = np.zeros((2, len(levels)))
    for place, level in enumerate(levels.tolist()):
        # A stream per level, so that a value does not depend on the other levels asked for.
        rng = np.random.default_rng([seed, level])
        for _ in range(rewired_graphs):
            edges = rewire(ends[:level], ranking.n_nodes, rng)
            rows, columns = np.array(edges.T, dtype=np.int32, order="C")
            graph = Ranking(ranking.n_nodes, rows, columns, np.ones(level))
            totals[:, place] += _efficiencies(graph, np.array([level]))[:, 0]
    means = totals / rewired_graphs
    return {f"rewired_{metric}": mean for metric, mean in zip(EFFICIENCIES, means, strict=True)}


def with_small_world(curves: pd.DataFrame) -> pd.DataFrame:
    """Add ``small_world`` and ``intermediate`` to efficiencies and those of matched graphs."""

    def exceeds(higher: str, lower: str, kind: str) -> pd.Series:
        return curves[f"{higher}{kind}_efficiency"] > curves[f"{lower}{kind}_efficiency"] + _EQUAL

    small_world = exceeds("", "lattice_", "global") & exceeds("", "random_", "local")
    inside = exceeds("random_", "", "global") & exceeds("lattice_", "", "local")
    return curves.assign(small_world=small_world, intermediate=small_world & inside)


def with_correlation_null(curves: pd.DataFrame, null: dict[str, np.ndarray]) -> pd.DataFrame:
    """Add ``correlation_columns`` to small-world curves, and ``beyond_correlation``."""
    needed = null["correlation_local_efficiency"] + null["correlation_margin"]
    beyond = curves["small_world"] & (curves["local_efficiency"] > needed)
    return curves.assign(**null, beyond_correlation=beyond)


def _compared(ranking: Ranking, levels: np.ndarray, nulls: CostSettings, seed: int) -> pd.DataFrame:
    columns = {
        "cost": levels / ranking.n_levels,
        **dict(zip(EFFICIENCIES, _efficiencies(ranking, levels), strict=True)),
        **reference_columns(ranking.n_nodes, levels, nulls.random_graphs, seed),
        **rewired_columns(ranking, levels, nulls.rewired_graphs, seed),
    }
    return with_small_world(pd.DataFrame(columns, index=pd.Index(levels, name="edges")))


def matched_curves(
    matrix: ArrayLike,
    *,
    rank: str = CostSettings.rank,
    points: int = CostSettings.curve_points,
    random_graphs: int = CostSettings.random_graphs,
    rewired_graphs: int = CostSettings.rewired_graphs,
    seed: int = RandomSettings.seed,
) -> pd.DataFrame:
    """Set a matrix's efficiencies beside those of random graphs and the band lattice, by cost.

    Parameters
    ----------
    matrix : array_like, shape (N, N)
        Weights, such as correlations: symmetric and finite. The diagonal is ignored.
    rank : {"signed", "absolute"}
        Keep the highest weights first, or the largest in size.
    points : int
        Evenly spaced levels; 0 for all.
    random_graphs, rewired_graphs : int
        Uniformly random graphs, and degree-preserving rewirings, to average.
    seed : int
        Of the random graphs and matrices.

    Returns
    -------
    DataFrame
        Indexed by ``edges``: ``cost``; ``global_efficiency`` and ``local_efficiency``, also with
        the prefixes ``random_``, ``lattice_`` and ``rewired_``; ``small_world`` (global above the
        lattice's and local above the random graphs'); ``intermediate`` (both between the two).
        Noise meets both, as correlation alone makes triangles. So there follow both efficiencies
        of random correlation matrices (``correlation_``), ``correlation_margin``, and
        ``beyond_correlation``: small-world, with local efficiency above theirs by that margin.

    References
    ----------
    Achard and Bullmore (2007), PLoS Computational Biology 3, e17.

    Examples
    --------
    >>> matrix = np.corrcoef(np.random.default_rng(0).normal(size=(12, 100)))
    >>> matched_curves(matrix, points=3)["cost"].round(2).to_dict()
    {22: 0.33, 44: 0.67, 66: 1.0}
    """
    ranking = rank_with_caveat(matrix, rank)
    nulls = CostSettings(random_graphs=random_graphs, rewired_graphs=rewired_graphs)
    levels = spread_levels(ranking.n_levels, points)
    curves = _compared(ranking, levels, nulls, seed)
    own = curves[list(EFFICIENCIES)].to_numpy().T
    drawn = null_efficiencies([np.asarray(matrix)], 1, levels, rank, seed)
    return with_correlation_null(curves, correlation_columns(own, own[np.newaxis], drawn))


def matched_efficiencies(
    graph: ArrayLike,
    *,
    random_graphs: int = CostSettings.random_graphs,
    rewired_graphs: int = CostSettings.rewired_graphs,
    seed: int = RandomSettings.seed,
) -> dict[str, float]:
    """Compare one graph's efficiencies with those of graphs with as many nodes and edges.

    Parameters
    ----------
    graph : array_like, shape (N, N)
        Symmetric; its non-zero entries off the diagonal are its edges.
    random_graphs, rewired_graphs : int
        Uniformly random graphs, and degree-preserving rewirings, to average.
    seed : int
        Of the random graphs.

    Returns
    -------
    dict
        ``edges`` and the columns of :func:`matched_curves` up to ``intermediate``. Without an
        edge, all are zero.

    Examples
    --------
    >>> found = matched_efficiencies(np.kron(np.eye(2), np.ones((4, 4))))
    >>> found["edges"], round(found["local_efficiency"], 3)
    (12, 1.0)
    """
    ranking = Ranking.of_matrix(checked_matrix(graph) != 0, "signed")
    level = ranking.n_levels - ranking.n_zeros
    nulls = CostSettings(random_graphs=random_graphs, rewired_graphs=rewired_graphs)
    (row,) = _compared(ranking, np.array([max(level, 1)]), nulls, seed).to_dict("records")
    return {"edges": level} | {
        name: value if level else type(value)() for name, value in row.items()
    }


def small_world_range(curves: pd.DataFrame, criterion: str = "small_world") -> tuple[float, float]:
    """Return the first and last cost of the longest stretch that meets a criterion.

    Parameters
    ----------
    curves : DataFrame
        One graph's or one group's table in the form of :func:`matched_curves`, by rising cost.
    criterion : {"small_world", "intermediate", "beyond_correlation"}
        The column that must be true. Only the last tells a network from noise.

    Returns
    -------
    (float, float)
        Costs, as shares of all edges. Both are NaN if no cost meets the criterion.

    Examples
    --------
    >>> small_world_range(pd.DataFrame({"cost": [0.1, 0.2, 0.3], "small_world": [0, 1, 1]}))
    (0.2, 0.3)
    """
    if not {"cost", criterion} <= set(curves.columns):
        raise InputError(f"The curves lack cost or {criterion}; take them from matched_curves.")
    steps = np.diff(curves[criterion].to_numpy(dtype=int), prepend=0, append=0)
    starts, stops = np.flatnonzero(steps == 1), np.flatnonzero(steps == -1)
    if not len(starts):
        return np.nan, np.nan
    longest = np.argmax(stops - starts)
    costs = curves["cost"].to_numpy()
    return float(costs[starts[longest]]), float(costs[stops[longest] - 1])
