"""Matrices for the cost tests, and slow, plain baselines that share no code with the package."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

NAMES = [f"{area}_{side}" for area in "ABCDE" for side in "LR"] + ["007", "Vermis"]


def symmetric(values):
    upper = np.triu(values, 1)
    return upper + upper.T


def correlations(n, seed):
    rng = np.random.default_rng(seed)
    modules = rng.normal(size=(40, 3))[:, rng.integers(3, size=n)]
    return np.corrcoef((rng.normal(size=(40, n)) + modules * rng.uniform(0, 2, n)).T)


def weights_of(kind, n, seed):
    rng = np.random.default_rng(seed)
    noise = rng.random((n, n))
    if kind == "modular":
        return symmetric(correlations(n, seed))
    if kind == "tied":
        return symmetric(np.round(noise * 4) / 4)
    if kind == "disconnected":
        side = rng.integers(3, size=n)
        return symmetric(noise * (side[:, None] == side))
    if kind == "wheel":  # A path, then a hub over it: long distances in one neighbourhood.
        noise[0] += 1 + rng.random(n)
        noise[np.arange(1, n - 1), np.arange(2, n)] += 1.5
    return symmetric(noise)


def graph_at(matrix, level):
    n = len(matrix)
    pairs = [(a, b) for a in range(n) for b in range(a + 1, n)]
    graph = np.zeros((n, n))
    for a, b in sorted(pairs, key=lambda pair: -matrix[pair])[:level]:
        graph[a, b] = graph[b, a] = 1
    return graph


def node_efficiencies(lengths):
    if len(lengths) < 2:
        return np.zeros(1)
    distances = shortest_path(np.ascontiguousarray(lengths))
    np.fill_diagonal(distances, np.inf)
    return (1 / distances).sum(axis=1) / (len(lengths) - 1)


def local_efficiency(lengths):
    return np.mean([node_efficiencies(lengths[row][:, row]).mean() for row in lengths > 0])


def write_matrices(matrices, folder="matrices"):
    folder = Path(folder).absolute()
    folder.mkdir(exist_ok=True)
    paths = [str(folder / f"matrix{number}.tsv") for number in range(len(matrices))]
    for path, matrix in zip(paths, matrices, strict=True):
        table = pd.DataFrame(matrix, NAMES, NAMES)
        table.to_csv(path, sep="\t", index_label="Node", na_rep="n/a")
    return paths
