"""Topology of one weighted graph over its cost levels: curves and their integrals."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nipype_spn.errors import SettingsError
from nipype_spn.graph.cost_plan import CostPlan
from nipype_spn.graph.curves import (
    PEAK_METRICS,
    REGIONAL_METRICS,
    WEIGHT_METRICS,
    Curves,
    MetricName,
    resolve_metrics,
)
from nipype_spn.graph.integration import Quadrature, requested_integrations, spread_levels
from nipype_spn.graph.ranking import rank_with_caveat, upper_triangle
from nipype_spn.settings import CostSettings, RandomSettings
from nipype_spn.settings.cost import ALL_COSTS, EFFICIENCIES, UNIFORM, Method

Pair = tuple[float, float]


def cost_curves(
    matrix: ArrayLike,
    *,
    metrics: MetricName | Iterable[MetricName] = EFFICIENCIES,
    rank: str = CostSettings.rank,
    points: int = 0,
) -> pd.DataFrame:
    """Measure the binary graph of a matrix's k highest edges, for every k.

    Parameters
    ----------
    matrix : array_like, shape (N, N)
        Symmetric and finite. The diagonal is ignored.
    metrics : sequence of str or callable
        ``global_efficiency``, ``local_efficiency``, ``clustering``, ``giant_component`` (a share
        of the regions), ``cost``, ``cost_efficiency``, ``distance_efficiency`` and
        ``distance_cost`` come from one pass. ``distance_local_efficiency``, the name of a bctpy
        function, and a function of an (N, N) adjacency matrix are evaluated level by level.
    rank : {"signed", "absolute"}
        Keep the highest weights first, or the largest in size.
    points : int
        Return this many evenly spaced levels; 0 for all.

    Returns
    -------
    DataFrame
        A column per metric, indexed by ``edges``, from 1 to N(N - 1)/2. A level's cost is its
        share of all those edges. Efficiencies and clustering lie between 0 and 1.

    References
    ----------
    Latora and Marchiori (2001), Physical Review Letters 87, 198701.

    Examples
    --------
    >>> cost_curves([[0, 3, 2], [3, 0, 1], [2, 1, 0]]).round(3).to_dict("list")
    {'global_efficiency': [0.333, 0.833, 1.0], 'local_efficiency': [0.0, 0.0, 1.0]}
    """
    curves = Curves(rank_with_caveat(matrix, rank))
    levels = spread_levels(curves.ranking.n_levels, points)
    columns = {}
    for name, metric in resolve_metrics(metrics, RandomSettings.seed).items():
        if metric in (*PEAK_METRICS, *WEIGHT_METRICS):
            raise SettingsError(f"{name} is one number and not a curve; use cost_integrate.")
        columns[name] = curves.along(metric, levels)
    return pd.DataFrame(columns, index=pd.Index(levels, name="edges", copy=False), copy=False)


def cost_integrate(
    matrix: ArrayLike,
    *,
    metrics: MetricName | Iterable[MetricName] = EFFICIENCIES,
    rank: str = CostSettings.rank,
    cost_range: Pair = ALL_COSTS,
    beta: Pair = UNIFORM,
    edges: int | None = None,
) -> pd.Series:
    """Average each metric over every cost level in a range, exactly.

    Parameters
    ----------
    matrix : array_like, shape (N, N)
        Weights, such as correlations: symmetric and finite. The diagonal is ignored.
    metrics : sequence of str or callable
        Those of :func:`cost_curves`. Also ``max_cost_efficiency`` and ``peak_cost`` (within the
        range), ``weighted_cost``, ``standardized_cost`` and ``weighted_efficiency``.
    rank : {"signed", "absolute"}
        Keep the highest weights first, or the largest in size.
    cost_range : (float, float)
        Shares of all edges, both ends included. Equal ends mean the nearest single level.
    beta : (float, float)
        a and b of the beta-binomial weights on the levels; (1, 1) is uniform.
    edges : int, optional
        A single level, as a number of edges, in place of the range.

    Returns
    -------
    Series
        Each metric's mean over the levels, indexed by its name.

    References
    ----------
    Ginestet, Nichols, Bullmore and Simmons (2011), PLoS ONE 6, e21570.

    Examples
    --------
    >>> cost_integrate([[0, 3, 2], [3, 0, 1], [2, 1, 0]]).round(3).to_dict()
    {'global_efficiency': 0.722, 'local_efficiency': 0.333}
    """
    plan, estimates = _integrate(matrix, metrics, rank, _one_integration(cost_range, beta, edges))
    names = pd.Index([row.label["metric"] for row in plan.rows], name="metric")
    return pd.Series(estimates[:, 0], index=names, name="value")


def cost_table(
    matrix: ArrayLike,
    *,
    metrics: MetricName | Iterable[MetricName] = EFFICIENCIES,
    rank: str = CostSettings.rank,
    cost_ranges: Sequence[Pair] = (ALL_COSTS,),
    betas: Sequence[Pair] = (UNIFORM,),
    method: Method = CostSettings.cost_method,
    grid: int | Sequence[float] = CostSettings.grid_points,
    samples: int = CostSettings.cost_samples,
    seed: int = RandomSettings.seed,
) -> pd.DataFrame:
    """Integrate each metric over several ranges and distributions, from one pass.

    Parameters
    ----------
    matrix : array_like, shape (N, N)
        Weights, such as correlations: symmetric and finite. The diagonal is ignored.
    metrics : sequence of str or callable
        Those of :func:`cost_integrate`.
    rank : {"signed", "absolute"}
        Keep the highest weights first, or the largest in size.
    cost_ranges, betas : sequence of (float, float)
        Ranges of costs, as shares of all edges, and a and b of beta-binomial weights. Each range
        is integrated under each distribution.
    method : {"exact", "grid", "monte-carlo"}
        Use every level, a grid of them, or a random sample.
    grid : int or sequence of float
        For ``grid``: a number of equal intervals, or the costs themselves.
    samples, seed : int
        For ``monte-carlo``: the number of levels drawn, and the seed.

    Returns
    -------
    DataFrame
        ``metric``, ``cost_min``, ``cost_max``, ``beta_a``, ``beta_b``, ``method``, ``value``, and
        ``standard_error``, which is NaN unless sampled.

    References
    ----------
    Ginestet, Nichols, Bullmore and Simmons (2011), PLoS ONE 6, e21570.

    Examples
    --------
    >>> matrix = [[0, 3, 2], [3, 0, 1], [2, 1, 0]]
    >>> table = cost_table(matrix, metrics="global_efficiency", cost_ranges=[(0, 0.5), (0, 1)])
    >>> table[["cost_max", "value"]].round(3).to_dict("list")
    {'cost_max': [0.5, 1.0], 'value': [0.333, 0.722]}
    """
    options = {"grid_costs": _listed(grid)} if np.ndim(grid) else {"grid_points": grid}
    settings = CostSettings(
        cost_range=_listed(cost_ranges),
        cost_beta=_listed(betas),
        cost_method=method,
        measure_method=method,
        cost_samples=samples,
        **options,  # type: ignore[arg-type]
    )
    plan, estimates = _integrate(matrix, metrics, rank, settings, RandomSettings(seed=seed).seed)
    return plan.labels().assign(value=estimates[:, 0], standard_error=estimates[:, 1])


def regional_efficiency(
    matrix: ArrayLike,
    *,
    rank: str = CostSettings.rank,
    cost_range: Pair = ALL_COSTS,
    beta: Pair = UNIFORM,
    edges: int | None = None,
) -> np.ndarray:
    """Return each region's mean 1/distance to the others, averaged exactly over cost levels.

    Parameters
    ----------
    matrix : array_like, shape (N, N)
        Weights, such as correlations: symmetric and finite. The diagonal is ignored.
    rank : {"signed", "absolute"}
        Keep the highest weights first, or the largest in size.
    cost_range : (float, float)
        Shares of all edges, both ends included. Equal ends mean the nearest single level.
    beta : (float, float)
        a and b of the beta-binomial weights on the levels; (1, 1) is uniform.
    edges : int, optional
        A single level, as a number of edges, in place of the range.

    Returns
    -------
    ndarray, shape (N,)
        From 0 to 1; a distance is a number of edges.

    References
    ----------
    Achard and Bullmore (2007), PLoS Computational Biology 3, e17.

    Examples
    --------
    >>> regional_efficiency([[0, 3, 2], [3, 0, 1], [2, 1, 0]], edges=2)
    array([1.  , 0.75, 0.75])
    """
    return _regional_integrals(matrix, rank, _one_integration(cost_range, beta, edges))[0]


def regional_degree(
    matrix: ArrayLike,
    *,
    rank: str = CostSettings.rank,
    cost_range: Pair = ALL_COSTS,
    beta: Pair = UNIFORM,
    edges: int | None = None,
) -> np.ndarray:
    """Return each region's number of edges, averaged exactly over cost levels.

    Parameters
    ----------
    matrix : array_like, shape (N, N)
        Weights, such as correlations: symmetric and finite. The diagonal is ignored.
    rank : {"signed", "absolute"}
        Keep the highest weights first, or the largest in size.
    cost_range : (float, float)
        Shares of all edges, both ends included. Equal ends mean the nearest single level.
    beta : (float, float)
        a and b of the beta-binomial weights on the levels; (1, 1) is uniform.
    edges : int, optional
        A single level, as a number of edges, in place of the range.

    Returns
    -------
    ndarray, shape (N,)
        In edges, from 0 to N - 1.

    Examples
    --------
    >>> regional_degree([[0, 3, 2], [3, 0, 1], [2, 1, 0]], edges=2)
    array([2., 1., 1.])
    """
    return _regional_integrals(matrix, rank, _one_integration(cost_range, beta, edges))[1]


def regional_curves(
    matrix: ArrayLike, *, rank: str = CostSettings.rank, points: int = CostSettings.curve_points
) -> pd.DataFrame:
    """Return each region's efficiency and degree at evenly spaced cost levels.

    Parameters
    ----------
    matrix : array_like, shape (N, N)
        Weights, such as correlations: symmetric and finite. The diagonal is ignored.
    rank : {"signed", "absolute"}
        Keep the highest weights first, or the largest in size.
    points : int
        The number of levels; 0 for all.

    Returns
    -------
    DataFrame
        Indexed by ``edges``; ``["regional_efficiency"]`` and ``["degree"]`` each give a column per
        region, numbered from 0.

    Examples
    --------
    >>> regional_curves([[0, 3, 2], [3, 0, 1], [2, 1, 0]])["degree"].loc[2].tolist()
    [2.0, 1.0, 1.0]
    """
    ranking = rank_with_caveat(matrix, rank)
    levels = spread_levels(ranking.n_levels, points)
    values = Curves(ranking, snapshots=levels).paths.regional_curves
    columns = pd.MultiIndex.from_product(
        [REGIONAL_METRICS, range(ranking.n_nodes)], names=["metric", "node"]
    )
    return pd.DataFrame(values.reshape(len(levels), -1), pd.Index(levels, name="edges"), columns)


def _listed(values: object) -> tuple:
    return tuple(np.asarray(values, dtype=object).tolist())


def _one_integration(cost_range: Pair, beta: Pair, edges: int | None) -> CostSettings:
    if edges is None:
        return CostSettings(
            cost_range=_listed([cost_range]), cost_beta=_listed([beta]), measure_method="exact"
        )
    if tuple(cost_range) != ALL_COSTS:
        raise SettingsError("cost_range and edges both choose the costs; give one of them.")
    return CostSettings(at_edges=(edges,), measure_method="exact")


def _integrate(
    matrix: ArrayLike,
    metrics: MetricName | Iterable[MetricName],
    rank: str,
    settings: CostSettings,
    seed: int = RandomSettings.seed,
) -> tuple[CostPlan, np.ndarray]:
    ranking = rank_with_caveat(matrix, rank)
    plan = CostPlan.of(metrics, requested_integrations(settings, ranking.n_levels), settings, seed)
    edges = upper_triangle(np.asarray(matrix, dtype=float))
    return plan, plan.evaluate(edges, Curves(ranking, plan.last))


def _regional_integrals(matrix: ArrayLike, rank: str, settings: CostSettings) -> np.ndarray:
    ranking = rank_with_caveat(matrix, rank)
    (over,) = requested_integrations(settings, ranking.n_levels)
    masses = Quadrature.of(over, "exact", settings, RandomSettings.seed).spread(over.last)
    return Curves(ranking, over.last, masses[np.newaxis]).paths.regional_integrals[0]
