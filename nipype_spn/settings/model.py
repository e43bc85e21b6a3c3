"""Options of the group model and its inference."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from nipype_spn.settings._section import Section, option


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Section):
    """The fixed effects, and how their tests are corrected."""

    title = "Model and inference"

    within: tuple[str, ...] = option(
        (),
        "Within-subject factors: condition, session, task, run or acquisition.",
        metavar="FACTOR",
    )
    between: tuple[str, ...] = option((), "Between-subject factors.", metavar="FACTOR")
    covariates: tuple[str, ...] = option(
        (), "Columns of the participants table, or mean_fd for a cell's motion.", metavar="COLUMN"
    )
    formula: str | None = option(None, "The fixed effects, such as 'group * condition + age'.")
    reference: tuple[str, ...] = option(
        (), "Reference levels (default: the first in natural order).", metavar="FACTOR=LEVEL"
    )
    correction: Literal["fdr", "maxstat", "nbs"] = option("fdr", "Correction across edges.")
    alpha: float = option(0.05, "Significance level after correction.", low=1e-12, high=0.5)
    n_permutations: int = option(5000, "Permutations of each permutation test.", metavar="N", low=1)


@dataclass(frozen=True, kw_only=True)
class BehaviorSettings(Section):
    """Behaviour to regress on the network metrics."""

    title = "Behaviour"

    behavior: Path | None = option(
        None, "Table of scores, per subject or per subject and cell.", metavar="FILE"
    )
