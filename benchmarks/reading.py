"""Time the readers of matrices and series against pandas' exact parser on the same files."""

from benchmarks.harness import cpu_seconds, print_table  # isort: skip

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from nipype_spn.io.tabular.matrices import Matrix, read_matrix, write_packed
from nipype_spn.io.tabular.series import read_series
from nipype_spn.io.writer import write_array


def milliseconds(work: Callable[[], object]) -> float:
    return 1000 * cpu_seconds(work, repeats=20)


def main(folder: Path) -> None:
    rows = []
    for regions in (200, 400):
        names = tuple(f"region_{number}" for number in range(regions))
        series = np.random.default_rng(0).normal(size=(1200, regions))
        matrix = Matrix(np.corrcoef(series.T), names)
        relmat = write_array(folder / "relmat.tsv", *matrix, row_names=True)
        cases = [
            ("matrix, TSV", read_matrix, relmat, relmat),
            ("matrix, .npz", read_matrix, write_packed(folder / "m.npz", matrix), relmat),
            (
                "1,200 volumes, TSV",
                read_series,
                *[write_array(folder / "s.tsv", series, names)] * 2,
            ),
        ]
        for label, read, path, text in cases:
            ours = milliseconds(partial(read, path))
            peer = milliseconds(partial(pd.read_csv, text, sep="\t", float_precision="round_trip"))
            rows.append([label, regions, f"{ours:.1f}", f"{peer:.1f}", f"{peer / ours:.1f}"])
    print_table(["file", "regions", "ms", "pandas on the TSV, ms", "ratio"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
