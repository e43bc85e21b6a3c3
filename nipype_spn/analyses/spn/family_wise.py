"""Control the family-wise error over edges: one by one, by components, or free of a threshold."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr

from nipype_spn.settings.model import ModelSettings
from nipype_spn.stats.columns import Values, as_index
from nipype_spn.stats.draws import DRAWS_AT_ONCE, Block, Draws, exceedance, max_statistic
from nipype_spn.stats.nbs import Components, network_based_statistic
from nipype_spn.stats.threads import spread

# A score needs all edges of a draw, and blocks come edge by edge. This many are held: 128 MB.
_STEPS_AT_ONCE = 2**26


class FamilyWise(NamedTuple):
    """The columns that a correction gives each edge, ``p_fwe`` first; and any components."""

    columns: dict[str, np.ndarray]
    components: Components | None = None


def correct_edges(values: Values, nodes: int, draws: Draws, model: ModelSettings) -> FamilyWise:
    """Apply the model's correction by resampling to (rows, edges) values."""
    if model.correction == "nbs":
        found = network_based_statistic(values, nodes, draws, model)
        return FamilyWise({"p_fwe": found.edge_p, "component": found.labels}, found)
    if model.correction == "tfnbs":
        scores, p = threshold_free_statistic(values, nodes, draws)
        return FamilyWise({"p_fwe": p, "tfnbs": scores})
    return FamilyWise({"p_fwe": max_statistic(values, draws)})


def threshold_free_statistic(
    values: Values, nodes: int, draws: Draws
) -> tuple[np.ndarray, np.ndarray]:
    """Return each edge's threshold-free score and its family-wise p; NaN for an untested edge."""
    # Numba is slow to load, and no other test of edges needs it.
    from nipype_spn.graph.threshold_free import HEIGHTS, Scorer, steps_reached

    edges, thresholds = values.shape[1], _f_at(HEIGHTS, draws.df1, draws.df2)

    def count_steps(steps: np.ndarray, first: int, block: Block) -> np.ndarray:
        own, start = steps_reached(block.f, thresholds), block.first_draw - first
        if block.lower is not None:
            own *= 1 - 2 * block.lower.view(np.int8)
        steps[start : start + len(own), as_index(block.outcomes)] = own
        return block.outcomes

    def score(steps: np.ndarray) -> list[float]:
        return list(map(Scorer(nodes).largest, steps))

    tested, scores = np.zeros(edges, dtype=bool), np.zeros(edges)
    largest: list[float] = []
    size = DRAWS_AT_ONCE * max(1, _STEPS_AT_ONCE // (DRAWS_AT_ONCE * max(edges, 1)))
    for first in range(0, draws.draws, size):
        some = range(first, min(first + size, draws.draws))
        steps = np.zeros((len(some), edges), dtype=np.int16)
        for outcomes in draws.summaries(partial(count_steps, steps, first), values, some=some):
            tested[outcomes] = True
        for found in spread(score, np.split(steps, range(64, len(steps), 64))):
            largest += found
        if first == 0:
            scores = np.where(tested, Scorer(nodes).scores(steps[0]), np.nan)
    return scores, exceedance(scores, np.array(largest[1:]))


def _f_at(z: np.ndarray, df1: int, df2: float) -> np.ndarray:
    """Return the F that is as rare as each z. With one df, z has a sign and F holds both tails."""
    share = betaincinv(df2 / 2, df1 / 2, ndtr(-z) * (2 if df1 == 1 else 1))
    with np.errstate(divide="ignore", over="ignore"):
        return df2 / df1 * (1 - share) / share
