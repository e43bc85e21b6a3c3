"""Inference on a long table: a row per cell and outcome, with a ``value``."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nipype_spn.errors import DesignError, SpnWarning, warn
from nipype_spn.settings.model import ModelSettings
from nipype_spn.stats.columns import Values, read_batches
from nipype_spn.stats.corrections import bonferroni
from nipype_spn.stats.design import BAND_COLUMNS, prepare_design, split_scales
from nipype_spn.stats.engine import checked_layout
from nipype_spn.stats.error_models import error_model
from nipype_spn.stats.hypotheses import follow_ups
from nipype_spn.stats.inference import LAST_COLUMNS, MOTION, Outcomes
from nipype_spn.stats.levels import listing
from nipype_spn.stats.model_matrix import SUBJECT, ModelMatrix, build_model_matrix
from nipype_spn.stats.pooling import positions_by_code, row_codes
from nipype_spn.stats.sides import SIDES, check_alternative
from nipype_spn.stats.tables import fit_tables

_CORRECTED = ["p_bonferroni", "q_bonferroni"]
_LAST = ["p_fwe", *LAST_COLUMNS]
TEST_COLUMNS = ["term", "level", "reference", "estimate", "F", "df1", "df2", "p", "q"]
CONTRAST_COLUMNS = [
    "term", "kind", "level", "reference", "at", "estimate", "se", "ci_low", "ci_high", "t", "df",
    "p", "p_holm", "q",
]  # fmt: skip
EXCLUSION_COLUMNS = ["kind", "item", "scope", "reason"]
UNTESTABLE = "it is constant, or missing in too many cells to fit the model"


@dataclass(frozen=True)
class Inference:
    """Tables that start with the keys; with no terms in the model they have no rows.

    Attributes
    ----------
    tests : DataFrame
        ``term``, ``level``, ``reference``, ``estimate``, ``F``, ``df1``, ``df2``, ``p``, ``q``,
        and ``p_bonferroni`` and ``q_bonferroni``, which are p and q times the number of scales.
        Under a correction by resampling, ``p_fwe`` comes from the largest statistic of each family.
        Effect sizes and the checks of :meth:`~nipype_spn.stats.inference.Outcomes.check` follow.
    contrasts : DataFrame
        Pairs of levels, trends and simple effects, with confidence intervals.
    adjusted : DataFrame
        As ``tests``, with the covariate of ``adjust_for`` in the model; ``p_covariate`` is the
        term's test on that covariate itself.
    exclusions : DataFrame
        ``kind``, ``item``, ``scope`` and ``reason`` of each subject or outcome not tested.
    """

    tests: pd.DataFrame
    contrasts: pd.DataFrame
    adjusted: pd.DataFrame
    exclusions: pd.DataFrame


@dataclass(frozen=True)
class Wide:
    """One scale of a long table: (cells, outcomes) values, and what describes each axis."""

    values: Values
    design: pd.DataFrame
    outcomes: pd.DataFrame


def infer_long(
    table: pd.DataFrame,
    *,
    keys: Sequence[str],
    model: ModelSettings,
    family: Sequence[str] = (),
    adjust_for: str | None = None,
    seed: int = 0,
) -> Inference:
    """Test the model on every outcome of a long table.

    Parameters
    ----------
    table : DataFrame
        ``participant_id``, the model's columns (text or prepared), the keys and ``value``.
    keys : sequence of str
        The columns that identify an outcome; they may hold NaN. ``scale``, ``low_hz`` and
        ``high_hz`` are keys wherever the table has them.
    model : ModelSettings
    family : sequence of str
        Keys that split the outcomes into families for the false discovery rate: with
        ``["metric"]``, each metric is corrected on its own. Terms and scales are always apart.
    adjust_for : str, optional
        A numeric column with a value per cell and scale, such as weighted cost.
    seed : int
        Of any resampling.

    Examples
    --------
    >>> table = pd.DataFrame({"participant_id": list("aabbcc"), "drug": ["no", "yes"] * 3})
    >>> table = table.assign(metric="efficiency", value=[1.0, 2.0, 5.0, 7.0, 9.0, 12.0])
    >>> found = infer_long(table, keys=["metric"], model=ModelSettings(within=("drug",)))
    >>> found.tests[["metric", "level", "reference", "estimate", "F"]]
           metric level reference  estimate     F
    0  efficiency   yes        no       2.0  12.0
    """
    keys = outcome_keys(table, keys)
    extra = [adjust_for] if adjust_for else []
    scales = list(widen(table, keys, model, extra)) if model.variables else []
    return infer_wide(scales, keys, model, family, adjust_for, seed)


def infer_wide(
    scales: Sequence[Wide],
    keys: Sequence[str],
    model: ModelSettings,
    family: Sequence[str],
    adjust_for: str | None,
    seed: int,
) -> Inference:
    """Do as :func:`infer_long` does, on values that are laid out; ``keys`` include the bands."""
    tests, contrasts, adjusted, exclusions = [], [], [], []
    scales = scales if model.variables else []
    if SIDES[model.alternative] and not model.variables:
        warn(
            f"The model has no terms, so --alternative {model.alternative} reaches no test but "
            "that of the edges against zero, in the spn analysis."
        )
    for wide in scales:
        families = positions_by_code(row_codes(wide.outcomes, family))
        layout = checked_layout(wide.design, model.parsed, model.covariance)
        check_alternative(layout, model.alternative)
        outcomes = Outcomes(wide.values, families, seed)
        terms, follow = outcomes.test(layout, model, follow_ups(layout, model))
        tests.append(label_outcomes(outcomes.check(terms, layout, model), wide.outcomes))
        contrasts.append(label_outcomes(follow, wide.outcomes))
        exclusions += subject_exclusions(layout, model)
        for _, outcome in wide.outcomes[terms.groupby("outcome")["p"].count() == 0].iterrows():
            exclusions.append(("outcome", describe_row(outcome), "tests", UNTESTABLE))
        if adjust_for:
            adjusted += _adjusted_tests(wide, model, adjust_for, outcomes)
    return Inference(
        stack_scales(tests, [*keys, *TEST_COLUMNS], len(scales), _LAST),
        stack_scales(contrasts, [*keys, *CONTRAST_COLUMNS], len(scales), _LAST),
        stack_scales(adjusted, [*keys, *TEST_COLUMNS, "p_covariate"], len(scales), _LAST),
        pd.DataFrame(list(dict.fromkeys(exclusions)), columns=EXCLUSION_COLUMNS),
    )


def outcome_keys(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """Return the keys with the table's band columns first, once all are known to be there."""
    for name in (*keys, "value"):
        if name not in table:
            raise DesignError(
                f"The table has no column {name!r}; its columns are {listing(table.columns, 20)}."
            )
    for name in keys:
        if name in (
            *TEST_COLUMNS,
            *CONTRAST_COLUMNS,
            *_LAST,
            "outcome",
            "contrast",
            "score",
            "role",
        ):
            raise DesignError(f"The key {name!r} is also a column of the results; rename it.")
    return list(dict.fromkeys([*(name for name in BAND_COLUMNS if name in table), *keys]))


def widen(
    table: pd.DataFrame, keys: Sequence[str], model: ModelSettings, extra: Sequence[str] = ()
) -> Iterator[Wide]:
    """Lay out each scale with a column per outcome; the design keeps motion and ``extra``."""
    motion = [MOTION] if MOTION in table else []
    described = list(dict.fromkeys([SUBJECT, *model.columns, *motion, *extra]))
    table = prepare_design(table, model)
    for rows in split_scales(table):
        part = table.iloc[rows]
        # Repetition times that differ a little must not split a scale's subjects.
        edges = {"low_hz": "min", "high_hz": "max"}
        part = part.assign(**{n: part[n].agg(end) for n, end in edges.items() if n in part})
        cell, outcome = row_codes(part, [SUBJECT, *model.variables]), row_codes(part, keys)
        repeated = pd.Series(cell * (outcome.max(initial=0) + 1) + outcome).duplicated().to_numpy()
        if repeated.any():
            where = part.iloc[repeated.argmax()][[SUBJECT, *model.variables, *keys]]
            raise DesignError(
                f"The table has several values for {describe_row(where)}; pool them, or add the "
                "column that tells them apart to the model or to the keys."
            )
        if len(part):
            values = np.full((cell.max() + 1, outcome.max() + 1), np.nan)
            values[cell, outcome] = part["value"].to_numpy(dtype=float)
            yield Wide(values, _firsts(part[described], cell), _firsts(part[list(keys)], outcome))


def label_outcomes(table: pd.DataFrame, outcomes: pd.DataFrame) -> pd.DataFrame:
    """Replace the ``outcome`` positions by their keys, and order the rows by outcome."""
    table = table.sort_values("outcome", kind="stable", ignore_index=True)
    labels = outcomes.iloc[table.pop("outcome")].reset_index(drop=True)
    return pd.concat([labels, table], axis=1)


def stack_scales(
    parts: Sequence[pd.DataFrame], columns: list[str], scales: int, last: Sequence[str] = ()
) -> pd.DataFrame:
    """Join tables, add p and q corrected for the number of scales, then any of ``last``."""
    parts = [part for part in parts if len(part)]
    if not parts:
        return pd.DataFrame(columns=[*columns, *_CORRECTED])
    table = pd.concat(parts, ignore_index=True)
    table[_CORRECTED] = bonferroni(table[["p", "q"]].to_numpy(), scales)
    return table[[*columns, *_CORRECTED, *(n for n in last if n in table and n not in columns)]]


def subject_exclusions(layout: ModelMatrix, model: ModelSettings) -> list[tuple[str, ...]]:
    """Record the subjects whom the error model cannot use."""
    reason = f"lacks a cell of {' × '.join(layout.within)}, and this model needs them all"
    usable = error_model(layout, model.covariance).usable(layout)
    return [("subject", name, "tests", reason) for name in layout.subjects_outside(usable)]


def describe_row(row: pd.Series) -> str:
    """Write a row's values as ``name=value`` pairs, without the band's edges."""
    shown = row.drop(["low_hz", "high_hz"], errors="ignore").dropna()
    return ", ".join(f"{name}={value}" for name, value in shown.items())


def _adjusted_tests(
    wide: Wide, model: ModelSettings, covariate: str, outcomes: Outcomes
) -> list[pd.DataFrame]:
    design = wide.design.astype({covariate: float})
    known = np.isfinite(design[covariate].to_numpy())
    try:
        layout = checked_layout(design[known], model.parsed.plus(covariate), model.covariance)
    except DesignError as error:
        warnings.warn(f"No test is adjusted for {covariate}: {error}", SpnWarning, stacklevel=3)
        return []
    values = wide.values if known.all() else np.asarray(wide.values)[known]
    adjuster = design[[covariate]].to_numpy()[known]
    # The covariate may be among the outcomes; adjusted for itself, nothing of it is left.
    itself = np.concatenate([(own == adjuster).all(axis=0) for own, _ in read_batches(values)])
    values = np.where(itself, np.nan, values) if itself.any() else values
    outcomes = replace(outcomes, values=values, statistic=None)
    tests = outcomes.check(outcomes.test(layout, model)[0], layout, model)
    plain = build_model_matrix(design[known], model.parsed)
    changes = fit_tables(adjuster, plain, model.covariance)[0].set_index("term")["p"]
    tests["p_covariate"] = tests["term"].map(changes)
    return [label_outcomes(tests[~itself[tests["outcome"]]], wide.outcomes)]


def _firsts(table: pd.DataFrame, codes: np.ndarray) -> pd.DataFrame:
    return table.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)
