"""How often topology is found to differ, plainly and at matched strength, at a nominal 5 %.

Run ``python -m benchmarks.topology``. A rate in bold has its 95 % interval above 5 %.
"""

from benchmarks.harness import cpu_seconds, print_table  # isort: skip

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.calibration import rates
from benchmarks.null_studies import ALPHA
from benchmarks.topology_studies import Change, Simulator, changed_study, modular_study
from nipype_spn import topology_tests, wald_tests
from nipype_spn.analyses.cost.matched import CellMatcher, MatchedCell, matched_tables
from nipype_spn.analyses.cost.matching import plan_matching
from nipype_spn.analyses.cost.profiles import Profiler
from nipype_spn.errors import SpnWarning
from nipype_spn.settings import ModelSettings
from nipype_spn.settings.cost import EFFICIENCIES, CostSettings
from nipype_spn.signal.weakening import edge_correlations

FORMULAS = {
    "conditions": "condition",
    "groups": "group",
    "large groups": "group",
    "three conditions": "condition",
    "missing cells": "condition",
    "interaction": "group * condition",
    "slope": "score",
    "score per subject": "score",
    "score per cell": "condition + score",
}
CHANGES = {
    "nothing": Change(),
    "r × 0.8": Change(strength=0.8),
    "half the volumes": Change(length=0.5),
    "both": Change(strength=0.8, length=0.5),
    "a global signal": Change(global_signal=0.2),
    "0.6 r + 0.4 r³": Change(cubic=0.4),
    "real blocks, weakened": Change(strength=0.8, real=True),
    "real blocks, weakened and halved": Change(strength=0.8, length=0.5, real=True),
    "r × 0.5": Change(strength=0.5),
    "r × 0.5, half the volumes": Change(strength=0.5, length=0.5),
    "half the TR": Change(faster=True),
    "r × 0.6, 56 volumes": Change(strength=0.6, volumes=56),
    "r × 0.8, two TRs in each": Change(strength=0.8, mixed=True),
    "rewiring (power)": Change(rewired=0.5),
}
_ROWS = [
    *((kind, name) for kind in ("conditions", "groups") for name in list(CHANGES)[:8]),
    *((kind, "r × 0.5") for kind in ("slope", "score per subject", "score per cell")),
    ("three conditions", "both"),
    ("missing cells", "both"),
    ("interaction", "r × 0.5, half the volumes"),
    ("large groups", "both"),
    ("conditions", "half the TR"),
    ("conditions", "r × 0.6, 56 volumes"),
    ("conditions", "r × 0.8, two TRs in each"),
    ("conditions", "rewiring (power)"),
]
_MODULAR = {
    "ranking (power)": (1, 60, 10),
    "r × 0.8": (0.8, 60, 0),
    "30 volumes against 60": (1, 30, 0),
}
#: A simulator and a formula, whose last term is watched.
CASES: dict[tuple[str, str], tuple[Simulator, str]] = {
    ("modules", name): (lambda rng, change=change: modular_study(rng, *change), "condition")
    for name, change in _MODULAR.items()
} | {
    (kind, name): (partial(changed_study, kind=kind, change=CHANGES[name]), FORMULAS[kind])
    for kind, name in _ROWS
}


def findings(case: tuple[str, str], seed: int) -> list[bool]:
    """Say whether the plain test, then the matched test, finds global and local efficiency."""
    simulate, formula = CASES[case]
    cells, design = simulate(np.random.default_rng([seed, list(CASES).index(case)]))
    matcher = CellMatcher(cells[0].shape[1], CostSettings(cost_metrics=EFFICIENCIES), seed)
    values = pd.DataFrame([matcher.measure(edge_correlations(cell)) for cell in cells])
    plain = list(wald_tests(values, design, formula)["p"][-2:] <= ALPHA)
    # p is never under the plain test's, which spares most null studies the matching.
    if not any(plain):
        return [*plain, False, False]
    tests = topology_tests(cells, design, formula, seed=seed)
    return [*plain, *(tests.groupby("metric")["p"].last(skipna=False) <= ALPHA)]


def row(case: tuple[str, str], results: list[list[bool]]) -> list[object]:
    plain = [f"{100 * share:.1f}" for share in np.mean(results, axis=0)[:2]]
    matched = rates([own[2:] for own in results], null="power" not in case[1])
    return [*case, len(results), " / ".join(plain), *matched]


def time_ratio(regions: int) -> list[object]:
    """Time the matched test against the cost analysis's measures alone, on 40 cells."""
    rng = np.random.default_rng(0)
    cells = [
        rng.normal(size=(200, regions))
        + gain * rng.normal(size=(200, 7))[:, np.arange(regions) % 7]
        for gain in [0.7, 0.6] * 20
    ]
    design = pd.DataFrame({"participant_id": np.arange(40) // 2, "condition": ["a", "b"] * 20})
    # A covariate gives every cell some weakening, which is the slowest case.
    design["age"] = rng.normal(size=20).repeat(2)
    matrices = [np.corrcoef(cell.T) for cell in cells]
    profiler = Profiler([str(region) for region in range(regions)], CostSettings(), 0)
    own = cpu_seconds(lambda: list(map(profiler, matrices)), 2)
    metrics = np.array([profiler(matrix).metrics[:, 0] for matrix in matrices])

    def match() -> None:
        plan = plan_matching(cells, design, ModelSettings(formula="condition + age"))
        matcher = CellMatcher(regions, CostSettings(), 0)
        known = matcher.measured_in(metrics, profiler.plan.labels())
        found = {
            row: MatchedCell(known[row], matcher.matched(cells[row], own))
            for row, own in plan.recipes.items()
        }
        matched_tables(plan, found, matcher)

    matched = cpu_seconds(match, 2)
    return [regions, f"{own:.2f}", f"{matched:.2f}", f"{matched / own:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500, help="studies of each kind")
    seeds = range(parser.parse_args().studies)
    warnings.simplefilter("ignore", SpnWarning)
    print_table(["regions", "cost, s", "matched, s", "ratio"], [time_ratio(n) for n in (90, 200)])
    print_table(
        ["design", "levels differ in", "studies", "plain", "matched, global", "matched, local"],
        [row(case, [findings(case, seed) for seed in seeds]) for case in CASES],
    )


if __name__ == "__main__":
    main()
