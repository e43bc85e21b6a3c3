"""Run an analysis on :class:`Connectomes`, with no files and without Nipype."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from nipype_spn.analyses.connectivity.manipulation import add_manipulation_checks
from nipype_spn.analyses.registry import check_analyses, compute_of
from nipype_spn.errors import DesignError, InputError, caught_warnings, warn
from nipype_spn.notebook.results import CostResults, Results, SpnResults, SubnetworkResults
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.models import model_record
from nipype_spn.outputs.text import in_order
from nipype_spn.readers.tables.tables import unify_levels
from nipype_spn.settings import (
    CostSettings,
    ExclusionSettings,
    ModelSettings,
    RandomSettings,
    Settings,
    SubnetworkSettings,
)
from nipype_spn.settings._section import names_of
from nipype_spn.settings.model import CELL_FACTORS
from nipype_spn.settings.study import (
    CHOICE_OPTIONS,
    changed_options,
    layer_options,
    only_options,
    with_options,
)
from nipype_spn.stats.design import prepare_design
from nipype_spn.stats.levels import level_text
from nipype_spn.stats.threads import using_threads
from nipype_spn.study.cells import choose_from_design
from nipype_spn.study.connectomes import Connectomes, take
from nipype_spn.study.sample import draw_sample

_Results = TypeVar("_Results", bound=Results)


def analyze_spn(nets: Connectomes, formula: str | None = None, **options: Any) -> SpnResults:
    """Find each condition's mean network, and the edges that each term of a model changes.

    These are statistical parametric networks (SPNs): a mixed model is fitted to every edge's
    Fisher z, and its tests are corrected over the edges.

    Parameters
    ----------
    nets : Connectomes
        The matrices, with their design. A subject's runs in one cell of the model are pooled.
    formula : str, optional
        The fixed effects, such as ``"group * condition + age"``. Without a model, the networks are
        described and not tested.
    **options
        The command's options for the model, the exclusions and the choice of matrices, with the
        same defaults: ``covariance``, ``correction``, ``reference`` and the rest of
        :class:`~nipype_spn.settings.ModelSettings`, ``max_mean_fd``, ``seed`` and so on.
        ``partition`` gives the regions' systems, where their names or their table do not: a file,
        a list, or a dict or Series by region name. ``nprocs`` is the number of threads for
        permutations and bootstraps (default: 1); it changes no result.

    Returns
    -------
    SpnResults
        The command's tables, with ``plot``, ``report`` and ``save``.

    References
    ----------
    Ginestet and Simmons (2011), NeuroImage 55, 688–704.

    Examples
    --------
    >>> series = np.random.default_rng(0).normal(size=(8, 200, 5))
    >>> design = pd.DataFrame({"participant_id": range(8), "group": ["a", "b"] * 4})
    >>> nets = Connectomes.from_timeseries(series, design, repetition_time=2)
    >>> len(analyze_spn(nets, "group").edges)
    10
    """
    return _analyze(SpnResults, "spn", ["partition", "partition_column"], nets, formula, options)


def analyze_cost(nets: Connectomes, formula: str | None = None, **options: Any) -> CostResults:
    """Measure each matrix's strength and its topology over all costs, and test a model on them.

    Strength is the mean correlation. A cost is the share of the edges that a graph keeps; each
    graph metric is averaged over every cost, so that no threshold has to be chosen.

    Parameters
    ----------
    nets : Connectomes
        The matrices, with their design.
    formula : str, optional
        The fixed effects, such as ``"group * condition + age"``. Without them, nothing is tested.
    **options
        Those of :func:`analyze_spn` except the partition, those of
        :class:`~nipype_spn.settings.CostSettings`, and ``behavior``: a DataFrame or a file of
        scores, by ``participant_id`` and perhaps by factors.

    Returns
    -------
    CostResults
        The command's tables, with ``plot``, ``report`` and ``save``.

    References
    ----------
    Ginestet, Nichols, Bullmore and Simmons (2011), PLoS ONE 6, e21570.

    Examples
    --------
    >>> series = np.random.default_rng(0).normal(size=(8, 200, 6))
    >>> design = pd.DataFrame({"participant_id": range(8), "group": ["a", "b"] * 4})
    >>> nets = Connectomes.from_timeseries(series, design, repetition_time=2)
    >>> cost = analyze_cost(nets, "group", cost_metrics=["global_efficiency"], matched_draws=0)
    >>> sorted(cost.tests["metric"])
    ['global_efficiency', 'weighted_cost']
    """
    return _analyze(
        CostResults, "cost", [*names_of(CostSettings), "behavior"], nets, formula, options
    )


def analyze_subnetworks(
    nets: Connectomes, formula: str | None = None, **options: Any
) -> SubnetworkResults:
    """Find a group's modules, measure within and between them, and test a model on the measures.

    Each matrix is first thinned to a sparse graph. The modules are the consensus of the subjects'
    communities, or your own ``partition``.

    Parameters
    ----------
    nets : Connectomes
        The matrices, with their design.
    formula : str, optional
        The fixed effects, such as ``"group * condition + age"``. Without them, nothing is tested.
    **options
        Those of :func:`analyze_spn`, those of :class:`~nipype_spn.settings.SubnetworkSettings`,
        and ``behavior`` as for :func:`analyze_cost`. ``partition`` may be a list with each region's
        module, or a dict or Series by region name.

    Returns
    -------
    SubnetworkResults
        The command's tables, with ``plot``, ``report`` and ``save``.

    References
    ----------
    Taya et al. (2018), Human Brain Mapping 39, 3528–3545.
    """
    own = [*names_of(SubnetworkSettings), "behavior"]
    return _analyze(SubnetworkResults, "subnetworks", own, nets, formula, options)


def _analyze(
    kind: type[_Results],
    analysis: str,
    own: Sequence[str],
    nets: Connectomes,
    formula: str | None,
    options: dict[str, Any],
) -> _Results:
    if not isinstance(nets, Connectomes):
        raise InputError(
            f"analyze_{analysis} takes Connectomes, not {type(nets).__name__}; make them with "
            "Connectomes.from_timeseries or Connectomes.from_matrices."
        )
    modules = options.get("partition")
    if "partition" in own and not isinstance(modules, str | PathLike | None):
        nets = replace(nets, regions=nets.regions.assign(module=_by_region(modules, nets.names)))
        options |= {"partition": None, "partition_column": "module"}
    scores = (
        options.pop("behavior")
        if "behavior" in own and isinstance(options.get("behavior"), pd.DataFrame)
        else None
    )
    if isinstance(options.get("reference"), Mapping):
        options["reference"] = [f"{name}={level}" for name, level in options["reference"].items()]
    allowed = [*names_of(*CHOICE_OPTIONS, ModelSettings, RandomSettings), "model_name", *own]
    allowed.append("nprocs")
    settings = only_options({"formula": formula, **options}, allowed, f"analyze_{analysis}")
    design, settings = _as_text(nets.design, with_options(settings, {"analyses": analysis}))
    out, compute = Outputs(), compute_of(analysis)
    with caught_warnings() as caveats, _on_cores(settings.execution.nprocs):
        limit = not set(options).isdisjoint(names_of(ExclusionSettings))
        chosen = choose_from_design(design, settings, "design", limit=limit)
        sample = draw_sample(take(nets, chosen.matrices.index), chosen, settings, out, (), scores)
        check_analyses(sample.cells.design, nets.regions, settings)
        add_manipulation_checks(sample.cells.design, sample.scores, settings.model, out)
        jobs = compute.jobs(sample, settings) if hasattr(compute, "jobs") else ()
        compute.analyze(sample, settings, out, [result for job in jobs for result in job()])
    for caveat in caveats:
        warn(caveat)
    made = Settings.from_options(layer_options(nets._options, changed_options(settings)))
    return kind(out, model_record(made, caveats, [*nets._options, *allowed, "analyses"]))


@contextmanager
def _on_cores(count: int | None) -> Iterator[None]:
    """Resample on several threads, each with one thread of linear algebra, as the command does."""
    with using_threads(count or 1), threadpool_limits(1) if count else nullcontext():
        yield


def _as_text(design: pd.DataFrame, settings: Settings) -> tuple[pd.DataFrame, Settings]:
    """Spell the model's factors as a file would; a categorical's first level is its reference."""
    # Where we counted the volumes, a run may have none left in a condition; the limits drop it.
    counted = design.filter(["volumes"] * ("own_energy" in design))
    design = prepare_design(design.assign(**dict.fromkeys(counted, 1)), ModelSettings())
    design, model, references = design.assign(**counted), settings.model, []
    for name in design.columns.intersection(model.columns):
        column = design[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            first = column.cat.remove_unused_categories().cat.categories[0]
            if name in model.variables and name not in model.reference_levels:
                references.append(f"{name}={level_text(first)}")
            if column.cat.categories.dtype.kind in "fiu" and name not in (
                *model.parsed.factors,
                *CELL_FACTORS,
            ):
                raise DesignError(f"Column {name!r} is categorical, with numbers; write C({name}).")
        if column.dtype.kind not in "fiu":
            design[name] = unify_levels(column.astype(object).map(level_text, na_action="ignore"))
    return design, with_options(settings, {"reference": [*model.reference, *references]})


def _by_region(modules: Any, names: Sequence[str]) -> list[Any]:
    if isinstance(modules, Mapping) or (
        isinstance(modules, pd.Series) and modules.index.dtype.kind not in "iu"
    ):
        modules = {level_text(name): module for name, module in modules.items()}
        if unknown := set(modules) - set(names):
            raise InputError(f"partition names {in_order(unknown)}, which is no region; mend it.")
        return [modules.get(name) for name in names]
    if np.shape(modules) != (len(names),):
        raise InputError(
            f"partition has the shape {np.shape(modules)}; give each of {len(names)} regions one."
        )
    return list(modules)
