"""Compare each level of a within-subject factor with its reference, on a long table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nipype_spn.errors import DesignError
from nipype_spn.settings.model import ModelSettings
from nipype_spn.stats.columns import Values
from nipype_spn.stats.corrections import fdr_within
from nipype_spn.stats.design import split_scales
from nipype_spn.stats.long_tables import outcome_keys, stack_scales, widen
from nipype_spn.stats.model_matrix import SUBJECT, factors_of
from nipype_spn.stats.paired import clusters_of, paired_permutation_test
from nipype_spn.stats.pooling import row_codes

CHANGE_COLUMNS = ["term", "level", "reference"]


@dataclass(frozen=True)
class Change:
    """A level of a within-subject factor, and that factor's reference."""

    term: str
    level: str
    reference: str

    @property
    def labels(self) -> dict[str, Any]:
        """The columns that name it in a table."""
        return dict(zip(CHANGE_COLUMNS, (self.term, self.level, self.reference), strict=True))

    def sides(self, values: Values, design: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return each subject's (cells, outcomes) ``values`` at the reference and at the level.

        Both are means over the other within-subject factors, on the cells that the subject has
        at both levels. A subject with no such pair has no row.
        """
        others = [name for name in within_factors(design, design.columns) if name != self.term]
        pairs = [design[SUBJECT], row_codes(design, others)]
        cells = pd.DataFrame(np.asarray(values), pd.MultiIndex.from_arrays(pairs))
        before, after = (
            cells[(design[self.term] == level).to_numpy()].groupby(level=[0, 1]).mean()
            for level in (self.reference, self.level)
        )
        before, after = before.align(after, join="inner")
        both = before.notna() & after.notna()
        return before[both].groupby(level=0).mean(), after[both].groupby(level=0).mean()


def within_factors(design: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Return those of a prepared design's factors that vary within some subject."""
    by_subject = design.groupby(SUBJECT, observed=True)
    factors = [name for name in factors_of(design, names) if name != SUBJECT]
    return [name for name in factors if (by_subject[name].nunique() > 1).any()]


def changes_of(design: pd.DataFrame, model: ModelSettings) -> Iterator[Change]:
    """Yield every other level of every within-subject factor of a prepared design."""
    for name in within_factors(design, model.variables):
        reference, *levels = design[name].cat.categories
        yield from (Change(name, level, reference) for level in levels)


def partition_rows(design: pd.DataFrame, model: ModelSettings, cells: str) -> np.ndarray:
    """Mark the rows that modules come from: ``"all"``, or those of the reference condition.

    There every within-subject factor is at its reference level, in any group.
    """
    picked = np.ones(len(design), dtype=bool)
    factors = within_factors(design, model.variables) if cells == "reference" else []
    for name in factors:
        picked &= design[name].cat.codes.to_numpy() == 0
    if not all(picked[rows].any() for rows in split_scales(design)):
        levels = ", ".join(f"{name}={design[name].cat.categories[0]}" for name in factors)
        raise DesignError(
            f"No subject has a cell with {levels} at every scale, and the modules come from it; "
            "change --reference, or use --partition-cells all."
        )
    return picked


def paired_tests(
    table: pd.DataFrame, *, keys: Sequence[str], model: ModelSettings, seed: int
) -> pd.DataFrame:
    """Run the paired permutation test on each outcome and change of a long table.

    The arguments are those of :func:`~nipype_spn.stats.long_tables.infer_long`. ``q`` corrects
    over the outcomes and levels of a term and scale.
    The subjects of a cluster change sign together.
    """
    keys = outcome_keys(table, keys)
    parts = []
    for wide in widen(table, keys, model):
        found = []
        for change in changes_of(wide.design, model):
            before, after = change.sides(wide.values, wide.design)
            tests = paired_permutation_test(
                (after - before).to_numpy(),
                n_permutations=model.n_permutations,
                seed=seed,
                clusters=clusters_of(after.index, wide.design, model.parsed.cluster),
            )
            found.append(wide.outcomes.assign(**change.labels).join(tests))
        if found:
            parts.append(with_fdr(pd.concat(found, ignore_index=True), "term"))
    columns = [*keys, *CHANGE_COLUMNS, "n_subjects", "estimate", "p", "q", "p_fwe"]
    return stack_scales(parts, columns, len(split_scales(table)))


def with_fdr(tests: pd.DataFrame, family: str) -> pd.DataFrame:
    """Add ``q``, adjusted among the rows that agree on the column ``family``."""
    return tests.assign(q=fdr_within(tests, [family]))
