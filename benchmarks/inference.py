"""Speed of the permutations and the mixed models beside their peers; threads; memory.

Run ``python -m benchmarks.inference``, with ``tfnbs`` and ``mixedlm-rs`` installed. ``--threads``
times one thread against two by the wall clock, so it needs an idle machine. ``--memory`` runs the
SPN analysis of 100, 1,000 and 10,000 subjects, which takes 7 GB in the temporary folder.
"""

from benchmarks.harness import SHARED, cpu_seconds, print_table, run_process  # isort: skip

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from nipype_spn import Connectomes, wald_tests
from nipype_spn.analyses.spn import compute
from nipype_spn.analyses.spn.family_wise import correct_edges
from nipype_spn.graph.threshold_free import Scorer
from nipype_spn.outputs.collection import Outputs
from nipype_spn.settings import ModelSettings, Settings
from nipype_spn.stats.design import prepare_design
from nipype_spn.stats.draws import Draws
from nipype_spn.stats.inference import Outcomes, null_draws
from nipype_spn.stats.model_matrix import build_model_matrix
from nipype_spn.stats.threads import using_threads
from nipype_spn.study.atlas import regions_named
from nipype_spn.study.edges import LazyRows, square
from nipype_spn.study.sample import Sample

NODES = 90
EDGES = NODES * (NODES - 1) // 2
PEER_EDGES = 30
FULL = "group * condition + age"
Rows = list[list[str]]


def study(rng: np.random.Generator, subjects: int, conditions: int = 4) -> pd.DataFrame:
    subject = np.repeat(np.arange(subjects), conditions)
    return pd.DataFrame(
        {
            "participant_id": [f"sub-{number}" for number in subject],
            "condition": np.tile([f"{load}back" for load in range(conditions)], subjects),
            "group": np.where(subject % 2, "patient", "control"),
            "age": rng.uniform(20, 70, subjects)[subject],
        }
    )


def edge_values(cells_missing: float, values_missing: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draw a design of 43 subjects and its edges, with gaps."""
    rng = np.random.default_rng(0)
    design = study(rng, 43)
    values = rng.normal(size=(len(design), EDGES)) + rng.normal(size=(43, EDGES)).repeat(4, axis=0)
    values[rng.random(values.shape) < values_missing] = np.nan
    kept = rng.permutation(len(design)) >= cells_missing * len(design)
    return design[kept], pd.DataFrame(values)[kept]


def ratio_row(job: str, ours: float, peer: str, theirs: float, target: str = "") -> list[str]:
    times = f"{ours * 1e6:.1f} µs", peer, f"{theirs * 1e6:,.0f} µs"
    return [job, *times, f"{theirs / ours:,.0f}×", target]


def mixed_rows(job: str, formula: str, missing: tuple[float, float], target: str = "") -> Rows:
    """Time our tests per edge, and mixedlm-rs's fits, which must give the same estimates."""
    from mixedlm_rs import MixedLM, mixedlm

    design, table = edge_values(*missing)
    frames = [design.assign(y=table[edge]).dropna() for edge in range(PEER_EDGES)]

    def fits() -> list:
        return [mixedlm(f"y ~ {formula}", d, groups=d["participant_id"]).fit() for d in frames]

    with warnings.catch_warnings(action="ignore"):
        if formula == FULL:
            ages = wald_tests(table, design, formula).query("term == 'age'")["estimate"]
            assert_allclose(ages[:PEER_EDGES], [fit.fe_params[-1] for fit in fits()], atol=1e-6)
        # Most of its time goes to reading the formula, which a careful user would do once.
        coded = [(fit.model.endog, fit.model.exog, fit.model.groups) for fit in fits()]
        bare = cpu_seconds(lambda: [MixedLM(*own).fit() for own in coded]) / PEER_EDGES
        theirs = cpu_seconds(fits) / PEER_EDGES
    ours = cpu_seconds(lambda: wald_tests(table, design, formula), 9) / EDGES
    return [
        ratio_row(job, ours, "mixedlm-rs, from a formula", theirs, target),
        ratio_row("", ours, "mixedlm-rs, from arrays", bare),
    ]


def adhd() -> tuple[pd.DataFrame, np.ndarray, int]:
    """Return the design, Fisher z and number of regions of 30 children with ADHD and 30 without."""
    root = SHARED / "data/adhd"
    people = pd.read_csv(root / "participants.tsv", sep="\t")
    files = [next(root.glob(f"{name}/func/*_timeseries.tsv")) for name in people["participant_id"]]
    r = np.array([pd.read_csv(file, sep="\t").corr() for file in files])
    return people, np.arctanh(r[:, *np.triu_indices(r.shape[1], 1)]), r.shape[1]


def resampler(
    design: pd.DataFrame, z: np.ndarray, nodes: int, **options: object
) -> tuple[Callable, Draws]:
    """Return a function that corrects the first term's tests, and its draws."""
    model = ModelSettings(**options)
    layout = build_model_matrix(prepare_design(design, model), model.parsed)
    draws = null_draws(layout, layout.terms[0], model, 0)
    return partial(correct_edges, z, nodes, draws, model), draws


def maxstat_row(design: pd.DataFrame, z: np.ndarray, nodes: int, formula: str) -> list[str]:
    """Time the largest statistic beside nilearn's, whose t and p must agree with ours."""
    from nilearn.mass_univariate import permuted_ols

    ours, draws = resampler(design, z, nodes, formula=formula, correction="maxstat")
    columns = pd.get_dummies(design[formula.split(" + ")], drop_first=True, dtype=float)
    group = columns.pop("group_Control").to_numpy()
    others = columns.to_numpy() if columns.size else None
    peer = partial(permuted_ols, group, z, others, n_perm=1000, random_state=0, verbose=0)
    theirs, f = peer(), np.empty(z.shape[1])
    for block in draws.blocks(z, some=range(1)):
        f[block.outcomes] = block.f[0]
    assert_allclose(f, theirs["t"][0] ** 2, atol=1e-8)
    assert_allclose(ours().columns["p_fwe"], 10 ** -theirs["logp_max_t"][0], atol=0.06)
    times = cpu_seconds(ours) / draws.draws, "nilearn", cpu_seconds(peer, 2) / 1000
    return ratio_row(f"Maximum statistic, `{formula}`, per permutation", *times, "10×")


def network_rows(design: pd.DataFrame, z: np.ndarray, nodes: int) -> Rows:
    """Time NBS and TFNBS beside tfnbs's. Its Welch t is our t, as the groups are of one size."""
    from tfnbs.pairwise_stats import compute_p_val, compute_t_stat_ind
    from tfnbs.tfnbs_score import get_tfnbs_score

    groups = [np.array([*map(square, z[design["group"] == name])]) for name in ("ADHD", "Control")]
    upper = np.triu_indices(nodes, 1)
    with np.errstate(invalid="ignore"):
        t = sum(compute_t_stat_ind(*groups).values())
    found = resampler(design, z, nodes, formula="group", correction="nbs")[0]().components
    assert_array_equal(found.labels > 0, t[upper] ** 2 > found.threshold)
    # Its thresholds differ from ours: there are fewer, so it does less. On ours, it scores alike.
    steps = np.floor(10 * t)
    theirs = get_tfnbs_score(steps, 0.4, 3, int(steps.max()), start_thres=0)[upper] / 1000
    assert_allclose(Scorer(nodes).scores(steps[upper].astype(np.int16)), theirs)
    rows, options = [], {"threshold": found.threshold**0.5, "e": 0.4, "h": 3, "use_mp": False}
    for name, target in (("nbs", "40×"), ("tfnbs", "20×")):
        ours, draws = resampler(design, z, nodes, formula="group", correction=name)
        peer = partial(compute_p_val, *groups, 200, "two-sample", name, **options)
        with np.errstate(invalid="ignore"):
            times = cpu_seconds(ours) / draws.draws, "tfnbs", cpu_seconds(peer, 2) / 200
        rows.append(ratio_row(f"{name.upper()}, per permutation", *times, target))
    return rows


def peer_table() -> None:
    rows = [
        *mixed_rows("Mixed model, 43 × 4, balanced, per edge", "condition", (0, 0)),
        *mixed_rows("The same, 10 % of cells missing, group and age", FULL, (0.1, 0), "1,000×"),
        *mixed_rows("The same, other gaps in each edge", FULL, (0, 0.1)),
    ]
    data = adhd()
    maxstat = [maxstat_row(*data, formula) for formula in ("group", "group + age + sex")]
    header = ["job", "ours", "fastest peer", "its time", "ratio", "target"]
    print_table(header, [*maxstat, *network_rows(*data), *rows])


def robust_row(formula: str, cells_missing: float, values_missing: float) -> list[str]:
    """Time the default's tests per edge, the robust ones, and those with their pooled p-values."""
    design, table = edge_values(cells_missing, values_missing)
    default, robust = (
        cpu_seconds(partial(wald_tests, table, design, formula, covariance=name)) / EDGES
        for name in ("intercept", "robust")
    )
    model = ModelSettings(formula=formula, covariance="robust")
    layout = build_model_matrix(prepare_design(design, model), model.parsed)
    pooled = cpu_seconds(lambda: Outcomes(table.to_numpy()).test(layout, model), 1) / EDGES
    return [f"{default * 1e6:.1f} µs", f"{robust / default:.1f}×", f"{pooled / default:.0f}×"]


def robust_table() -> None:
    print_table(
        ["per edge", "default", "robust (at most 5×)", "robust, with `p_pooled` and effect sizes"],
        [
            ["43 × 4, balanced", *robust_row("condition", 0, 0)],
            ["10 % of cells missing, group and age", *robust_row(FULL, 0.1, 0)],
            ["the same, other gaps in each edge", *robust_row(FULL, 0, 0.1)],
        ],
    )


def bootstrap_table() -> None:
    """Time the wild bootstrap beside permutations."""
    data, rows = adhd(), []
    for covariance in ("intercept", "robust"):
        options = {"formula": "group + age", "covariance": covariance, "n_permutations": 999}
        seconds = [
            cpu_seconds(resampler(*data, correction=name, **options)[0])
            for name in ("maxstat", "tfnbs")
        ]
        rows.append([covariance, *(f"{own * 1e3:.0f} µs" for own in seconds)])
    print_table(["per draw, `group + age`", "maxstat", "tfnbs"], rows)


def thread_table(subjects: int = 100, nodes: int = 200) -> None:
    """Time each resampling on one thread and on two, which must give the same p-values."""
    rng, rows = np.random.default_rng(0), []
    data = study(rng, subjects), rng.normal(size=(4 * subjects, nodes * (nodes - 1) // 2)), nodes
    jobs = [("maxstat", "intercept"), ("nbs", "intercept"), ("tfnbs", "intercept")]
    for name, covariance in [*jobs, ("maxstat", "robust")]:
        options = {"correction": name, "covariance": covariance, "n_permutations": 1999}
        work, seconds, p = resampler(*data, formula=FULL, **options)[0], {1: [], 2: []}, {}
        for threads in (1, 2) * 3:
            with using_threads(threads):
                start = time.perf_counter()
                p[threads] = work().columns["p_fwe"]
                seconds[threads].append(time.perf_counter() - start)
        assert_array_equal(p[1], p[2])
        one, two = min(seconds[1]), min(seconds[2])
        rows.append([f"{name}, {covariance}", f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}×"])
    job = f"2,000 draws, {subjects} × 4 × {nodes} regions"
    print_table([job, "one thread", "two", "ratio (target 1.8×)"], rows)


def analyze_simulated(subjects: int, nodes: int = 200) -> None:
    """Run the SPN analysis on matrices that are made up as they are read."""
    rng, edges = np.random.default_rng(0), nodes * (nodes - 1) // 2
    design = study(rng, subjects).assign(mean_fd=rng.uniform(0.05, 0.3, 4 * subjects))
    noise, starts = rng.normal(0.1, 0.15, edges + 10**6), rng.integers(10**6, size=(2, len(design)))

    def cell(row: int) -> np.ndarray:
        return np.tanh(noise[starts[0, row] :][:edges] + noise[starts[1, row // 4] :][:edges])

    regions = regions_named([f"region{number}" for number in range(nodes)], None)
    nets = Connectomes(LazyRows(range(len(design)), cell), design, regions)
    compute.analyze(Sample(nets), Settings.from_options({"formula": "condition"}), Outputs())


def memory_table() -> None:
    rows = []
    for subjects in (100, 1000, 10_000):
        code = f"from benchmarks.inference import analyze_simulated as run; run({subjects})"
        seconds, peak = run_process([sys.executable, "-c", code])
        rows.append([f"{subjects:,}", f"{seconds:.1f} s", f"{peak:.0f} MB"])
    print_table(["subjects, × 4 conditions × 200 regions", "wall clock", "peak memory"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", dest="jobs", action="append_const", const=memory_table)
    parser.add_argument("--threads", dest="jobs", action="append_const", const=thread_table)
    for job in parser.parse_args().jobs or (peer_table, robust_table, bootstrap_table):
        job()


if __name__ == "__main__":
    main()
