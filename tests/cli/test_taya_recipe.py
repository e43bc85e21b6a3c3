"""The recipe of Taya et al. (2018), on a small study of their design with planted effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from nipype_spn import omst
from nipype_spn.readers.layouts import list_runs
from nipype_spn.report import (
    ModelResults,
    headlines,
    plot_filtered_means,
    plot_module_metrics,
    plot_scores,
)
from nipype_spn.settings import Settings
from nipype_spn.study.scored_task import scored_runs
from tests.commands import group_table, read_tsv
from tests.studies import func_folder, write, write_series

SUBJECTS, VOLUMES, SIZE = 9, 163, 5
MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
RECIPE = [
    "--preset", "taya2018", "--task-id", "rest", "--filter", "run=1", "run=2", "--within", "run",
    "--denoise", *MOTION, "white_matter", "csf", "--max-motion", 3, 3,
    "--score-task", "oddball", "--conditions", "target", "--correct-column", "correct",
]  # fmt: skip
QUICK = [
    "--n-permutations", 99, "--community-nulls", 2, "--louvain-runs", 5,
    "--community-resolutions", 1,
]  # fmt: skip


def fatigue_study(root, raw):
    """Rest, four task runs, rest, rest. The more a subject slows, the closer the modules grow.

    The first subject's head turns by 4 degrees in both runs. Returns each one's slowing, in s.
    """
    rng, slowing = np.random.default_rng(0), np.linspace(0.01, 0.05, SUBJECTS)
    # So few subjects show an effect only if their runs share nearly all their noise.
    first, second = rng.normal(size=(2, VOLUMES, 1))
    common = 0.5 * rng.normal(size=(VOLUMES, 2 * SIZE))
    for number, slope in enumerate(slowing, 1):
        for run in ["rest_run-1", "rest_run-2", "rest_run-3", "oddball_run-1"]:
            stem, after = f"sub-{number:02}_task-{run}", run == "rest_run-2"
            shared = 0.3 + 11 * slope * after
            sources = np.hstack([first, shared * first + np.sqrt(1 - shared**2) * second])
            series = sources.repeat(SIZE, axis=1) + common + 0.01 * rng.normal(size=common.shape)
            write_series(root, stem, pd.DataFrame(series).add_prefix("r"))
            moves = rng.normal(size=(VOLUMES, 8)) * [*[0.02] * 3, *[4e-4] * 3, 1, 1]
            moves[100:, 4] += np.radians(4) * (number == 1)
            table = pd.DataFrame(moves, columns=[*MOTION, "white_matter", "csf"])
            table["framewise_displacement"] = rng.uniform(0.05, 0.15, VOLUMES) + 0.05 * after
            path = func_folder(root, stem) / f"{stem}_desc-confounds_timeseries.tsv"
            table.to_csv(path, sep="\t", index=False)
        for run in range(1, 5):
            stem, hits = f"sub-{number:02}_task-oddball_run-{run}", np.arange(10) >= rng.integers(3)
            times = np.where(hits, 0.5 + 0.01 * number + slope * run, np.nan)
            targets = pd.DataFrame(
                {"trial_type": "target", "response_time": times, "correct": 1 * hits}
            )
            others = pd.DataFrame({"trial_type": ["other"] * 5, "correct": 1})
            events = pd.concat([targets, others]).assign(onset=2.0 * np.arange(15), duration=0.2)
            text = events.to_csv(sep="\t", index=False, na_rep="n/a")
            write(func_folder(raw, stem) / f"{stem}_events.tsv", text)
    return slowing


@pytest.mark.filterwarnings("ignore:The modules come from the reference")
@pytest.mark.filterwarnings("ignore:.* is constant, so .* is not regressed")
def test_the_recipe_finds_what_was_planted(command, tmp_path, out):
    root, raw = tmp_path / "in", tmp_path / "raw"
    slowing = fatigue_study(root, raw)[1:]
    command(root, out, "all", "--bids-dir", raw, *RECIPE, *QUICK)

    left_out = group_table(out, "exclusions").query("kind == 'run'")
    assert list(left_out["item"].str[:6]) == ["sub-01"] * 2
    assert left_out["reason"].str.contains("largest rotation is 4").all()
    assert list(group_table(out, "scores")["rt_trend"]) == pytest.approx(slowing)
    assert group_table(out, "partition").groupby("module")["node"].count().tolist() == [SIZE] * 2

    # Figure 4, and the check of motion in section 2.5.
    values, tests = group_table(out, "scorevalues"), group_table(out, "scoretests")
    assert list(tests["metric"]) == ["oddball_median_rt", "oddball_accuracy"]
    times = values.query("metric == 'oddball_median_rt'")
    assert list(times.query("run == 4")["value"]) == pytest.approx(
        0.5 + 0.01 * np.arange(2, SUBJECTS + 1) + 4 * slowing
    )
    anova = AnovaRM(times, "value", "participant_id", ["run"]).fit().anova_table
    assert tests["F"][0] == pytest.approx(anova["F Value"].item())
    motion = group_table(out, "cells").pivot(
        index="participant_id", columns="run", values="mean_fd"
    )
    moved = group_table(out, "motiontests")
    assert moved["estimate"].item() == pytest.approx((motion[2] - motion[1]).mean())
    assert any(line.startswith("Head motion differs with run") for line in headlines(out))

    # Figure 5: the mean of the matrices is filtered.
    matrices = [
        read_tsv(path, index_col=0) for path in out.glob("sub-*/func/*run-2*_relmat.tsv")
        if "sub-01" not in path.name
    ]  # fmt: skip
    mean = np.mean(matrices, axis=0) * (1 - np.eye(2 * SIZE))
    expected = omst(np.abs(np.arctanh(mean)))[np.triu_indices(2 * SIZE, 1)]
    kept = group_table(out, "filteredmeans").query("run == 2")
    assert list(kept["weight"]) == pytest.approx(expected[expected > 0])

    # Figures 6 to 8: the two modules drew together, and the more so the more a subject slowed.
    pair = "metric == 'path_length' and module_a == '1' and module_b == '2'"
    (change,) = group_table(out, "subnetworkpermutations").query(pair).itertuples()
    assert change.estimate < 0
    assert change.p == 0.01  # The least that 99 permutations can give.
    wide = group_table(out, "subnetworkmetrics").pivot(
        index=["run", "participant_id"], columns=["metric", "module_a", "module_b"], values="value"
    )
    of_trend = "outcome == 'rt_trend'"
    chosen = group_table(out, "selectionfeatures").query(f"{of_trend} and selected == 1")
    changes = (wide.loc[2] - wide.loc[1])[list(map(tuple, chosen[wide.columns.names].to_numpy()))]
    fit = sm.OLS(stats.zscore(slowing), sm.add_constant(changes.to_numpy())).fit()
    selection = group_table(out, "selection").query(of_trend)
    assert selection["naive_adjusted_r2"].item() == pytest.approx(fit.rsquared_adj)
    slopes = group_table(out, "desc-subnetworks_behaviortests")
    (slope,) = slopes.query(f"score == 'rt_trend' and at == 'run=2' and {pair}").itertuples()
    assert slope.ci_high < 0

    results = ModelResults(out)
    ticks = plot_scores(results).axes[0].get_xticklabels()
    assert [own.get_text() for own in ticks] == [f"run {run}" for run in range(1, 5)]
    assert plot_module_metrics(results).axes[0].get_ylabel() == "Whole-graph density"
    drawn = plot_filtered_means(results).axes[0].images[1].get_array()
    assert drawn.sum() == pytest.approx(2 * expected.sum())


def test_a_task_without_events_is_refused(command, study, out):
    printed = command(study, out, "all", "--score-task", "odd", "--dry-run", status=2)
    assert "--score-task odd finds no subject's events" in printed


def test_the_scored_runs_are_chosen_by_name_and_session(study):
    for stem in ("ses-1_task-odd_run-1", "ses-1_task-odd_run-2", "ses-2_task-odd_run-1", "task-y"):
        write(func_folder(study, f"sub-01_{stem}") / f"sub-01_{stem}_events.tsv")
    options = {"score_task": "odd", "filter": ["ses=1", "run=3"], "exclude_run": "task-odd_run-2"}
    settings = Settings.from_options(options)
    kept, left_out = scored_runs(list_runs(study, settings), {"sub-01"}, settings)
    assert [run.stem for run in kept] == ["sub-01_ses-1_task-odd_run-1"]
    assert [row[1] for row in left_out] == ["sub-01_ses-1_task-odd_run-2"]
