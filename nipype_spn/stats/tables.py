"""Tests of a model's terms and of its follow-up contrasts, as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from nipype_spn.settings.model import Alternative, Covariance
from nipype_spn.stats.columns import Values
from nipype_spn.stats.corrections import holm
from nipype_spn.stats.engine import Results, fit_model
from nipype_spn.stats.hypotheses import Contrast, term_estimates
from nipype_spn.stats.model_matrix import ModelMatrix
from nipype_spn.stats.sides import SIDES, side_of

EFFECT_COLUMNS = ("ci_low", "ci_high", "effect_size", "effect_low", "effect_high")


def fit_columns(
    values: Values,
    layout: ModelMatrix,
    covariance: Covariance,
    contrasts: Sequence[Contrast] = (),
    *,
    bounded: bool = True,
    alpha: float | None = None,
    alternative: Alternative = "two-sided",
) -> tuple[dict[str, np.ndarray], Results]:
    """Fit (design rows, outcomes) values; return the terms' columns and the raw results.

    The rows are ordered by term, then by ``outcome``, which is a column's position. The first
    contrasts of the results are those given. With ``alpha``, estimates get intervals and effect
    sizes. A one-sided ``alternative`` adds a column of that name, for the terms that take it.
    """
    candidates = [term_estimates(layout, term) for term in layout.terms]
    every = [*contrasts, *(contrast for own in candidates for contrast in own)]
    weights = np.reshape([contrast.weights for contrast in every], (-1, layout.matrix.shape[1]))
    errors = bool(contrasts or alpha)
    results = fit_model(
        values,
        layout,
        covariance,
        weights,
        with_errors=errors,
        bounded=bounded,
        alternative=alternative,
    )
    count, start = values.shape[1], len(contrasts)
    chosen, estimate = np.full(results.f.shape, len(every)), np.full(results.f.shape, np.nan)
    for at, own in enumerate(candidates):
        if own:
            largest = start + np.abs(results.estimate[start : start + len(own)]).argmax(axis=0)
            chosen[at], estimate[at] = largest, results.estimate[largest, np.arange(count)]
            start += len(own)
    untested = np.isnan(results.f)
    chosen[untested], estimate[untested] = len(every), np.nan
    terms = np.repeat(np.arange(len(layout.terms)), count)
    table = {
        "outcome": np.tile(np.arange(count), len(layout.terms)),
        "term": _text([term.name for term in layout.terms], terms),
        "level": _text([*(contrast.level for contrast in every), None], chosen.ravel()),
        "reference": _text([*(contrast.reference for contrast in every), None], chosen.ravel()),
        "estimate": estimate.ravel(),
        "F": results.f.ravel(),
        "df1": results.df1.ravel(),
        "df2": results.df2.ravel(),
        "p": results.p.ravel(),
    }
    if alpha:
        found = chosen < len(every)
        for name, column in _effects(
            results, every, chosen[found], np.nonzero(found)[1], alpha
        ).items():
            table[name] = np.full(found.size, np.nan)
            table[name][found.ravel()] = column
    if SIDES[alternative]:
        taken = [alternative if side_of(own, alternative) else "two-sided" for own in layout.terms]
        table["alternative"] = _text(taken, terms)
    return table, results


def fit_tables(*arguments: Any, **options: Any) -> tuple[pd.DataFrame, Results]:
    """Return what :func:`fit_columns` does, with the columns as a table."""
    columns, results = fit_columns(*arguments, **options)
    return as_table(columns), results


def as_table(columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Join columns; text stays as objects, so that None is kept."""
    return pd.DataFrame(
        {n: pd.Series(own, dtype=own.dtype, copy=False) for n, own in columns.items()}
    )


def contrast_table(
    results: Results,
    contrasts: Sequence[Contrast],
    alpha: float,
    corrected: Mapping[str, np.ndarray] | None = None,
    listed: np.ndarray | None = None,
) -> pd.DataFrame:
    """Tabulate follow-up contrasts, with effect sizes, and intervals of coverage 1 - alpha.

    ``p_holm`` corrects each outcome over the contrasts of one kind and term, and ``contrast`` is a
    position in ``contrasts``. ``corrected`` holds further (contrasts, outcomes) columns, and
    ``listed`` marks those to keep.
    """
    p = results.contrast_p(len(contrasts))
    p_holm = np.empty(p.shape)
    for group in {(contrast.term, contrast.kind) for contrast in contrasts}:
        rows = [at for at, own in enumerate(contrasts) if (own.term, own.kind) == group]
        p_holm[rows] = holm(p[rows])
    kept = np.nonzero(np.ones(p.shape, dtype=bool) if listed is None else listed)
    words = {
        name: _text([getattr(contrast, name) for contrast in contrasts], kept[0])
        for name in ("term", "kind", "level", "reference", "at")
    }
    effects = _effects(results, contrasts, kept[0], kept[1], alpha)
    numbers = {
        "estimate": results.estimate[kept],
        "se": results.se[kept],
        "ci_low": effects.pop("ci_low"),
        "ci_high": effects.pop("ci_high"),
        "t": results.estimate[kept] / results.se[kept],
        "df": results.df[kept],
        "p": p[kept],
        "p_holm": p_holm[kept],
        **{name: own[kept] for name, own in (corrected or {}).items()},
    }
    return as_table({"outcome": kept[1], "contrast": kept[0], **words, **numbers, **effects})


def _effects(
    results: Results,
    contrasts: Sequence[Contrast],
    rows: np.ndarray,
    outcomes: np.ndarray,
    alpha: float,
) -> dict[str, np.ndarray]:
    """Return some estimates' intervals, and their sizes in standard deviations."""
    estimate, se = results.estimate[rows, outcomes], results.se[rows, outcomes]
    distinct, which = np.unique(results.df[rows, outcomes], return_inverse=True)
    critical = stdtrit(distinct, 1 - alpha / 2)[which]
    steps = np.array([contrast.step for contrast in contrasts])
    scale = steps[rows] / np.where(se > 0, results.sd[outcomes], np.nan)
    size = estimate * scale
    # The standard deviation is an estimate too.
    margin = critical * np.sqrt((se * scale) ** 2 + size**2 / (2 * max(results.sd_df, 1)))
    columns = estimate - critical * se, estimate + critical * se, size, size - margin, size + margin
    return dict(zip(EFFECT_COLUMNS, columns, strict=True))


def _text(labels: Sequence[str | None], positions: np.ndarray) -> np.ndarray:
    return np.array(labels, dtype=object)[positions]
