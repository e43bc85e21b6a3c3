"""Join what is known of subjects to a design, and leave out those of whom too little is known."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from nipype_spn.errors import DesignError, InputError, warn
from nipype_spn.outputs.kinds import ALL_ANALYSES, Exclusion
from nipype_spn.outputs.text import in_order
from nipype_spn.readers.tables.codes import blank_missing, without_codes
from nipype_spn.readers.tables.tables import level_key, unify_levels
from nipype_spn.settings import Settings
from nipype_spn.settings.model import CELL_FACTORS
from nipype_spn.stats.levels import level_text, match_level
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.stats.pooling import row_codes
from nipype_spn.study.subject_tables import SubjectTables
from nipype_spn.study.tables import RUN

#: The column that says why a row lacks a value, until :func:`without_gaps` has seen it.
_WHY = "`why`"
_MOST_LEFT_OUT = 0.25
_NEEDED = " for it, which the model needs"
_LEAVE_OUT = "or leave them out with --exclude-participant"


def with_all_columns(design: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Add every column of a table of participants; one that the design has gets a suffix."""
    table, on = SubjectTables(path).rows_for(design, path)
    rowless = ~_has_row(design, table, on)
    if rowless.any():
        gap = f"has no row for {_named(design[rowless], on)}"
        if _too_many(design, rowless):
            raise InputError(f"{gap}; add them, {_LEAVE_OUT}.", path)
        warn(f"{path}: {gap}, whom a model with any of its columns leaves out.")
    suffixed = {name: f"{name}_participant" for name in design}
    return design.join(table.set_index(on).rename(columns=suffixed), on=on)


def with_model_columns(
    design: pd.DataFrame, tables: SubjectTables, settings: Settings
) -> pd.DataFrame:
    """Add each column of the model that a design lacks; :func:`without_gaps` comes next."""
    needed = [name for name in settings.model.columns if name not in design]
    if settings.inputs.participants_file is not None:
        _require_agreement(design, tables, settings)
    if not needed:
        return design
    joined, why = design, pd.Series(None, design.index, dtype=object)
    for path, names in tables.sources(needed, list(design[SUBJECT].unique())).items():
        table, on = tables.rows_for(design, path, names)
        table = without_codes(table, names, names, SUBJECT, path, settings.inputs.missing_values)
        table = table[on].assign(**{name: unify_levels(table[name]) for name in names})
        joined = joined.join(table.set_index(on), on=on)
        why = why.mask(why.isna() & ~_has_row(design, table, on), f"{path}: has no row")
        for name in names:
            why = why.mask(why.isna() & joined[name].isna(), f"{path}: has no {name}")
    return joined.assign(**{_WHY: why})


def without_gaps(
    rows: pd.DataFrame, settings: Settings, keys: Sequence[str] = (), averaged: Sequence[str] = ()
) -> tuple[pd.DataFrame, list[Exclusion]]:
    """Leave out the rows that lack a value of the model, unless they are over a quarter.

    One value of an ``averaged`` column does for all the rows that agree on ``keys``.
    """
    why = rows.reindex(columns=[_WHY])[_WHY].astype(object)
    rows, lacking = rows.drop(columns=_WHY, errors="ignore"), pd.Series(False, rows.index)
    for name in settings.model.columns:
        if name in rows and name not in CELL_FACTORS:
            gaps = rows[name].isna()
            if name in averaged:
                gaps = gaps.groupby(row_codes(rows, keys)).transform("all")
            why, lacking = why.mask(gaps & why.isna(), f"There is no {name}"), lacking | gaps
    if not lacking.any():
        return rows, []
    lost, why = rows[lacking], why[lacking]
    gaps = "; ".join(f"{own} for {_named(lost[why == own], [SUBJECT])}" for own in why.unique())
    if _too_many(rows, lacking):
        remedy = "add their confounds" if "There is no mean_fd" in gaps else "fill that in"
        raise DesignError(
            f"{gaps}. That is over a quarter of the {rows[SUBJECT].nunique()} subjects; {remedy}, "
            f"{_LEAVE_OUT}."
        )
    warn(f"{gaps}. What lacks a value of the model is left out.")
    remaining, exclusions = set(rows[SUBJECT][~lacking]), []
    for (_, row), own in zip(lost.iterrows(), why, strict=True):
        path, _, reason = own.replace("There is", "there is", 1).rpartition(": ")
        kind, item = "subject", row[SUBJECT]
        if item in remaining:
            levels = row.reindex(CELL_FACTORS if RUN not in row else ["condition"]).dropna()
            kind = "run" if RUN in row and levels.empty else "cell"
            item = ", ".join([row.get(RUN, item), *map("{} {}".format, levels.index, levels)])
        exclusions.append(
            (kind, item, ALL_ANALYSES, f"{Path(path).name} {reason}{_NEEDED}".strip())
        )
    return rows[~lacking], list(dict.fromkeys(exclusions))


def is_gap(exclusion: Exclusion) -> bool:
    """Tell whether :func:`without_gaps` made a record."""
    return exclusion[3].endswith(_NEEDED)


def _too_many(rows: pd.DataFrame, lost: pd.Series) -> bool:
    """Weigh a loss in subjects, of whom one who loses a visit of two counts as a half."""
    return bool(lost.groupby(rows[SUBJECT], observed=True).mean().mean() > _MOST_LEFT_OUT + 1e-9)


def _has_row(design: pd.DataFrame, table: pd.DataFrame, on: list[str]) -> pd.Series:
    return design[on].join(table[on].set_index(on).assign(found=True), on=on)["found"].notna()


def _named(rows: pd.DataFrame, columns: list[str]) -> str:
    return in_order({" ".join(map(str, row)) for row in rows[columns].to_numpy()})


def _require_agreement(design: pd.DataFrame, tables: SubjectTables, settings: Settings) -> None:
    """Refuse a participants table that contradicts the manifest in a column of the model."""
    names = [name for name in settings.model.columns if name in design]
    names = [name for name in names if name not in (*CELL_FACTORS, "mean_fd", "volumes")]
    if not names or (path := tables.participants) is None:
        return
    table = tables.read(path, list(design[SUBJECT].unique()), (), [*CELL_FACTORS, *names])
    table = blank_missing(table, settings.inputs.missing_values)
    table = table.drop_duplicates(SUBJECT, keep=False).set_index(SUBJECT)
    for name in (name for name in names if name in table):
        ours = design[name].astype(object).map(level_text, na_action="ignore")
        both = unify_levels(pd.concat([ours, design[SUBJECT].map(table[name])]).rename(name))
        rows = zip(design[SUBJECT], both.iloc[: len(ours)], both.iloc[len(ours) :], strict=True)
        if differing := {
            subject
            for subject, own, theirs in rows
            if pd.notna([own, theirs]).all()
            and not match_level(level_key(theirs), [level_key(own)])
        }:
            raise InputError(
                f"gives another {name} than the manifest for {in_order(differing)}; correct one, "
                "or remove the column from one.",
                path,
            )
