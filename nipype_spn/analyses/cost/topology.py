"""Test whether topology differs once strength and the amount of data no longer do."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nipype_spn.analyses.cost.matched import NOT_TOPOLOGY, TEST_COLUMNS, CellMatcher, matched_tables
from nipype_spn.analyses.cost.matching import checked_cell, plan_matching
from nipype_spn.errors import DesignError, InputError, SettingsError, SpnWarning
from nipype_spn.settings import CostSettings, ModelSettings, RandomSettings
from nipype_spn.settings.cost import ALL_COSTS, EFFICIENCIES
from nipype_spn.settings.model import Alternative, Covariance
from nipype_spn.signal.weakening import joined_runs
from nipype_spn.stats.design import BAND_COLUMNS, pool_cells, prepare_design


def topology_tests(
    coefficients: Sequence[ArrayLike],
    design: pd.DataFrame,
    formula: str,
    *,
    seed: int = RandomSettings.seed,
    metrics: str | Iterable[str] = EFFICIENCIES,
    rank: str = CostSettings.rank,
    cost_range: tuple[float, float] = ALL_COSTS,
    matched_draws: int = CostSettings.matched_draws,
    covariance: Covariance = ModelSettings.covariance,
    cluster: str | None = None,
    alternative: Alternative = ModelSettings.alternative,
) -> pd.DataFrame:
    """Test whether each term changes topology, and not only strength or the amount of data.

    Weaker or shorter data rank edges more randomly, which looks like a change of topology. So
    the cells are shortened and weakened until no term changes the mean or the spread of the
    correlations, and each term is tested both before and after.

    Parameters
    ----------
    coefficients : sequence of arrays, each (volumes, regions)
        Band-limited series, as from :func:`wavelet_coefficients`, on the same regions. A row of
        NaN is a censored volume.
    design : DataFrame
        Row i describes array i, with ``participant_id`` and the formula's columns. Rows of one
        cell are its runs, and are joined.
    formula : str
        The fixed effects, such as ``"group * condition + age"``.
    seed : int
        Of the noise that weakens the cells.
    metrics : sequence of str
        Those of :func:`cost_integrate` that measure a binary graph as a whole.
    rank : {"signed", "absolute"}
        Keep the highest weights first, or the largest in size.
    cost_range : (float, float)
        The costs to average over, as shares of all edges.
    matched_draws : int
        Weakened copies of each cell to average. More give a little more power.
    covariance, cluster, alternative : str
        The model of the errors, any column of clusters, and the direction of the tests, as in
        :func:`wald_tests`.

    Returns
    -------
    DataFrame
        A row per metric and term: ``metric``, ``term``, ``estimate`` (at matched strength),
        ``p_measured``, ``p_matched``, ``p``, and the ``level`` and ``reference`` that the estimate
        compares. ``p`` is the one to report: the larger of the other two if both effects point
        the same way, and otherwise 1. A design's ``scale`` and band come first.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> design = pd.DataFrame({"participant_id": np.arange(24) // 2, "drug": ["no", "yes"] * 12})
    >>> modules = np.eye(3).repeat(5, axis=1)
    >>> series = [
    ...     gain * rng.normal(size=(80, 3)) @ modules + rng.normal(size=(80, 15))
    ...     for gain in [0.7, 0.4] * 12
    ... ]
    >>> tests = topology_tests(series, design, "drug", metrics="local_efficiency", seed=0)
    >>> tests[["p_measured", "p"]] < 0.05
       p_measured      p
    0        True  False
    """
    clusters: dict[str, Any] = {} if cluster is None else {"cluster": cluster}
    model = ModelSettings(
        formula=formula, covariance=covariance, alternative=alternative, **clusters
    )
    if not model.variables:
        raise DesignError("The formula has no terms to test; name a column of the design.")
    options: dict[str, Any] = {
        "cost_metrics": (metrics,) if isinstance(metrics, str) else tuple(metrics),
        "cost_range": (tuple(cost_range),),
        "rank": rank,
    }
    settings = CostSettings(matched_draws=matched_draws, **options)
    if not settings.matched_draws:
        raise SettingsError("matched_draws is 0, which leaves nothing to test; give 1 or more.")
    if not settings.cost_metrics or set(settings.cost_metrics) & set(NOT_TOPOLOGY):
        raise SettingsError(
            "Only metrics of binary graphs as a whole, such as global_efficiency, can be tested "
            f"at matched strength; metrics is {list(settings.cost_metrics)}."
        )
    if len(coefficients) != len(design) or not len(design):
        raise InputError(
            f"There are {len(coefficients)} arrays and {len(design)} rows of design; give an array "
            "for each row."
        )
    runs: list[np.ndarray] = []
    for row, run in enumerate(coefficients):
        runs.append(
            checked_cell(_uncensored(run), f"row {row}", runs[-1].shape[1] if runs else None)
        )
    matcher = CellMatcher(runs[0].shape[1], settings, RandomSettings(seed=seed).seed)
    design, members = pool_cells(prepare_design(design, model), model)
    cells = [joined_runs([runs[row] for row in rows]) for rows in members]
    matching = plan_matching(cells, design, model)
    for kind, item, _, reason in matching.exclusions:
        if kind != "cell" and not matching.recipes:
            raise DesignError(reason)
        warnings.warn(f"The tests leave out {item}: {reason}", SpnWarning, stacklevel=2)
    measured = {row: matcher(cells[row], recipe) for row, recipe in matching.recipes.items()}
    tests = matched_tables(matching, measured, matcher).tests
    return tests.filter([*BAND_COLUMNS, *TEST_COLUMNS, "alternative"])


def _uncensored(run: ArrayLike) -> np.ndarray:
    values = np.asarray(run)
    has_gaps = values.ndim == 2 and values.dtype.kind == "f"
    return values[~np.isnan(values).all(axis=1)] if has_gaps else values
