"""Test a model on each measure of a long table, with follow-up contrasts and behaviour."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nipype_spn.analyses.measures import tables
from nipype_spn.analyses.measures.spool import in_parts
from nipype_spn.errors import warn
from nipype_spn.outputs.collection import Outputs, Parts
from nipype_spn.settings import ModelSettings, Settings
from nipype_spn.stats.behavior import behavior_of_wide
from nipype_spn.stats.columns import Values
from nipype_spn.stats.design import BAND_COLUMNS, cell_keys, prepare_design
from nipype_spn.stats.long_tables import Wide, infer_wide, outcome_keys, widen
from nipype_spn.stats.model_matrix import SUBJECT

STRENGTH = "weighted_cost"
INTEGRAL_KEYS = ("cost_min", "cost_max", "beta_a", "beta_b", "method")


def analyze_measures(
    table: pd.DataFrame,
    settings: Settings,
    out: Outputs,
    *,
    keys: Sequence[str] = (),
    family: Sequence[str] | None = None,
    adjust_for: str = STRENGTH,
    adjust_table: pd.DataFrame | None = None,
    scores: pd.DataFrame | None = None,
    suffix: str = tables.METRIC_TESTS.suffix,
    label: str | None = None,
) -> None:
    """Add the tests of ``table`` to ``out``; the keywords are the inputs of ``MetricTests``."""
    model = settings.model
    table = prepare_design(_as_text(table, model), model)
    keys = outcome_keys(table, list(keys) or _keys_of(table))
    source = table if adjust_table is None else prepare_design(_as_text(adjust_table, model), model)
    rows = source[source["metric"] == adjust_for] if "metric" in source else source.iloc[:0]
    if len(rows):
        on = [key for key in cell_keys(table, model) if key in rows]
        values = rows.groupby(on, observed=True, dropna=False)["value"].first().reset_index()
        table[adjust_for] = table[on].merge(values, on=on, how="left")["value"].to_numpy()
    extra = [adjust_for] if len(rows) else []
    scales = list(widen(table, keys, model, extra)) if model.variables or scores is not None else []
    options: dict[str, Any] = {"family": family, "scores": scores, "suffix": suffix, "label": label}
    add_tests(scales, keys, table[SUBJECT], settings, out, *extra, **options)


def analyze_columns(
    values: Values,
    outcomes: pd.DataFrame,
    design: pd.DataFrame,
    settings: Settings,
    out: Outputs,
    **options: Any,
) -> None:
    """Do as :func:`analyze_measures` does on (cells, outcomes) values, without their long table.

    ``outcomes`` labels the columns. ``design`` has a row per cell, with its ``weighted_cost``.
    """
    model, keys = settings.model, _keys_of(outcomes)
    scales = []
    if model.variables or options.get("scores") is not None:
        scales = list(widen_columns(values, outcomes[keys], design, model, [STRENGTH]))
    keys = [*(name for name in BAND_COLUMNS if name in design), *keys]
    add_tests(scales, keys, design[SUBJECT], settings, out, STRENGTH, **options)


def widen_columns(
    values: Values,
    outcomes: pd.DataFrame,
    design: pd.DataFrame,
    model: ModelSettings,
    extra: Sequence[str] = (),
) -> Iterator[Wide]:
    """Lay out each scale as ``widen`` would the long table of (cells, outcomes) values."""
    places = _as_text(design, model).assign(value=np.arange(len(design)))
    texts = [name for name, column in outcomes.items() if column.dtype.kind == "O"]
    outcomes = outcomes.astype(dict.fromkeys(texts, object)).reset_index(drop=True)
    for wide in widen(places, outcome_keys(places, ()), model, extra):
        labels = wide.outcomes.iloc[np.zeros(len(outcomes), dtype=int)].reset_index(drop=True)
        own = at_rows(values, np.asarray(wide.values)[:, 0].astype(int))
        yield Wide(own, wide.design, pd.concat([labels, outcomes], axis=1))


def at_rows(values: Values, rows: np.ndarray) -> Values:
    """Choose some rows of values; those on disk stay there."""
    if isinstance(values, np.ndarray):
        return values[rows]
    return replace(values, rows=len(rows), fetch=lambda keys: values.fetch(keys)[rows])


def _keys_of(table: pd.DataFrame) -> list[str]:
    return [key for key in ("metric", "node", *INTEGRAL_KEYS) if key in table]


def add_tests(
    scales: Sequence[Wide],
    keys: Sequence[str],
    subjects: pd.Series,
    settings: Settings,
    out: Outputs,
    adjust_for: str | None = None,
    *,
    family: Sequence[str] | None = None,
    scores: pd.DataFrame | None = None,
    suffix: str = tables.METRIC_TESTS.suffix,
    label: str | None = None,
) -> None:
    """Add the tests of values that are laid out by scale; ``keys`` start with the bands."""
    model, entities = settings.model, {"desc": label} if label else None
    if family is None:
        family = [k for k in keys if k in INTEGRAL_KEYS or (k == "metric" and "node" in keys)]
    found = infer_wide(scales, keys, model, family, adjust_for, settings.random.seed)
    about = tables.TESTS_OF.get(suffix, tables.METRIC_TESTS.description)
    out.table(replace(tables.METRIC_TESTS, suffix=suffix, description=about), found.tests)
    out.table(tables.CONTRASTS, found.contrasts, entities)
    exclusions = found.exclusions.to_numpy().tolist()
    if adjust_for:
        _warn_of_strength(found.adjusted, adjust_for, model.alpha)
        out.table(tables.ADJUSTED_TESTS, found.adjusted, entities, AdjustedFor=adjust_for)
    if scores is not None:
        tests = behavior_of_wide(scales, scores, keys, model, family, adjust_for)
        out.table(tables.BEHAVIOR_TESTS, tests, entities)
        numbers = scores.drop(columns=[SUBJECT, *model.columns], errors="ignore")
        scored = scores[SUBJECT][numbers.notna().any(axis=1)]
        exclusions += [
            ["subject", subject, "behaviour tests", "it has no score"]
            for subject in subjects[~subjects.isin(scored)].unique()
        ]
    out.exclude(exclusions, suffix)


def labelled_in_parts(parts: Sequence[pd.DataFrame], design: pd.DataFrame) -> pd.DataFrame | Parts:
    """Return the table of :func:`labelled`, in parts if it is long."""
    return in_parts(partial(_labelled_rows, parts, design), len(design), len(parts[0]))


def _labelled_rows(
    parts: Sequence[pd.DataFrame], design: pd.DataFrame, rows: range
) -> pd.DataFrame:
    return labelled([parts[row] for row in rows], design.iloc[rows])


def labelled(parts: Sequence[pd.DataFrame], design: pd.DataFrame) -> pd.DataFrame:
    """Stack a table per matrix, each after that matrix's row of the design."""
    matrix = np.repeat(range(len(design)), [len(part) for part in parts])
    stacked = pd.concat(parts, ignore_index=True)
    rows = design.drop(columns=stacked.columns, errors="ignore").iloc[matrix]
    return pd.concat([rows.reset_index(drop=True), stacked], axis=1)


def with_design(table: pd.DataFrame, design: pd.DataFrame) -> pd.DataFrame:
    """Put each matrix's row of the design in place of the column ``matrix``."""
    design = design.drop(columns=table.columns, errors="ignore")
    texts = [name for name, column in design.items() if column.dtype.kind == "O"]
    rows = design.astype(dict.fromkeys(texts, "category")).iloc[table["matrix"]]
    return pd.concat([rows.set_index(table.index), table.drop(columns="matrix")], axis=1)


def _as_text(table: pd.DataFrame, model: ModelSettings) -> pd.DataFrame:
    """Undo the categories that only save memory; those of the model's factors order its levels."""
    compact = table.select_dtypes("category").columns.difference(model.columns)
    return table.astype(dict.fromkeys(compact, object))


def _warn_of_strength(adjusted: pd.DataFrame, name: str, alpha: float) -> None:
    doubtful = (adjusted["q"] <= alpha) & (adjusted["p_covariate"] <= alpha)
    for term in adjusted["term"][doubtful].unique():
        warn(
            f"{term} changes {name} too, and adjusting for it removes only part of that effect, "
            "so the adjusted tests do not show that topology itself changed.",
        )
