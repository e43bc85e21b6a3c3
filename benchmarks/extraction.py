"""One 97 x 115 x 97 x 200 .nii.gz into 400 regions, against nilearn's NiftiLabelsMasker."""

from benchmarks import harness  # isort: skip

import gzip
import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import nibabel as nb
import numpy as np
from isal import igzip

Work = Callable[[], np.ndarray]
SHAPE, VOLUMES = (97, 115, 97), 200
AFFINE = nb.affines.from_matvec(2 * np.eye(3), [-96.5, -132.5, -78.5])
ATLAS = harness.SHARED / (
    "data/atlases/"
    "tpl-MNI152NLin2009cAsym_res-01_atlas-Schaefer2018_desc-400Parcels7Networks_dseg.nii.gz"
)


def make_run(folder: Path) -> None:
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


def decompression(bold: Path, mask: Path) -> Work:
    def work() -> np.ndarray:
        with igzip.open(bold) as stream:
            while stream.read(4 * np.prod(SHAPE)):
                pass
        return np.empty(0)

    return work


def ours(bold: Path, mask: Path) -> Work:
    from nipype_spn.io.atlas import load_atlas
    from nipype_spn.io.images import extract_regions

    return lambda: extract_regions(bold, load_atlas(ATLAS), mask, 0).values


def masker(bold: Path, mask: Path) -> Work:
    from nilearn.maskers import NiftiLabelsMasker

    options = {"mask_img": mask, "standardize": None, "reports": False}
    return lambda: NiftiLabelsMasker(ATLAS, **options).fit_transform(bold)


JOBS = {
    "decompression alone (isal)": decompression,
    "nipype_spn": ours,
    "NiftiLabelsMasker": masker,
}


def measure(job: str, folder: Path) -> None:
    """Time one job in this process, imports aside, and leave its result in the folder."""
    work, results = JOBS[job](folder / "bold.nii.gz", folder / "mask.nii.gz"), []
    seconds = harness.cpu_seconds(lambda: results.append(work()), 1 if JOBS[job] is masker else 3)
    np.save(folder / f"{job}.npy", results[0])
    (folder / "seconds.json").write_text(json.dumps(seconds))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, figures = Path(scratch), {}
        make_run(folder)
        for job in JOBS:
            command = [sys.executable, "-m", "benchmarks.extraction", job, folder]
            megabytes = harness.run_process(command)[1]
            figures[job] = json.loads((folder / "seconds.json").read_text()), megabytes
        found, expected = (np.load(folder / f"{job}.npy") for job in list(JOBS)[1:])
    own = figures["nipype_spn"][0]
    harness.print_table(
        ["job", "processor time (s)", "relative to nipype_spn", "peak memory (MB)"],
        [[job, f"{s:.2f}", f"{s / own:.2f}", f"{mb:.0f}"] for job, (s, mb) in figures.items()],
    )
    print(f"\nLargest relative difference from the masker: {abs(found / expected - 1).max():.1e}")


if __name__ == "__main__":
    measure(sys.argv[1], Path(sys.argv[2])) if sys.argv[1:] else main()
