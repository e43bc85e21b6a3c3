"""How numbers, measures and tests are written, in sentences, tables and figures alike."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from nipype_spn.report.results import ModelResults

STRENGTH = "weighted_cost"
#: The columns that tell one whole-network outcome from another.
OUTCOME = ["metric", "cost_min", "cost_max", "beta_a", "beta_b"]
_NAMES = {
    "max_cost_efficiency": "peak cost-efficiency",
    "peak_cost": "most efficient cost",
    "cost_efficiency": "cost-efficiency",
    "standardized_cost": "standardised cost",
    "within_module_degree": "within-module degree",
    "standardized_beta": "standardised β",
    "beta": "β",
}
_UNITS = {
    STRENGTH: "mean r",
    "giant_component": "share of regions",
    "peak_cost": "share of edges",
    "max_cost_efficiency": "0 to 1",
    "global_efficiency": "0 to 1",
    "local_efficiency": "0 to 1",
    "regional_efficiency": "0 to 1",
    "clustering": "0 to 1",
}


def number(value: float, digits: int = 3) -> str:
    """Write a number to some significant digits, with a true minus sign.

    Examples
    --------
    >>> number(-0.012345), number(1234.5), number(0.5), number(2.4e-8), number(float("nan"))
    ('−0.0123', '1,234', '0.500', '2.4e−8', 'n/a')
    """
    if pd.isna(value):
        return "n/a"
    if math.isinf(value):
        text = "∞" if value > 0 else "-∞"
    elif value == 0:
        text = "0"
    elif abs(value) < 1e-4:
        text = f"{value:.1e}".replace("e-0", "e-")
    else:
        text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.replace("-", "−")


def p_value(p: float, alpha: float = 0.05) -> str:
    """Write a p-value with digits enough that it stays on its side of ``alpha``.

    Examples
    --------
    >>> p_value(0.3141), p_value(0.05004), p_value(0.0)
    ('0.31', '0.05004', '< 1e−300')
    """
    if pd.isna(p):
        return "n/a"
    if p < 1e-300:
        return "< 1e−300"
    digits = next(
        (n for n in range(2, 8) if _side(float(f"{p:.{n}g}"), alpha) == _side(p, alpha)), 8
    )
    return number(p, digits)


def _side(p: float, alpha: float) -> int:
    return int(p > alpha) - int(p < alpha)


def stated(name: str, p: float, alpha: float) -> str:
    """Write ``p = 0.03``, or ``p < 0.0001`` for anything smaller."""
    return f"{name} < 0.0001" if p < 1e-4 <= alpha else f"{name} = {p_value(p, alpha)}"


def degrees(df: float) -> str:
    """Write degrees of freedom, which may be fractional."""
    return "n/a" if pd.isna(df) else f"{df:.1f}".removesuffix(".0")


def f_test(row: Any, alpha: float) -> str:
    """Write a row of a table of tests; q is added where it differs from p."""
    p, q = stated("p", row["p"], alpha), stated("q", row["q"], alpha)
    tail = p if p[1:] == q[1:] or pd.isna(row["q"]) else f"{p}, {q}"
    return f"F({degrees(row['df1'])}, {degrees(row['df2'])}) = {number(row['F'])}, {tail}"


def effect(row: Any) -> str:
    """Say what a row's estimate compares; empty where it has none."""
    if pd.isna(row["estimate"]):
        return ""
    if ":" in row["term"] or pd.isna(row["level"]):
        return f"coefficient {number(row['estimate'])}"
    lead = "largest difference: " if row["df1"] > 1 else ""
    return f"{lead}{row['level']} − {row['reference']} = {number(row['estimate'])}"


def term_name(term: str) -> str:
    """Write a term of the model."""
    return term.replace(":", " × ")


def metric_name(metric: str) -> str:
    """Write a measure's name, in lower case."""
    return _NAMES.get(metric, metric.replace("_", " "))


def metric_axis(metric: str) -> str:
    """Write a measure's name with its unit."""
    return capital(metric_name(metric)) + (f" ({_UNITS[metric]})" if metric in _UNITS else "")


def cost_range(row: Any) -> str:
    """Name the costs that a row was integrated over; empty for a measure of the weights."""
    low, high = row["cost_min"], row["cost_max"]
    if pd.isna(low):
        return ""
    text = f"cost {low:.3g}" if low == high else f"costs {low:.3g}–{high:.3g}"
    a, b = row["beta_a"], row["beta_b"]
    return text if pd.isna(a) or low == high or a == b == 1 else f"{text}, beta({a:g}, {b:g})"


def module_metric(row: Any) -> str:
    """Name a subnetwork metric with its place."""
    metric, a, b = metric_name(row["metric"]), row["module_a"], row["module_b"]
    if a == b:
        return f"whole-graph {metric}" if a == "all" else f"{metric} within module {a}"
    return f"{metric} between modules {a} and {b}"


def band(results: ModelResults) -> str:
    """Name the results' scale and frequencies; empty for ready-made matrices."""
    if results.scale is None:
        return ""
    hertz = results.scale_design.reindex(columns=["low_hz", "high_hz"])
    low, high = hertz["low_hz"].min(), hertz["high_hz"].max()
    return f"scale {results.scale}" + ("" if pd.isna(low) else f", {low:.3g}–{high:.3g} Hz")


def direction(results: ModelResults, term: str) -> str:
    """Say what a term's edges are lost or gained against; empty for an interaction."""
    if term not in results.references:
        return "" if ":" in term else f"as {term} rises"
    reference, *others = results.design[term].cat.categories
    return f"in {others[0]} " * (len(others) == 1) + f"relative to {reference}"


def edge_threshold(results: ModelResults) -> str:
    """Name the correction across edges, with its level."""
    return {
        "fdr": "false discovery rate, q ≤ {:g}",
        "maxstat": "family-wise p ≤ {:g}, by permutation",
        "nbs": "network-based statistic, family-wise p ≤ {:g}",
    }[results.settings.model.correction].format(results.alpha)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(items: Iterable[str], word: str = "and") -> str:
    """Join items as a sentence lists them."""
    *others, last = list(items) or [""]
    return f"{', '.join(others)} {word} {last}" if others else last


def capital(text: str) -> str:
    """Start with a capital, leaving the rest, and Greek letters, as they are."""
    return text[:1].upper() + text[1:] if text[:1].isascii() else text
