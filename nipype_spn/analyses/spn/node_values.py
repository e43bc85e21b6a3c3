"""Match a long table of regions' measures to the cells of a design, a part at a time."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from nipype_spn.errors import DesignError, InputError
from nipype_spn.settings.model import ModelSettings
from nipype_spn.stats.design import cell_keys, prepare_design
from nipype_spn.stats.inference import MOTION
from nipype_spn.stats.levels import level_text, match_level
from nipype_spn.stats.long_tables import Wide
from nipype_spn.stats.model_matrix import SUBJECT, factors_of
from nipype_spn.stats.pooling import row_codes, volumes_of

_OUTCOME = ["node", "metric"]


def at_scale(
    parts: Iterable[pd.DataFrame], design: pd.DataFrame, scales: int
) -> Iterator[pd.DataFrame]:
    """Keep the rows of the one scale that ``design`` describes."""
    for part in parts:
        if "scale" in part and "scale" in design:
            part = part[part["scale"].astype(float) == design["scale"].iloc[0]]
        elif scales > 1:
            raise InputError("The table of regions' measures needs a scale column; add one.")
        if len(part):
            yield part


def by_cell(
    parts: Iterable[pd.DataFrame], design: pd.DataFrame, model: ModelSettings
) -> Wide | None:
    """Average each measure's runs in each of the design's rows; ``None`` if there is no part."""
    motion = [MOTION] if MOTION in design else []
    cells = design[list(dict.fromkeys([SUBJECT, *model.columns, *motion]))].reset_index(drop=True)
    totals, weights, given = np.zeros((len(cells), 0)), np.zeros((len(cells), 0)), False
    # Cells and outcomes are numbered as they first appear.
    places: dict[int, int] = {}
    outcomes: dict[tuple[str, ...], int] = {}
    for part in parts:
        given, rows = True, _rows_of(part, cells, model)
        kept = (rows >= 0) & part[_OUTCOME].notna().all(axis=1).to_numpy()
        part, (row_code, distinct) = part[kept], pd.factorize(rows[kept])
        code = row_codes(part, _OUTCOME)
        named = part[_OUTCOME].iloc[np.unique(code, return_index=True)[1]].to_numpy().tolist()
        at = (
            np.array([places.setdefault(own, len(places)) for own in distinct], int)[row_code],
            np.array([outcomes.setdefault(tuple(own), len(outcomes)) for own in named], int)[code],
        )
        if new := len(outcomes) - totals.shape[1]:
            totals, weights = (np.pad(own, ((0, 0), (0, new))) for own in (totals, weights))
        values = part["value"].to_numpy(dtype=float)
        weight = np.nan_to_num(volumes_of(part)) * ~np.isnan(values)
        np.add.at(totals, at, np.where(weight > 0, values, 0) * weight)
        np.add.at(weights, at, weight)
    if not given:
        return None
    if not places:
        raise DesignError("No row of the node table matches a subject and cell of the design.")
    with np.errstate(invalid="ignore"):
        totals /= weights
    cells = prepare_design(cells.iloc[list(places)].reset_index(drop=True), model)
    return Wide(totals[: len(places)], cells, pd.DataFrame(list(outcomes), columns=_OUTCOME))


def _rows_of(table: pd.DataFrame, cells: pd.DataFrame, model: ModelSettings) -> np.ndarray:
    """Return the cell of each row of ``table``, or -1."""
    factors = factors_of(cells, model.variables)
    shared = [name for name in cell_keys(cells, model)[1:] if name in table]
    code = row_codes(table, [SUBJECT, *shared])
    keys = table[[SUBJECT, *shared]].iloc[np.unique(code, return_index=True)[1]]
    keys = keys.astype({SUBJECT: str})
    for name in shared:
        if name in factors:
            levels = list(cells[name].cat.categories)
            spelled = {v: match_level(level_text(v), levels) for v in keys[name].dropna().unique()}
            keys[name] = keys[name].map(spelled)
        else:
            keys[name] = keys[name].astype(float)
    index = pd.MultiIndex.from_frame(cells[[SUBJECT, *shared]].astype(object))
    if not index.is_unique:
        raise DesignError(
            "The node table cannot be matched to the design's cells; give it a column for each "
            "within factor."
        )
    return index.get_indexer(pd.MultiIndex.from_frame(keys.astype(object)))[code]
