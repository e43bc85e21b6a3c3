"""The one pooling: a cell's runs become one matrix, by the volume-weighted mean of Fisher z.

Weights that are not correlations are averaged as they are.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nipype_spn.graph.ranking import upper_triangle
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import Exclusion
from nipype_spn.outputs.writer import ROWS_AT_ONCE, Parts
from nipype_spn.readers.tables.matrices import require_correlations
from nipype_spn.stats.design import BAND_COLUMNS
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.stats.motion import MotionCorrelation
from nipype_spn.stats.pooling import (
    fisher_z,
    pool_correlations,
    pool_design,
    pool_z,
    positions_by_code,
    row_codes,
    volumes_of,
)
from nipype_spn.study.connectomes import Connectomes, source_of
from nipype_spn.study.edges import (
    LazyRows,
    Rows,
    empty_rows,
    end_names,
    missing_regions,
    square,
    take_rows,
)
from nipype_spn.study.tables import MEASURES, MOTION, NODE_VALUES, REGIONS
from nipype_spn.study.weights import WEIGHTS, described_for, has_other_weights


def pool_descriptions(
    matrices: pd.DataFrame,
    keys: Sequence[str],
    averaged: Sequence[str] = (),
    carried: Sequence[str] = (),
) -> pd.DataFrame:
    """Describe the cells that pool rows with equal ``keys``, in order of first appearance."""
    named = matrices.filter(list(dict.fromkeys([*keys, *MEASURES, *averaged])))
    known = named.loc[:, named.notna().any()]
    carried = [*carried, *[WEIGHTS] * has_other_weights(matrices)]
    others = [name for name in dict.fromkeys(carried) if name not in (*named, "runs")]
    cells, members = pool_design(matrices[[*known, *others]], keys)
    if "effective_df" in known:
        cells["effective_df"] = [known["effective_df"].to_numpy()[rows].sum() for rows in members]
    counts = pd.to_numeric(matrices.get("runs", pd.Series(1, matrices.index)), errors="coerce")
    counts = counts.fillna(1).to_numpy(int)
    cells.insert(known.shape[1], "runs", [counts[rows].sum() for rows in members])
    return cells


def pool(
    nets: Connectomes, keys: Sequence[str], cells: pd.DataFrame, out: Outputs, *, lazy: bool = False
) -> Connectomes:
    """Pool the matrices that agree on ``keys`` into ``cells``, and describe them in ``out``.

    With ``lazy``, no edge is kept: a cell is pooled again whenever it is read.
    """
    sources = [source_of(nets, row) for row in range(len(nets))]
    edges = None if lazy else empty_rows(len(cells), len(nets.regions))
    found = _survey_runs(nets.edges, nets.design, keys, nets.names, sources, edges)
    out.table(REGIONS, nets.regions)
    out.exclude(found.exclusions, "pooling")
    if found.motion is not None:
        out.table(described_for(nets.design, MOTION), found.motion)
    members, weights = positions_by_code(row_codes(nets.design, keys)), volumes_of(nets.design)
    means = None
    if nets._means is not None and not np.isnan(nets._means).all():
        means = np.empty((len(cells), len(nets.regions)))
        for cell, rows in enumerate(members):
            means[cell] = pool_z(nets._means[rows], weights[rows])
    firsts, series = (
        [sources[rows[0]] for rows in members],
        nets._series and nets._series.joined(members),
    )
    if edges is None:
        edges = _pooled_rows(nets.edges, nets.design, members)
    pooled = Connectomes(edges, cells, nets.regions, firsts, means, _series=series)
    if table := node_values(pooled, keys):
        out.table(NODE_VALUES, table)
    return pooled


def node_values(cells: Connectomes, keys: Sequence[str]) -> Parts | None:
    """Return the long table of the regions' mean coefficients, where they are known."""
    means, nodes = cells._means, pd.DataFrame({"node": cells.names})
    if means is None:
        return None

    def parts() -> Iterator[pd.DataFrame]:
        for start in range(0, len(cells), size := max(ROWS_AT_ONCE // len(nodes), 1)):
            table = cells.design[list(keys)].iloc[start : start + size].merge(nodes, how="cross")
            yield table.assign(metric="mean_coefficient", value=means[start : start + size].ravel())

    return Parts(parts)


def _pooled_rows(edges: Rows, design: pd.DataFrame, members: Sequence[np.ndarray]) -> LazyRows:
    """Return a row per cell, which is pooled from its ``members`` whenever it is read."""
    weights = volumes_of(design)
    cells = [(take_rows(edges, rows), weights[rows].tolist()) for rows in members]
    return LazyRows(cells, partial(_pool_cell, other=has_other_weights(design)))


def _pool_cell(cell: tuple[Rows, Any], other: bool) -> np.ndarray:
    runs, weights = cell
    own = np.array([runs[row] for row in range(len(runs))], dtype=float)
    return _without_gaps((pool_z if other else pool_correlations)(own, weights))


class Pooled(NamedTuple):
    """What pooling finds beside the cells' edges."""

    #: Each edge's correlation with head motion across subjects, where motion is known.
    motion: pd.DataFrame | None
    #: The regions that some run of a subject lacks.
    exclusions: list[Exclusion]


def _survey_runs(
    edges: Rows,
    design: pd.DataFrame,
    keys: Sequence[str],
    names: Sequence[str],
    sources: Sequence[str],
    target: Any,
) -> Pooled:
    """Check the matrices, reading each once; pool them into ``target``, unless that is ``None``."""
    design, weights = design.reset_index(drop=True), volumes_of(design)
    cell_of, band = row_codes(design, keys), [name for name in BAND_COLUMNS if name in keys]
    other = has_other_weights(design)
    motion: dict[tuple, MotionCorrelation] = {}
    lacking: dict[str, dict[str, None]] = defaultdict(dict)
    for rows in positions_by_code(row_codes(design, [SUBJECT, *band])):
        own, first = np.array([edges[row] for row in rows], dtype=float), design.iloc[rows[0]]
        for cell in np.unique(cell_of[rows]):
            members = cell_of[rows] == cell
            for row, run in zip(rows[members], own[members], strict=True):
                if members.sum() > 1 and not other:
                    require_correlations(run, sources[row])
            if target is not None:
                target[cell] = _pool_cell((own[members], weights[rows[members]]), other)
        for region in np.flatnonzero(np.any([missing_regions(run) for run in own], axis=0)):
            lacking[names[int(region)]][first[SUBJECT]] = None
        if "mean_fd" in design and np.isfinite(mm := design["mean_fd"].to_numpy(float)[rows]).all():
            sums = motion.setdefault(tuple(first[band]), MotionCorrelation(own.shape[1]))
            mean = pool_z(own if other else fisher_z(own), weights[rows])
            sums.add(np.average(mm, weights=weights[rows]), mean)
    tables = [
        pd.DataFrame({**dict(zip(band, hertz, strict=True)), **end_names(names), **sums.table()})
        for hertz, sums in motion.items()
    ]
    reason = "it is n/a in a run: too little coverage, or a constant signal"
    exclusions = [
        ("region", name, who, reason) for name, all_of in lacking.items() for who in all_of
    ]
    return Pooled(pd.concat(tables) if tables else None, exclusions)


def _without_gaps(edges: np.ndarray) -> np.ndarray:
    """Blank regions, the worst first, until any two that remain share a run."""
    if not np.isnan(edges).any():
        return edges
    pooled = square(edges)
    gaps = np.isnan(pooled)
    while gaps.any():
        region = gaps.sum(axis=0).argmax()
        pooled[region] = pooled[:, region] = np.nan
        gaps[region] = gaps[:, region] = False
    return upper_triangle(pooled)
