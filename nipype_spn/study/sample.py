"""What a model is fitted to: a matrix per cell, with what else is known of subjects and regions."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from nipype_spn.errors import SettingsError
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.writer import Parts, write_table
from nipype_spn.settings import ModelSettings, Settings
from nipype_spn.stats.design import prepare_design
from nipype_spn.stats.levels import level_text
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.atlas import regions_named
from nipype_spn.study.band_series import BAND_SERIES_COLUMN
from nipype_spn.study.behavior import read_scores
from nipype_spn.study.cells import Selection, choose_from_design, within_region_limit
from nipype_spn.study.connectomes import Connectomes, take
from nipype_spn.study.designs import matrices_in, read_connectomes, read_design
from nipype_spn.study.matching import require_own_files
from nipype_spn.study.pooling import node_values, pool
from nipype_spn.study.tables import BEHAVIOR, CELLS, RUN_MEASURES
from nipype_spn.study.weights import IMPORTED_AS


@dataclass(frozen=True)
class Sample:
    """The cells of a model, their runs pooled; every analysis of matrices takes one."""

    cells: Connectomes
    #: Behaviour: ``participant_id``, any factors, and scores.
    scores: pd.DataFrame | None = None
    #: A long table of measures of regions, such as their mean wavelet coefficients.
    node_values: Parts | None = None
    #: The atlas's own table, which may have regions that the matrices lack, and its label image.
    atlas: pd.DataFrame | None = None
    atlas_image: str | None = None

    def design(self, model: ModelSettings) -> pd.DataFrame:
        """Return the cells' design, with the model's columns typed."""
        return prepare_design(self.cells.design, model)


def draw_sample(
    nets: Connectomes,
    chosen: Selection,
    settings: Settings,
    out: Outputs,
    carried: Sequence[str],
    scores: pd.DataFrame | None = None,
) -> Sample:
    """Pool the ``chosen`` matrices, which ``nets`` holds in order, and describe them in ``out``."""
    read = chosen.matrices.index
    chosen = within_region_limit(chosen, nets.edges, settings)
    if len(chosen.matrices) < len(read):
        nets = take(nets, read.get_indexer(chosen.matrices.index))
    cells = chosen.cells([*settings.model.columns, *carried])
    out.table(CELLS, cells)
    out.exclude(chosen.exclusions, "cells")
    if settings.behavior.event_scores:
        raise SettingsError(
            "event_scores needs the runs' events, which only a whole study has; give a table of "
            "scores as behavior."
        )
    if scores is not None or settings.behavior.behavior is not None:
        levels = cells[[SUBJECT, *chosen.factors]].astype(object).map(level_text)
        with tempfile.TemporaryDirectory() as folder:
            # A DataFrame of scores is held to the same checks as a file.
            path = settings.behavior.behavior or write_table(
                Path(folder, "behavior"), _unindexed(scores)
            )
            scores = read_scores(path, levels, settings)
        out.table(BEHAVIOR, scores)
    pooled = pool(replace(nets, design=chosen.matrices), chosen.keys, cells, out)
    return Sample(pooled, scores, node_values(pooled, chosen.keys))


def read_sample(
    files: Sequence[str],
    design_file: str,
    settings: Settings,
    out: Outputs,
    atlas: pd.DataFrame | None = None,
    *,
    limit: bool = True,
) -> Sample:
    """Read those of a lab's matrices that the settings ask for, each once, and pool them."""
    files = matrices_in(files, design_file)
    design = read_design(design_file, files, settings.model)
    chosen = choose_from_design(design, settings, design_file, limit=limit)
    require_own_files(files, design[SUBJECT])
    nets = read_connectomes([files[row] for row in chosen.matrices.index], chosen.matrices)
    nets = replace(nets, regions=regions_named(nets.names, atlas))
    # Reading has settled what the weights are.
    chosen = replace(chosen, matrices=nets.design)
    carried = design.columns.intersection(nets.design.columns, False)
    carried = carried.difference([*RUN_MEASURES, IMPORTED_AS, BAND_SERIES_COLUMN], False)
    return draw_sample(nets, chosen, settings, out, carried)


def _unindexed(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(drop=not any(table.index.names))
