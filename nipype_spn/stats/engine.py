"""Fit one model to every outcome, under the error model that suits the design."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr

from nipype_spn.settings.formula import Formula
from nipype_spn.settings.model import Alternative, Covariance
from nipype_spn.stats.columns import Values, as_index
from nipype_spn.stats.error_models import error_model
from nipype_spn.stats.fits import centered_block
from nipype_spn.stats.model_matrix import ModelMatrix, build_model_matrix
from nipype_spn.stats.sides import agreement, one_sided, orientation, side_of


@dataclass(frozen=True)
class Results:
    """Tests of the terms, each (terms, outcomes), and of contrasts, each (contrasts, outcomes).

    ``sd`` is each outcome's standard deviation about the fixed effects, on ``sd_df`` degrees of
    freedom or more. All is NaN for an outcome that is constant, or that has too few rows for the
    model. ``agrees`` is each test's :func:`~nipype_spn.stats.sides.agreement`.
    """

    f: np.ndarray
    df1: np.ndarray
    df2: np.ndarray
    p: np.ndarray
    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray
    sd: np.ndarray
    sd_df: int
    agrees: np.ndarray
    _contrast_p: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    def contrast_p(self, count: int) -> np.ndarray:
        """Return the two-sided p-values of the first contrasts."""
        if count not in self._contrast_p:
            t = self.estimate[:count] / self.se[:count]
            self._contrast_p[count] = 2 * stdtr(self.df[:count], -np.abs(t))
        return self._contrast_p[count]


def checked_layout(design: pd.DataFrame, formula: Formula, covariance: Covariance) -> ModelMatrix:
    """Code a prepared design; raise :class:`DesignError` if no outcome could be fitted to it."""
    layout = build_model_matrix(design, formula)
    error_model(layout, covariance).check(layout)
    return layout


def fit_model(
    values: Values,
    layout: ModelMatrix,
    covariance: Covariance,
    contrasts: np.ndarray | None = None,
    *,
    with_errors: bool = True,
    bounded: bool = True,
    alternative: Alternative = "two-sided",
) -> Results:
    """Test every term, and estimate each contrast, for every outcome.

    Parameters
    ----------
    values : (design rows, outcomes) array
        NaN or infinity marks a gap.
    layout : ModelMatrix
    covariance : str
    contrasts : (contrasts, parameters) array, optional
        Each must give the intercept no weight.
    with_errors : bool
        Whether to give the contrasts standard errors and degrees of freedom, and find ``sd``.
    bounded : bool
        Whether a random intercept's variance stops at zero. If not, a subject's cells may be
        negatively correlated.
    alternative : str
        The direction in which terms with one degree of freedom are tested.
    """
    count = values.shape[1]
    contrasts = np.zeros((0, layout.matrix.shape[1])) if contrasts is None else contrasts
    f, df2 = np.full((2, len(layout.terms), count), np.nan)
    estimate, variance, df = np.full((3, len(contrasts), count), np.nan)
    sd, errors = np.full(count, np.nan), error_model(layout, covariance)
    usable, agrees = errors.usable(layout), np.zeros(f.shape, dtype=np.int8)
    with np.errstate(divide="ignore", invalid="ignore"):
        for fit, batch in errors.fits(values, layout, bounded):
            outcomes = as_index(batch)
            for at, term in enumerate(layout.terms):
                f[at, outcomes], df2[at, outcomes] = fit.test(term.columns)
                if side := side_of(term, alternative):
                    effects = fit.beta[:, term.columns.start] * orientation(layout, term)
                    agrees[at, outcomes] = agreement(effects, side)
            estimate[:, outcomes] = contrasts @ fit.beta.T
            if with_errors and len(contrasts):
                variance.T[outcomes], df.T[outcomes] = fit.errors(contrasts)
                sd[outcomes] = _residual_sd(values, usable, fit.beta, batch)
    untested = ~np.isfinite(f)
    f[untested] = df2[untested] = np.nan
    unknown = ~(variance > 0)
    df[unknown] = variance[unknown] = np.nan
    df1 = np.broadcast_to(np.array([term.df for term in layout.terms], dtype=int)[:, None], f.shape)
    p, sd_df = one_sided(fdtrc(df1, df2, f), agrees), len(np.unique(usable.clusters)) - 1
    return Results(f, df1, df2, p, estimate, np.sqrt(variance), df, sd, sd_df, agrees)


def _residual_sd(
    values: Values, layout: ModelMatrix, beta: np.ndarray, outcomes: np.ndarray
) -> np.ndarray:
    residuals = centered_block(values, layout.rows, outcomes)
    residuals -= layout.matrix @ beta.T
    total, count = np.einsum("re->e", residuals), np.full(len(outcomes), len(residuals))
    if np.isnan(total).any():
        count -= np.isnan(residuals).sum(axis=0)
        total = np.nan_to_num(residuals, copy=False).sum(axis=0)
    squares = np.einsum("re,re->e", residuals, residuals) - total**2 / count
    return np.sqrt(squares / (count - beta.shape[1]))
