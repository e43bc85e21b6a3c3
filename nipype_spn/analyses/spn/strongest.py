"""Keep each subject's values at the edges with the strongest findings, for the report to draw."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nipype_spn.analyses.spn.systems import cell_columns, values_table
from nipype_spn.analyses.spn.tables import EDGE_TESTS
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import Output
from nipype_spn.settings import Settings
from nipype_spn.stats.columns import Values, read
from nipype_spn.stats.design import split_scales
from nipype_spn.study.edges import square
from nipype_spn.study.sample import Sample
from nipype_spn.study.weights import described_for

ENDS = ["node_a", "node_b"]
_MOST_EDGES = 6
EDGE_VALUES = Output(
    "edgevalues",
    "Each subject's Fisher z in each cell, at the six significant edges of each term that have "
    "the smallest p.",
    {"value": "The edge's Fisher z."},
)


def add_edge_values(
    sample: Sample, settings: Settings, out: Outputs, values: Sequence[Values]
) -> None:
    """Add the cells' values at the strongest edges of the tests in ``out``, if there are any."""
    if (tests := out.get(EDGE_TESTS)) is None:
        return
    found = tests[tests["significant"] == 1].sort_values("p", kind="stable")
    design, names, parts = sample.design(settings.model), pd.Index(sample.cells.names), []
    numbers, scales = square(np.arange(len(names) * (len(names) - 1) // 2)), split_scales(design)
    for rows, z in zip(scales, values, strict=True):
        cells = cell_columns(design.iloc[rows], settings)
        own = found[found["scale"] == cells["scale"][0]] if len(scales) > 1 else found
        ends = own.groupby("term", observed=True).head(_MOST_EDGES)[ENDS].drop_duplicates()
        if len(ends):
            edges = numbers[tuple(names.get_indexer(ends[end]) for end in ENDS)].astype(int)
            parts.append(values_table(ends.astype(object), read(z, edges), cells))
    if parts:
        out.table(described_for(design, EDGE_VALUES), pd.concat(parts, ignore_index=True))
