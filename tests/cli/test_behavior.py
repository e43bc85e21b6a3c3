"""Scores from tables and from trials, and what the command claims of them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.commands import group_table
from tests.studies import write, write_series

WITHIN = ["--within", "condition"]
pytestmark = pytest.mark.filterwarnings("ignore:Levels of condition differ widely")


def test_scores_come_from_a_table_and_from_trials(command, study, out):
    rows = [
        f"{onset}\t2\t{'ab'[onset // 60 % 2]}\t{'n/a' if onset == 0 else 0.5}\n"
        for onset in range(0, 240, 4)
    ]
    write(
        study / "task-x_events.tsv", "onset\tduration\ttrial_type\tresponse_time\n" + "".join(rows)
    )
    scores = write(
        study / "scores.csv", "ID;iq\n" + "".join(f"{n};{90 + n * n},5\n" for n in range(1, 7))
    )
    command(study, out, "all", *WITHIN, "--event-scores", "--behavior", scores)
    first = group_table(out, "scores").query("participant_id == 'sub-01'")
    assert list(first["iq"]) == [91.5, 91.5]
    assert list(first["penalized_rt"]) == pytest.approx([(29 * 0.5 + 2) / 30, 0.5])


@pytest.mark.parametrize("model", [[], WITHIN, [*WITHIN, "--block-lag", 0]])
@pytest.mark.filterwarnings("ignore:.*no block of cue outlasts")
@pytest.mark.filterwarnings("ignore:At scale .* energy from outside")
def test_a_miss_counts_and_a_cue_or_a_rest_does_not(command, study, out, model):
    rows = [(0, 2, "cue", None, None), (100, 100, "rest", None, None)]
    rows += [(2 + 2 * n, 2, "task", 0.5 if n % 5 else None, int(n % 5 > 0)) for n in range(40)]
    events = pd.DataFrame(rows, columns=["onset", "duration", "trial_type", "response_time", "ok"])
    events.to_csv(study / "task-x_events.tsv", sep="\t", index=False)
    iq = write(study / "iq.csv", "id,iq\n" + "".join(f"{n},{n * n}\n" for n in range(1, 7)))
    options = ["--event-scores", "--correct-column", "ok", "--behavior", iq, "--analyses", "cost"]
    command(study, out, "all", *model, *options)
    scores = group_table(out, "scores")
    assert list(scores["penalized_rt"].dropna()) == pytest.approx([0.8 * 0.5 + 0.2 * 2] * 6)
    assert list(scores["accuracy"].dropna()) == pytest.approx([0.8] * 6)
    assert scores["iq"].count() == len(group_table(out, "cells"))


def test_reaction_times_come_from_the_column_named(command, study, out):
    rows = [f"{onset}\t2\t{'ab'[onset // 60 % 2]}\t0.5\t0.9\n" for onset in range(0, 240, 4)]
    header = "onset\tduration\ttrial_type\tresponse_time\tlatency\n"
    write(study / "task-x_events.tsv", header + "".join(rows))
    command(study, out, "all", *WITHIN, "--event-scores", "--response-time-column", "latency")
    assert list(group_table(out, "scores")["penalized_rt"]) == pytest.approx([0.9] * 12)


def test_a_score_that_follows_strength_is_not_said_to_follow_topology(command, tmp_path, out):
    rng, study = np.random.default_rng(0), tmp_path / "in"
    gains = np.linspace(0.2, 1.2, 24)
    for subject, gain in enumerate(gains):
        series = rng.normal(size=(300, 20)) + gain * rng.normal(size=(300, 4)).repeat(5, axis=1)
        write_series(study, f"sub-{subject}_task-x", pd.DataFrame(series).add_prefix("r"))
    scores = pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(24)], "iq": gains})
    scores.to_csv(study / "iq.csv", index=False)
    options = ["--analyses", "cost", "--scale", 1, "--behavior", study / "iq.csv"]
    first, second = (
        line for line in command(study, out, "all", *options).splitlines() if "Higher iq" in line
    )
    assert first.startswith("Higher iq goes with higher connectivity strength (")
    assert "strength alone may explain" in second.lower()
    wide = group_table(out, "metrics").pivot(
        index="participant_id", columns="metric", values="value"
    )
    fit = smf.ols(
        "iq ~ weighted_cost + global_efficiency", scores.join(wide, "participant_id")
    ).fit()
    (row,) = group_table(out, "behaviortests").query("term == 'global_efficiency'").itertuples()
    assert (row.adjusted_estimate, row.adjusted_p) == pytest.approx(
        (fit.params["global_efficiency"], fit.pvalues["global_efficiency"])
    )
