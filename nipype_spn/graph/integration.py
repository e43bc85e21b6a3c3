"""Which cost levels an integral covers, and with what weights."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.special import betaln

from nipype_spn.errors import SettingsError
from nipype_spn.settings.cost import ALL_COSTS, UNIFORM, CostSettings

# In levels: 0.29 of 100 edges is 29, though the product falls just short.
_ROUNDING = 1e-7


def nearest_level(cost: float, n_levels: int) -> int:
    """Return the number of edges nearest to a cost; halves go up, and the least is one.

    Examples
    --------
    >>> nearest_level(0.1, 4005), nearest_level(0, 4005)
    (401, 1)
    """
    return max(1, math.floor(cost * n_levels + 0.5 + _ROUNDING))


def spread_levels(last: int, points: int) -> np.ndarray:
    """Return up to ``points`` evenly spaced levels that end at ``last``; all of them for 0."""
    if not 0 < points < last:
        return np.arange(1, last + 1)
    return (2 * last * np.arange(1, points + 1) + points) // (2 * points)


@dataclass(frozen=True)
class Integration:
    """A closed range of costs, the levels ``first`` to ``last`` in it, and their distribution."""

    n_levels: int
    first: int
    last: int
    cost_min: float
    cost_max: float
    beta_a: float = UNIFORM[0]
    beta_b: float = UNIFORM[1]

    @classmethod
    def at(cls, level: int, n_levels: int) -> Self:
        """Take a single level."""
        if level > n_levels:
            raise SettingsError(
                f"These regions have at most {n_levels} edges, not {level}; ask for fewer."
            )
        return cls(n_levels, level, level, level / n_levels, level / n_levels)

    @classmethod
    def over(cls, costs: tuple[float, float], beta: tuple[float, float], n_levels: int) -> Self:
        """Take a range; one whose ends are equal snaps to the nearest level."""
        low, high = costs
        if low == high:
            return cls.at(nearest_level(low, n_levels), n_levels)
        first = max(1, math.ceil(low * n_levels - _ROUNDING))
        last = math.floor(high * n_levels + _ROUNDING)
        if first > last:
            raise SettingsError(
                f"No level of a graph with {n_levels} possible edges has a cost from {low:g} to "
                f"{high:g}; widen the range."
            )
        return cls(n_levels, first, last, low, high, *beta)

    def capped(self, max_edges: int) -> Self:
        """End the range at ``max_edges``."""
        if self.first > max_edges:
            raise SettingsError(
                f"A cost of {self.cost_min:g} needs {self.first} edges, but the sparsest matrix "
                f"has {max_edges} non-zero weights; ask for costs up to "
                f"{max_edges / self.n_levels:.4g}, or turn off --cap-sparse."
            )
        if self.last <= max_edges:
            return self
        return replace(self, last=max_edges, cost_max=max_edges / self.n_levels)

    def masses(self, levels: np.ndarray) -> np.ndarray:
        """Return the beta-binomial probabilities of these levels, scaled to a sum of one."""
        if (self.beta_a, self.beta_b) == UNIFORM:
            return np.full(len(levels), 1 / len(levels))
        logs = _log_masses(self.n_levels, self.beta_a, self.beta_b)[levels - 1]
        masses = np.exp(logs - logs.max())
        return masses / masses.sum()


@lru_cache(maxsize=4)
def _log_masses(n_levels: int, a: float, b: float) -> np.ndarray:
    # Level k is k - 1 successes in n_levels - 1 trials. Logarithms keep far tails finite.
    successes = np.arange(n_levels)
    failures = successes[::-1]
    return betaln(successes + a, failures + b) - betaln(successes + 1, failures + 1)


def requested_integrations(settings: CostSettings, n_levels: int) -> list[Integration]:
    """List each range under each distribution, then the single costs."""
    singles = [*(nearest_level(cost, n_levels) for cost in settings.at_cost), *settings.at_edges]
    ranges = settings.cost_range or (() if singles and not settings.cost_beta else (ALL_COSTS,))
    return [
        Integration.over(costs, beta, n_levels)
        for costs in ranges
        for beta in settings.cost_beta or (UNIFORM,)
    ] + [Integration.at(level, n_levels) for level in singles]


def sensitivity_integrations(n_levels: int) -> list[Integration]:
    """List the integrations of Table 1 in Ginestet et al. (2011), where a graph has the levels."""
    highs = [high for high in (0.25, 0.5, 0.75, 1.0) if high * n_levels >= 1]
    return [Integration.over((0.0, high), UNIFORM, n_levels) for high in highs] + [
        Integration.over(ALL_COSTS, (shape, shape), n_levels) for shape in (2.0, 3.0, 4.0)
    ]


@dataclass(frozen=True)
class Quadrature:
    """Rising levels and their weights: an integral is the weighted sum of a curve at them."""

    levels: np.ndarray
    weights: np.ndarray
    samples: int = 0

    @classmethod
    def of(cls, integration: Integration, method: str, settings: CostSettings, seed: int) -> Self:
        """Choose the levels of the ``exact``, ``grid`` or ``monte-carlo`` method."""
        levels = np.arange(integration.first, integration.last + 1)
        masses = integration.masses(levels)
        if method == "monte-carlo":
            samples = settings.cost_samples
            draws = np.random.default_rng(seed).multinomial(samples, masses)
            return cls(levels[draws > 0], draws[draws > 0] / samples, samples)
        if method == "exact" or len(levels) == 1:
            return cls(levels, masses)
        if settings.grid_costs:
            grid = _given_grid(integration, settings.grid_costs)
            return cls(grid, integration.masses(grid))
        ends = spread_levels(len(levels), settings.grid_points)
        starts = np.append(0, ends[:-1])
        return cls(levels[(starts + ends) // 2], np.add.reduceat(masses, starts))

    def estimate(self, values: np.ndarray) -> tuple[float, float]:
        """Return the integral of values at ``levels``, and its standard error if it is sampled."""
        mean = float((self.weights * values).sum())
        if not self.samples:
            return mean, math.nan
        return mean, math.sqrt((self.weights * (values - mean) ** 2).sum() / (self.samples - 1))

    def spread(self, n_levels: int) -> np.ndarray:
        """Return a weight for every level from 1."""
        weights = np.zeros(n_levels)
        weights[self.levels - 1] = self.weights
        return weights


def _given_grid(integration: Integration, costs: tuple[float, ...]) -> np.ndarray:
    # The range selects costs, which snap afterwards: a grid keeps the points at its range's ends.
    low, high = integration.cost_min, integration.cost_max
    inside = [cost for cost in costs if low - 1e-9 <= cost <= high + 1e-9]
    if not inside:
        raise SettingsError(
            f"None of --grid-costs lies between {low:g} and {high:g}; add one, or widen the range."
        )
    return np.unique([nearest_level(cost, integration.n_levels) for cost in inside])
