"""The intrinsic networks from a lab's own contrast maps, whose weights are known exactly."""

import numpy as np
import pandas as pd
import pytest

from nipype_spn.report import build_report
from tests.commands import group_table
from tests.ica.planted import save

SUBJECTS = 10
pytestmark = pytest.mark.filterwarnings("ignore:White matter or CSF is unknown")


@pytest.fixture
def maps(tmp_path):
    """Two networks; the first weighs +1 in session pre and -1 in post."""
    rng, folder = np.random.default_rng(0), tmp_path / "in"
    folder.mkdir()
    networks = rng.normal(size=(6, 6, 6, 2))
    save(folder / "networks.nii.gz", networks, np.eye(4))
    cells = [range(1, SUBJECTS + 1), ["pre", "post"], ["low", "mid", "high"]]
    table = pd.MultiIndex.from_product(cells, names=["id", "session", "condition"]).to_frame(False)
    table["weight"] = np.where(table["session"] == "pre", 1, -1) + rng.normal(0, 0.1, len(table))
    table["file"] = [f"{row}.nii.gz" for row in table.index]
    for row in table.itertuples():
        save(folder / row.file, networks @ [row.weight, rng.normal(0, 0.1)], np.eye(4))
    return table.assign(mean_fd=np.where(table["id"] == 3, 2, 0.1))


@pytest.fixture
def analyse(command, tmp_path, out):
    def run(table, *options, **expected):
        table.drop(columns="weight").to_csv("in/maps.csv", index=False)
        given = [
            "--icn-contrast-table",
            "in/maps.csv",
            "--icn-group-components",
            "in/networks.nii.gz",
        ]
        return command("in", out, "all", "--analyses", "icn", *given, *options, **expected)

    return run


@pytest.mark.filterwarnings("ignore:Without task maps or networks")
def test_filters_and_thresholds_reach_the_table(analyse, maps, out):
    spelled = maps.assign(id=[f"0{n}" if row % 2 else n for row, n in maps["id"].items()])
    analyse(spelled, "--filter", "session=pre", "--max-mean-fd", 0.5, "--exclude-participant", 4)
    row = group_table(out, "icnactivation").query("network == 'IC01' and condition.isna()").iloc[0]
    kept = maps.query("session == 'pre' and id not in (3, 4)")
    assert (row["n"], row["estimate"]) == pytest.approx((8, kept["weight"].mean()), rel=1e-5)
    assert {item[:6] for item in group_table(out, "exclusions")["item"]} == {"sub-03", "sub-04"}
    assert "leave out --icn-baseline" in analyse(maps, "--icn-baseline", "low", status=2)


@pytest.mark.filterwarnings("ignore:Without task maps or networks")
def test_a_subject_without_a_covariate_is_left_out_on_record(analyse, maps, out):
    ages = pd.DataFrame({"id": range(1, SUBJECTS), "age": [-999, *range(20, 18 + SUBJECTS)]})
    ages.to_csv("in/participants.tsv", sep="\t", index=False)
    analyse(maps, "--filter", "session=pre", "--covariates", "age", "--missing-values", -999)
    row = group_table(out, "icnactivation").query("network == 'IC01' and condition.isna()").iloc[0]
    assert row["n"] == SUBJECTS - 2
    assert set(group_table(out, "exclusions")["item"]) == {"sub-1", "sub-10"}


def test_scores_are_those_of_the_cells_analysed(analyse, maps, out):
    maps[["id", "session", "condition"]].assign(rt=maps.index).to_csv("rt.csv", index=False)
    analyse(maps, "--filter", "ses=post", "--conditions", "low", "mid", "--behavior", "rt.csv")
    assert list(group_table(out, "icnscores")["value"]) == [6 * n + 3.5 for n in range(SUBJECTS)]


@pytest.mark.filterwarnings("ignore:Incomplete cells")
def test_findings_name_their_session_and_count_who_was_fitted(analyse, maps, out):
    printed = analyse(maps[1:], "--within", "session", "condition")
    assert "In pre, the task activates IC01 (" in printed
    assert "In post, the task deactivates IC01 (" in printed
    assert set(group_table(out, "icntests")["n"]) == {SUBJECTS - 1}
    assert "with an error stratum for each" in build_report(out).read_text()


def test_one_subject_gives_no_null_result(analyse, maps):
    printed = analyse(maps.query("id == 1 and session == 'pre'"))
    assert "too few subjects to test" in printed
    assert "no network" not in printed
