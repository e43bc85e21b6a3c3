"""A statement of the report, and what the statements of every analysis share."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from nipype_spn.report import wording as say
from nipype_spn.report.results import ModelResults

MOST_NAMED = 3
#: Levels whose mean volumes differ by a larger share differ in noise too.
_UNEQUAL_VOLUMES = 0.05
_AMOUNTS = {"volumes": "volumes", "effective_df": "effective degrees of freedom"}


@dataclass(frozen=True)
class Finding:
    """A statement, with a ``detail`` that only the page shows.

    ``found`` is True for an effect, False for none, and None for a doubtful one or a description.
    """

    topic: str
    text: str
    detail: str = ""
    found: bool | None = None
    band: str = ""


def with_p(table: pd.DataFrame, terms: Sequence[str] | None = None) -> pd.DataFrame:
    """Keep the rows that have a p-value, of these terms if any are given."""
    if table.empty:
        return table
    return (table if terms is None else table[table["term"].isin(terms)]).dropna(subset="p")


def with_adjusted(tests: pd.DataFrame, adjusted: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Put beside each test its ``adjusted_F``, ``adjusted_p`` and so on; NaN where it has none."""
    on, values = [*keys, "term"], ["estimate", "F", "df1", "df2", "p", "q", "p_covariate"]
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


def first_few(phrases: list[str]) -> str:
    """Join the first phrases and count the others."""
    more = len(phrases) - MOST_NAMED
    return say.joined([*phrases[:MOST_NAMED], *([f"{more} more"] if more > 0 else [])])
