"""Fit one model to every outcome: choose the error model, and batch outcomes by their gaps."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import fdtrc

from nipype_spn.errors import DesignError, SpnWarning
from nipype_spn.settings.model import Covariance
from nipype_spn.stats.fits import Fit, batches, centered_block, gap_patterns
from nipype_spn.stats.levels import listing
from nipype_spn.stats.model_matrix import ModelMatrix, column_space
from nipype_spn.stats.multivariate import MultivariateFit, Response
from nipype_spn.stats.reml import Spectrum, fit_reml
from nipype_spn.stats.strata import StrataFit, factorial_strata, intercept_strata, is_estimable

ErrorModel = Literal["intercept", "strata", "unstructured"]

# Outcomes with the same gaps are fitted together once they are enough to repay the set-up.
_FEWEST_SHARING = 32


@dataclass(frozen=True)
class Results:
    """Tests of the terms, each (terms, outcomes), and of contrasts, each (contrasts, outcomes).

    All is NaN for an outcome that is constant, or that has too few rows for the model.
    """

    f: np.ndarray
    df1: np.ndarray
    df2: np.ndarray
    p: np.ndarray
    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray


def error_model(layout: ModelMatrix, covariance: Covariance) -> ErrorModel:
    """Choose the error model: a lone intercept is not valid for two within factors."""
    if covariance == "unstructured" and layout.within:
        return "strata" if layout.cell_covariates else "unstructured"
    return "strata" if len(layout.within) > 1 else "intercept"


def describe_errors(layout: ModelMatrix, covariance: Covariance) -> str:
    """Name the error model in words."""
    if layout.sizes.max() == 1:
        return "least squares"
    return {
        "intercept": "random intercept per subject",
        "strata": "an error stratum per within term",
        "unstructured": "unstructured within-subject covariance",
    }[error_model(layout, covariance)]


def usable_rows(layout: ModelMatrix, covariance: Covariance) -> ModelMatrix:
    """Keep the rows that the error model can use: all, or those of complete subjects."""
    if error_model(layout, covariance) == "intercept":
        return layout
    return layout.take(layout.complete_rows())


def incomplete_subjects(layout: ModelMatrix, covariance: Covariance) -> list[str]:
    """Name the subjects whom the error model cannot use."""
    left_out = np.setdiff1d(layout.subjects, usable_rows(layout, covariance).subjects)
    return [layout.subject_names[subject] for subject in left_out]


def check_fit(layout: ModelMatrix, covariance: Covariance) -> None:
    """Raise :class:`DesignError` if no outcome could be fitted; warn of what is left out."""
    kind = error_model(layout, covariance)
    if kind == "intercept":
        _check_intercept(layout)
        return
    crossed = " × ".join(layout.within)
    needs = (
        "--covariance unstructured" if covariance == "unstructured" else "a model with two or "
        "more within factors"
    )  # fmt: skip
    if layout.has_replicates():
        raise DesignError(
            f"A subject has several rows in one cell of {crossed}, but {needs} takes one; "
            "pool them, or add the factor that tells them apart."
        )
    complete = usable_rows(layout, covariance)
    if _complete_parts(complete, kind) is None:
        raise DesignError(
            f"{len(complete.sizes)} of {len(layout.sizes)} subjects have every cell of {crossed}, "
            f"too few for {needs}; use fewer levels or terms, or one within factor with "
            "--covariance intercept."
        )
    if left_out := incomplete_subjects(layout, covariance):
        warnings.warn(
            f"Incomplete cells: {needs} can use only subjects with every cell of {crossed}, so "
            f"the tests leave out {listing(left_out)}.",
            SpnWarning,
            stacklevel=2,
        )
    if covariance == "unstructured" and kind == "strata":
        warnings.warn(
            "The multivariate F cannot take a covariate that varies within subjects, so models "
            "with one use an error stratum per within term, which assumes sphericity.",
            SpnWarning,
            stacklevel=2,
        )


def fit_model(
    values: np.ndarray,
    layout: ModelMatrix,
    covariance: Covariance,
    contrasts: np.ndarray | None = None,
    *,
    with_errors: bool = True,
    bounded: bool = True,
) -> Results:
    """Test every term, and estimate each contrast, for every outcome.

    Parameters
    ----------
    values : (design rows, outcomes) array
        NaN or infinity marks a gap.
    layout : ModelMatrix
    covariance : {"intercept", "unstructured"}
    contrasts : (contrasts, parameters) array, optional
        Each must give the intercept no weight.
    with_errors : bool
        Whether to give the contrasts standard errors and degrees of freedom.
    bounded : bool
        Whether a random intercept's variance stops at zero. If not, a subject's cells may be
        negatively correlated.
    """
    count = values.shape[1]
    contrasts = np.zeros((0, layout.matrix.shape[1])) if contrasts is None else contrasts
    f, df2 = np.full((2, len(layout.terms), count), np.nan)
    estimate, variance, df = np.full((3, len(contrasts), count), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        for fit, outcomes in _fits(values, layout, error_model(layout, covariance), bounded):
            for at, term in enumerate(layout.terms):
                f[at, outcomes], df2[at, outcomes] = fit.test(term.columns)
            estimate[:, outcomes] = contrasts @ fit.beta.T
            if with_errors and len(contrasts):
                variance.T[outcomes], df.T[outcomes] = fit.errors(contrasts)
    untested = ~np.isfinite(f)
    f[untested] = df2[untested] = np.nan
    df[~(variance > 0)] = variance[~(variance > 0)] = np.nan
    df1 = np.array([term.columns.stop - term.columns.start for term in layout.terms], dtype=int)
    df1 = np.broadcast_to(df1[:, None], f.shape)
    return Results(f, df1, df2, fdtrc(df1, df2, f), estimate, np.sqrt(variance), df)


def _fits(
    values: np.ndarray, layout: ModelMatrix, kind: ErrorModel, bounded: bool
) -> Iterator[tuple[Fit, np.ndarray]]:
    scattered = []
    for present, outcomes in gap_patterns(values, layout):
        if not present.any():
            continue
        if kind != "intercept":
            yield from _complete_fits(values, layout.take(present), outcomes, kind)
        elif len(outcomes) >= _FEWEST_SHARING or present.all():
            yield from _intercept_fits(values, layout.take(present), outcomes, bounded)
        else:
            scattered.append(outcomes)
    if scattered:
        parts = batches(np.sort(np.concatenate(scattered)), 4 * len(layout.rows))
        yield from _reml_fits(values, layout, parts, None, bounded)


def _intercept_fits(
    values: np.ndarray, layout: ModelMatrix, outcomes: np.ndarray, bounded: bool
) -> Iterator[tuple[Fit, np.ndarray]]:
    strata, parts = intercept_strata(layout), batches(outcomes, len(layout.rows))
    if strata is not None and is_estimable(strata):
        for batch in parts:
            block = centered_block(values, layout.rows, batch)
            yield StrataFit(strata, block, intercept=bounded), batch
        return
    # The spectrum costs the cube of the number of subjects, once.
    repays = len(outcomes) >= max(_FEWEST_SHARING, len(layout.sizes) ** 2 / 1000)
    spare = len(layout.sizes) > layout.matrix.shape[1]
    spectrum = Spectrum(layout) if repays and spare else None
    yield from _reml_fits(values, layout, parts, spectrum, bounded)


def _reml_fits(
    values: np.ndarray,
    layout: ModelMatrix,
    parts: Iterator[np.ndarray],
    spectrum: Spectrum | None,
    bounded: bool,
) -> Iterator[tuple[Fit, np.ndarray]]:
    for batch in parts:
        block = centered_block(values, layout.rows, batch)
        fit, kept = fit_reml(layout, block, spectrum, bounded=bounded)
        if fit is not None:
            yield fit, batch[kept]


def _complete_fits(
    values: np.ndarray, layout: ModelMatrix, outcomes: np.ndarray, kind: ErrorModel
) -> Iterator[tuple[Fit, np.ndarray]]:
    layout = layout.take(layout.complete_rows())
    parts = _complete_parts(layout, kind)
    if parts is None:
        return
    for batch in batches(outcomes, len(layout.rows)):
        block = centered_block(values, layout.rows, batch)
        if kind == "unstructured":
            yield MultivariateFit(parts, block), batch
        else:
            yield StrataFit([part.stratum for part in parts], block, intercept=False), batch


def _complete_parts(layout: ModelMatrix, kind: ErrorModel) -> list[Response] | None:
    """Return the strata that hold a coefficient, or None if the subjects are too few."""
    if not len(layout.rows):
        return None
    strata = [stratum for stratum in factorial_strata(layout) if stratum.design.any()]
    parts = [Response(stratum) for stratum in strata]
    enough = kind != "unstructured" or all(part.df >= part.width for part in parts)
    return parts if enough and is_estimable(strata) else None


def _check_intercept(layout: ModelMatrix) -> None:
    subjects = len(layout.sizes)
    within_rank = column_space(layout.center(layout.matrix)).shape[1]
    if subjects <= layout.matrix.shape[1] - within_rank:
        between = [t.name for t in layout.terms if not set(t.variables) & set(layout.varying)]
        raise DesignError(
            f"{subjects} subject{'s are' if subjects > 1 else ' is'} too few to estimate the "
            f"variance between subjects beside {listing(between) or 'the mean'}; add subjects or "
            "simplify the model (a measurement belongs in --covariates)."
        )
