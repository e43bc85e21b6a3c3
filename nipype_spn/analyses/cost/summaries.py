"""Describe each cell of a study from its subjects' curves and regional efficiencies."""

import math
import warnings
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from nipype_spn.analyses.measures.compute import at_rows
from nipype_spn.errors import SpnWarning
from nipype_spn.graph.correlation_null import correlation_columns, drawn_from
from nipype_spn.graph.hubs import group_medians, homologous_groups, rank_correlation, rank_hubs
from nipype_spn.graph.null_graphs import (
    reference_columns,
    small_world_range,
    with_correlation_null,
    with_small_world,
)
from nipype_spn.settings.cost import EFFICIENCIES
from nipype_spn.stats.columns import Values, read_batches
from nipype_spn.stats.design import BAND_COLUMNS
from nipype_spn.stats.pooling import positions_by_code

Cell = tuple[dict[str, object], np.ndarray]
_AGREEMENT_COLUMNS = ["cell_a", "cell_b", "regions", "n_regions", "rho", "p"]


def combinations_of(design: pd.DataFrame, factors: Sequence[str]) -> list[Cell]:
    """List each band and combination of levels, with its rows of a prepared design."""
    bands = [name for name in BAND_COLUMNS if name in design]
    keys = [*bands[:1], *factors]
    if not keys:
        return [({}, np.arange(len(design)))]
    codes = design.groupby(keys, observed=True, dropna=False).ngroup().to_numpy()
    return [
        ({name: design[name].iloc[rows[0]] for name in (*bands, *factors)}, rows)
        for rows in positions_by_code(codes)
    ]


def _labelled(label: dict[str, object], table: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(label, index=table.index), table], axis=1)


def mean_curves(
    curves: Mapping[str, Values],
    levels: np.ndarray,
    cells: Sequence[Cell],
    n_nodes: int,
    random_graphs: int,
    seed: int,
    nulls: Sequence[np.ndarray] = (),
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Average each measure's (matrices, levels) curves in each cell, beside matched graphs'.

    Returns the mean curves, and each cell's small-world ranges. Given each cell's
    ``null_efficiencies``, both tables gain the comparison with random correlation matrices.
    """
    grid = {"edges": levels, "cost": levels / math.comb(n_nodes, 2)}
    references = reference_columns(n_nodes, levels, random_graphs, seed)
    summaries = {name: _summaries(values, cells) for name, values in curves.items()}
    means, ranges = [], []
    for place, (label, rows) in enumerate(cells):
        own = {name: summary[place] for name, summary in summaries.items()}
        columns = {"n": len(rows), **grid, **{name: found[0] for name, found in own.items()}}
        columns["cost_efficiency"] = columns["global_efficiency"] - columns["cost"]
        columns |= {f"{name}_se": own[name][1] for name in EFFICIENCIES}
        table = with_small_world(pd.DataFrame(columns | references))
        if nulls:
            both = np.stack([own[name] for name in EFFICIENCIES], axis=1)
            null = correlation_columns(both[0], both[2:], nulls[place])
            table = with_correlation_null(table, null)
        means.append(_labelled(label, table))
        for criterion in ("small_world", "intermediate"):
            low, high = small_world_range(table, criterion)
            ranges.append(label | {"criterion": criterion, "cost_min": low, "cost_max": high})
            if nulls:
                beyond = table.assign(both=table[criterion] & table["beyond_correlation"])
                low, high = small_world_range(beyond, "both")
                ranges[-1] |= {"beyond_min": low, "beyond_max": high}
    return pd.concat(means, ignore_index=True), pd.DataFrame(ranges)


def _summaries(values: Values, cells: Sequence[Cell]) -> list[np.ndarray]:
    """For each cell, stack the mean curve, its standard error, and the curves that have nulls."""
    found: list[list[np.ndarray]] = [[] for _ in cells]
    for block, _ in read_batches(values):
        for parts, (_, rows) in zip(found, cells, strict=True):
            own = block[rows]
            spread = own.std(axis=0, ddof=1) if len(rows) > 1 else np.full(own.shape[1], np.nan)
            error = spread / np.sqrt(len(rows))
            parts.append(np.vstack([own.mean(axis=0), error, own[drawn_from(len(rows))]]))
    return list(map(np.hstack, found))


def hub_table(
    efficiency: Sequence[Values],
    integrations: pd.DataFrame,
    names: Sequence[str],
    cells: Sequence[Cell],
) -> pd.DataFrame:
    """Rank the regions in each cell, from each integration's (matrices, N) efficiencies."""
    return pd.concat(
        [
            _labelled(label | over, rank_hubs(at_rows(efficiency[place], rows), names))
            for place, over in enumerate(integrations.to_dict("records"))
            for label, rows in cells
        ],
        ignore_index=True,
    )


def agreement_table(
    efficiency: Sequence[Values],
    integrations: pd.DataFrame,
    names: Sequence[str],
    cells: Sequence[Cell],
    homologues: bool,
) -> pd.DataFrame:
    """Correlate the regions' median efficiencies between each two cells of a band."""
    groupings = {"all": [[place] for place in range(len(names))]}
    if homologues and len(pairs := homologous_groups(names)) < len(names):
        groupings["homologues"] = pairs
    elif homologues:
        warnings.warn(
            "No two region names differ only in their side (as Insula_L and Insula_R do), so no "
            "homologues are averaged.",
            SpnWarning,
            stacklevel=2,
        )
    labels = [label for label, _ in cells]
    bands = [name for name in BAND_COLUMNS if name in labels[0]]
    titles = [
        ", ".join(f"{name}={level}" for name, level in label.items() if name not in bands)
        for label in labels
    ]
    scales = pd.factorize(pd.Series([label.get("scale") for label in labels]))[0]
    found = []
    for place, over in enumerate(integrations.to_dict("records")):
        for kind, groups in groupings.items():
            medians = [group_medians(at_rows(efficiency[place], rows), groups) for _, rows in cells]
            found += [
                [
                    *(labels[a][name] for name in bands),
                    *over.values(),
                    *(titles[a], titles[b], kind, len(groups)),
                    *rank_correlation(medians[a], medians[b]),
                ]
                for a, b in combinations(range(len(cells)), 2)
                if scales[a] == scales[b]
            ]
    return pd.DataFrame(found, columns=[*bands, *integrations, *_AGREEMENT_COLUMNS])
