"""From the matrices of runs to the matrices and design of a group."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, Undefined, traits

from nipype_spn.errors import InputError
from nipype_spn.interfaces._base import Stage, StageInputSpec, StageOutputSpec, flat
from nipype_spn.outputs.collection import FileName, Outputs
from nipype_spn.outputs.hdf5 import split_place
from nipype_spn.outputs.kinds import RELMAT
from nipype_spn.outputs.reader import read_output
from nipype_spn.readers.tables.labels import read_labels
from nipype_spn.readers.tables.tables import listed
from nipype_spn.settings import Settings
from nipype_spn.stats.design import BAND_COLUMNS
from nipype_spn.stats.levels import level_text
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study import tables
from nipype_spn.study.band_series import BAND_SERIES_COLUMN
from nipype_spn.study.connectomes import Connectomes, matrix_of, stored_connectomes
from nipype_spn.study.designs import matrices_in, read_connectomes, read_design
from nipype_spn.study.indices import design_from_indices
from nipype_spn.study.pooling import pool, pool_descriptions
from nipype_spn.study.stack import STACK_NAME, write_stack
from nipype_spn.study.stored import read_means
from nipype_spn.study.subject_columns import with_all_columns


class _BuildDesignInputSpec(StageInputSpec):
    matrices = traits.Any(
        Undefined,
        mandatory=True,
        desc="The out_files of each run's WaveletCorrelation, in any nesting.",
    )
    index_files = traits.Any(
        Undefined, mandatory=True, desc="Each run's index_file, in any nesting."
    )
    series_files = traits.Any(
        Undefined,
        desc="Each run's series_file, in any nesting, for the tests of topology at matched "
        "strength (default: those that lie beside the indices).",
    )
    participant_ids = traits.Any(
        Undefined,
        hash_files=False,
        desc="The subject of each run, or of each list of runs in index_files (default: the run's "
        "own participant_id, or sub-<label> in its name).",
    )
    participants_file = File(
        exists=True,
        desc="Groups and covariates to add: a row per subject, or per subject and visit.",
    )


class _BuildDesignOutputSpec(StageOutputSpec):
    out_files = traits.List(File(), desc="Every file of matrices, in one list.")
    design_file = File(desc="A row per matrix: subject, factors, band in Hz, volumes and file.")


class BuildDesign(Stage):
    """List the matrices of many runs with a design table, as the group stages take them.

    It can be a ``JoinNode``. Matrices are found by content, so they may be moved or renamed.
    """

    input_spec = _BuildDesignInputSpec
    output_spec = _BuildDesignOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        nested, given = self.inputs.index_files, self._given("participant_ids")
        indices, matrices = ([*map(os.fspath, flat(own))] for own in (nested, self.inputs.matrices))
        subjects = None if given is None else _per_run(given, nested)
        series = [*map(os.fspath, flat(self._given("series_files", [])))]
        design = design_from_indices(indices, matrices, subjects, series)
        if path := self._path("participants_file"):
            design = with_all_columns(design, path)
        files = design.pop("file")
        return {
            "out_files": list(dict.fromkeys(split_place(own)[0] for own in files)),
            "design_file": out.table(tables.DESIGN, design.assign(file=files)),
        }


def _per_run(subjects: Any, runs: Any) -> list[str]:
    """Give each run its subject, where one subject may stand for a whole list of runs."""
    if not isinstance(subjects, list | tuple):
        return [level_text(subjects)] * len(flat(runs))
    if len(flat(subjects)) == len(flat(runs)):
        return list(map(level_text, flat(subjects)))
    if not isinstance(runs, list | tuple) or len(subjects) != len(runs):
        raise InputError(
            f"{len(flat(subjects))} participant_ids for {len(flat(runs))} runs; give one per run."
        )
    return [name for pair in zip(subjects, runs, strict=True) for name in _per_run(*pair)]


class _PoolRunsInputSpec(StageInputSpec):
    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="Matrices of r, one per run and cell."
    )
    design_file = File(
        exists=True, mandatory=True, desc="Row i describes file i; its volumes are the weights."
    )
    factors = traits.List(
        traits.Str, usedefault=True, desc="Columns that, with the subject and scale, make a cell."
    )
    coefficients_files = traits.List(
        File(exists=True), desc="WaveletCorrelation's tables, for node SPNs."
    )
    regions_file = File(exists=True, desc="The atlas table (default: the first matrix's names).")


class _PoolRunsOutputSpec(StageOutputSpec):
    out_files = traits.List(File(), desc="A matrix of r per cell, in order of first appearance.")
    design_file = File(desc="Row i describes pooled matrix i.")
    regions_file = File(desc="The regions, in the matrices' order.")
    node_file = File(desc="Each region's mean coefficient per cell, in the units of the series.")


class PoolRuns(Stage):
    """Pool a subject's runs in each cell by the volume-weighted mean of Fisher z."""

    input_spec = _PoolRunsInputSpec
    output_spec = _PoolRunsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        source = self.inputs.design_file
        files = matrices_in(self.inputs.in_files, source)
        rows, labels = read_design(source, files), self._path("regions_file")
        keys = [SUBJECT, *self.inputs.factors, *(name for name in BAND_COLUMNS if name in rows)]
        if lacking := set(keys) - set(rows):
            raise InputError(f"has no column {listed(lacking)}; add it.", source)
        rows = rows.drop(columns=BAND_SERIES_COLUMN, errors="ignore")
        nets = read_connectomes(files, rows, None if labels is None else read_labels(labels))
        nets = replace(
            nets, _means=read_means(self._given("coefficients_files", []), files, nets.names)
        )
        rows = nets.design
        constant = rows.groupby(keys, dropna=False).nunique(dropna=False).max() == 1
        cells = pool(
            nets,
            keys,
            pool_descriptions(rows, keys, constant.index[constant].drop("runs", errors="ignore")),
            out,
        )
        packed = replace(RELMAT, extension=".npz")
        return {
            **out.found({"regions_file": tables.REGIONS, "node_file": tables.NODE_VALUES}),
            "design_file": out.withhold(out.table(tables.DESIGN, cells.design)),
            "out_files": [
                out.withhold(out.file(packed, partial(_pack, cells, row), {"cell": str(row)}))
                for row in range(len(cells))
            ],
        }


def _pack(cells: Connectomes, row: int, path: Path) -> None:
    np.savez(path, values=matrix_of(cells, row, diagonal=1), names=np.array(cells.names, dtype=str))


class _StackCellsInputSpec(StageInputSpec):
    matrices_file = File(
        exists=True, mandatory=True, desc="A row per matrix of ours, with its file."
    )
    factors = traits.List(traits.Str, desc="Columns that, with the subject and band, make a cell.")
    coefficients_files = traits.List(File(), hash_files=False, desc="The runs' mean coefficients.")
    regions_file = File(exists=True, mandatory=True, desc="The matrices' regions.")


class _StackCellsOutputSpec(StageOutputSpec):
    out_file = File(desc="Says where every cell's edges are.")
    scratch_dir = traits.Str(desc="Holds the edges of tables, to be deleted after the analyses.")
    node_file = File(desc="Each region's mean coefficient per cell.")


class StackCells(Stage):
    """Pool the matrices that the participant level wrote, reading each once for all analyses."""

    input_spec = _StackCellsInputSpec
    output_spec = _StackCellsOutputSpec

    def _run(self, out: Outputs, settings: Settings) -> dict[str, Any]:
        rows, regions = (
            read_output(self.inputs.matrices_file),
            read_output(self.inputs.regions_file),
        )
        parsed = self._folder / "parsed"
        nets = stored_connectomes(rows, regions, self._given("coefficients_files", []), parsed)
        keys = [SUBJECT, *self._given("factors", []), *(n for n in BAND_COLUMNS if n in rows)]
        cells = pool_descriptions(rows, keys)
        write_stack(self._folder, pool(nets, keys, cells, out, lazy=True), copy=False)
        return {
            "out_file": FileName(STACK_NAME),
            "node_file": out.find(tables.NODE_VALUES),
            "scratch_dir": str(parsed),
        }
