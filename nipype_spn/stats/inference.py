"""Test a model on many outcomes, correct the tests, and check whether the findings hold."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nipype_spn.errors import DesignError, SpnWarning
from nipype_spn.settings.formula import Formula
from nipype_spn.settings.model import ModelSettings
from nipype_spn.stats.bootstrap import WildBootstrap, pooled_p
from nipype_spn.stats.columns import Values
from nipype_spn.stats.corrections import fdr
from nipype_spn.stats.draws import TIE, Draws, max_statistic
from nipype_spn.stats.engine import Results, checked_layout, fit_model
from nipype_spn.stats.error_models import error_model
from nipype_spn.stats.hypotheses import Contrast
from nipype_spn.stats.model_matrix import ModelMatrix, ModelTerm
from nipype_spn.stats.permutation import Permutations
from nipype_spn.stats.sides import one_sided
from nipype_spn.stats.tables import EFFECT_COLUMNS, contrast_table, fit_tables

MOTION = "mean_fd"
#: Columns that stand last in a table, in this order, wherever it has them.
LAST_COLUMNS = (
    *EFFECT_COLUMNS,
    "p_pooled",
    *(f"{kind}_{check}" for check in ("robust", "motion") for kind in ("p", "q", "p_fwe")),
    "alternative",
)
# With fewer outcomes, the false discovery rate does not reach into the far tail.
FEWEST_POOLED = 50
# A check resamples until 50 draws are expected beyond alpha.
_CHECKED_EXCEEDANCES = 50
# The bootstrap's cost grows with the square of a term's df, and a check must not outlast the run.
_MOST_CHECKED_DF = 8

#: (design rows, outcomes) values and a term's draws -> each outcome's family-wise p-value.
Statistic = Callable[[Values, Draws], np.ndarray]


def null_draws(layout: ModelMatrix, term: ModelTerm, model: ModelSettings, seed: int) -> Draws:
    """Resample a term as its error model needs: by wild bootstrap, or by permutation."""
    robust = error_model(layout, model.covariance).is_robust
    return (WildBootstrap if robust else Permutations)(layout, term, model, seed)


def check_permutations(layout: ModelMatrix, model: ModelSettings) -> None:
    """Raise :class:`DesignError` if a term has no valid scheme, or could never reach alpha."""
    if 1 / (model.n_permutations + 1) > model.alpha:
        raise DesignError(
            f"--n-permutations {model.n_permutations} cannot give a p-value as small as --alpha "
            f"{model.alpha:g}; use at least {int(np.ceil(1 / model.alpha)) - 1}."
        )
    for term in layout.terms:
        arrangements = null_draws(layout, term, model, seed=0).log_arrangements()
        if arrangements < -np.log(model.alpha) - TIE:
            raise DesignError(
                f"{term.name!r} has no valid permutation scheme: its {np.exp(arrangements):.0f} "
                f"arrangements cannot give a p-value of {model.alpha:g}; add subjects, or use "
                "--correction fdr."
            )


@dataclass(frozen=True)
class Outcomes:
    """Values to test, and how their tests are corrected.

    Attributes
    ----------
    values : (design rows, outcomes) array
    families : sequence of arrays, optional
        The outcomes that are corrected together; by default, all.
    seed : int
    statistic : callable, optional
        Gives ``p_fwe`` under a correction by resampling; with ``None`` there is no such column.
    bounded : bool
        As for :func:`~nipype_spn.stats.engine.fit_model`.
    """

    values: Values
    families: Sequence[np.ndarray] | None = None
    seed: int = 0
    statistic: Statistic | None = max_statistic
    bounded: bool = True

    def test(
        self,
        layout: ModelMatrix,
        model: ModelSettings,
        contrasts: Sequence[Contrast] = (),
        *,
        significant_only: bool = False,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the corrected tests of the terms, and of the follow-up contrasts.

        The tables are those of :func:`~nipype_spn.stats.tables.fit_tables` and
        :func:`~nipype_spn.stats.tables.contrast_table`, with ``q``; ``p_pooled`` under robust
        errors; and for terms ``p_fwe``.
        """
        tests, results = fit_tables(
            self.values,
            layout,
            model.covariance,
            contrasts,
            bounded=self.bounded,
            alpha=model.alpha,
            alternative=model.alternative,
        )
        corrected = self._false_discoveries(results, layout, model, contrasts)
        terms = len(layout.terms)
        tests = tests.assign(**{name: own[:terms].ravel() for name, own in corrected.items()})
        if self._resamples(model):
            tests["p_fwe"] = self._family_wise(results.p, layout, model, layout.terms).ravel()
        corrected = {name: own[terms:] for name, own in corrected.items()}
        listed = corrected["q"] <= model.alpha if significant_only else None
        return tests, contrast_table(results, contrasts, model.alpha, corrected, listed)

    def check(self, tests: pd.DataFrame, layout: ModelMatrix, model: ModelSettings) -> pd.DataFrame:
        """Add the terms' tests under robust errors, and with motion in the model.

        Each check gives ``p_<check>`` and ``q_<check>``, which are NaN where it cannot be fitted.
        Where ``p_fwe`` decides, terms with a finding and few df get ``p_fwe_<check>`` too.
        """
        tests, names = tests.copy(), [term.name for term in layout.terms]
        kinds = ["p", "q", *["p_fwe"] * self._resamples(model)]
        decided = (tests[kinds[-1]] <= model.alpha) & (tests["df1"] <= _MOST_CHECKED_DF)
        found = set(tests["term"][decided])
        draws = min(model.n_permutations, round(_CHECKED_EXCEEDANCES / model.alpha) - 1)
        for name, other, formula in _checks(layout, replace(model, n_permutations=draws)):
            tests[[f"{kind}_{name}" for kind in kinds]] = np.nan
            with (
                warnings.catch_warnings(action="ignore", category=SpnWarning),
                suppress(DesignError),
            ):
                own = checked_layout(layout.design, formula, other.covariance)
                own = replace(own, terms=own.terms[: len(names)])
                results = fit_model(
                    self.values,
                    own,
                    other.covariance,
                    bounded=self.bounded,
                    alternative=model.alternative,
                )
                tests[f"p_{name}"] = results.p.ravel()
                tests[f"q_{name}"] = self._false_discoveries(results, own, other)["q"].ravel()
                if "p_fwe" in kinds:
                    terms = [term for term in own.terms if term.name in found]
                    tests[f"p_fwe_{name}"] = self._family_wise(results.p, own, other, terms).ravel()
        return tests

    def _resamples(self, model: ModelSettings) -> bool:
        return self.statistic is not None and model.correction != "fdr"

    def _members(self) -> Sequence[np.ndarray | slice]:
        return [slice(None)] if self.families is None else self.families

    def _false_discoveries(
        self,
        results: Results,
        layout: ModelMatrix,
        model: ModelSettings,
        contrasts: Sequence[Contrast] = (),
    ) -> dict[str, np.ndarray]:
        """Return ``q``, and any ``p_pooled``, with a row for each term and then each contrast."""
        count = len(contrasts)
        p = np.vstack([results.p, results.contrast_p(count)])
        q, robust = np.empty(p.shape), error_model(layout, model.covariance).is_robust
        for family in self._members():
            if robust and p[:, family].shape[1] >= FEWEST_POOLED:
                unit = np.eye(layout.matrix.shape[1])
                hypotheses = [unit[term.columns] for term in layout.terms]
                hypotheses += [contrast.weights[None] for contrast in contrasts]
                t = results.estimate[:count, family] / results.se[:count, family]
                f = np.vstack([results.f[:, family], t**2])
                df2 = np.vstack([results.df2[:, family], results.df[:count, family]])
                pooled = pooled_p(self.values[:, family], layout, hypotheses, f, df2, self.seed)
                terms = len(layout.terms)
                pooled[:terms] = one_sided(pooled[:terms], results.agrees[:, family])
                p[:, family] = np.maximum(p[:, family], pooled)
            q[:, family] = [fdr(row) for row in p[:, family]]
        return {"q": q, "p_pooled": p} if robust else {"q": q}

    def _family_wise(
        self, p: np.ndarray, layout: ModelMatrix, model: ModelSettings, terms: Sequence[ModelTerm]
    ) -> np.ndarray:
        assert self.statistic is not None
        p_fwe = np.full(p.shape, np.nan)
        for term in terms:
            draws = null_draws(layout, term, model, self.seed)
            for family in self._members():
                p_fwe[layout.terms.index(term), family] = self.statistic(
                    self.values[:, family], draws
                )
        return np.where(np.isnan(p), np.nan, p_fwe)


def new_columns_last(table: pd.DataFrame) -> pd.DataFrame:
    """Move the effect sizes and the checks to the end of a table, after any other column."""
    # Only a table of terms has its estimates' intervals among these columns.
    of_terms = "effect_size" in table and "se" not in table
    last = [n for n in LAST_COLUMNS if n in table and (of_terms or not n.startswith("ci_"))]
    return table[[*table.columns.drop(last), *last]]


def _checks(
    layout: ModelMatrix, model: ModelSettings
) -> Iterator[tuple[str, ModelSettings, Formula]]:
    if not error_model(layout, model.covariance).is_robust:
        yield "robust", replace(model, covariance="robust"), layout.formula
    if MOTION in layout.design and MOTION not in layout.formula.variables:
        motion = layout.design[MOTION].to_numpy(dtype=float)
        if np.isfinite(motion).all() and np.ptp(motion) > 0:
            yield "motion", model, layout.formula.plus(MOTION)
