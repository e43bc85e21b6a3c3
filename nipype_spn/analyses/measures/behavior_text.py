"""Words on how scores go with network measures."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from nipype_spn.analyses.measures import tables as inference
from nipype_spn.analyses.measures.text import STRENGTH, uses_weights
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.findings import Evidence, Finding, first_few, with_p
from nipype_spn.presentation.results import ModelResults
from nipype_spn.stats.levels import natural_order

_APART = "Each measure is fitted on its own, beside the model's terms."
#: Gives a sentence on whether some slopes are free of strength, and the answer.
Judge = Callable[[pd.DataFrame], tuple[str, bool]]


def behavior_findings(
    results: ModelResults,
    desc: str | None,
    kind: str,
    names: Callable[[pd.DataFrame], list[str]],
    judge: Judge | None = None,
) -> Iterator[Finding]:
    """Yield which measures go with each score: strength first, as it may explain the others.

    ``desc`` picks the table, ``kind`` says what its measures are, and ``names`` names its rows.
    ``judge`` says whether slopes are free of strength; by default, the adjusted tests do.
    """
    alpha, slopes, unrelated = results.alpha, _slopes(results, desc), []
    if slopes.empty:
        return
    every = pd.concat([_slopes(results, None), slopes])
    with_strength = set(every["score"][(every["metric"] == STRENGTH) & (every["q"] <= alpha)])
    slopes = slopes.assign(name=names(slopes))
    slopes.loc[slopes["metric"] == STRENGTH, "name"] = "connectivity strength"
    values = results.table("subnetworkmetrics" if desc else "metrics")
    for score, rows in slopes.groupby("score", sort=False):
        rows = rows[rows["q"] <= alpha].sort_values("p")
        if rows.empty:
            unrelated.append(str(score))
        weighted = rows["metric"].map(uses_weights).astype(bool)
        if len(own := rows[weighted]):
            size = _size(own.iloc[0], values, alpha)
            yield Finding("Behaviour", _association(own, alpha), _APART, True, evidence=[size])
        if len(own := rows[~weighted]):
            check, holds = judge(own) if judge else _adjusted(own, score in with_strength, alpha)
            text, size = f"{_association(own, alpha)} {check}", _size(own.iloc[0], values, alpha)
            yield Finding("Behaviour", text, _APART, holds or None, evidence=[size])
    if unrelated:
        text = f"No {kind} measure goes detectably with {say.joined(unrelated, 'or')}"
        yield Finding("Behaviour", f"{text} (q > {alpha:g}).", found=False)


def holding(held: int, count: int) -> str:
    """Start a sentence on how many of some associations hold."""
    if held in (0, count):
        return "This holds" if held else "This does not hold"
    return f"This holds for {held} of the {count}"


def _slopes(results: ModelResults, desc: str | None) -> pd.DataFrame:
    tests = with_p(results.table(inference.BEHAVIOR_TESTS, desc))
    return tests[tests["role"] == "measure"] if len(tests) else tests


def _association(rows: pd.DataFrame, alpha: float) -> str:
    ways = np.where(rows["estimate"] > 0, "higher ", "lower ") + rows["name"].astype(object)
    phrases = [
        way + f" at {say.joined(natural_order(places.dropna()))}" * bool(places.count())
        for way, places in rows["at"].groupby(ways, sort=False)
    ]
    q = say.stated("q", rows["q"].iloc[0], alpha) if len(rows) == 1 else f"q ≤ {alpha:g}"
    return f"Higher {rows['score'].iloc[0]} goes with {first_few(phrases)} ({q})."


def _size(row: pd.Series, values: pd.DataFrame, alpha: float) -> Evidence:
    """Word a slope over a round step of the measure, no larger than its standard deviation."""
    values = values.reindex(columns=["metric", "value"])
    spread = values["value"][values["metric"] == row["metric"]].std()
    step = 10.0 ** np.floor(np.log10(spread)) if spread > 0 else 1.0
    low, high = sorted(step * row[["ci_low", "ci_high"]] * np.sign(row["estimate"]))
    size, way = (
        say.number(abs(step * row["estimate"]), 2),
        "higher" if row["estimate"] > 0 else "lower",
    )
    ends = say.interval(say.number(low, 2), say.number(high, 2), alpha)
    text = f"Where {row['name']} is {step:g} higher, {row['score']} is {size} {way} ({ends})."
    return Evidence(text, row.to_frame().T)


def _adjusted(rows: pd.DataFrame, with_strength: bool, alpha: float) -> tuple[str, bool]:
    adjusted = rows.reindex(columns=["adjusted_q"])["adjusted_q"]
    held = int((adjusted <= alpha).sum())
    if adjusted.isna().all():
        return "Strength may explain this, as the test could not be adjusted for it.", False
    text = f"{holding(held, len(rows))} once adjusted for strength."
    if held and with_strength:
        text += " Strength may still explain it, as the score goes with strength too."
    return text, bool(held) and not with_strength
