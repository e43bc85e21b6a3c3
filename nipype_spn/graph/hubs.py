"""Rank regions by their efficiency in a group, and compare the rankings of two groups."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr

from nipype_spn.stats.columns import Values, batches, read, read_batches

_SIDE = re.compile(
    r"(?<![A-Za-z0-9])(?i:(?P<left>left|lh|l)|right|rh|r)(?:(?![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
)


def rank_hubs(efficiency: Values, names: Sequence[str]) -> pd.DataFrame:
    """Order regions by their median over subjects, from (subjects, N) regional efficiencies.

    A hub's median is more than one standard deviation above the mean of the regions' medians.

    Examples
    --------
    >>> rank_hubs(np.array([[0.2, 0.9, 0.3, 0.1]]), "abcd")[["node", "rank", "hub"]].head(2)
      node  rank    hub
    0    b     1   True
    1    c     2  False
    """
    lower, median, upper, mean = np.hstack(
        [
            [*np.quantile(own, [0.25, 0.5, 0.75], axis=0), own.mean(axis=0)]
            for own, _ in read_batches(efficiency)
        ]
    )
    table = pd.DataFrame(
        {
            "node": list(names),
            # Equal integrals can differ by rounding, which must not break their tie.
            "rank": pd.Series(median).round(12).rank(method="min", ascending=False).astype(int),
            "median": median,
            "lower_quartile": lower,
            "upper_quartile": upper,
            "mean": mean,
            "hub": median > median.mean() + median.std(ddof=1) + 1e-12,
        }
    )
    return table.sort_values("rank", kind="stable", ignore_index=True)


def homologous_groups(names: Sequence[str]) -> list[list[int]]:
    """Pair the regions whose names differ only in their side; any other region stands alone.

    Examples
    --------
    >>> homologous_groups(["Insula_L", "Vermis", "Insula_R", "lh.cuneus", "rh.cuneus"])
    [[0, 2], [1], [3, 4]]
    """
    # A name can hold several side-like words, so each is tried in turn.
    sides: dict[tuple[str, str], dict[bool, int]] = defaultdict(dict)
    for place, name in enumerate(names):
        for match in _SIDE.finditer(name):
            rest = name[: match.start()], name[match.end() :]
            sides[rest].setdefault(bool(match["left"]), place)
    partners: dict[int, int] = {}
    for pair in sides.values():
        if len(pair) == 2 and not partners.keys() & pair.values():
            partners |= {pair[True]: pair[False], pair[False]: pair[True]}
    groups = (sorted({place, partners.get(place, place)}) for place in range(len(names)))
    return [group for place, group in enumerate(groups) if group[0] == place]


def pair_name(first: str, second: str) -> str:
    """Name two homologues without their side; a region that is its own partner keeps its name.

    Examples
    --------
    >>> pair_name("Insula_L", "Insula_R"), pair_name("ctx-lh-cuneus", "ctx-rh-cuneus")
    ('Insula', 'ctx-cuneus')
    """
    for match in _SIDE.finditer(first) if first != second else ():
        start, end = first[: match.start()], first[match.end() :]
        if second.startswith(start) and second.endswith(end):
            return (start + end.lstrip("_-. ")).rstrip("_-. ") or first
    return first


def group_medians(efficiency: Values, groups: Sequence[Sequence[int]]) -> np.ndarray:
    """Average (subjects, N) values within each pair or lone region; then take subjects' median."""
    firsts, lasts = np.array([(group[0], group[-1]) for group in groups]).T
    means = (
        (read(efficiency, firsts[some]) + read(efficiency, lasts[some])) / 2
        for some in batches(np.arange(len(groups)), len(efficiency))
    )
    return np.concatenate([np.median(own, axis=0) for own in means])


def rank_correlation(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Return Spearman's rho and its two-sided p by the t approximation; NaN where undefined."""
    ranks = pd.DataFrame({"first": first, "second": second}).round(12).rank().to_numpy()
    freedom = len(ranks) - 2
    with np.errstate(divide="ignore", invalid="ignore"):
        rho = np.corrcoef(ranks.T)[0, 1] if freedom > 0 else np.float64("nan")
        t = rho * np.sqrt(freedom / (1 - rho**2))
    return float(rho), float(2 * stdtr(freedom, -abs(t)))
