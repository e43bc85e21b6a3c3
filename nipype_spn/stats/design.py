"""Type a design table's columns, and check that its model can be fitted."""

import warnings

import numpy as np
import pandas as pd

from nipype_spn.errors import DesignError, SpnWarning
from nipype_spn.settings.model import CELL_FACTORS, ModelSettings
from nipype_spn.stats.error_models import error_model
from nipype_spn.stats.hypotheses import follow_ups
from nipype_spn.stats.inference import check_permutations
from nipype_spn.stats.levels import level_text, listing, natural_order, require_level
from nipype_spn.stats.model_matrix import SUBJECT, ModelMatrix, build_model_matrix, factors_of
from nipype_spn.stats.pooling import pool_design, row_codes
from nipype_spn.stats.sides import check_alternative

BAND_COLUMNS = ("scale", "low_hz", "high_hz")
#: Bands whose edges lie this close count as one, as at TRs of 2.0 and 2.08 s.
BAND_TOLERANCE = 0.05

_MEASURES = ("volumes", "mean_fd", *BAND_COLUMNS)
_MOST_CODES = 6
# A factor becomes a column of the results, beside these.
_RESULT_COLUMNS = frozenset(
    {"value", "metric", "node", "node_a", "node_b", "z", "p", "q", "included", *BAND_COLUMNS}
)


def prepare_design(table: pd.DataFrame, model: ModelSettings) -> pd.DataFrame:
    """Give the model's columns their types; a prepared table comes back the same.

    Parameters
    ----------
    table : DataFrame
        ``participant_id`` and the model's columns, as text or already typed.
    model : ModelSettings

    Returns
    -------
    DataFrame
        The same rows and columns. Factors are categorical, with the reference level first and the
        others in natural order. Covariates are floats, and ``volumes``, ``mean_fd``, ``scale``,
        ``low_hz`` and ``high_hz`` are numbers.

    Examples
    --------
    >>> table = pd.DataFrame({"participant_id": ["a", "b"], "site": ["10", "2"]})
    >>> list(prepare_design(table, ModelSettings(between=("site",)))["site"].cat.categories)
    ['2', '10']
    """
    for name in (SUBJECT, *model.columns):
        if name not in table:
            raise DesignError(
                f"The model needs a column {name!r}, which the design lacks; its columns are "
                f"{listing([own for own in table if not str(own).startswith('`')], 20)}."
            )
    if table[SUBJECT].isna().any():
        raise DesignError(f"Column {SUBJECT!r} has an empty entry; name every row's subject.")
    design = table.copy()
    for name in _MEASURES:
        if name in design and name not in model.variables:
            design[name] = _measure(design[name])
    for name in model.columns:
        column = design[name]
        if column.isna().any():
            raise DesignError(
                f"Column {name!r} has no value for {listing(design[SUBJECT][column.isna()])}; "
                "fill it in, or leave them out with --exclude-participant."
            )
        if name not in model.variables:
            design[name] = column.astype(object).map(
                {own: level_text(own) for own in column.unique()}
            )
        elif name in model.parsed.factors or name in CELL_FACTORS or not _is_numeric(column):
            design[name] = _factor(column, model.reference_levels.get(name))
        else:
            design[name] = _covariate(column)
    _require_one_band(design)
    if model.parsed.cluster:
        _require_nesting(design, model.parsed.cluster)
    return design


def cell_keys(design: pd.DataFrame, model: ModelSettings) -> list[str]:
    """Name the columns that make a cell: rows that agree on them are runs to pool."""
    factors = factors_of(design, model.variables)
    named = [name for name in model.variables if name in factors or name not in model.averaged]
    return [SUBJECT, *named, *(["scale"] if "scale" in design else [])]


def pool_cells(design: pd.DataFrame, model: ModelSettings) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Merge a prepared design's runs into cells; return the cells and the rows of each."""
    keys = cell_keys(design, model)
    codes = row_codes(design, keys)
    for name in CELL_FACTORS:
        unmodelled = name != "run" and name in design and name not in keys
        if unmodelled and (design[name].groupby(codes).nunique() > 1).any():
            raise DesignError(
                f"Column {name!r} varies within a subject ({listing(design[name].dropna())}) but "
                f"is not in the model; add it (--within {name}), or keep one of its levels."
            )
    return pool_design(design, keys)


def split_scales(table: pd.DataFrame) -> list[np.ndarray]:
    """List the row positions of each scale, finest first; all rows where there is no scale."""
    if "scale" not in table:
        return [np.arange(len(table))]
    codes, scales = pd.factorize(table["scale"], sort=True, use_na_sentinel=False)
    return [np.flatnonzero(codes == code) for code in range(len(scales))]


def check_design(design: pd.DataFrame, model: ModelSettings) -> str:
    """Raise :class:`DesignError` if the model cannot be fitted; otherwise describe it in a line.

    ``design`` is text or prepared, and may hold several scales and several runs of a cell.
    """
    cells, _ = pool_cells(prepare_design(design, model), model)
    factors = factors_of(cells, model.variables)
    for flag, names in (("--reference", model.reference_levels), ("--trend", model.trend_levels)):
        for name in names:
            if name not in factors:
                raise DesignError(
                    f"{flag} names {name!r}, which is not a factor of the model; add it with "
                    f"--within or --between, or leave out {flag}."
                )
    for name in _RESULT_COLUMNS.intersection(model.columns):
        raise DesignError(f"{name!r} is a column of the results; rename it in the design.")
    subjects = cells[SUBJECT].nunique()
    counted = f"{subjects} subject{'s' * (subjects != 1)}"
    if not model.variables:
        return f"no terms, so networks are described and not tested; {counted}"
    _check_roles(cells, model)
    for rows in split_scales(cells):
        layout = build_model_matrix(cells.iloc[rows], model.parsed)
        errors = error_model(layout, model.covariance)
        errors.check(layout)
        if not errors.is_robust:
            _warn_of_replicates(layout)
        follow_ups(layout, model)
        check_alternative(layout, model.alternative)
        if model.correction != "fdr":
            check_permutations(layout, model)
    references = [f"{name}={cells[name].cat.categories[0]}" for name in factors]
    parts = [
        " + ".join(term.name for term in layout.terms),
        errors.describe(layout),
        *(["reference " + ", ".join(references)] if references else []),
        counted,
    ]
    return "; ".join(parts)


def _require_nesting(design: pd.DataFrame, cluster: str) -> None:
    split = design.groupby(SUBJECT, observed=True)[cluster].nunique() > 1
    if split.any():
        raise DesignError(
            f"Column {cluster!r} varies within {listing(split.index[split])}, but each subject "
            "must lie in one cluster; mend it, or make it a factor of the model and use "
            "--covariance robust."
        )


def _require_one_band(design: pd.DataFrame) -> None:
    for rows in split_scales(design) if "low_hz" in design else ():
        low = design["low_hz"].iloc[rows]
        if low.max() > low.min() * (1 + BAND_TOLERANCE) ** 2:
            raise DesignError(
                f"Rows of one scale have bands from {low.min():.3g} Hz and from {low.max():.3g} "
                "Hz, as their TRs differ; compare them in one band, as --band-pass does."
            )


def _warn_of_replicates(layout: ModelMatrix) -> None:
    if layout.within and layout.has_replicates():
        warnings.warn(
            f"Runs of one cell differ in {listing(layout.cell_covariates)}, so each is a row of "
            f"its own. If subjects differ in the effect of {listing(layout.within)}, its test "
            "then finds too much; --within with --covariates averages such runs.",
            SpnWarning,
            stacklevel=3,
        )


def _check_roles(cells: pd.DataFrame, model: ModelSettings) -> None:
    for name in (*model.within, *model.between):
        varies = cells.groupby(SUBJECT, observed=True)[name].nunique() > 1
        if name in model.between and varies.any():
            raise DesignError(
                f"Column {name!r} varies within {listing(varies.index[varies])}, so it is not a "
                f"between factor; mend it, or use --within {name}."
            )
        if name in model.within and not varies.any() and cells[name].nunique() > 1:
            raise DesignError(
                f"No subject has two levels of {name!r}, so it is not a within factor; "
                f"use --between {name}."
            )


def _is_numeric(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "b":
        return False
    if column.dtype.kind in "fiu":
        return True
    distinct = pd.Series(column.unique())
    words = distinct[pd.to_numeric(distinct, errors="coerce").isna()]
    if 0 < len(words) < len(distinct) / 2:
        raise DesignError(
            f"Column {column.name!r} mixes numbers with text ({listing(words)}); make every entry "
            f"a number, or write C({column.name}) in --formula if it is a factor."
        )
    return words.empty


def _factor(column: pd.Series, reference: str | None) -> pd.Categorical:
    codes, distinct = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    names = [level_text(value) for value in distinct]
    levels = list(dict.fromkeys(names))
    if not isinstance(column.dtype, pd.CategoricalDtype):
        levels = natural_order(levels)
    if reference is not None:
        first = require_level(reference, levels, str(column.name), "--reference")
        levels.sort(key=lambda level: level != first)
    return pd.Categorical.from_codes(
        np.array([levels.index(name) for name in names], dtype=int)[codes], levels
    )


def _covariate(column: pd.Series) -> pd.Series:
    numbers = column.astype(float)
    if not np.isfinite(numbers).all():
        raise DesignError(f"Column {column.name!r} has a value that is not finite; mend it.")
    distinct = np.unique(numbers)
    if 2 < len(distinct) <= min(_MOST_CODES, len(numbers) / 3) and not (distinct % 1).any():
        warnings.warn(
            f"Column {column.name!r} has only the values {listing(distinct.astype(int), 6)} and "
            "is fitted as a slope; if they are codes, name it in --between, or write "
            f"C({column.name}) in --formula.",
            SpnWarning,
            stacklevel=3,
        )
    return numbers


def _measure(column: pd.Series) -> pd.Series:
    try:
        numbers = column.astype(float)
    except ValueError as error:
        raise DesignError(f"Column {column.name!r} must hold numbers ({error}).") from error
    if column.name == "volumes" and not (np.isfinite(numbers) & (numbers > 0)).all():
        raise DesignError("Column 'volumes' must be above 0 in every row; mend it or remove it.")
    if column.name == "scale" and (numbers.dropna() % 1 != 0).any():
        raise DesignError("Column 'scale' must hold whole numbers; mend it or remove it.")
    whole = column.name in ("volumes", "scale") and (numbers % 1 == 0).all()
    return numbers.astype(int) if whole else numbers
