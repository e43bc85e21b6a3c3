"""Options of the cost-integrated analysis."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal

from nipype_spn.errors import SettingsError
from nipype_spn.settings._section import Section, option

Rank = Literal["signed", "absolute"]
Method = Literal["exact", "grid", "monte-carlo"]
EfficiencyWeights = Literal["standardized", "absolute", "raw"]

EFFICIENCIES = ("global_efficiency", "local_efficiency")
ALL_COSTS = (0.0, 1.0)
UNIFORM = (1.0, 1.0)

PRESETS: dict[str, dict[str, Any]] = {
    "achard2007": {
        "frequency": 0.08,  # The paper's band is 0.06 to 0.11 Hz.
        "boundary": "drop",
        "estimator": "uncentered",
        "rank": "absolute",
        "cost_range": [(0.05, 0.34)],
        "at_cost": 405 / 4005,
        "cost_metrics": [
            *EFFICIENCIES,
            "max_cost_efficiency",
            "giant_component",
            "distance_efficiency",
            "distance_cost",
        ],
    },
    "ginestet2011": {
        "frequency": 0.022,  # The paper's main band is 0.015 to 0.031 Hz.
        "rank": "signed",
        "cost_metrics": [*EFFICIENCIES, "standardized_cost", "weighted_efficiency"],
        "random_graphs": 50,
        "homologues": True,
    },
    "ginestet2011cost": {
        "frequency": 0.022,
        "rank": "signed",
        "cost_range": [ALL_COSTS],
        "at_cost": [0.05, 0.15, 0.35, 0.55, 0.75],
        "cost_metrics": ["global_efficiency", "standardized_cost", "weighted_efficiency"],
        "sensitivity": True,
    },
}


@dataclass(frozen=True, kw_only=True)
class CostSettings(Section):
    """Options of the cost-integrated analysis."""

    title = "Cost and topology"

    rank: Rank = option(
        "signed",
        "Order in which edges enter the graph: the highest correlations first (signed), or the "
        "largest in size (absolute).",
    )
    cost_metrics: tuple[str, ...] = option(
        (*EFFICIENCIES, "max_cost_efficiency"),
        "Graph metrics to compute beside weighted_cost, the mean correlation. The others are "
        "clustering, giant_component, cost_efficiency, standardized_cost, weighted_efficiency, "
        "distance_efficiency, distance_cost, distance_local_efficiency, small_world_sigma "
        "(slow), a bctpy function by name, or your own as module:function. regional_betweenness "
        "and regional_clustering are tested region by region.",
        metavar="METRIC",
    )
    cost_range: tuple[tuple[float, float], ...] = option(
        (),
        "Average each metric over this range of costs, where a cost is the share of all edges "
        "that is kept; repeat for several ranges (default: 0 1, unless single costs are given).",
        metavar=("LOW", "HIGH"),
        low=0,
        high=1,
    )
    cost_beta: tuple[tuple[float, float], ...] = option(
        (),
        "Weight each range's costs by a beta-binomial with these parameters; repeat for several "
        "(default: 1 1, which weights them equally).",
        metavar=("A", "B"),
        low=1e-6,
        high=1e6,
    )
    at_cost: tuple[float, ...] = option(
        (), "Measure at single costs, as shares of all edges.", metavar="COST", low=0, high=1
    )
    at_edges: tuple[int, ...] = option(
        (), "Measure at single costs, as numbers of edges.", metavar="N", low=1
    )
    cost_method: Method = option(
        "exact",
        "Average over every cost level (exact), a grid of them, or a random sample (monte-carlo).",
    )
    measure_method: Method = option(
        "grid",
        "As --cost-method, for the slow metrics that are computed level by level: bctpy's, your "
        "own, distance_local_efficiency, small_world_sigma, regional_betweenness and "
        "regional_clustering.",
    )
    grid_points: int = option(
        30,
        "Number of equal intervals into which the grid method cuts a range of costs.",
        metavar="N",
        low=1,
    )
    grid_costs: tuple[float, ...] = option(
        (), "The grid's costs, in place of equal intervals.", metavar="COST", low=0, high=1
    )
    cost_samples: int = option(
        1000,
        "Number of cost levels that the monte-carlo method draws.",
        metavar="N",
        low=2,
        high=10**8,
    )
    efficiency_weights: EfficiencyWeights = option(
        "standardized",
        "Edge weights of weighted_efficiency: (1 + r)/2 (standardized), the size of r "
        "(absolute), or r as it is (raw).",
    )
    cap_sparse: bool = option(
        True,
        "If some matrices are sparse, end the cost ranges where the sparsest runs out of "
        "non-zero weights.",
    )
    sensitivity: bool = option(
        True,
        "Also show how global and local efficiency depend on the costs chosen, over four ranges "
        "and under three beta-binomial weightings.",
    )
    curve_points: int = option(
        100,
        "Number of costs at which the curves of metric against cost are written; 0 for every "
        "level.",
        metavar="N",
        low=0,
    )
    regional_curves: bool = option(
        False, "Also write each region's curves of efficiency and degree against cost."
    )
    random_graphs: int = option(
        20, "Number of random graphs averaged for the small-world comparison.", metavar="N", low=1
    )
    rewired_graphs: int = option(
        0,
        "Number of degree-preserving rewirings to compare with, for each matrix at each cost of "
        "the curves, and for each SPN. Slow.",
        metavar="N",
        low=0,
    )
    homologues: bool = option(
        False,
        "Also compare regional efficiency after averaging regions whose names differ only in "
        "left and right.",
    )
    matched_draws: int = option(
        4,
        "Number of weakened copies of the data that are averaged to test topology at matched "
        "strength; 0 turns that test off. It needs series, not ready-made matrices.",
        metavar="N",
        low=0,
    )

    def __post_init__(self) -> None:
        for name in ("cost_range", "cost_beta"):
            pairs = getattr(self, name)
            if isinstance(pairs, list | tuple) and pairs and isinstance(pairs[0], Real):
                object.__setattr__(self, name, (pairs,))
        super().__post_init__()

    def _check(self) -> None:
        for low, high in self.cost_range:
            if low > high:
                raise SettingsError(f"--cost-range takes the lower cost first, not {low} {high}.")


#: The options that change what is taken from a single matrix.
MATRIX_OPTIONS = tuple(
    own.name
    for own in fields(CostSettings)
    if own.name not in ("random_graphs", "homologues", "matched_draws")
)
