"""Measure each cell's strength and its topology over all costs, and test the model on them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import accumulate, takewhile
from typing import Any

import numpy as np
import pandas as pd

from nipype_spn.analyses.cost import tables
from nipype_spn.analyses.cost.matched_study import MatchedStudy
from nipype_spn.analyses.cost.profiles import Profile, Profiler, is_slow, try_measures
from nipype_spn.analyses.cost.summaries import (
    Cell,
    agreement_table,
    combinations_of,
    hub_table,
    mean_curves,
)
from nipype_spn.analyses.measures.compute import STRENGTH, analyze_columns, with_design
from nipype_spn.analyses.measures.spool import in_parts
from nipype_spn.analyses.registry import Job
from nipype_spn.analyses.spn.storage import store_by_column
from nipype_spn.errors import DesignError, InputError, SettingsError, caught_warnings, warn
from nipype_spn.graph.correlation_null import drawn_from, null_efficiencies
from nipype_spn.graph.integration import spread_levels
from nipype_spn.graph.null_graphs import keep_references
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import Output
from nipype_spn.settings import CostSettings, Settings
from nipype_spn.settings.cost import MATRIX_OPTIONS
from nipype_spn.stats.columns import Values
from nipype_spn.stats.design import BAND_COLUMNS
from nipype_spn.stats.model_matrix import SUBJECT, factors_of
from nipype_spn.stats.threads import spread
from nipype_spn.study.connectomes import Connectomes, on_common_regions, source_of
from nipype_spn.study.edges import LazyRows, Rows, square, take_rows
from nipype_spn.study.sample import Sample
from nipype_spn.study.weights import has_other_weights

# Matrix entries in a job: from a tenth of a second's work to a few seconds'.
_FEWEST_ENTRIES, _MOST_ENTRIES = 250_000, 10_000_000
# Enough for processes to end at about the same time.
_FEWEST_JOBS = 12
# Where a matrix takes seconds, even a small study is worth spreading over processes.
_SLOW_MATRICES_PER_JOB = 8

Tabulate = Callable[[Sequence[Profile]], pd.DataFrame]


def check(design: pd.DataFrame, regions: pd.DataFrame, settings: Settings) -> None:
    """Raise for a column, a cost range or a metric that would stop the analysis."""
    for name in tables.RESULT_COLUMNS.intersection(settings.model.variables):
        raise DesignError(f"{name!r} is a column of the cost results; rename it in the design.")
    if len(regions) < 2:
        raise SettingsError("The cost analysis needs two regions or more; use another atlas.")
    Profiler(list(map(str, regions["name"])), settings.cost, settings.random.seed)
    try_measures(settings.cost, len(regions), settings.random.seed)


def jobs(sample: Sample, settings: Settings, batch_size: int | None = None) -> Iterator[Job]:
    """Yield the random graphs; the matrices, in batches that ignore the model; nulls; matching."""
    cost = CostSettings(
        **{k: v for k, v in settings.cost.as_inputs().items() if k in MATRIX_OPTIONS}
    )
    with caught_warnings():  # The analysis itself raises them.
        cells, max_edges = survey(sample.cells, cost, Outputs())
        design = sample.design(settings.model)
    seed, regions = settings.random.seed, len(cells.regions)
    yield partial(_references, regions, settings.cost.random_graphs, seed)
    size = batch_size or _job_size(len(cells), regions**2, cost)
    own_seed = seed if cost.cost_method == "monte-carlo" or is_slow(cost) else 0
    for start in range(0, len(cells), size):
        edges = take_rows(cells.edges, range(len(cells))[start : start + size])
        yield partial(profile_all, edges, cells.names, cost, own_seed, max_edges)
    levels = spread_levels(max_edges, cost.curve_points)
    for _, rows in () if has_other_weights(design) else _combinations(design, settings):
        edges = take_rows(cells.edges, rows[drawn_from(len(rows))].tolist())
        yield partial(_nulls, edges, levels, cost.rank, seed)
    draws = max(settings.cost.matched_draws, 1)
    size = _job_size(len(cells), draws * regions**2, cost)
    if batch_size or is_slow(cost):
        size = max((batch_size or size) // draws, 1)
    yield from MatchedStudy(cells, settings, max_edges).jobs(size)


def _job_size(count: int, entries: int, settings: CostSettings) -> int:
    # A power of two, so that a few more subjects leave the earlier jobs in the cache.
    even = 2 ** (max(count // _FEWEST_JOBS, 1).bit_length() - 1)
    if is_slow(settings):
        return min(even, _SLOW_MATRICES_PER_JOB)
    return max(min(even, _MOST_ENTRIES // entries), _FEWEST_ENTRIES // entries, 1)


def _references(regions: int, random_graphs: int, seed: int) -> list[dict[str, np.ndarray]]:
    return [keep_references(regions, random_graphs, seed)]


def _nulls(edges: Rows, levels: np.ndarray, rank: str, seed: int) -> list[np.ndarray]:
    matrices = (square(edges[row]) for row in range(len(edges)))
    return [null_efficiencies(matrices, len(edges), levels, rank, seed)]


def _combinations(design: pd.DataFrame, settings: Settings) -> list[Cell]:
    crossed = [name for name in settings.model.variables if name not in settings.model.covariates]
    return combinations_of(design, factors_of(design, crossed))


def analyze(sample: Sample, settings: Settings, out: Outputs, done: Sequence[Any]) -> None:
    """Add each cell's measures, their summaries and their tests to ``out``."""
    model, cost, seed = settings.model, settings.cost, settings.random.seed
    design = sample.design(model)
    cells = replace(sample.cells, design=design)
    profiles: Any = LazyRows(range(1, len(cells) + 1), done.__getitem__)
    ties = tie_table(profiles, cells)
    if profiles[0].regional.shape[-1] < len(cells.regions):
        cells = on_common_regions(cells, "cost", out)
    max_edges = _max_edges(ties["zeros"].max(), cells, cost)
    note_ties(ties, cells, max_edges, out)
    profiler = Profiler(cells.names, cost, seed, max_edges)
    facts: dict[str, Any] = {"Regions": len(cells.regions), "MaxEdges": max_edges}
    bands = [name for name in BAND_COLUMNS if name in design]
    brief = design[list(dict.fromkeys([SUBJECT, *model.variables, *bands]))]
    for kind, tabulate in profile_tables(profiler):
        part = partial(_part, tabulate, profiles, design if kind is tables.METRICS else brief)
        out.table(kind, in_parts(part, len(cells), len(tabulate([profiles[0]]))), **facts)

    groups, rest = _combinations(design, settings), done[len(cells) + 1 :]
    nulls = [] if has_other_weights(design) else rest[: len(groups)]
    references = len(cells.regions), cost.random_graphs, seed
    keep_references(*references, done[0])
    with ExitStack() as files:
        values = _by_column(profiles, files)
        curves = {name: values[name] for name in profiles[0].curves}
        means, ranges = mean_curves(curves, profiler.levels, groups, *references, nulls)
        out.table(tables.MEAN_CURVES, means, **facts)
        out.table(tables.SMALL_WORLD, ranges, **facts)
        labels = profiler.regional_labels()
        places = np.flatnonzero(labels["metric"] == "regional_efficiency")
        efficiency = [values["regional"][:, own] for own in places.reshape(-1, len(cells.regions))]
        regional = efficiency, profiler.integrations, cells.names, groups
        out.table(tables.HUBS, hub_table(*regional), **facts)
        out.table(tables.REGIONAL_AGREEMENT, agreement_table(*regional, cost.homologues), **facts)

        metrics, outcomes = np.array(values["metrics"], order="C"), profiler.plan.labels()
        tested = design.filter(list(dict.fromkeys([*brief, *model.columns, "mean_fd"])))
        tested = tested.assign(**{STRENGTH: metrics[:, list(outcomes["metric"]).index(STRENGTH)]})
        test = partial(analyze_columns, design=tested, settings=settings, out=out)
        test(metrics, outcomes, scores=sample.scores)
        matched = MatchedStudy(cells, settings, max_edges)
        matched.analyze(rest[len(nulls) :], metrics, outcomes, sample.scores, out)
        for name, own in {"regional": labels, "sensitivity": profiler.sensitivity.labels()}.items():
            if len(own):
                test(values[name], own, suffix=f"{name}tests", label=name)


def _part(
    tabulate: Tabulate, profiles: Sequence[Profile], design: pd.DataFrame, rows: range
) -> pd.DataFrame:
    return with_design(tabulate([profiles[row] for row in rows]), design.iloc[rows])


def _by_column(profiles: Sequence[Profile], files: ExitStack) -> dict[str, Values]:
    """Put the profiles on disk, where a few of their values can be read for all the matrices."""
    sizes = {name: len(own) for name, own in profiles[0].values().items()}
    rows = (np.concatenate([*profiles[row].values().values()]) for row in range(len(profiles)))
    stored = store_by_column(rows, (len(profiles), sum(sizes.values())), files)
    ends = dict(zip(sizes, accumulate(sizes.values()), strict=True))
    return {name: stored[:, end - sizes[name] : end] for name, end in ends.items()}


def survey(nets: Connectomes, settings: CostSettings, out: Outputs) -> tuple[Connectomes, int]:
    """Return the matrices on the regions that all have, and the most edges that a range may use."""
    zeros = _zeros(nets, until_gap=True)
    if len(zeros) < len(nets):
        nets = on_common_regions(nets, "cost", out)
        zeros = _zeros(nets, until_gap=False)
    if max(zeros) == math.comb(len(nets.regions), 2):
        source = source_of(nets, int(np.argmax(zeros)))
        raise InputError("has only zeros, so no edge to rank; leave it out.", source)
    return nets, _max_edges(max(zeros), nets, settings)


def _zeros(nets: Connectomes, *, until_gap: bool) -> list[int]:
    rows: Iterator[np.ndarray] = (nets.edges[row] for row in range(len(nets)))
    rows = takewhile(lambda edges: not (until_gap and np.isnan(edges).any()), rows)
    return [int(np.count_nonzero(edges == 0)) for edges in rows]


def _max_edges(zeros: int, nets: Connectomes, settings: CostSettings) -> int:
    return math.comb(len(nets.regions), 2) - int(zeros) * settings.cap_sparse


def tie_table(profiles: Sequence[Any], nets: Connectomes) -> pd.DataFrame:
    """Count each matrix's zero and tied weights; raise for one that could not be measured."""
    counts = []
    for row in range(len(nets)):
        if isinstance(own := profiles[row], InputError):
            raise InputError(str(own), source_of(nets, row))
        counts.append((row, math.comb(own.regional.shape[-1], 2), own.zeros, own.tied))
    return pd.DataFrame(counts, columns=["matrix", "weights", "zeros", "tied"])


def note_ties(table: pd.DataFrame, nets: Connectomes, max_edges: int, out: Outputs) -> None:
    """Put :func:`tie_table` on record, and warn of it, if any weights are zero or tied."""
    levels, zeros, tied = math.comb(len(nets.regions), 2), table["zeros"], table["tied"]
    if affected := int((zeros + tied > 0).sum()):
        out.table(tables.TIES, with_design(table, nets.design) if SUBJECT in nets.design else table)
        cap = f" Cost ranges end at {max_edges / levels:.4g}, the sparsest matrix's cost."
        warn(
            f"{affected} of {len(nets)} matrices have zero or tied weights (of {levels}, up to "
            f"{zeros.max()} zeros and {tied.max()} others tied); equal weights enter in the order "
            f"of the regions.{cap if max_edges < levels else ''}"
        )


def profile_all(
    edges: Rows, names: Sequence[str], settings: CostSettings, seed: int, max_edges: int
) -> list[Profile | InputError]:
    """Measure each matrix; one that cannot be measured gives the reason."""
    profiler = Profiler(names, settings, seed, max_edges)

    def profile(row: np.ndarray) -> Profile | InputError:
        try:
            # A matrix is checked, and its error names the entry.
            return profiler.of_edges(row) if np.isfinite(row).all() else profiler(square(row))
        except InputError as error:
            return error

    return list(spread(profile, (edges[row] for row in range(len(edges)))))


def profile_tables(profiler: Profiler) -> list[tuple[Output, Tabulate]]:
    """List the tables of the matrices' profiles, each with the function that lays it out."""
    return [
        (tables.METRICS, profiler.metrics_table),
        (tables.REGIONAL, profiler.regional_table),
        (tables.CURVES, profiler.curves_table),
        *[(tables.SENSITIVITY, profiler.sensitivity_table)] * profiler.settings.sensitivity,
        *[(tables.REGIONAL_CURVES, profiler.regional_curves_table)]
        * profiler.settings.regional_curves,
    ]
