"""Fix a group's modules, measure its graphs within and between them, and test the measures."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nipype_spn.analyses.measures.compute import (
    STRENGTH,
    add_tests,
    analyze_measures,
    labelled,
    labelled_in_parts,
    widen_columns,
)
from nipype_spn.analyses.measures.spool import Spool
from nipype_spn.analyses.registry import Job
from nipype_spn.analyses.spn.storage import store_by_column
from nipype_spn.analyses.subnetworks import tables
from nipype_spn.analyses.subnetworks.graphs import as_graphs, filter_graphs
from nipype_spn.analyses.subnetworks.held_out import FOLDS, held_out_metrics
from nipype_spn.analyses.subnetworks.modules import (
    add_communities,
    add_modules,
    consensus_modules,
    find_communities,
    given_modules,
    scales_of,
)
from nipype_spn.analyses.subnetworks.prediction import select_metrics
from nipype_spn.errors import DesignError, caught_warnings, warn
from nipype_spn.graph.communities import Communities
from nipype_spn.graph.subnetworks import node_roles, subnetwork_metrics
from nipype_spn.outputs.collection import Outputs
from nipype_spn.readers.tables.partitions import Partitions
from nipype_spn.settings import Settings
from nipype_spn.settings.subnetworks import CommunitySettings, ModuleSettings
from nipype_spn.stats.changes import paired_tests, partition_rows
from nipype_spn.stats.design import BAND_COLUMNS, split_scales
from nipype_spn.stats.long_tables import Wide, infer_long
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.connectomes import Connectomes, on_common_regions, source_of, take
from nipype_spn.study.edges import square
from nipype_spn.study.sample import Sample

#: The columns that name a subnetwork metric.
METRIC_KEYS = ["metric", "module_a", "module_b"]
# Some five seconds of work a job.
_REGIONS_PER_JOB = 500
_CIRCULAR = (
    "The modules come from the reference condition and fit it best, so other conditions look less "
    "modular even where nothing changed. Trust only the changes that _heldouttests.tsv has too, or "
    "use --partition-cells all."
)


def check(design: pd.DataFrame, regions: pd.DataFrame, settings: Settings) -> None:
    """Raise for a reference condition or a partition that would stop the analysis."""
    if settings.subnetworks.detects_modules:
        partition_rows(design, settings.model, settings.subnetworks.partition_cells)
    else:
        given_modules(regions, list(regions["name"]), design, settings.subnetworks)


def jobs(sample: Sample, settings: Settings) -> Iterator[Job]:
    """Yield the search for communities in the graphs that the group's modules come from."""
    own = settings.subnetworks
    if not own.detects_modules:
        return
    cells = on_common_regions(sample.cells, "subnetworks", Outputs())
    rows = np.flatnonzero(
        partition_rows(sample.design(settings.model), settings.model, own.partition_cells)
    )
    search = CommunitySettings(**{k.name: getattr(own, k.name) for k in fields(CommunitySettings)})
    size = max(1, _REGIONS_PER_JOB // len(cells.regions))
    for start in range(0, len(rows), size):
        # Of the design, only the kind of weights: another model then finds the job in the cache.
        some = take(cells, rows[start : start + size])
        sources = [source_of(some, row) for row in range(len(some))]
        design, regions = some.design.filter(["weights"]), some.regions[["name"]]
        some = Connectomes(some.edges, design, regions, sources)
        yield partial(_communities, some, own.subnetwork_cost, search, settings.random.seed)


def _communities(
    cells: Connectomes, cost: float | None, search: CommunitySettings, seed: int
) -> list[Communities]:
    return find_communities(as_graphs(cells, "correlation", cost)[0].edges, search, seed)


def analyze(
    sample: Sample, settings: Settings, out: Outputs, done: Sequence[Communities]
) -> Connectomes:
    """Add the modules, their metrics and the metrics' tests to ``out``; return the graphs."""
    own, design = settings.subnetworks, sample.design(settings.model)
    graphs = filter_graphs(replace(sample.cells, design=design), settings, out)
    regions = sample.cells.regions if sample.atlas is None else sample.atlas
    if own.detects_modules:
        picked = partition_rows(design, settings.model, own.partition_cells)
        if not picked.all():
            warn(_CIRCULAR)
        votes = pd.DataFrame(np.array([fit.labels for fit in done]), columns=graphs.names)
        add_communities(votes, Spool(fit.scan for fit in done), design[picked], out)
        modules = consensus_modules(votes, design[picked], settings)
    else:
        modules = given_modules(regions, graphs.names, design, own)
    add_modules(modules, own.min_module_size, regions, sample.atlas_image, out)
    metrics, roles = measure_modules(graphs, modules.by_scale, own, out, MatrixKind="graph")
    sizes: Any = out.get(tables.GRAPH_SIZES)
    analyze_measures(
        metrics,
        settings,
        out,
        adjust_table=sizes,
        keys=METRIC_KEYS,
        scores=sample.scores,
        suffix="subnetworktests",
        label="subnetworks",
    )
    if own.detects_modules and not picked.all():
        again = held_out_metrics(graphs, votes, design[picked], modules, settings)
        _add_held_out_tests(again, settings, out)
    strength = sizes["value"][sizes["metric"] == STRENGTH].to_numpy()
    _test_roles(roles, design.assign(**{STRENGTH: strength}), settings, out)
    permute_metrics(metrics, settings, out)
    predict_from_metrics(metrics, sample.scores, settings, out)
    return graphs


def _test_roles(
    roles: Sequence[pd.DataFrame], design: pd.DataFrame, settings: Settings, out: Outputs
) -> None:
    """Test each cell's table of roles, whose rows are the same within a scale."""
    keys = ["metric", "node"]
    scales: list[Wide] = []
    with ExitStack() as files:
        for rows in split_scales(design) if settings.model.variables else ():
            if len(outcomes := roles[rows[0]][keys]):
                each = (roles[row]["value"].to_numpy() for row in rows)
                values = store_by_column(each, (len(rows), len(outcomes)), files)
                cells = design.iloc[rows]
                scales += widen_columns(values, outcomes, cells, settings.model, [STRENGTH])
        keys = [*(name for name in BAND_COLUMNS if name in design), *keys]
        names: dict[str, Any] = {"suffix": "noderoletests", "label": "noderoles"}
        add_tests(scales, keys, design[SUBJECT], settings, out, STRENGTH, **names)


def _add_held_out_tests(metrics: pd.DataFrame | None, settings: Settings, out: Outputs) -> None:
    if metrics is None:
        return
    # Their caveats repeat those of the main tests, and a failure only withholds the claim.
    with caught_warnings(), suppress(DesignError):
        model = replace(settings.model, correction="fdr")
        found = infer_long(metrics, keys=METRIC_KEYS, model=model, seed=settings.random.seed)
        out.table(tables.HELD_OUT_TESTS, found.tests, Folds=FOLDS)


def measure_modules(
    graphs: Connectomes,
    modules: Partitions,
    settings: ModuleSettings,
    out: Outputs,
    **facts: Any,
) -> tuple[pd.DataFrame, Sequence[pd.DataFrame]]:
    """Add the modules' metrics and the regions' roles to ``out``; return them, roles by graph."""
    metrics, roles, size = [], Spool(), settings.min_module_size
    for row, scale in enumerate(scales_of(graphs.design)):
        graph, labels = square(graphs.edges[row]), modules[scale]
        metrics.append(
            subnetwork_metrics(graph, labels, path_lengths=settings.path_lengths, min_size=size)
        )
        regions = labels.astype(object).rename("module").rename_axis("node").reset_index()
        table = regions.join(node_roles(graph, labels, min_size=size), how="inner")
        roles.append(table.melt(["node", "module"], var_name="metric"))
    found, facts = labelled(metrics, graphs.design), {"Regions": len(graphs.regions), **facts}
    out.table(tables.SUBNETWORK_METRICS, found, **facts)
    out.table(tables.NODE_ROLES, labelled_in_parts(roles, graphs.design), **facts)
    return found, roles


def permute_metrics(metrics: pd.DataFrame, settings: Settings, out: Outputs) -> None:
    """Add the paired permutation test of each metric, between each level and its reference."""
    model = settings.model
    tests = paired_tests(metrics, keys=METRIC_KEYS, model=model, seed=settings.random.seed)
    out.table(tables.PAIRED_TESTS, tests, Permutations=model.n_permutations)


def predict_from_metrics(
    metrics: pd.DataFrame, scores: pd.DataFrame | None, settings: Settings, out: Outputs
) -> None:
    """Add the ridge selection of metrics, and how well they predict conditions and scores."""
    if settings.model.cluster:
        warn(
            f"The selection of metrics takes subjects as independent, whatever their "
            f"{settings.model.cluster}, so its held-out scores and p may be too good."
        )
    found = select_metrics(
        # The paper's candidates are the densities, path lengths and clustering coefficients.
        metrics[metrics["metric"] != "modularity"],
        scores,
        keys=METRIC_KEYS,
        model=settings.model,
        n_folds=settings.subnetworks.selection_folds,
        seed=settings.random.seed,
    )
    out.exclude(found.exclusions.to_numpy(), "selection")
    out.table(tables.SELECTION, found.summary, Permutations=settings.model.n_permutations)
    out.table(tables.SELECTION_FEATURES, found.features)
    out.table(tables.SELECTION_PARTIALS, found.partials)
