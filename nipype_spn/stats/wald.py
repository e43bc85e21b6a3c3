"""Test a model on every column of any table."""

import pandas as pd

from nipype_spn.errors import DesignError, InputError
from nipype_spn.settings.model import Alternative, Covariance, ModelSettings
from nipype_spn.stats.design import prepare_design
from nipype_spn.stats.engine import checked_layout
from nipype_spn.stats.matching import match_rows
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.stats.sides import check_alternative
from nipype_spn.stats.tables import fit_tables


def wald_tests(
    values: pd.DataFrame,
    design: pd.DataFrame,
    formula: str,
    *,
    subject: str = SUBJECT,
    covariance: Covariance = ModelSettings.covariance,
    cluster: str | None = None,
    alternative: Alternative = ModelSettings.alternative,
) -> pd.DataFrame:
    """Fit a mixed model to every column at once, and test each of its terms.

    Each outcome gets a random intercept per subject, fitted by REML, and type III F tests with
    Satterthwaite's degrees of freedom. With two or more within factors each term gets its own
    error stratum. Covariates are centred.

    Parameters
    ----------
    values : DataFrame, (rows, outcomes)
        NaN is a gap, in that outcome only. Its index, or a column named as ``subject``, may name
        each row's subject, and further levels of the index its factors.
    design : DataFrame, (rows, columns)
        Rows are matched to ``values`` by those labels, or by position if it has none. Text and
        categorical columns are factors; the first category, or the first level in natural order,
        is the reference.
    formula : str
        The fixed effects: column names, ``C(name)``, ``+``, ``*``, ``:`` and parentheses.
        ``+ (1|family)`` is the same as ``cluster="family"``.
    subject : str
        The column that names each row's subject.
    covariance : {"intercept", "unstructured", "robust"}
        ``unstructured`` gives the multivariate F, on subjects who have every cell. ``robust``
        keeps all subjects and assumes nothing of their variances: it gives the random intercept's
        estimates CR2 errors and Hotelling-Zhang tests.
    cluster : str, optional
        A column that groups related subjects, such as a family. It implies ``robust``.
    alternative : {"two-sided", "greater", "less"}
        Test the terms that have one degree of freedom only for a positive ``estimate``, or only
        for a negative one. A column ``alternative`` then says how each row was tested.

    Returns
    -------
    DataFrame
        A row per term and outcome: ``outcome``, ``term``, ``level``, ``reference``, ``estimate``,
        ``F``, ``df1``, ``df2`` and ``p``, which is not corrected. ``estimate`` is in the outcome's
        units: ``level`` less ``reference``, or the slope for one unit of a covariate. An outcome
        that is constant, or that lacks a whole level, has NaN.

    Raises
    ------
    ~nipype_spn.errors.DesignError
        If the design lacks a column of the formula, or no outcome could be fitted to it.

    References
    ----------
    Pustejovsky and Tipton (2018), Journal of Business & Economic Statistics 36, 672-683.

    Examples
    --------
    >>> design = pd.DataFrame({"participant_id": list("aabbcc"), "drug": ["no", "yes"] * 3})
    >>> values = pd.DataFrame({"y": [1.0, 2.0, 5.0, 7.0, 9.0, 12.0]})
    >>> wald_tests(values, design, "drug")[["term", "estimate", "F", "df1", "df2"]]
       term  estimate     F  df1  df2
    0  drug       2.0  12.0    1  2.0
    """
    model = ModelSettings(
        formula=formula, covariance=covariance, cluster=cluster, alternative=alternative
    )
    if not model.variables:
        raise DesignError("The formula has no terms to test; name a column of the design.")
    values, design = match_rows(pd.DataFrame(values), design, subject, model.variables)
    try:
        numbers = values.to_numpy(dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"values must hold only numbers ({error}).") from error
    prepared = prepare_design(design.assign(**{SUBJECT: design[subject]}), model)
    layout = checked_layout(prepared, model.parsed, model.covariance)
    check_alternative(layout, model.alternative)
    tests, _ = fit_tables(numbers, layout, model.covariance, alternative=model.alternative)
    tests["outcome"] = values.columns.take(tests["outcome"])
    return tests
