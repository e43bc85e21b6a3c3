"""Studies in which the tested term has no effect: simulated, or real with labels shuffled."""

import contextlib
import copy
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import SHARED
from nipype_spn.stats.draws import Draws

ALPHA = 0.05
NODES = 20
ENDS = np.triu_indices(NODES, 1)
EDGES = len(ENDS[0])

#: A design, and its (rows, edges) values.
Study = tuple[pd.DataFrame, np.ndarray]
Simulator = Callable[[np.random.Generator], Study]


def crossed(rng: np.random.Generator, subjects: int, **levels: int) -> pd.DataFrame:
    """Cross subjects with within factors; a third are patients, who are older."""
    cells = [np.arange(subjects), *(np.arange(count).astype(str) for count in levels.values())]
    design = pd.MultiIndex.from_product(cells, names=["participant_id", *levels]).to_frame(False)
    subject = design["participant_id"].to_numpy()
    patient = np.arange(subjects) % 3 == 0
    return design.assign(
        group=np.where(patient, "patient", "control")[subject],
        age=(rng.normal(size=subjects) + patient)[subject],
        mean_fd=rng.normal(size=len(design)) + rng.normal(size=subjects)[subject],
    )


def noise(
    rng: np.random.Generator, design: pd.DataFrame, *by: str, nodes: int = NODES
) -> np.ndarray:
    """Draw unit normals per row, or shared by rows that agree on ``by``.

    A fifth of the variance comes from an edge's two nodes, so neighbouring edges correlate.
    """
    codes = design.groupby(list(by)).ngroup().to_numpy() if by else np.arange(len(design))
    a, b = np.triu_indices(nodes, 1)
    ends = rng.normal(size=(codes.max() + 1, nodes))
    own = rng.normal(size=(len(ends), len(a)))
    return (np.sqrt(0.8) * own + np.sqrt(0.1) * (ends[:, a] + ends[:, b]))[codes]


def spherical(rng: np.random.Generator, nodes: int = NODES) -> Study:
    design = crossed(rng, 24, condition=4)
    draw = partial(noise, rng, design, nodes=nodes)
    return design, draw() + draw("participant_id")


def unequal_variances(rng: np.random.Generator) -> Study:
    design = crossed(rng, 24, condition=4)
    spread = np.where(design["condition"] == "3", 1.5, 0.5)[:, None]
    return design, spread * noise(rng, design) + noise(rng, design, "participant_id")


def random_slopes(rng: np.random.Generator, nodes: int = NODES) -> Study:
    design, values = spherical(rng, nodes)
    load = design["condition"].astype(float).to_numpy()[:, None] - 1.5
    return design, values + load * noise(rng, design, "participant_id", nodes=nodes)


def subject_by_factor(rng: np.random.Generator) -> Study:
    design = crossed(rng, 24, session=2, condition=3)
    parts = [
        (),
        ("participant_id",),
        ("participant_id", "session"),
        ("participant_id", "condition"),
    ]
    return design, sum(noise(rng, design, *by) for by in parts) / np.sqrt(2)


def missing_cells(rng: np.random.Generator) -> Study:
    design = crossed(rng, 30, condition=3)
    values = noise(rng, design) + noise(rng, design, "participant_id")
    values += 0.5 * design[["age"]].to_numpy()
    kept = rng.permutation(len(design)) >= 0.15 * len(design)
    return design[kept], values[kept]


def missing_regions(rng: np.random.Generator) -> Study:
    design, values = spherical(rng)
    for node in (0, 7):
        lacking = design["participant_id"].isin(rng.choice(24, 4, replace=False)).to_numpy()
        values[np.ix_(lacking, (ENDS[0] == node) | (ENDS[1] == node))] = np.nan
    return design, values


def confounded_groups(rng: np.random.Generator) -> Study:
    design = crossed(rng, 45)
    return design, noise(rng, design) + design[["age"]].to_numpy()


def unequal_groups(rng: np.random.Generator, nodes: int = NODES) -> Study:
    design = crossed(rng, 45)
    spread = np.where(design["group"] == "patient", 1.4, 0.7)[:, None]
    return design, spread * noise(rng, design, nodes=nodes)


def families(rng: np.random.Generator, nodes: int = NODES) -> Study:
    """Draw 48 people in 24 families of one to three, each in one group; relatives correlate."""
    family = np.repeat(np.arange(24), np.repeat([1, 2, 3], [6, 12, 6]))
    design = crossed(rng, 48).assign(
        family=family, group=np.where(family % 3, "control", "patient")
    )
    draw = partial(noise, rng, design, nodes=nodes)
    return design, (draw() + draw("family")) / np.sqrt(2)


def noisy_site(rng: np.random.Generator, nodes: int = NODES) -> Study:
    """Draw four sites of 15; the one with the most even groups has twice the error."""
    site, place = np.divmod(np.arange(60), 15)
    group = np.where(place < np.where(site, 3, 8), "patient", "control")
    design = crossed(rng, 60).assign(site=[f"site{own}" for own in site], group=group)
    draw = partial(noise, rng, design, nodes=nodes)
    return design, np.where(site, 0.7, 1.4)[:, None] * draw() + draw("site")


def site_effects(rng: np.random.Generator) -> Study:
    """Draw 12 sites of 6 to 12, each with a group difference of its own, which averages zero."""
    site = np.repeat(np.arange(12), np.tile([6, 9, 12], 4))
    design = crossed(rng, len(site)).assign(site=site)
    return design, noise(rng, design) + 0.5 * noise(rng, design, "site", "group")


def shuffled_abide(rng: np.random.Generator, nodes: int = NODES) -> Study:
    design, matrices = abide()
    chosen = rng.choice(matrices.shape[1], nodes, replace=False)
    a, b = np.triu_indices(nodes, 1)
    z = np.arctanh(matrices[:, chosen[a], chosen[b]])
    shuffled = design.groupby("site")["group"].transform(rng.permutation)
    return design.assign(group=shuffled), z / np.nanstd(z, axis=0).mean()


def shuffled_conditions(rng: np.random.Generator) -> Study:
    design, values = _some_regions(rng, "multitask", 3)
    shuffled = design.groupby("participant_id")["condition"].transform(rng.permutation)
    return design.assign(condition=shuffled), values


def shuffled_groups(rng: np.random.Generator) -> Study:
    design, values = _some_regions(rng, "adhd", 2)
    return design.assign(group=rng.permutation(design["group"])), values


def _some_regions(rng: np.random.Generator, name: str, scale: int) -> Study:
    design, matrices = real_study(name, scale)
    nodes = rng.choice(matrices.shape[1], NODES, replace=False)
    z = np.arctanh(matrices[:, nodes[ENDS[0]], nodes[ENDS[1]]])
    return design, z / z.std(axis=0).mean()


@cache
def real_study(name: str, scale: int) -> Study:
    """Return a public study's design and its (rows, N, N) correlations."""
    from nipype_spn.interfaces import WaveletCorrelation
    from nipype_spn.readers.tables.matrices import read_matrix

    root, rows, matrices = SHARED / "data" / name, [], []
    options = {"multitask": {"repetition_time": 1.5}, "adhd": {"repetition_time": 2.5}}[name]
    for events in root.glob("*_events.tsv"):
        options["events_file"] = events
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for series in sorted(root.glob("sub-*/func/*_timeseries.tsv")):
            outputs = WaveletCorrelation(in_file=series, scale=scale, **options).run().outputs
            index = pd.read_csv(outputs.index_file, sep="\t")
            if "events_file" in options:
                index = index.dropna(subset="condition")
            rows.append(index[["condition"]].assign(participant_id=series.parts[-3]))
            matrices += [read_matrix(Path(file)).values for file in index["file"]]
    people = pd.read_csv(root / "participants.tsv", sep="\t")
    return pd.concat(rows).merge(people, on="participant_id", how="left"), np.array(matrices)


@cache
def abide() -> Study:
    """Return ABIDE's design, and its broadband correlations; NaN for a region that is flat."""
    root = SHARED / "data/abide"
    people = pd.read_csv(root / "manifest.tsv", sep="\t").merge(
        pd.read_csv(root / "phenotypes.csv"), left_on="participant", right_on="SUB_ID"
    )
    with np.errstate(invalid="ignore"):
        matrices = np.array([np.corrcoef(np.loadtxt(root / name).T) for name in people["file"]])
    names = {"participant": "participant_id", "SITE_ID": "site", "AGE_AT_SCAN": "age"}
    design = people[list(names)].rename(columns=names)
    return design.assign(group=np.where(people["DX_GROUP"] == 1, "patient", "control")), matrices


def replayed(draws: Draws, values: np.ndarray) -> Draws:
    """Resample once, and give the same blocks to each correction that asks."""
    blocks, shared = list(draws.blocks(values)), copy.copy(draws)
    shared.tasks = lambda *_: [blocks]
    shared.largest = partial(Draws.largest, shared)
    return shared
