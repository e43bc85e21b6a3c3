"""Words on the model, and on tests of network measures and of behaviour."""

import warnings
from collections.abc import Iterator

import pandas as pd

from nipype_spn.analyses.measures import tables as inference
from nipype_spn.analyses.measures.sides_text import side_methods
from nipype_spn.errors import SpnWarning
from nipype_spn.graph.curves import WEIGHT_METRICS
from nipype_spn.outputs.reader import read_sidecar
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.results import ModelResults
from nipype_spn.stats.bootstrap import POOLED_DRAWS
from nipype_spn.stats.design import check_design
from nipype_spn.stats.inference import FEWEST_POOLED

STRENGTH = "weighted_cost"
_NAMES = {
    "max_cost_efficiency": "peak cost-efficiency",
    "peak_cost": "most efficient cost",
    "cost_efficiency": "cost-efficiency",
    "standardized_cost": "standardised cost",
    "small_world_sigma": "small-world index",
    "within_module_degree": "within-module degree",
}
_ERRORS = {
    "least squares": "by least squares",
    "random intercept per subject": "with a random intercept per subject, by restricted maximum "
    "likelihood; terms were tested by type III F-tests with Satterthwaite's degrees of freedom",
    "an error stratum per within term": "with an error stratum for each within-subject term",
    "unstructured within-subject covariance": "with an unstructured within-subject covariance",
}
#: Levels whose mean volumes differ by a larger share differ in noise too.
_UNEQUAL_VOLUMES = 0.05
_AMOUNTS = {"volumes": "volumes", "effective_df": "effective degrees of freedom"}


def metric_name(metric: str) -> str:
    """Write a measure's name, in lower case."""
    return _NAMES.get(metric, metric.replace("_", " "))


def uses_weights(metric: str) -> bool:
    """Tell whether a measure draws on the size of the weights, and so is none of topology."""
    return metric in WEIGHT_METRICS or metric.startswith("distance_")


def with_adjusted(tests: pd.DataFrame, adjusted: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Put beside each test its ``adjusted_F``, ``adjusted_p`` and so on; NaN where it has none."""
    on, values = [*keys, "term"], ["estimate", "F", "df1", "df2", "p", "q", "p_fwe", "p_covariate"]
    renamed = {name: f"adjusted_{name}" for name in values}
    if adjusted.empty or tests.empty:
        return tests.assign(**dict.fromkeys(renamed.values(), float("nan")))
    beside = adjusted.reindex(columns=[*on, *values]).drop_duplicates(on).rename(columns=renamed)
    return tests.merge(beside, on=on, how="left")


def other_cause(results: ModelResults, term: str, strength_p: float) -> str:
    """Name what could move a term's adjusted tests of topology by itself, if anything could."""
    if strength_p <= results.alpha:
        return "strength varies too, and adjusting removes only part of its effect"
    design, names = results.scale_design, term.split(":")
    factors = [name for name in names if name in results.factors]
    for column, unit in _AMOUNTS.items():
        if column not in design or column in names:
            continue
        amounts = design[column]
        spans = (
            [amounts.groupby([design[name] for name in factors], observed=True).mean()]
            if factors
            else []
        )
        spans += [_line_ends(design[name], amounts) for name in names if name not in factors]
        for span in spans:
            if span.max() > (1 + _UNEQUAL_VOLUMES) * span.min():
                return (
                    f"the cells compared differ in {unit} ({span.min():.0f} to {span.max():.0f}) "
                    "and so in noise"
                )
    return ""


def _line_ends(covariate: pd.Series, amounts: pd.Series) -> pd.Series:
    """Return the least-squares amounts at a covariate's lowest and highest value."""
    ends = covariate.agg(["min", "max"]) - covariate.mean()
    return (amounts.mean() + ends * amounts.cov(covariate) / covariate.var()).clip(lower=0)


def evidence(row: pd.Series, alpha: float) -> str:
    """Word a test with its effect."""
    return "; ".join(filter(None, [say.f_test(row, alpha), say.effect(row)]))


def model_methods(results: ModelResults) -> Iterator[str]:
    """Describe the linear model that every analysis fits."""
    model = results.settings.model
    if not model.variables:
        return
    terms = say.joined(" × ".join(term) for term in model.parsed.terms)
    described = error_model(results)
    errors = next((text for key, text in _ERRORS.items() if f"; {key};" in described), "")
    if model.covariance == "robust":
        errors = (
            f"with bias-reduced standard errors that were robust to any variances and to any "
            f"correlation within each {model.cluster or 'subject'} [@pustejovsky2018]"
        )
    mixed = "mixed " * any(map(results.is_within, results.factors))
    yield f"Each outcome was fitted by a linear {mixed}model of {terms}{errors and ', ' + errors}."
    if model.covariance == "robust" and len(results.regions):
        yield (
            f"Where a term or a contrast was tested on {FEWEST_POOLED} or more outcomes, the false "
            "discovery rate was controlled on the larger of each p-value and its wild-bootstrap "
            f"p-value, pooled over those outcomes ({POOLED_DRAWS} draws"
            f"{say.seed(results, ', seed {}')})."
        )
    if model.covariance == "robust" and model.correction != "fdr":
        yield "A wild bootstrap took the place of permutations in the tests of the model's terms."
    if results.references:
        levels = say.joined(f"“{level}” for {name}" for name, level in results.references.items())
        yield f"The reference was {levels}."
    yield from side_methods(results)
    yield f"The significance level was {model.alpha:g}" + (
        ", within each scale." if len(results.scales) > 1 else "."
    )
    if any(len(results.table(inference.BEHAVIOR_TESTS, desc)) for desc in (None, "subnetworks")):
        yield "Each behavioural score was regressed on each network measure beside these terms."
    if "adjusted_p" in results.table(inference.BEHAVIOR_TESTS):
        yield "Those regressions were repeated with weighted cost as a further covariate."


def error_model(results: ModelResults) -> str:
    """Return the line in which the statistics name their error model."""
    if results.design.empty:
        sidecars = (read_sidecar(path) for path in results.files if path.suffix == ".json")
        return next((own.get("Model", "") for own in sidecars if "F" in own.get("Columns", ())), "")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpnWarning)  # They are on record already.
        return check_design(results.design, results.settings.model)
