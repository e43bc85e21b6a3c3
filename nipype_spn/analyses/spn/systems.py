"""Test the model on the mean edge within each brain system, and between each two."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from nipype_spn.analyses.measures.compute import labelled
from nipype_spn.analyses.measures.tables import ACROSS_SCALES, CHECKS, CONTRAST_COLUMNS
from nipype_spn.errors import InputError, warn
from nipype_spn.graph.ranking import edge_ends
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import Exclusion, Output
from nipype_spn.readers.tables.partitions import (
    Partitions,
    partition_at,
    partitions_in,
    read_partition,
)
from nipype_spn.readers.tables.region_names import positions_by_name
from nipype_spn.readers.tables.systems import find_systems
from nipype_spn.settings import Settings
from nipype_spn.stats.columns import Values, has_gaps, read_batches
from nipype_spn.stats.design import BAND_COLUMNS, split_scales
from nipype_spn.stats.inference import MOTION
from nipype_spn.stats.levels import level_text
from nipype_spn.stats.long_tables import Wide, describe_row, infer_wide
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.sample import Sample
from nipype_spn.study.weights import described_for

PAIR = ["system_a", "system_b"]
_PAIR_COLUMNS = {
    "system_a": "A system.",
    "system_b": "The other system; the same for the edges within one.",
    "edges": "Edges averaged, which are the same in every cell that has a value.",
}
SYSTEMS = Output(
    "regionsystems",
    "The brain system of each region.",
    {"system": "Its system; n/a if it has none."},
)
SYSTEM_VALUES = Output(
    "systemvalues",
    "Each subject's mean Fisher z within each system and between each two, in each cell.",
    {**_PAIR_COLUMNS, "value": "Mean Fisher z; n/a where the cell lacks some of the edges."},
)
SYSTEM_TESTS = Output(
    "systemtests",
    "A test of each term on the mean Fisher z within each system and between each two.",
    {**_PAIR_COLUMNS, **ACROSS_SCALES, **CHECKS}
    | {"q": "p adjusted by Benjamini-Hochberg over the pairs of systems; it decides the test."},
)
SYSTEM_CONTRASTS = Output(
    "systemcontrasts",
    "Follow-up contrasts of the mean Fisher z within and between systems.",
    _PAIR_COLUMNS | CONTRAST_COLUMNS,
)
#: Of the cells that have any of a pair's edges, at least this share keeps its value.
_KEPT_CELLS = 0.9
_SCOPE = "system tests"


def systems_of(regions: pd.DataFrame, settings: Settings) -> tuple[Partitions, str]:
    """Return the user's systems, or else any that the atlas has, and say where they are from."""
    path, column = settings.subnetworks.partition, settings.subnetworks.partition_column
    if path is None and column is None:
        found = find_systems(regions)
        return ({None: found[0]}, found[1]) if found else ({}, "")
    names, indices = list(regions["name"]), list(regions["index"].astype(int))
    if path is not None:
        return read_partition(path, names, column=column, indices=indices), path.name
    text = regions.astype(object).map(level_text, na_action="ignore")
    given = partitions_in(text, names, column, indices, Path("The atlas's table"))
    return given, f"the atlas's {column}"


def check_systems(design: pd.DataFrame, regions: pd.DataFrame, settings: Settings) -> None:
    """Raise for a partition that does not fit the regions or the scales."""
    if partitions := systems_of(regions, settings)[0]:
        for rows in split_scales(design):
            _at_scale(partitions, design.iloc[rows], settings)


def add_systems(sample: Sample, settings: Settings, out: Outputs, values: Sequence[Values]) -> None:
    """Add the systems, their pairs' values and the tests of those to ``out``, if there are any."""
    names, regions, model = sample.cells.names, sample.cells.regions, settings.model
    places: list = list(range(len(names)))
    # A partition may list the whole atlas, of which the matrices have a part.
    if sample.atlas is not None:
        found = positions_by_name(names, list(sample.atlas["name"]))
        regions, places = (regions, places) if None in found else (sample.atlas, found)
    try:
        partitions, source = systems_of(regions, settings)
    except InputError:
        if settings.subnetworks.partition is not None or sample.atlas is not None:
            raise
        # Workflows share their settings, and perhaps only another one was given the table.
        warn("No systems are tested: partition_column needs the atlas's table as regions_file.")
        return
    if not partitions:
        return
    design, members, parts = sample.design(model), [], []
    excluded: list[Exclusion] = []
    bands = [name for name in BAND_COLUMNS if name in design]
    scales, keys = [], [*bands, *PAIR, "edges"]
    for rows, z in zip(split_scales(design), values, strict=True):
        cells = cell_columns(design.iloc[rows], settings)
        systems = _at_scale(partitions, cells, settings).iloc[places].set_axis(names)
        pairs, means = pair_means(z, systems)
        listed = systems.astype(object).rename_axis("node").reset_index(name="system")
        members.append(labelled([listed], cells.filter(BAND_COLUMNS).head(1)))
        parts.append(values_table(pairs.drop(columns="all"), means, cells))
        excluded += _left_out(systems, pairs, means, cells)
        band = {name: cells[name].agg("max" if name == "high_hz" else "min") for name in bands}
        scales += [Wide(means, cells, pairs.assign(**band)[keys])] if len(pairs) else []
    table = pd.concat(parts, ignore_index=True)
    out.table(SYSTEMS, pd.concat(members, ignore_index=True), Source=source)
    out.table(described_for(design, SYSTEM_VALUES), table)
    if model.variables and len(table):
        tested = infer_wide(scales, keys, model, (), None, settings.random.seed)
        first = [*bands, "term"]
        for kind, own in ((SYSTEM_TESTS, tested.tests), (SYSTEM_CONTRASTS, tested.contrasts)):
            out.table(described_for(design, kind), own[[*first, *own.columns.drop(first)]])
        # The edges' tests have put the same subjects on record.
        untested = tested.exclusions[tested.exclusions["kind"] == "outcome"]
        excluded += untested.assign(scope=_SCOPE).to_numpy().tolist()
    out.exclude(excluded, "systems")


def cell_columns(design: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Keep the columns that a table of subjects' values needs to be tested and drawn."""
    wanted = dict.fromkeys([SUBJECT, *settings.model.columns, *BAND_COLUMNS, MOTION])
    return design[[name for name in wanted if name in design]].reset_index(drop=True)


def values_table(outcomes: pd.DataFrame, values: np.ndarray, cells: pd.DataFrame) -> pd.DataFrame:
    """Lay out (cells, outcomes) values with a row each, after what describes both."""
    each = outcomes.iloc[np.tile(np.arange(len(outcomes)), len(cells))].reset_index(drop=True)
    each["value"] = values.ravel()
    rows = np.arange(len(cells)).repeat(len(outcomes))
    labels = cells.drop(columns=each.columns, errors="ignore").iloc[rows].reset_index(drop=True)
    return pd.concat([labels, each], axis=1)


def pair_means(z: Values, systems: pd.Series) -> tuple[pd.DataFrame, np.ndarray]:
    """Average (cells, edges) values within and between the categorical ``systems`` of the regions.

    Returns
    -------
    pairs : DataFrame
        ``system_a``, ``system_b``, the ``edges`` averaged, and ``all`` the edges that it has.
    means : (cells, pairs) array
    """
    names, codes = systems.cat.categories, systems.cat.codes.to_numpy()
    low, high = np.sort([codes[end] for end in edge_ends(len(codes))], axis=0)
    pairs, columns, gapped = [], [], has_gaps(z)
    for a, b in itertools.combinations_with_replacement(range(len(names)), 2):
        if not (edges := np.flatnonzero((low == a) & (high == b))).size:
            continue
        shared = _shared_edges(z, edges) if gapped[edges].any() else edges
        pairs.append((names[a], names[b], len(shared), len(edges)))
        total = sum(np.einsum("re->r", block) for block, _ in read_batches(z, shared))
        columns.append(total / len(shared) if len(shared) else np.full(len(z), np.nan))
    table = pd.DataFrame(pairs, columns=[*PAIR, "edges", "all"])
    return table, np.array(columns).reshape(len(pairs), len(z)).T


def _shared_edges(z: Values, edges: np.ndarray) -> np.ndarray:
    """Choose which of a pair's edges to average.

    Edges differ in strength, so means over different edges would differ with no effect at all.
    The few cells that lack the most edges go without a value, if that keeps more of the data.
    """
    counts = np.zeros(len(z), dtype=int)
    for block, _ in read_batches(z, edges):
        counts += np.count_nonzero(~np.isnan(block), axis=1)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    if not len(order):
        return edges[:0]
    # With the fullest cells first, each edge is in so many cells before one lacks it.
    gaps = (np.isnan(block)[order] for block, _ in read_batches(z, edges))
    runs = np.concatenate([np.where(own.any(axis=0), own.argmax(axis=0), len(own)) for own in gaps])
    cells = np.arange(1, len(order) + 1)
    common = len(runs) - np.searchsorted(np.sort(runs), cells)
    kept = cells * common * (cells >= math.ceil(_KEPT_CELLS * len(order)))
    return edges[runs >= cells[kept == kept.max()][-1]]


def _at_scale(partitions: Partitions, cells: pd.DataFrame, settings: Settings) -> pd.Series:
    scale = cells["scale"].iloc[0] if "scale" in cells else np.nan
    source = settings.subnetworks.partition or "The atlas's table"
    return partition_at(partitions, None if pd.isna(scale) else int(scale), source)


def _left_out(
    systems: pd.Series, pairs: pd.DataFrame, means: np.ndarray, cells: pd.DataFrame
) -> Iterator[Exclusion]:
    scale = cells.reindex(columns=["scale"])["scale"].iloc[0]
    scope = _SCOPE + ("" if pd.isna(scale) else f" at scale {scale}")
    for name in systems.index[systems.isna()]:
        yield "region", name, scope, "it is in no system"
    for _, pair in pairs[pairs["edges"] < pairs["all"]].iterrows():
        item = f"{pair['all'] - pair['edges']} of {pair['all']} of {describe_row(pair[PAIR])}"
        yield "edge", item, scope, "some cells lack them, and all must average the same edges"
    gaps = np.isnan(means[:, pairs["edges"].to_numpy() > 0]).sum(axis=1)
    for row in np.flatnonzero(gaps):
        levels = cells.select_dtypes("category").iloc[row].drop(SUBJECT, errors="ignore")
        item = f"{cells[SUBJECT][row]} {describe_row(levels)}".strip()
        yield (
            "cell",
            item,
            scope,
            f"it lacks edges of {gaps[row]} pairs, and has no value for those",
        )
