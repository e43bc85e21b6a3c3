"""False-positive rates and power of every test and correction, at a nominal 5 %.

Run ``python -m benchmarks.calibration``. A rate in bold has its 95 % interval above 5 %.
"""

from benchmarks.harness import SHARED, print_table  # isort: skip

import argparse
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from benchmarks import inference_calibration as further
from benchmarks import measure_calibration as measures
from benchmarks import null_studies as studies
from benchmarks.null_studies import ALPHA
from nipype_spn import cost_integrate
from nipype_spn.analyses.spn.means import mean_spns
from nipype_spn.errors import SpnWarning
from nipype_spn.settings import ModelSettings
from nipype_spn.signal.modwt import aligned_coefficients
from nipype_spn.stats.behavior import behavior_tests
from nipype_spn.stats.corrections import fdr
from nipype_spn.stats.design import prepare_design
from nipype_spn.stats.draws import max_statistic
from nipype_spn.stats.engine import fit_model
from nipype_spn.stats.error_models.unstructured import sphericity
from nipype_spn.stats.hypotheses import follow_ups, term_estimates
from nipype_spn.stats.inference import Outcomes, null_draws
from nipype_spn.stats.long_tables import infer_long
from nipype_spn.stats.model_matrix import ModelMatrix, build_model_matrix
from nipype_spn.stats.nbs import network_based_statistic
from nipype_spn.stats.tables import fit_tables

PERMUTATIONS = 199
#: The 15 edges among the first six nodes.
PLANTED = studies.ENDS[1] < 6
TAIL_STUDIES = ("unequal groups", "families", "noisy site")
METHODS = ("F", "contrast", "FDR", "maxstat", "NBS extent", "NBS intensity")


@dataclass(frozen=True)
class Case:
    """A kind of study, a model, and the term whose test is watched."""

    title: str
    simulate: studies.Simulator
    formula: str
    term: str
    covariance: str = "intercept"
    effect: float = 0.9
    cluster: str | None = None

    @property
    def label(self) -> str:
        """The term, and any option of its errors."""
        option = f"cluster {self.cluster}" if self.cluster else self.covariance
        return f"`{self.term}`" + f", {option}" * (option != "intercept")


def _both(*case: object) -> list[Case]:
    return [Case(*case), Case(*case, covariance="unstructured")]


_FULL = "group * condition + age + mean_fd"
_PLAIN_CASES = [
    *_both("multitask, shuffled", studies.shuffled_conditions, "condition", "condition"),
    Case("adhd, shuffled", studies.shuffled_groups, "group + age + sex", "group"),
    *_both("spherical", studies.spherical, "condition", "condition"),
    *_both("unequal variances", studies.unequal_variances, "condition", "condition"),
    *_both("random slopes", studies.random_slopes, "condition", "condition"),
    *_both("random slopes", studies.random_slopes, "group * condition", "group:condition"),
    *(
        Case("subject × factor", studies.subject_by_factor, "session * condition", term)
        for term in ("session", "condition", "session:condition")
    ),
    Case(
        "subject × factor",
        studies.subject_by_factor,
        "session * condition + mean_fd",
        "mean_fd",
        effect=0.3,
    ),
    *(
        Case("missing cells", studies.missing_cells, _FULL, term)
        for term in ("group", "condition", "group:condition")
    ),
    Case("missing cells", studies.missing_cells, _FULL, "mean_fd", effect=0.3),
    Case("missing regions", studies.missing_regions, "group * condition", "group"),
    Case("missing regions", studies.missing_regions, "group * condition", "condition"),
    Case("confounded groups", studies.confounded_groups, "group + age", "group"),
    Case("unequal groups", studies.unequal_groups, "group", "group"),
]
CASES = [
    *_PLAIN_CASES,
    Case("families", studies.families, "group + age", "group"),
    Case("noisy site", studies.noisy_site, "group + site", "group"),
    Case("site effects", studies.site_effects, "group + C(site)", "group"),
    Case("abide, shuffled", studies.shuffled_abide, "group + age + site", "group"),
]
_CLUSTERS = {"families": "family", "site effects": "site"}
ROBUST_CASES = [
    replace(case, covariance="robust", cluster=_CLUSTERS.get(case.title))
    for case in CASES
    if case.covariance == "intercept"
]


def _one_term(case: Case, design: pd.DataFrame) -> tuple[ModelMatrix, ModelMatrix, ModelSettings]:
    """Return the layout, the same with only the watched term to test, and the settings."""
    model = ModelSettings(
        formula=case.formula,
        covariance=case.covariance,
        cluster=case.cluster,
        n_permutations=PERMUTATIONS,
    )
    layout = build_model_matrix(prepare_design(design, model), model.parsed)
    watched = tuple(term for term in layout.terms if term.name == case.term)
    return layout, replace(layout, terms=watched), model


def _q(
    p: np.ndarray, values: np.ndarray, watched: ModelMatrix, model: ModelSettings, seed: int
) -> np.ndarray:
    """Return q. Pooling only raises p-values, so it is skipped where they find nothing anyway."""
    if not (fdr(p) <= ALPHA).any():
        return fdr(p)
    return Outcomes(values, seed=seed).test(watched, model)[0]["q"].to_numpy()


def findings(case: Case, seed: int, *, planted: bool = False) -> list[float]:
    """Run every method on one study, in the order of ``METHODS``.

    Uncorrected tests give the share of edges found, and corrections whether they found any. With
    an effect planted, only the planted edges count.
    """
    design, values = case.simulate(np.random.default_rng([seed, planted]))
    layout, watched, model = _one_term(case, design)
    design, (term,) = layout.design, watched.terms
    if planted:
        shift = np.prod([_last_level(design[name]) for name in term.variables], axis=0)
        values = values + case.effect * np.outer(shift, PLANTED)
    # The last contrast is the trend where there is one, or else involves the last level.
    own = [c for c in follow_ups(layout, model) if c.term == term.name and c.kind != "simple"]
    simple = [c for c in follow_ups(layout, model) if c.kind == "simple"]
    contrast = (own or term_estimates(layout, term) or simple)[-1:]
    _, results = fit_tables(values, watched, model.covariance, contrast)
    draws = null_draws(layout, term, model, seed)
    if case.covariance == "robust":
        # The three corrections share one bootstrap.
        draws = studies.replayed(draws, values)
    uncorrected = [results.p[0], results.contrast_p(1)[0]]
    corrected = [_q(results.p[0], values, watched, model, seed), max_statistic(values, draws)]
    for measure in ("extent", "intensity"):
        settings = replace(model, nbs_measure=measure)
        corrected.append(network_based_statistic(values, studies.NODES, draws, settings).edge_p)
    counted = PLANTED if planted else slice(None)
    return [
        *(np.mean(p[counted] <= ALPHA) for p in uncorrected),
        *(np.any(p[counted] <= ALPHA) for p in corrected),
    ]


def _last_level(column: pd.Series) -> np.ndarray:
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    return (column == column.cat.categories[-1] if is_factor else column).to_numpy(dtype=float)


def topology(seed: int, strength: float, volumes: int, rewired: int = 0) -> list[bool]:
    """Test integrated global efficiency, plain and adjusted for weighted cost.

    Condition b has the true correlations of a times ``strength``, and ``volumes`` samples against
    a's 60. ``rewired`` nodes load on the next module too, which changes the true ranking.
    """
    rng, nodes = np.random.default_rng(seed), studies.NODES
    rows = []
    for subject in range(20):
        loadings = np.eye(4)[np.arange(nodes) % 4] * rng.uniform(0.4, 0.7, (nodes, 1))
        overall = rng.uniform(0.7, 1.0)
        mixed = loadings.copy()
        mixed[:rewired] = (mixed[:rewired] + np.roll(mixed[:rewired], 1, axis=1)) / np.sqrt(2)
        for name, own, scale, count in (("a", loadings, 1, 60), ("b", mixed, strength, volumes)):
            true = overall * scale * (own @ own.T + 0.2)
            np.fill_diagonal(true, 1)
            r = np.corrcoef(np.linalg.cholesky(true) @ rng.normal(size=(nodes, count)))
            value = cost_integrate(r, metrics=("global_efficiency",)).iloc[0]
            rows.append((subject, name, r[studies.ENDS].mean(), value))
    table = pd.DataFrame(rows, columns=["participant_id", "condition", "cost", "value"])
    found = infer_long(table, keys=[], model=ModelSettings(formula="condition"), adjust_for="cost")
    return [found.tests["p"].iloc[0] <= ALPHA, found.adjusted["p"].iloc[0] <= ALPHA]


def behavior(seed: int, effect: float = 0.0) -> list[bool]:
    """Regress the N-back study's scores, dealt to other subjects, on its weighted costs."""
    costs = pd.read_csv(SHARED / "reference/nback_weighted_cost.tsv", sep="\t")
    scores = pd.read_csv(SHARED / "data/nback/behavior.tsv", sep="\t")
    names = scores["participant_id"].unique()
    dealt = dict(zip(names, np.random.default_rng(seed).permutation(names), strict=True))
    both = costs.merge(scores.assign(participant_id=scores["participant_id"].map(dealt)))
    standard = both["weighted_cost"] / both["weighted_cost"].std()
    for name in ("accuracy", "response_time"):
        both[name] += effect * both[name].std() * standard
    table = costs.rename(columns={"weighted_cost": "value"})
    tests = behavior_tests(
        table, both.drop(columns="weighted_cost"), keys=[], model=ModelSettings(formula="condition")
    )
    return list(tests["p"][tests["role"] == "measure"] <= ALPHA)


def mean_network(seed: int, simulate: studies.Simulator, effect: float = 0.0) -> list[bool]:
    """Say whether the last cell's mean SPN has an edge, once each matrix's edges are shuffled."""
    rng = np.random.default_rng(seed)
    design, values = simulate(rng)
    values = rng.permuted(values, axis=1) + effect * PLANTED
    model = ModelSettings(formula="condition")
    *_, (_, table) = mean_spns(values, prepare_design(design, model), ["condition"], ALPHA)
    return [table["included"][PLANTED if effect else slice(None)].any()]


def nodes(seed: int, effect: float = 0.0) -> list[float]:
    """Test mean coefficients of noise in alternating blocks with no lag: as nodes, and as edges."""
    rng, model = np.random.default_rng(seed), ModelSettings(formula="condition")
    design = prepare_design(studies.crossed(rng, 20, condition=2), model)
    noise = rng.normal(size=(120, 20 * studies.NODES))
    blocks = aligned_coefficients(noise, 3, "la8", "reflection").reshape(4, 2, 15, 20, -1)
    means = blocks.mean(axis=(0, 2)).swapaxes(0, 1).reshape(40, -1)
    means += effect * means.std() * _last_level(design["condition"])[:, None]
    kept = rng.permutation(40) >= 2 * (seed % 2)
    layout = build_model_matrix(design[kept], model.parsed)
    return [
        np.mean(fit_model(means[kept], layout, "intercept", bounded=bounded).p <= ALPHA)
        for bounded in (False, True)
    ]


def node_rows(seeds: range) -> list[list[str]]:
    null, power = ([nodes(seed, effect) for seed in seeds] for effect in (0, 1))
    names = ("nodes", "nodes, were λ held at 0")
    return [list(row) for row in zip(names, rates(null), rates(power, null=False), strict=True)]


def mauchly(seed: int, simulate: studies.Simulator) -> list[float]:
    design, values = simulate(np.random.default_rng(seed))
    model = ModelSettings(formula="condition")
    layout = build_model_matrix(prepare_design(design, model), model.parsed)
    return [np.mean(sphericity(values, layout)["condition"][0] <= ALPHA)]


def interval(outcomes: np.ndarray) -> tuple[float, float, float]:
    """Return the mean over studies and its 95 % interval: exact for yes or no, else normal."""
    mean = outcomes.mean()
    if np.isin(outcomes, (0, 1)).all():
        return mean, *binomtest(int(outcomes.sum()), len(outcomes)).proportion_ci()
    margin = 1.96 * outcomes.std(ddof=1) / np.sqrt(len(outcomes))
    return mean, max(mean - margin, 0), min(mean + margin, 1)


def rates(results: list[list[float]], *, null: bool = True) -> list[str]:
    cells = []
    for mean, low, high in map(interval, np.array(results, dtype=float).T):
        mark = "**" if null and low > ALPHA else ""
        cells.append(f"{mark}{100 * mean:.1f}{mark} ({100 * low:.1f}–{100 * high:.1f})")
    return cells


def edge_table(seeds: range, cases: list[Case] = CASES, *, planted: bool = False) -> None:
    rows = [
        [
            case.title,
            case.label,
            *rates([findings(case, seed, planted=planted) for seed in seeds], null=not planted),
        ]
        for case in cases
    ]
    print(f"\n{'Power' if planted else 'False positives'}, %, in {len(seeds)} studies")
    print_table(["study", "term", *METHODS], rows)


def robust_table(seeds: range) -> None:
    edge_table(seeds, ROBUST_CASES)


def far_tail(case: Case, seed: int, nodes: int) -> list[bool]:
    """Say whether FDR finds an edge: from the robust F's own p-values, and from pooled ones."""
    design, values = case.simulate(np.random.default_rng([seed, False]), nodes)
    _, watched, model = _one_term(case, design)
    p = fit_model(values, watched, model.covariance).p[0]
    return [(q <= ALPHA).any() for q in (fdr(p), _q(p, values, watched, model, seed))]


def tail_table(seeds: range, titles: tuple[str, ...] = TAIL_STUDIES) -> None:
    cases = [next(case for case in ROBUST_CASES if case.title == title) for title in titles]
    rows = [[case.title, *rates([far_tail(case, s, 90) for s in seeds])] for case in cases]
    print(f"\nFalse discoveries among 4,005 edges under robust errors, %, in {len(seeds)} studies")
    print_table(["study", "from `p`", "from `p_pooled`, as `q` is"], rows)


def replication_table(seeds: range) -> None:
    """Repeat, on new and more studies, the cases that were high although their model holds."""
    doubted = [("adhd, shuffled", "group"), ("subject × factor", "session:condition")]
    fresh = range(seeds.stop, 4 * seeds.stop)
    cases = [case for case in CASES if (case.title, case.term) in doubted]
    edge_table(fresh, [*cases, replace(cases[0], covariance="robust")])


def power_table(seeds: range) -> None:
    titles = ("spherical", "confounded groups", "unequal groups", "families")
    robust = [case for case in ROBUST_CASES if case.title in titles]
    edge_table(seeds[: len(seeds) // 5], [*_PLAIN_CASES, *robust], planted=True)


def topology_table(seeds: range) -> None:
    changes = {
        "nothing": (1, 60, 0),
        "strength × 0.8": (0.8, 60, 0),
        "30 volumes against 60": (1, 30, 0),
        "ranking (power)": (1, 60, 10),
    }
    print(f"\nIntegrated global efficiency, %, in {len(seeds)} studies")
    print_table(
        ["conditions differ in", "plain", "adjusted for weighted cost"],
        [
            [name, *rates([topology(seed, *change) for seed in seeds], null=not change[2])]
            for name, change in changes.items()
        ],
    )


def other_table(seeds: range) -> None:
    null, power = ([behavior(seed, effect) for seed in seeds] for effect in (0, 0.15))
    rows = [
        [f"{name} on weighted cost, nback", *pair]
        for name, *pair in zip(
            ("accuracy", "response time"), rates(null), rates(power, null=False), strict=True
        )
    ]
    for name, simulate in (
        ("multitask", studies.shuffled_conditions),
        ("simulated", studies.spherical),
    ):
        null, power = ([mean_network(s, simulate, effect) for s in seeds] for effect in (0, 0.6))
        rows.append([f"mean SPN, {name}", *rates(null), *rates(power, null=False)])
    null, power = (
        [mauchly(seed, simulate) for seed in seeds]
        for simulate in (studies.spherical, studies.unequal_variances)
    )
    rows.append(["Mauchly's test", *rates(null), *rates(power, null=False)])
    print(f"\nOther tests, %, in {len(seeds)} studies")
    print_table(["test", "false positives", "power"], rows + node_rows(seeds))


def measure_table(seeds: range) -> None:
    paired, slope = ("p", "q", "p_fwe"), ("p", "adjusted_p")
    trials = [
        (f"paired permutation, {name}", partial(measures.paired, simulate=simulate), 1, paired)
        for name, simulate in (
            ("multitask", studies.shuffled_conditions),
            ("unequal variances", studies.unequal_variances),
        )
    ]
    trials += [
        (f"behaviour, {name}", partial(measures.adjusted_slope, cost_error=error), 0.5, slope)
        for name, error in (("strength known", 0), ("strength with error", 0.5))
    ]
    trials.append(("ICN one-sample", measures.engagement, 0.5, ("p", "p_bonferroni")))
    trials += [
        (
            f"ICN {'logistic' if logistic else 'linear'}, {subjects} subjects",
            partial(measures.prediction, subjects=subjects, logistic=logistic),
            1 if logistic else 0.5,
            ("p", "p_bonferroni", "p_model"),
        )
        for logistic, subjects in ((False, 40), (True, 40), (True, 100), (True, 200))
    ]
    _trial_table(trials, seeds)


def weight_table(seeds: range) -> None:
    firth, wald = ("p_firth", "p_firth_bonferroni"), ("p", "p_bonferroni", "p_model")
    predict = measures.prediction
    trials = [
        (
            f"logistic, {n} subjects",
            partial(predict, subjects=n, logistic=True, columns=firth),
            1,
            firth,
        )
        for n in (40, 100)
    ]
    trials += [
        ("one-sample, 40 twins", measures.twins_engagement, 0.5, ("p", "p_bonferroni", "p_fwe")),
        ("linear, 40 twins", partial(predict, subjects=40, logistic=False, twins=True), 0.5, wald),
        *(
            (
                f"logistic, {n} twins",
                partial(predict, subjects=n, logistic=True, twins=True),
                1,
                wald,
            )
            for n in (40, 100)
        ),
    ]
    _trial_table(trials, seeds)


def directed_table(seeds: range) -> None:
    greater, less = ({"alternative": name} for name in ("greater", "less"))
    robust = {"covariance": "robust"}
    terms = [
        ("missing regions", studies.missing_regions, "condition", {}),
        ("random slopes", studies.random_slopes, "condition", robust),
        ("confounded groups", studies.confounded_groups, "group + age", {}),
        ("unequal groups", studies.unequal_groups, "group", robust),
        ("confounded groups", studies.confounded_groups, "group + age", greater),
        ("abide, shuffled", studies.shuffled_abide, "group + age + site", less),
        ("unequal groups", studies.unequal_groups, "group", robust | less),
        ("families", studies.families, "group + age", {"cluster": "family"} | greater),
    ]
    trials = [
        (
            [title, ", ".join([f"`{formula.split()[0]}`", *options.values()])],
            partial(further.term, simulate=simulate, formula=formula, **options),
        )
        for title, simulate, formula, options in terms
    ]
    trials += [
        (["one group", "zero"], partial(further.zero, simulate=further.one_group)),
        (["one group", "zero, greater"], partial(further.zero, simulate=further.one_group, side=1)),
        (["families", "zero, family"], partial(further.zero, simulate=studies.families)),
    ]
    _null_and_power(trials, ["study", "test", *further.EDGE_METHODS], seeds, 0.6)


def region_table(seeds: range) -> None:
    trials = [([own], partial(further.regions, covariance=own)) for own in ("intercept", "robust")]
    _null_and_power(trials, ["errors", *further.REGION_METHODS], seeds, 1.0)


def _null_and_power(trials: list[tuple], header: list[str], seeds: range, effect: float) -> None:
    for title, own, size in (("False positives", seeds, 0.0), ("Power", seeds[::5], effect)):
        rows = [[*name, *rates([run(s, size) for s in own], null=not size)] for name, run in trials]
        print(f"\n{title}, %, in {len(own)} studies")
        print_table(header, rows)


def _trial_table(trials: list[tuple], seeds: range) -> None:
    rows = []
    for name, trial, planted, columns in trials:
        null, power = ([trial(seed, effect=effect) for seed in seeds] for effect in (0, planted))
        for column, *pair in zip(columns, rates(null), rates(power, null=False), strict=True):
            rows.append([name, f"`{column}`", *pair])
    print(f"\nTests of network measures, %, in {len(seeds)} studies")
    print_table(["test", "column", "false positives", "power"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500, help="null studies of each kind")
    tables = {
        "robust": robust_table,
        "tail": tail_table,
        "edges": edge_table,
        "replication": replication_table,
        "power": power_table,
        "topology": topology_table,
        "others": other_table,
        "measures": measure_table,
        "weights": weight_table,
        "directed": directed_table,
        "regions": region_table,
    }
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    options = parser.parse_args()
    warnings.simplefilter("ignore", SpnWarning)
    for name in options.only:
        tables[name](range(options.studies))


if __name__ == "__main__":
    main()
