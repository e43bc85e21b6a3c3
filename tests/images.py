"""Small images with known contents."""

from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel import cifti2

IDENTITY = np.eye(4)


def save(name, values, affine=IDENTITY):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    nb.Nifti1Image(np.asarray(values), affine).to_filename(path)
    return path


def write(name, text):
    path = Path(name).absolute()
    path.write_text(text, encoding="utf-8")
    return path


def slabs(values=(1, 2, 3)):
    """An atlas whose regions are 2 x 4 x 4 voxels each, from left to right."""
    return np.repeat(values, 2).astype(np.int32)[:, None, None] * np.ones((1, 4, 4), np.int32)


def painted(labels, volumes=6):
    """Return a run whose regions each hold one series, and those (volumes, N) series."""
    values, rows = np.unique(labels, return_inverse=True)
    series = np.random.default_rng(0).normal(100, 5, (values.size, volumes))
    return series[rows.reshape(labels.shape)], series[values > 0].T


def surface(side, vertices, size=10):
    return cifti2.BrainModelAxis.from_surface(np.array(vertices), size, f"Cortex{side}")


def save_cifti(name, values, *axes):
    image = cifti2.Cifti2Image(np.asarray(values, np.float32), axes)
    image.to_filename(name)
    return Path(name).absolute()


def save_dtseries(name, values, places):
    return save_cifti(name, values, cifti2.SeriesAxis(0, 0.72, len(values)), places)


def save_dlabel(name, labels, places, names):
    table = {key: (text, (0, 0, 0, 1)) for key, text in {0: "???", **names}.items()}
    return save_cifti(name, [labels], cifti2.LabelAxis(["parcels"], [table]), places)
