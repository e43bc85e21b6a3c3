"""The whole command: ``python -m benchmarks.command [JOB ...]``.

The jobs are start, paper, modern, processes, parallel and scaling; and, only when it is named,
biobank, which needs 30 GB of disk.

Times are wall-clock, so run it on an idle machine. Each command starts with an empty cache, and
writes its tables without the report.
"""

from benchmarks.harness import cpu_seconds, print_table, run_process  # isort: skip

import shutil
import sys
import tempfile
import time
import warnings
from collections import deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen

import nibabel as nib
import numpy as np
import pandas as pd

from nipype_spn import Connectomes, cost_curves, wavelet_coefficients
from nipype_spn.outputs.writer import write_array, write_json, write_table
from nipype_spn.simulate.fmriprep import write_run
from nipype_spn.simulate.nback import CONDITIONS, mirrored_atlas, planted_series

COMMAND = [sys.executable, "-m", "nipype_spn"]
BLOCK_VOLUMES, BLOCKS, LAG_VOLUMES = 25, 12, 3
LOAD = np.repeat(np.arange(BLOCKS) % len(CONDITIONS), BLOCK_VOLUMES)
Rows = list[tuple[str, str]]

# Runs the command, and prints the seconds that go to Nipype: importing it, wiring workflows, and
# running them, less the time inside this package's interfaces.
NIPYPE_SECONDS = """
import sys, time
import numpy, scipy.linalg, nibabel
clock = time.perf_counter
start = clock()
import nipype
spent = [clock() - start]
from nipype_spn.cli.main import main
from nipype_spn.interfaces import _base, sinks
from nipype_spn.workflows import cost, group, participant, spn

def count(owner, name, sign):
    inner = getattr(owner, name)
    def timed(*arguments, **options):
        start = clock()
        try:
            return inner(*arguments, **options)
        finally:
            spent.append(sign * (clock() - start))
    setattr(owner, name, timed)

count(nipype.Workflow, "run", 1)
count(participant, "_published", 1)
count(participant, "_wire_run", 1)
count(group, "wire_group", 1)
count(_base.Stage, "_run_interface", -1)
count(sinks.Publish, "_run_interface", -1)
assert main(sys.argv[2:]) == 0
open(sys.argv[1], "w").write(str(sum(spent)))
"""
KERNEL_SECONDS = """
import time, numpy, nipype_spn
matrix = numpy.corrcoef(numpy.random.default_rng(0).normal(size=(200, 66)))
nipype_spn.cost_curves(matrix)
start = time.perf_counter()
for _ in range(400):
    nipype_spn.cost_curves(matrix)
print(time.perf_counter() - start)
"""


def simulated_series(regions: int, rng: np.random.Generator) -> np.ndarray:
    pairs = np.arange(20).reshape(-1, 2)
    signs = np.resize([1, -1], len(pairs))
    return planted_series(
        LOAD / 3, np.arange(regions) % 7, pairs, signs, rng.uniform(0.6, 1.3), rng
    )


def series_study(root: Path, subjects: int, regions: int) -> Path:
    rng, names = np.random.default_rng(0), [f"region{number}" for number in range(regions)]
    for subject in range(subjects):
        path = root / f"sub-{subject}/func/sub-{subject}_task-nback_timeseries.tsv"
        write_array(path, simulated_series(regions, rng).round(5), names)
    write_json(root / "task-nback_timeseries.json", {"RepetitionTime": 2})
    write_events(root)
    return root


def write_events(root: Path) -> None:
    seconds = 2 * BLOCK_VOLUMES
    events = {
        "onset": seconds * np.arange(BLOCKS),
        "duration": seconds,
        "trial_type": np.resize(CONDITIONS, BLOCKS),
    }
    write_table(root / "task-nback_events.tsv", pd.DataFrame(events))


def arguments(study: Path, level: str, processes: int, *more: object) -> list[object]:
    output = study.with_name("out")
    shutil.rmtree(output, ignore_errors=True)
    return [
        study,
        output,
        level,
        "--within",
        "condition",
        "--skip-report",
        "--nprocs",
        processes,
        *more,
    ]


def start(_: Path) -> Rows:
    return [
        (
            "`nipype-spn --help`",
            f"{min(run_process([*COMMAND, '--help'])[0] for _ in range(5)):.2f} s",
        )
    ]


def plain_script_seconds(study: Path) -> float:
    """Time bctpy at 30 costs on 8 matrices and statsmodels on 60 edges, and scale both up."""
    import bct
    import statsmodels.formula.api as smf

    began = time.perf_counter()
    kept = np.arange(len(LOAD)) % BLOCK_VOLUMES >= LAG_VOLUMES
    matrices = []
    for path in sorted(study.glob("sub-*/func/*.tsv")):
        coefficients = wavelet_coefficients(pd.read_csv(path, sep="\t"), 3)
        matrices += [np.corrcoef(coefficients[kept & (level == LOAD)].T) for level in range(4)]
    seconds, began = time.perf_counter() - began, time.perf_counter()
    for matrix in matrices[:8]:
        for cost in (np.arange(30) + 0.5) / 30:
            graph = bct.binarize(bct.threshold_proportional(matrix + 1, cost))
            bct.efficiency_bin(graph), bct.efficiency_bin(graph, local=True)
    seconds, began = (
        seconds + (time.perf_counter() - began) * len(matrices) / 8,
        time.perf_counter(),
    )
    z = np.arctanh([matrix[np.triu_indices(len(matrix), 1)] for matrix in matrices])
    cells = pd.DataFrame(
        {"subject": np.arange(len(z)) // 4, "condition": np.resize(CONDITIONS, len(z))}
    )
    with warnings.catch_warnings(action="ignore"):
        for edge in np.random.default_rng(0).choice(z.shape[1], 60, replace=False):
            smf.mixedlm(
                "z ~ condition", cells.assign(z=z[:, edge]), groups="subject"
            ).fit().wald_test_terms(scalar=True)
    return seconds + (time.perf_counter() - began) * z.shape[1] / 60


def paper(folder: Path) -> Rows:
    study, record = series_study(folder / "in", 43, 90), folder / "seconds"
    run_process([*COMMAND, *arguments(study, "all", 1)])  # compiles the kernels
    ours = np.median([run_process([*COMMAND, *arguments(study, "all", 1)])[0] for _ in range(3)])
    peer = plain_script_seconds(study)
    timed = run_process(
        [sys.executable, "-c", NIPYPE_SECONDS, record, *arguments(study, "all", 1)]
    )[0]
    return [
        ("43 subjects × 4 conditions × 90 regions, one process", f"{ours:.1f} s"),
        ("The plain script", f"{peer:.0f} s, {peer / ours:.0f}× as long"),
        ("Nipype's share of the command", f"{float(record.read_text()) / timed:.0%}"),
    ]


def processes(folder: Path) -> Rows:
    study, rng = folder / "in", np.random.default_rng(0)
    coarse = mirrored_atlas(100, rng)[0]
    fine = np.asarray(coarse.dataobj).repeat(5, 0).repeat(5, 1).repeat(5, 2)
    atlas = nib.Nifti1Image(fine, coarse.affine @ np.diag([0.2, 0.2, 0.2, 1]))
    first = write_run(study, "sub-0_task-nback", simulated_series(100, rng), atlas, 2.0, rng)
    for subject in range(1, 40):
        (study / f"sub-{subject}/func").mkdir(parents=True)
        for path in first.parent.iterdir():
            (
                study / f"sub-{subject}/func" / path.name.replace("sub-0", f"sub-{subject}")
            ).symlink_to(path)
    atlas.to_filename(folder / "atlas.nii.gz")
    write_events(study)
    flags = ["--atlas", folder / "atlas.nii.gz"]
    (one, memory), (two, _) = (
        run_process([*COMMAND, *arguments(study, "participant", n, *flags)]) for n in (1, 2)
    )
    shape = " × ".join(map(str, nib.load(first).shape))
    return [
        (f"40 images of {shape}, participant level, one process", f"{one:.1f} s, {memory:.0f} MB"),
        ("The same, two processes", f"{two:.1f} s, {one / two:.2f}× as fast"),
    ]


def folder_bytes(folder: Path) -> int:
    """Count the blocks in use, as ``du`` does."""
    return sum(512 * path.lstat().st_blocks for path in folder.rglob("*"))


def modern(folder: Path) -> Rows:
    study, rows = series_study(folder / "in", 100, 400), []
    for name in ("tsv", "h5"):
        flags = arguments(study, "all", 1, "--matched-draws", 0, "--matrix-format", name)
        seconds, memory = run_process([*COMMAND, *flags])
        nets = Connectomes.load(folder / "out")
        triangles, size = 8 * len(nets) * len(nets.edges[0]), folder_bytes(folder / "out")
        cells = nets.values[nets.design["condition"].notna()]
        cost_curves(cells[0])
        kernel = cpu_seconds(partial(deque, map(cost_curves, cells), 0), 1)
        rows.append(
            (
                f"100 subjects × 4 conditions × 400 regions, {name}",
                f"{seconds:.1f} s, {seconds / kernel:.2f}× the cost kernel's {kernel:.1f} s; "
                f"{memory:.0f} MB; {size / 1e6:,.0f} MB on disk, {size / triangles:.2f}× the "
                f"{len(nets)} upper triangles",
            )
        )
    return rows


def parallel(folder: Path) -> Rows:
    study, rows = series_study(folder / "in", 100, 400), []
    run_process([*COMMAND, *arguments(study, "participant", 2, "--matrix-format", "h5")])
    for title, flags in {
        "Cost with the matched test": ["--analyses", "cost"],
        "TFNBS": ["--analyses", "spn", "--correction", "tfnbs"],
    }.items():
        seconds, tables = [], []
        for count in (1, 2):
            group = [study, folder / "out", "group", "--within", "condition", "--skip-report"]
            work = ["--work-dir", folder / str(count), "--nprocs", count]
            seconds.append(run_process([*COMMAND, *group, *work, *flags])[0])
            tables.append({path: path.read_bytes() for path in folder.glob("out/group/*.tsv")})
        assert tables[0] == tables[1]
        one, two = seconds
        rows.append((f"{title}, one core and two", f"{one:.1f} s, {two:.1f} s: {one / two:.2f}×"))
    return [*rows, ("The machine's own limit: two separate cost kernels", f"{ceiling():.2f}×")]


def ceiling() -> float:
    """Return how much more two processes do than one, when they share nothing but the machine."""

    def seconds(count: int) -> float:
        jobs = [Popen([sys.executable, "-c", KERNEL_SECONDS], stdout=PIPE) for _ in range(count)]
        return max(float(job.communicate()[0]) for job in jobs)

    return float(np.median([2 * seconds(1) / seconds(2) for _ in range(3)]))


def scaling(folder: Path, sizes: Sequence[int] = (100, 1000)) -> Rows:
    rows = []
    for subjects in sizes:
        study = series_study(folder / str(subjects) / "in", subjects, 200)
        flags = arguments(study, "participant", 1, "--matrix-format", "h5", "--matched-draws", 0)
        levels = {
            level: run_process([*COMMAND, *flags[:2], level, *flags[3:]])
            for level in ("participant", "group")
        }
        rows.append(
            (
                f"{subjects:,} subjects × 4 conditions × 200 regions, one process",
                "; ".join(f"{name} {s:.0f} s, {mb:.0f} MB" for name, (s, mb) in levels.items())
                + f"; {folder_bytes(study.with_name('out')) / 1e9:.2f} GB on disk",
            )
        )
    return rows


def biobank(folder: Path) -> Rows:
    return scaling(folder, [10_000])


if __name__ == "__main__":
    usual = {job.__name__: job for job in (start, paper, modern, processes, parallel, scaling)}
    results = []
    for name in sys.argv[1:] or usual:
        with tempfile.TemporaryDirectory() as scratch:
            results += (usual | {"biobank": biobank})[name](Path(scratch))
    print_table(["job", "measured"], results)
