"""The command, the interfaces and the notebook give the same tables, on studies with holes."""

import itertools

import numpy as np
import pandas as pd
import pytest

from nipype_spn import Connectomes, analyze_cost, analyze_spn
from nipype_spn.interfaces import BuildDesign, SPNBuilder, WaveletCorrelation
from nipype_spn.settings import Settings
from nipype_spn.workflows import init_cost_wf
from tests.commands import group_table, read_tsv
from tests.studies import EVENTS, random_series, write, write_series

FORMULA = "group * condition + age"


def ragged_study(root, seed):
    """Nine subjects, of whom some lack a run, a region in a run, or a condition."""
    rng, runs = np.random.default_rng(seed), []
    for subject, run in itertools.product(range(1, 10), (1, 2)):
        if run == 2 and subject > 2 and rng.random() < 0.3:
            continue
        series = random_series([seed, subject, run], volumes=int(rng.integers(120, 140)))
        # The first subject's two runs each lack a different region.
        if subject == 1 or rng.random() < 0.15:
            series[f"r{run if subject == 1 else rng.integers(1, 3)}"] = np.nan
        stem = f"sub-{subject:02}_task-x_run-{run}"
        path = write_series(root, stem, series)
        text = "".join(own for own in EVENTS.splitlines(True) if subject != 2 or "\tb" not in own)
        events = write(path.with_name(f"{stem}_events.tsv"), text)
        runs.append({"participant_id": stem[:6], "run": run, "path": path, "events": events})
    people = pd.DataFrame({"participant_id": [f"sub-{n:02}" for n in range(1, 10)]})
    people = people.assign(
        group=np.resize(["old", "young"], 9), age=rng.uniform(20, 70, 9).round(1)
    )
    people.sample(frac=1, random_state=seed).to_csv(
        root / "participants.tsv", sep="\t", index=False
    )
    return pd.DataFrame(runs).merge(people).sample(frac=1, random_state=seed, ignore_index=True)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-9, check_dtype=False)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
@pytest.mark.filterwarnings("ignore:The graphs use only")
def test_every_way_in_gives_the_commands_tables(command, tmp_path, seed):
    runs, out = ragged_study(tmp_path / "in", seed), tmp_path / "out"
    command(tmp_path / "in", out, "all", "--formula", FORMULA, "--scale", 2, "--curve-points", 4)

    made = [
        WaveletCorrelation(in_file=run.path, events_file=run.events, scale=2).run().outputs
        for run in runs.itertuples()
    ]
    built = BuildDesign(
        matrices=[own.out_files for own in made],
        index_files=[own.index_file for own in made],
        participants_file=tmp_path / "in/participants.tsv",
    ).run()
    files = list(np.random.default_rng(seed).permutation(built.outputs.out_files).astype(object))
    inputs = {"in_files": files, "design_file": built.outputs.design_file}
    SPNBuilder(**inputs, formula=FORMULA).run()
    workflow = init_cost_wf(settings=Settings.from_options({"formula": FORMULA, "curve_points": 4}))
    workflow.inputs.inputnode.trait_set(**inputs)
    workflow.base_dir = tmp_path
    workflow.run()

    series = [read_tsv(path) for path in runs["path"]]
    design, events = runs.drop(columns=["path", "events"]), list(map(read_tsv, runs["events"]))
    for nets in (
        Connectomes.from_timeseries(series, design, 2, events=events, scale=2),
        Connectomes.load(out),
    ):
        results = analyze_spn(nets, FORMULA), analyze_cost(nets, FORMULA, curve_points=4)
        for name in ("edgetests", "nodetests", "meanspn", "edgecontrasts", "spnsizes"):
            assert_same(results[0].tables[name], group_table(out, name))
        for name in ("metrictests", "regionaltests", "hubs", "meancurves", "metrics"):
            assert_same(
                results[1].tables[name].astype({"age": float} if name == "metrics" else {}),
                group_table(out, name),
            )

    for name in ("edgetests", "meanspn", "spnsizes", "cells"):
        assert_same(read_tsv(f"{name}.tsv"), group_table(out, name))
    for name in ("metrics", "metrictests", "regionaltests", "hubs"):
        assert_same(read_tsv(f"cost_wf/build/{name}.tsv"), group_table(out, name))
