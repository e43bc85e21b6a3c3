"""Run the tests at matched strength on a study's cells, in jobs that can be spread."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nipype_spn.analyses.cost import tables
from nipype_spn.analyses.cost.matched import CellMatcher, MatchedCell, matched_tables
from nipype_spn.analyses.cost.matched_behavior import matched_score_tests, plan_score_matching
from nipype_spn.analyses.cost.matching import FEWEST_REGIONS, SCOPE, Matching, Recipe, plan_matching
from nipype_spn.analyses.measures.tables import BEHAVIOR_TESTS
from nipype_spn.analyses.registry import Job
from nipype_spn.errors import DesignError, InputError, warn
from nipype_spn.outputs.collection import Outputs
from nipype_spn.settings import Settings
from nipype_spn.stats.behavior import match_scores
from nipype_spn.stats.design import prepare_design
from nipype_spn.stats.long_tables import describe_row
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.stats.threads import spread
from nipype_spn.study.connectomes import Connectomes
from nipype_spn.study.edges import Rows, take_rows


class MatchedStudy:
    """The matched tests of cells that are on common regions."""

    def __init__(self, cells: Connectomes, settings: Settings, max_edges: int) -> None:
        self.cells, self.model, regions = cells, settings.model, len(cells.regions)
        series = cells._series and cells._series.at_regions(slice(None))
        self.estimator = series.estimator if series else "pearson"
        self.arrays: Any = series.arrays if series else ()
        self.setup = regions, settings.cost, settings.random.seed, max_edges, self.estimator
        self.matcher = CellMatcher(*self.setup)
        self.has_work = bool(series and self.matcher.has_work and regions >= FEWEST_REGIONS)

    def jobs(self, size: int) -> Iterator[Job]:
        """Yield the plan, and then the weakening and measuring of ``size`` cells at a time."""
        if not self.has_work:
            return
        plan, known = self._plan()
        reason = "none of its runs has stored series of all the regions"
        plan.exclusions.extend(
            ("cell", self._label(row), SCOPE, reason) for row in np.flatnonzero(~known).tolist()
        )
        yield partial(list, [plan, known])
        rows = list(plan.recipes)
        for batch in (rows[start : start + size] for start in range(0, len(rows), size)):
            yield self._job(plan, batch)

    def _plan(self) -> tuple[Matching, np.ndarray]:
        """Plan the cells that have series, and mark them."""
        arguments, plan = (self.arrays, self.cells.design, self.model, self.estimator), None
        # Mostly every cell has them, which spares a pass; planning stops at one that has none.
        with suppress(InputError, DesignError):
            plan = plan_matching(*arguments)
        planned = plan.recipes if plan else {}
        rows = range(len(self.cells))
        known = np.array([row in planned or len(self.arrays[row]) > 0 for row in rows])
        if plan and known.all():
            return plan, known
        if not known.any():
            return Matching(self.cells.design, self.model, {}, []), known
        return plan_matching(*arguments, np.flatnonzero(known)), known

    def _job(self, plan: Matching, rows: Sequence[int]) -> Job:
        recipes = [plan.recipes[row] for row in rows]
        return partial(_match_all, self.setup, take_rows(self.arrays, rows), recipes)

    def analyze(
        self,
        done: Sequence[Any],
        metrics: np.ndarray,
        outcomes: pd.DataFrame,
        scores: pd.DataFrame | None,
        out: Outputs,
    ) -> None:
        """Add the tests to ``out``, from what the jobs gave and (cells, outcomes) ``metrics``."""
        if not done:
            return
        plan, known, *matched = done
        measured = self.matcher.measured_in(metrics, outcomes)
        self._record(plan, out)
        if known.any() and not known.all():
            warn(
                f"The {SCOPE} leave out {(~known).sum()} of {len(known)} cells, which have no "
                "stored series of all the regions; if version 0.1.0 made their outputs, run the "
                "participant level again."
            )
        if plan.recipes:
            found = matched_tables(plan, _paired(plan, measured, matched), self.matcher)
            out.table(tables.MATCHED_TESTS, found.tests, MatchedDraws=self.setup[1].matched_draws)
            out.table(tables.MATCHED_VALUES, found.values)
        if scores is not None and self.estimator != "partial":
            self._test_scores(scores, measured, known, out)

    def _test_scores(
        self, scores: pd.DataFrame, measured: np.ndarray, known: np.ndarray, out: Outputs
    ) -> None:
        """Match along each score that seems to follow topology; no other could give a finding."""
        tests, design = out.get(BEHAVIOR_TESTS), prepare_design(self.cells.design, self.model)
        if tests is None:
            return
        of_topology = tests["term"].isin(self.matcher.plan.labels()["metric"])
        promising = tests["score"][of_topology & (tests["q"] <= self.model.alpha)].unique()
        values, parts = match_scores(design, scores, self.model), []
        for name in promising if known.any() else ():
            score = values[name].where(known)
            plan = plan_score_matching(self.arrays, design, self.model, score, self.estimator)
            cells = _paired(plan, measured, self._job(plan, list(plan.recipes))())
            parts.append(matched_score_tests(plan, cells, self.matcher, name))
            self._record(plan, out)
        if parts:
            out.table(tables.MATCHED_BEHAVIOR_TESTS, pd.concat(parts, ignore_index=True))

    def _label(self, row: int) -> str:
        return describe_row(
            self.cells.design.filter([SUBJECT, *self.model.variables, "scale"]).iloc[row]
        )

    def _record(self, plan: Matching, out: Outputs) -> None:
        out.exclude(plan.exclusions, "matched")
        for kind, item, scope, reason in plan.exclusions:
            if kind != "cell":
                warn(f"The {scope} leave out {item}: {reason}")


def _match_all(setup: tuple, arrays: Rows, recipes: Sequence[Recipe]) -> list[np.ndarray]:
    matcher = CellMatcher(*setup)
    cells = ((arrays[row], recipe) for row, recipe in enumerate(recipes))
    return list(spread(lambda cell: matcher.matched(*cell), cells))


def _paired(
    plan: Matching, measured: np.ndarray, matched: Sequence[np.ndarray]
) -> dict[int, MatchedCell]:
    pairs = zip(plan.recipes, matched, strict=True)
    return {row: MatchedCell(measured[row], own) for row, own in pairs}
