"""Small studies whose names and planted effects the report's tests know."""

import numpy as np
import pandas as pd

from nipype_spn.cli.main import main

NAMES = [
    "<script>",
    "</script><script>window.ran=1</script>",
    "$\\nosuchcommand$",
    "<img src=x onerror=window.ran=1>",
    "A & B",
    "007",
    "海馬",
    *(f"R{number}" for number in range(9)),
]
LEVELS = ["rest", "$\\easy$", "_<i>hard"]
SCORE = "*rt* <b>$_$"
LOST, GAINED = (0, 1), (2, 3)


def analyse(*arguments):
    assert main([*map(str, arguments), "--nprocs", "1"]) == 0


def write_matrices(folder, names, levels, subjects, effect):
    """Write two modules' matrices and their manifest; the last level adds ``effect`` to z."""
    generator, count = np.random.default_rng(0), len(names)
    module = np.arange(count) % 2
    folder.mkdir(parents=True)
    rows = []
    for subject in range(subjects):
        for place, level in enumerate(levels):
            z = 0.2 + 0.3 * (module[:, None] == module) + generator.normal(0, 0.05, (count, count))
            z = np.triu(z + effect * (level == levels[-1]), 1)
            path = folder / f"s{subject}c{place}.npy"
            np.save(path, np.tanh(z + z.T) + np.eye(count))
            rows.append((path.name, f"{subject:02}", level, 100))
    manifest = pd.DataFrame(rows, columns=["file", "participant", "condition", "volumes"])
    manifest.to_csv(folder / "manifest.tsv", sep="\t", index=False)
    regions = pd.DataFrame({"index": np.arange(count) + 1, "name": names})
    return regions.assign(module=np.where(module, "$odd$", "<even>"))


def write_tsv(path, table):
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path
