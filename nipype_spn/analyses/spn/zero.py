"""Test each edge's mean against zero, at each combination of levels."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from nipype_spn.analyses.spn.family_wise import correct_edges
from nipype_spn.analyses.spn.means import Combination, combinations
from nipype_spn.settings.model import ModelSettings
from nipype_spn.stats.columns import LazyColumns, Values, has_gaps, read, read_batches
from nipype_spn.stats.corrections import fdr
from nipype_spn.stats.sides import SIDES
from nipype_spn.stats.zero import ZeroTest


def zero_tests(
    z: Values,
    nodes: int,
    design: pd.DataFrame,
    factors: Sequence[str],
    model: ModelSettings,
    seed: int,
) -> Iterator[pd.DataFrame]:
    """Yield a table for each combination of the ``factors``, with a row per edge (``outcome``).

    ``z`` is (design rows, edges). The model gives the clusters and the correction; it gives the
    direction only if it has no terms, whose direction that would otherwise be.
    """
    side = 0 if model.variables else SIDES[model.alternative]
    tests, related = [], model.parsed.cluster
    for combination in combinations(design, factors):
        firsts = design.iloc[combination.rows[combination.starts]]
        clusters = pd.factorize(firsts[related], sort=True)[0] if related else None
        test = ZeroTest(len(firsts), clusters, side, model.n_permutations, seed)
        tests.append((combination, test))
    moments = np.empty((len(tests), 4, z.shape[1]))
    for block, edges in read_batches(z):
        moments[..., edges] = [test.moments(own.by_subject(block)) for own, test in tests]
    for (combination, test), own in zip(tests, moments, strict=True):
        table = test.table(own, model.alpha)
        table["q"] = fdr(table["p"].to_numpy())
        if model.correction != "fdr":
            found = correct_edges(_by_subject(z, combination), nodes, test, model)
            table = table.assign(**found.columns)
            table["p_fwe"] = table["p_fwe"].where(table["p"].notna())
        significant = table["p_fwe" if "p_fwe" in table else "q"] <= model.alpha
        table["sign"] = np.sign(table["estimate"]).where(significant, 0).astype(int)
        if side:
            table["alternative"] = model.alternative
        at = ", ".join(f"{name}={level}" for name, level in combination.levels.items()) or None
        yield pd.concat([pd.DataFrame({"at": at, "outcome": table.index}), table], axis=1)


def _by_subject(z: Values, combination: Combination) -> LazyColumns:
    def fetch(edges: np.ndarray) -> np.ndarray:
        return combination.by_subject(read(z, edges))

    return LazyColumns(len(combination.starts), fetch, np.arange(z.shape[1]), has_gaps(z))
