"""Hand a model's cells from stage to stage, in a file that says where their edges are.

The file ends with the cells' rows, pickled, and the place where that pickle starts. Rows that lead
to our own outputs need no more. A lab's matrices, which are slow to read, stand before it.
"""

import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from nipype_spn.errors import InputError
from nipype_spn.outputs.stamps import checksum
from nipype_spn.outputs.writer import whole_file
from nipype_spn.stats.model_matrix import SUBJECT
from nipype_spn.study.atlas import regions_named
from nipype_spn.study.connectomes import Connectomes
from nipype_spn.study.designs import read_design
from nipype_spn.study.edges import LazyRows

STACK_NAME = "cells.stack"
_OFFSET_BYTES = 8


def write_stack(folder: Path, cells: Connectomes, *, copy: bool) -> None:
    """Write the stack of some cells; ``copy`` puts their edges into it."""
    path, edges = folder / STACK_NAME, cells.edges
    with whole_file(path) as scratch, scratch.open("wb") as stream:
        if copy:
            places = []
            for row in range(len(cells)):
                content = np.asarray(edges[row], dtype=float).tobytes()
                places.append((stream.tell(), len(content), checksum(content)))
                stream.write(content)
            edges = LazyRows(places, partial(_copied_row, str(path)))
        start = stream.tell()
        pickle.dump((list(cells.design[SUBJECT]), cells.names, edges, cells._series), stream)
        stream.write(start.to_bytes(_OFFSET_BYTES))


def open_stack(path: str, design_file: str, atlas: pd.DataFrame | None) -> Connectomes:
    """Open the cells that :func:`write_stack` kept, under a design of the same cells."""
    with open(path, "rb") as stream:
        stream.seek(-_OFFSET_BYTES, 2)
        stream.seek(int.from_bytes(stream.read()))
        subjects, names, edges, series = pickle.load(stream)
    design = read_design(design_file)
    if subjects != list(design[SUBJECT]):
        raise InputError(f"describes other cells than {path} holds; pool them again.", design_file)
    return Connectomes(edges, design, regions_named(names, atlas), _series=series)


def _copied_row(path: str, place: tuple[int, int, str]) -> np.ndarray:
    # The checksum is there to name the jobs that carry the row.
    start, size, _ = place
    return np.fromfile(path, count=size // 8, offset=start)
