"""Average a run over 400 regions: ``python -m benchmarks.extraction [nifti cifti]``.

A 97 x 115 x 97 x 200 .nii.gz against nilearn's NiftiLabelsMasker, and a dtseries of 64,984
vertices and 1,200 volumes against Connectome Workbench's ``wb_command -cifti-parcellate``.
"""

from benchmarks import harness  # isort: skip

import gzip
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import nibabel as nb
import numpy as np
from isal import igzip

Work = Callable[[], np.ndarray]
SHAPE, VOLUMES = (97, 115, 97), 200
VERTICES, SURFACE_VOLUMES, REGIONS = 32_492, 1200, 400
ROUNDS = 3
AFFINE = nb.affines.from_matvec(2 * np.eye(3), [-96.5, -132.5, -78.5])
ATLAS = harness.SHARED / (
    "data/atlases/"
    "tpl-MNI152NLin2009cAsym_res-01_atlas-Schaefer2018_desc-400Parcels7Networks_dseg.nii.gz"
)


def make_nifti(folder: Path) -> None:
    """Write float32 noise in a head-shaped field and zeros around it, as fMRIPrep does."""
    axes = np.ogrid[tuple(slice(-1, 1, size * 1j) for size in SHAPE)]
    head = sum(axis**2 for axis in axes) < 1
    nb.Nifti1Image(head.astype(np.uint8), AFFINE).to_filename(folder / "mask.nii.gz")
    header = nb.Nifti1Header()
    header.set_data_shape((*SHAPE, VOLUMES))
    header.set_sform(AFFINE, "mni")
    header.set_zooms((2, 2, 2, 2))
    rng = np.random.default_rng(0)
    with gzip.open(folder / "bold.nii.gz", "wb", compresslevel=1) as stream:
        header.write_to(stream)
        for _ in range(VOLUMES):
            volume = head * (1000 + 20 * rng.standard_normal(SHAPE, np.float32))
            stream.write(volume.tobytes(order="F"))


def make_cifti(folder: Path) -> None:
    """Write float32 noise on both hemispheres, and an atlas of 400 stretches of vertices."""
    axes = nb.cifti2.cifti2_axes
    left, right = (
        axes.BrainModelAxis.from_surface(np.arange(VERTICES), VERTICES, f"Cortex{side}")
        for side in ("Left", "Right")
    )
    names = {key: (f"region{key}" if key else "???", (0, 0, 0, 1)) for key in range(REGIONS + 1)}
    labels = 1 + np.arange(2 * VERTICES)[np.newaxis] * REGIONS // (2 * VERTICES)
    noise = np.random.default_rng(0).standard_normal((SURFACE_VOLUMES, 2 * VERTICES), np.float32)
    for name, values, axis, intent in (
        ("atlas.dlabel.nii", labels, axes.LabelAxis(["atlas"], [names]), "ConnDenseLabel"),
        (
            "bold.dtseries.nii",
            1000 + 20 * noise,
            axes.SeriesAxis(0, 1, len(noise)),
            "ConnDenseSeries",
        ),
    ):
        image = nb.Cifti2Image(values.astype(np.float32), (axis, left + right))
        image.nifti_header.set_intent(intent)
        image.to_filename(folder / name)


def decompression(folder: Path) -> Work:
    def work() -> np.ndarray:
        with igzip.open(folder / "bold.nii.gz") as stream:
            while stream.read(4 * np.prod(SHAPE)):
                pass
        return np.empty(0)

    return work


def ours(folder: Path) -> Work:
    from nipype_spn.readers.images.atlas import load_atlas
    from nipype_spn.readers.images.images import extract_regions

    bold, atlas, mask = folder / "bold.dtseries.nii", folder / "atlas.dlabel.nii", None
    if not bold.exists():
        bold, atlas, mask = folder / "bold.nii.gz", ATLAS, folder / "mask.nii.gz"
    return lambda: extract_regions(bold, load_atlas(atlas), mask, 0).values


def masker(folder: Path) -> Work:
    from nilearn.maskers import NiftiLabelsMasker

    options = {"mask_img": folder / "mask.nii.gz", "standardize": None, "reports": False}
    return lambda: NiftiLabelsMasker(ATLAS, **options).fit_transform(folder / "bold.nii.gz")


def workbench(folder: Path) -> Work:
    def work() -> np.ndarray:
        files = "bold.dtseries.nii", "atlas.dlabel.nii", "COLUMN", "out.ptseries.nii"
        subprocess.run(["wb_command", "-cifti-parcellate", *files], cwd=folder, check=True)
        return nb.load(folder / files[-1]).get_fdata()

    return work


JOBS = {
    "nipype_spn": ours,
    "NiftiLabelsMasker": masker,
    "wb_command": workbench,
    "decompression": decompression,
}
#: What makes each kind of run, and its jobs: ours, the peer, and any floor.
KINDS = {
    "nifti": (make_nifti, ["nipype_spn", "NiftiLabelsMasker", "decompression"]),
    "cifti": (make_cifti, ["nipype_spn", "wb_command"]),
}


def processor_seconds() -> float:
    """Return the time of this process and of those that it has waited for."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def compare(kind: str, folder: Path) -> list[list[str]]:
    make, jobs = KINDS[kind]
    make(folder)
    command = [sys.executable, "-m", "benchmarks.extraction", "--job"]
    megabytes = [harness.run_process([*command, job, folder])[1] for job in jobs]
    work, values, times = [JOBS[job](folder) for job in jobs], {}, np.empty((ROUNDS, len(jobs)))
    # Taking turns in one process gives each job the same machine load and allocator state.
    for turn, place in np.ndindex(times.shape):
        start = processor_seconds()
        values[place] = work[place]()
        times[turn, place] = processor_seconds() - start
    np.testing.assert_allclose(values[0], values[1], rtol=1e-5)
    print(f"Largest relative difference from {jobs[1]}: {abs(values[0] / values[1] - 1).max():.1e}")
    seconds = np.median(times, axis=0)
    return [
        [kind, job, f"{own:.2f}", f"{own / seconds[0]:.2f}", f"{size:.0f}"]
        for job, own, size in zip(jobs, seconds, megabytes, strict=True)
    ]


def main(kinds: list[str]) -> None:
    rows = []
    for kind in kinds or KINDS:
        with tempfile.TemporaryDirectory() as scratch:
            rows += compare(kind, Path(scratch))
    header = ["run", "job", "processor time (s)", "relative to ours", "peak memory (MB)"]
    harness.print_table(header, rows)


if __name__ == "__main__":
    JOBS[sys.argv[2]](Path(sys.argv[3]))() if sys.argv[1:2] == ["--job"] else main(sys.argv[1:])
