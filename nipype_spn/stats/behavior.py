"""Regress behavioural scores on each network measure, controlling for the design."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from nipype_spn.errors import DesignError, SpnWarning, caught_warnings, warn
from nipype_spn.settings.model import CELL_FACTORS, ModelSettings
from nipype_spn.stats.changes import within_factors
from nipype_spn.stats.corrections import fdr_within
from nipype_spn.stats.engine import checked_layout
from nipype_spn.stats.levels import level_text, listing, match_level
from nipype_spn.stats.long_tables import Wide, describe_row, outcome_keys, stack_scales, widen
from nipype_spn.stats.model_matrix import SUBJECT, factors_of
from nipype_spn.stats.pooling import positions_by_code, row_codes
from nipype_spn.stats.tables import as_table, fit_columns

_COLUMNS = [
    "score", "at", "role", "term", "level", "reference", "estimate", "ci_low", "ci_high", "F",
    "df1", "df2", "p", "q", "n_subjects",
]  # fmt: skip
_ADJUSTED = ["adjusted_estimate", "adjusted_p", "adjusted_q"]
# No formula can name a column with a backquote, so this one is free.
_MEASURE = "`measure`"


def behavior_tests(
    table: pd.DataFrame,
    scores: pd.DataFrame,
    *,
    keys: Sequence[str],
    model: ModelSettings,
    family: Sequence[str] = (),
    adjust_for: str | None = None,
) -> pd.DataFrame:
    """Fit ``score ~ the model's terms + measure`` for every score and every outcome.

    A score given per cell gets the mixed model over all cells. One that does not vary over a
    within factor, such as a score per subject, is regressed at each of that factor's levels.

    Parameters
    ----------
    table, keys, model, family, adjust_for
        As for :func:`~nipype_spn.stats.long_tables.infer_long`.
    scores : DataFrame
        ``participant_id``, any of the model's factors, and numeric scores (text or typed).

    Returns
    -------
    DataFrame
        The keys, ``score``, ``at`` (the levels, where regressed at each), ``role``
        (``measure`` for the slope on the outcome, ``control`` for the model's terms), ``term``
        (for the slope, the ``metric`` key or else ``value``), ``level``, ``reference``,
        ``estimate``, ``ci_low``, ``ci_high``, ``F``, ``df1``, ``df2``, ``p``, ``q``,
        ``n_subjects``, ``p_bonferroni`` and ``q_bonferroni``. ``q`` corrects a score's slopes over
        the outcomes of a family and over those levels. With ``adjust_for``, ``adjusted_estimate``,
        ``adjusted_p`` and ``adjusted_q`` are those of the slope with that column in the model too.
    """
    keys = outcome_keys(table, keys)
    scales = list(widen(table, keys, model, [adjust_for] if adjust_for else []))
    return behavior_of_wide(scales, scores, keys, model, family, adjust_for)


def behavior_of_wide(
    scales: Sequence[Wide],
    scores: pd.DataFrame,
    keys: Sequence[str],
    model: ModelSettings,
    family: Sequence[str],
    adjust_for: str | None,
) -> pd.DataFrame:
    """Do as :func:`behavior_tests` does, on values that are laid out; ``keys`` has the bands."""
    parts = []
    for wide in scales:
        found = [
            tests
            for name, score in match_scores(wide.design, scores, model).items()
            for tests in _regress_score(wide, score.rename(name), model, adjust_for)
        ]
        if found:
            tests = pd.concat(found, ignore_index=True)
            slopes = tests[tests["role"] == "measure"]
            for kind in ("", "adjusted_") if adjust_for else ("",):
                tests[f"{kind}q"] = fdr_within(slopes, ["score", *family], f"{kind}p")
            parts.append(tests)
    return stack_scales(parts, [*keys, *_COLUMNS, *_ADJUSTED * bool(adjust_for)], len(scales))


def match_scores(design: pd.DataFrame, scores: pd.DataFrame, model: ModelSettings) -> pd.DataFrame:
    """Return the numeric scores of each row of a prepared design; NaN where it has none."""
    if SUBJECT not in scores:
        raise DesignError(f"The behaviour table has no column {SUBJECT!r}; add one.")
    factors = [name for name in within_factors(design, model.variables) if name in scores]
    on = [SUBJECT, *factors]
    index = scores[on].map(level_text)
    for name in factors:
        levels = list(design[name].cat.categories)
        index[name] = [match_level(text, levels) or text for text in index[name]]
    if index.duplicated().any():
        where = describe_row(index[index.duplicated()].iloc[0])
        raise DesignError(
            f"The behaviour table has several rows for {where}; keep one per subject, or one per "
            "subject and cell of the model."
        )
    labels = [SUBJECT, *model.columns, *CELL_FACTORS]
    numbers = _numeric(scores.drop(columns=labels, errors="ignore"))
    cells = pd.MultiIndex.from_frame(design[on].astype(object).map(level_text))
    matched = numbers.set_axis(pd.MultiIndex.from_frame(index)).reindex(cells)
    absent = matched.isna().all(axis=1).to_numpy()
    if absent.all():
        raise DesignError(
            f"No row of the behaviour table has a score for the study's {' and '.join(on)}, such "
            f"as {describe_row(design[on].iloc[0])}; spell them alike."
        )
    # A combination in which nobody has a score, such as rest, is no subject's gap.
    absent = (
        absent & ~pd.Series(absent).groupby(row_codes(design, factors)).transform("all").to_numpy()
    )
    if absent.any():
        warnings.warn(
            f"The behaviour table has no score for some or all cells of "
            f"{listing(design[SUBJECT][absent])}, which its regressions leave out.",
            SpnWarning,
            stacklevel=2,
        )
    return matched.reset_index(drop=True)


def _numeric(scores: pd.DataFrame) -> pd.DataFrame:
    numbers = {}
    for name, column in scores.items():
        parsed = pd.to_numeric(column, errors="coerce")
        words = column[parsed.isna() & column.notna()]
        if len(words) and parsed.notna().any():
            raise DesignError(
                f"Column {name!r} of the behaviour table mixes numbers with text "
                f"({listing(words)}); make every entry a number or n/a."
            )
        if parsed.notna().any():
            numbers[name] = column.astype(float)
    if not numbers:
        raise DesignError("The behaviour table has no numeric column outside the model; add one.")
    return pd.DataFrame(numbers)


def _regress_score(
    wide: Wide, score: pd.Series, model: ModelSettings, adjust_for: str | None
) -> Iterator[pd.DataFrame]:
    design = wide.design
    within = within_factors(design, model.variables)
    # A score repeated over a factor's levels is one observation, not several.
    apart = [
        name
        for name in within
        if score.groupby(row_codes(design, [SUBJECT, *(n for n in within if n != name)]))
        .nunique()
        .max()
        <= 1
    ]
    terms = tuple(term for term in model.parsed.terms if not set(term) & set(apart))
    for rows in positions_by_code(row_codes(design, apart)):
        if score.iloc[rows].isna().all():
            continue
        at = describe_row(design[apart].iloc[rows[0]]) or None
        found = []
        regress = _Regressor(design.iloc[rows], score.to_numpy()[rows], model)
        for column, outcome in enumerate(wide.outcomes.to_dict("records")):
            measure = np.asarray(wide.values[:, column : column + 1])[rows, 0]
            name = str(outcome.get("metric", "value"))
            known = np.isfinite(measure) & np.isfinite(regress.score)
            if len(np.unique(measure[known])) == 1:
                item = describe_row(wide.outcomes.iloc[column])
                warn(f"{item} is constant, so {score.name} is not regressed on it.")
                continue
            try:
                with caught_warnings() as caveats:
                    tests = regress(measure, known, terms)
            except DesignError as error:
                reason = str(error).replace(_MEASURE, name)
                warn(f"{score.name} is not regressed on {name}: {reason}")
                continue
            for caveat in caveats:
                warn(caveat.replace(_MEASURE, f"{score.name}'s slopes"))
            count = len(tests["term"])
            if adjust_for:
                tests |= {own: np.full(count, np.nan) for own in _ADJUSTED}
                known &= np.isfinite(design[adjust_for].to_numpy(dtype=float)[rows])
                # It cannot be fitted for the covariate itself, or for a measure collinear with it.
                with suppress(DesignError), caught_warnings():
                    beside = regress(measure, known, tuple(dict.fromkeys([*terms, (adjust_for,)])))
                    for own in ("estimate", "p"):
                        tests[f"adjusted_{own}"][-1] = beside[own][-1]
            tests["term"][-1], tests["outcome"] = name, np.full(count, column)
            found.append(tests | {"role": np.array([*["control"] * (count - 1), "measure"])})
        if found:
            joined = {own: np.concatenate([tests[own] for tests in found]) for own in found[0]}
            labels = wide.outcomes.iloc[joined.pop("outcome")].reset_index(drop=True)
            about = {"role": joined.pop("role"), "score": score.name}
            table = as_table(joined | {"at": np.full(len(labels), at, dtype=object)})
            yield pd.concat([labels, table.assign(**about)], axis=1)


class _Regressor:
    """Regress one score on one measure after another."""

    def __init__(self, cells: pd.DataFrame, score: np.ndarray, model: ModelSettings) -> None:
        self._cells, self.score, self._model = cells, score, model
        self._kept: tuple[bytes, pd.DataFrame, set[str]] | None = None

    def __call__(
        self, measure: np.ndarray, known: np.ndarray, terms: tuple[tuple[str, ...], ...]
    ) -> dict[str, np.ndarray]:
        """Return the columns of the tests on the ``known`` rows; the measure's is the last."""
        model = self._model
        if self._kept is None or self._kept[0] != known.tobytes():
            # A score may exist in some conditions or groups only.
            cells = self._cells[known]
            factors = factors_of(cells, model.variables)
            cells = cells.assign(**{n: cells[n].cat.remove_unused_categories() for n in factors})
            self._kept = known.tobytes(), cells, {n for n in factors if cells[n].nunique() == 1}
        _, cells, constant = self._kept
        cells[_MEASURE] = measure[known]
        terms = (*(term for term in terms if not constant.intersection(term)), (_MEASURE,))
        layout = checked_layout(cells, replace(model.parsed, terms=terms), model.covariance)
        tests, _ = fit_columns(self.score[known, None], layout, model.covariance, alpha=model.alpha)
        tests["ci_low"][:-1] = tests["ci_high"][:-1] = np.nan
        return tests | {"n_subjects": np.full(len(terms), len(layout.sizes))}
