"""How often noise is called small-world, and how often shared activation gets its warning.

Run ``python -m benchmarks.false_structure``.
"""

from benchmarks.harness import SHARED, print_table  # isort: skip

import argparse
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import gamma, ttest_rel

from benchmarks.null_studies import ALPHA
from nipype_spn import cost_curves, wavelet_correlation
from nipype_spn.analyses.cost.summaries import mean_curves
from nipype_spn.graph.correlation_null import drawn_from, null_efficiencies
from nipype_spn.settings.cost import EFFICIENCIES
from nipype_spn.signal.activation import task_share, task_share_matters
from nipype_spn.signal.denoising import fir_regressors, regress_out
from nipype_spn.signal.excerpts import Timing, block_volumes
from nipype_spn.signal.modwt import aligned_coefficients
from nipype_spn.signal.weakening import edge_correlations
from nipype_spn.stats.corrections import fdr

REGIONS = 40
_STEPS = np.abs(np.subtract.outer(*[np.arange(REGIONS)] * 2))
_SHAPE = gamma.pdf(np.arange(0, 32, 2), 6) - gamma.pdf(np.arange(0, 32, 2), 16) / 6


def network(kind: str, rng: np.random.Generator) -> np.ndarray:
    """Correlate 300 volumes, at scale 3 but for the random walks."""
    noise, sources = rng.normal(size=(300, REGIONS)), rng.normal(size=(300, 5))
    if kind == "random walks":
        return np.corrcoef(noise.cumsum(axis=0).T)
    series = {
        "noise": noise,
        "noise and a global signal": noise + sources[:, :1] * rng.uniform(0.3, 1, REGIONS),
        "five modules, r = 0.5": noise + sources[:, np.arange(REGIONS) % 5],
        "a ring": noise @ np.exp(-np.minimum(_STEPS, REGIONS - _STEPS) / 2),
    }
    return wavelet_correlation(series[kind], 3)


def small_world(kind: str, subjects: int, seed: int) -> list[bool]:
    """Say whether a group has the paper's small-world range, and one beyond correlation."""
    rng = np.random.default_rng([seed, subjects])
    matrices = [network(kind, rng) for _ in range(subjects)]
    each = [cost_curves(own, points=100) for own in matrices]
    curves = {name: np.array([own[name] for own in each]) for name in EFFICIENCIES}
    levels, drawn = each[0].index.to_numpy(), [matrices[row] for row in drawn_from(subjects)]
    nulls = [null_efficiencies(drawn, len(drawn), levels, "signed", seed)]
    group = [({"group": "all"}, np.arange(subjects))]
    _, ranges = mean_curves(curves, levels, group, REGIONS, 20, seed, nulls)
    return list(ranges.loc[0, ["cost_min", "beyond_min"]].notna())


@cache
def _rest() -> list[np.ndarray]:
    files = sorted(SHARED.glob("data/adhd/sub-*/func/*_timeseries.tsv"))
    return [pd.read_csv(path, sep="\t").to_numpy() for path in files]


def activation(seed: int, scale: int, response: float, *, fir: bool, real: bool) -> list[float]:
    """Return 20 subjects' mean task share, whether it is warned of, and whether any edge differs.

    No region interacts with another; half respond to one of two conditions in 30 s blocks.
    """
    rng = np.random.default_rng(seed)
    band: Callable = partial(
        aligned_coefficients, scale=scale, wavelet="la8", boundary="reflection"
    )
    shares, edges = [], []
    for person in rng.permutation(60)[:20]:
        series = _rest()[person] if real else rng.normal(size=(290, 20))
        series = series[:, rng.permutation(series.shape[1])[:20]]
        timing = Timing(len(series), 2.5 if real else 2.0)
        onsets = np.arange(16, timing.end - 46, 46)
        names = rng.permuted(np.tile(["a", "b"], (6, 1)), axis=1).ravel()[: len(onsets)]
        trials = pd.DataFrame({"onset": onsets, "duration": 30, "condition": names})
        blocks = block_volumes(trials, timing, 0)["b"]
        series[:, :10] += response * lfilter(_SHAPE / _SHAPE.sum(), [1], blocks)[:, None]
        if fir:
            series = regress_out(series, fir_regressors(trials, timing), np.zeros_like(blocks))
        coefficients, inside = band(series), block_volumes(trials, timing, 6)
        shares.append(task_share(coefficients, trials, timing, band))
        edges.append([np.arctanh(edge_correlations(coefficients[inside[name]])) for name in "ab"])
    found = fdr(ttest_rel(*np.swapaxes(edges, 0, 1)).pvalue) <= ALPHA
    return [np.mean(shares), task_share_matters(np.array(shares)), found.any()]


def percent(results: list[list]) -> list[str]:
    return [f"{100 * share:.0f}" for share in np.mean(results, axis=0)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=50, help="studies of each kind")
    seeds = range(parser.parse_args().studies)
    kinds = [
        "noise",
        "noise and a global signal",
        "random walks",
        "five modules, r = 0.5",
        "a ring",
    ]
    print_table(
        ["series", "subjects", "small_world", "beyond_correlation"],
        [
            [kind, subjects, *percent([small_world(kind, subjects, seed) for seed in seeds])]
            for kind in kinds
            for subjects in (1, 20)
        ],
    )
    cases = {
        "noise": (4, 0, False, False),
        "real rest": (3, 0, False, True),
        "a response of 0.25": (4, 0.25, False, False),
        "a response of 0.5": (4, 0.5, False, False),
        "a response of 1": (4, 1, False, False),
        "a response of 1, after fir": (4, 1, True, False),
        "the same response, in a higher band": (2, 1, False, False),
    }
    print_table(
        ["series", "scale", "task share", "warned", "an edge differs"],
        [
            [name, scale, *percent([activation(s, scale, size, fir=fir, real=real) for s in seeds])]
            for name, (scale, size, fir, real) in cases.items()
        ],
    )


if __name__ == "__main__":
    main()
