"""The tests of the regions' measures, on a brain."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from nipype_spn.analyses.cost.text import OUTCOME, cost_range
from nipype_spn.analyses.measures.text import metric_name
from nipype_spn.outputs.text import file_labels
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.blocks import Picture
from nipype_spn.presentation.effects import compared, effect_column
from nipype_spn.presentation.findings import of_term
from nipype_spn.presentation.region_effects import RegionEffects, draw_region_effects
from nipype_spn.presentation.results import ModelResults
from nipype_spn.presentation.style import styled

_TESTS = "regionaltests"
_MOST_MEASURES = 4


@styled
def plot_regional_effects(results: ModelResults, term: str | None = None) -> Figure:
    """Draw the regions whose efficiency, or another measure, varies with a term.

    Parameters
    ----------
    results : ModelResults
        The model's tables.
    term : str, optional
        A term of the model, such as ``"group"`` or ``"group:condition"``. By default, the first.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each of up to 4 measures.
    """
    tests = of_term(results.require(_TESTS), term)
    column, label = effect_column(results, tests)
    parts = _with_findings(results, tests) or [own for _, own in _by_measure(tests)][:1]
    rows = []
    for own in parts[:_MOST_MEASURES]:
        first, found = own.iloc[0], list(own["node"][own["q"] <= results.alpha])
        title = ", ".join(filter(None, [metric_name(first["metric"]), cost_range(first)]))
        title = f"{say.capital(title)}: {len(found)} of {len(own)} regions. "
        rows.append(
            RegionEffects(title + compared(results, tests), own.set_index("node")[column], found)
        )
    return draw_region_effects(results, rows, label)


def regional_pictures(results: ModelResults) -> Iterator[Picture]:
    """Yield the figure of each term that changes some region's measure."""
    tests = results.table(_TESTS)
    for term, label in file_labels(tests["term"].unique() if len(tests) else []).items():
        if count := len(_with_findings(results, of_term(tests, term))):
            yield Picture(
                f"term-{label}_regional",
                partial(plot_regional_effects, results, term),
                f"Regions whose measures vary with {say.term_name(term)}.",
                f"Those significant after correction over regions (q ≤ {results.alpha:g}) are "
                "coloured, and the largest are named. These are the effects as measured, which a "
                "change in strength can bring about by itself."
                + say.first_drawn(_MOST_MEASURES, count, "measures"),
            )


def _by_measure(tests: pd.DataFrame) -> Iterator[tuple[object, pd.DataFrame]]:
    return iter(tests.groupby(OUTCOME, dropna=False, sort=False))


def _with_findings(results: ModelResults, tests: pd.DataFrame) -> list[pd.DataFrame]:
    return [own for _, own in _by_measure(tests) if (own["q"] <= results.alpha).any()]
