"""Fix the modules on which a group is measured: by consensus, or as the user gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nipype_spn.analyses.measures.compute import labelled, labelled_in_parts
from nipype_spn.analyses.subnetworks import tables
from nipype_spn.errors import InputError, warn
from nipype_spn.graph.communities import Communities, fit_communities
from nipype_spn.graph.consensus import consensus_partition, region_stability
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import EXCLUSIONS
from nipype_spn.readers.images.atlas import atlas_kind
from nipype_spn.readers.images.maps import write_module_image
from nipype_spn.readers.tables.partitions import (
    Partitions,
    partition_at,
    partitions_in,
    read_partition,
)
from nipype_spn.readers.tables.tables import listed
from nipype_spn.settings import Settings, SubnetworkSettings
from nipype_spn.settings.subnetworks import CommunitySettings
from nipype_spn.stats.design import BAND_COLUMNS, split_scales
from nipype_spn.stats.levels import level_text
from nipype_spn.study.edges import LazyRows, Rows, square


@dataclass(frozen=True)
class Modules:
    """For each row of ``bands``, a table of ``module`` and ``stability`` indexed by region."""

    bands: pd.DataFrame
    parts: Sequence[pd.DataFrame]
    facts: Mapping[str, Any]

    @property
    def by_scale(self) -> Partitions:
        """Each region's module."""
        pairs = zip(scales_of(self.bands), self.parts, strict=True)
        return {scale: part["module"] for scale, part in pairs}


def scales_of(design: pd.DataFrame) -> list[int | None]:
    """Return each row's wavelet scale, where it has one."""
    scales = design.reindex(columns=["scale"])["scale"]
    return [None if pd.isna(scale) else int(scale) for scale in scales]


def bands_of(design: pd.DataFrame) -> pd.DataFrame:
    """Return a row per scale, in the order of ``split_scales``."""
    return design.filter(BAND_COLUMNS).iloc[[rows[0] for rows in split_scales(design)]]


def find_communities(edges: Rows, settings: CommunitySettings, seed: int) -> list[Communities]:
    """Find each graph's own communities."""
    graphs = (square(edges[row]) for row in range(len(edges)))
    return [fit_communities(graph, seed=seed, settings=settings) for graph in graphs]


def add_communities(
    votes: pd.DataFrame,
    scans: Sequence[pd.DataFrame],
    design: pd.DataFrame,
    out: Outputs,
    **facts: Any,
) -> None:
    """Tabulate (graphs, regions) communities, and each graph's scan over resolutions."""
    design = design.reset_index(drop=True).assign(graph=range(1, len(votes) + 1))
    own: Any = LazyRows(votes.to_numpy(int), partial(_vote_table, votes.columns))
    out.table(tables.COMMUNITIES, labelled_in_parts(own, design), **facts)
    if scans:
        own = LazyRows(scans, methodcaller("astype", {"chosen": int}))
        out.table(tables.RESOLUTIONS, labelled_in_parts(own, design), **facts)


def _vote_table(names: pd.Index, labels: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"node": names, "module": labels})


def consensus_modules(votes: pd.DataFrame, design: pd.DataFrame, settings: Settings) -> Modules:
    """Find the consensus of (graphs, regions) communities at each scale."""
    own, parts = settings.subnetworks, []
    for rows in split_scales(design):
        partitions = votes.iloc[rows].to_numpy(dtype=int)
        labels = consensus_partition(
            partitions,
            threshold=own.consensus_threshold,
            seed=settings.random.seed,
            runs=own.louvain_runs,
        )
        columns = {
            "module": pd.Categorical(labels),
            "stability": region_stability(partitions, labels),
        }
        parts.append(pd.DataFrame(columns, votes.columns))
    return Modules(bands_of(design), parts, {"Modules": "consensus"})


def given_modules(
    regions: pd.DataFrame,
    names: Sequence[str],
    design: pd.DataFrame | None,
    settings: SubnetworkSettings,
) -> Modules:
    """Take the modules of ``names`` from the user's file, or from the table of ``regions``."""
    every, indices = list(regions["name"]), list(regions["index"].astype(int))
    source, column = settings.partition or Path("The atlas's table"), settings.partition_column
    if settings.partition is not None:
        partitions = read_partition(source, every, column=column, indices=indices)
    else:
        text = regions.astype(object).map(level_text, na_action="ignore")
        partitions = partitions_in(text, every, column, indices, source)
    if design is None:
        design = pd.DataFrame([{} if scale is None else {"scale": scale} for scale in partitions])
    parts = [
        partition_at(partitions, scale, source).reindex(names).to_frame("module")
        for scale in scales_of(bands_of(design))
    ]
    facts = {"Modules": "user", "PartitionColumn": column}
    return Modules(bands_of(design), [part.assign(stability=np.nan) for part in parts], facts)


def add_modules(
    modules: Modules, min_size: int, atlas: pd.DataFrame | None, image: str | None, out: Outputs
) -> None:
    """Tabulate the modules and, given the atlas's table and file, paint them on it."""
    record_left_out(out, list(modules.by_scale.items()), min_size)
    regions, found = None if atlas is None else atlas.set_index("name"), []
    for scale, part in zip(modules.by_scale, modules.parts, strict=True):
        label = part["module"].cat.codes.astype(int) + 1
        size = label.map(label.value_counts()).where(label > 0, 0)
        table = part.assign(label=label, size=size, measured=size >= min_size)
        if regions is not None:
            table = table.join(regions.filter(list("xyz")))
            if image is not None and atlas_kind(Path(image)) != "cifti":
                _paint(table, regions, image, scale, out)
        found.append(table.astype({"module": object}).reset_index(names="node"))
    out.table(tables.PARTITION, labelled(found, modules.bands), **modules.facts)


def record_left_out(
    out: Outputs, partitions: Sequence[tuple[int | None, pd.Series]], min_size: int
) -> None:
    """List, scale by scale, the modules too small to measure and the regions in no module."""
    rows = []
    for scale, modules in partitions:
        scope = "subnetwork metrics" + ("" if scale is None else f" at scale {scale}")
        for name, members in modules.groupby(modules, observed=True):
            if len(members) < min_size:
                reason = f"has fewer than {min_size} regions: {listed(members.index, min_size)}"
                rows.append(("module", str(name), scope, reason))
        rows += [
            ("region", name, scope, "is in no module") for name in modules.index[modules.isna()]
        ]
    if rows:
        out.exclude(rows, "modules")
        table = pd.DataFrame(rows, columns=list(EXCLUSIONS.columns))
        causes = {
            "module": f"modules of fewer than {min_size} regions",
            "region": "regions in no module",
        }
        items = table.groupby("kind")["item"].unique()
        left_out = " and ".join(
            f"{causes[kind]} ({listed(names, 5)})" for kind, names in items.items()
        )
        warn(
            f"The subnetwork metrics leave out {left_out}; the table of exclusions lists them.",
        )


def _paint(
    table: pd.DataFrame, regions: pd.DataFrame, image: str, scale: int | None, out: Outputs
) -> None:
    if len(unknown := table.index.difference(regions.index)):
        raise InputError(
            f"The table of regions lacks some of the matrices' ({listed(unknown)}); give their "
            "atlas's table."
        )
    entities = {**({} if scale is None else {"band": f"w{scale}"}), "desc": "modules"}
    labels, names = table["label"].set_axis(regions["index"][table.index]), table["module"].cat
    out.file(tables.MODULE_IMAGE, partial(write_module_image, image, labels), entities)
    lookup = pd.DataFrame({"index": range(1, len(names.categories) + 1), "name": names.categories})
    out.table(tables.MODULE_LABELS, lookup, entities)
