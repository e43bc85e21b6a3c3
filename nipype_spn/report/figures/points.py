"""Each subject's value in each cell, with the cell's mean."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import stdtrit

from nipype_spn.report.figures import style
from nipype_spn.stats.model_matrix import SUBJECT

_JITTER = 0.13


def draw_subjects(axes: Axes, cells: Sequence[tuple[str, pd.DataFrame]], room: int) -> None:
    """Draw ``value`` by cell: a point per subject, joined over cells, and the mean's 95 % interval.

    ``room`` is how many characters fit under the axes.
    """
    columns = [rows.groupby(SUBJECT, observed=True)["value"].mean() for _, rows in cells]
    values = pd.concat(columns, axis=1).sort_index().to_numpy()
    subjects, count = values.shape
    shifts = np.random.default_rng(0).permutation(
        np.linspace(-_JITTER, _JITTER, subjects + 2)[1:-1]
    )
    x = np.arange(count) + shifts[:, None]
    points = np.isfinite(values).sum()
    pixels, opacity = points > style.MOST_VECTOR_POINTS, min(0.8, 7 / np.sqrt(subjects))
    if count > 1:
        # One line with gaps is far quicker than a line per subject.
        gap = np.full((subjects, 1), np.nan)
        path = (np.hstack([own, gap]).ravel() for own in (x, values))
        axes.plot(*path, color=style.FAINT, lw=0.4, alpha=opacity, rasterized=pixels)
    for place, column in enumerate(values.T):
        marker = {"ms": 2 if pixels else 2.8, "mew": 0, "alpha": opacity, "rasterized": pixels}
        axes.plot(x[:, place], column, "o", color=style.color(place), **marker)
    known = pd.DataFrame(values)
    margins = stdtrit(known.count() - 1, 0.975) * known.sem()
    beside = np.arange(count) + 2.2 * _JITTER
    axes.errorbar(beside, known.mean(), margins, fmt="D", color=style.INK, ms=2.6, lw=0.9)
    axes.set_xlim(-0.5, count - 0.4)
    style.name_ticks(axes, [name for name, _ in cells], room)
