"""Studies that a manifest lists: its columns as factors, covariates and filters."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nipype_spn import wavelet_correlation
from tests.commands import costs, group_table
from tests.studies import REGIONS, UPPER, random_series, write

DRUG = ["--within", "drug", "--reference", "drug=placebo", "--analyses", "spn"]


class Listed:
    """Eight subjects with two runs each of placebo and active, all of one size and time stamp."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        rows = [
            (f"{subject}-{run}.npy", subject, run, ["placebo", "active"][run % 2])
            for subject in range(1, 9)
            for run in range(1, 5)
        ]
        self.rows = pd.DataFrame(rows, columns=["file", "participant", "run", "drug"])
        self.r = np.array([np.corrcoef(random_series(seed).T) for seed in range(len(rows))])
        self.save(self.r)
        self.list()

    def save(self, matrices):
        for name, matrix in zip(self.rows["file"], matrices, strict=True):
            np.save(self.folder / name, matrix)
            os.utime(self.folder / name, (1e9, 1e9))

    def list(self, without=(), **columns):
        table = self.rows.assign(**columns).drop(columns=list(without))
        table.to_csv(self.folder / "manifest.tsv", sep="\t", index=False)

    @property
    def change(self):
        """(subjects, edges) Fisher z of active less placebo."""
        z = np.arctanh(self.r[:, *UPPER]).reshape(8, 2, 2, -1).mean(axis=1)
        return z[:, 0] - z[:, 1]


@pytest.fixture
def listed(tmp_path):
    return Listed(tmp_path / "in")


def estimates(out):
    return group_table(out, "edgetests").query("term == 'drug'")["estimate"]


def test_ready_made_matrices_go_straight_to_the_group(command, tmp_path, out):
    rows, matrices = ["file,participant,drug"], {}
    for subject in range(1, 7):
        for drug in ("placebo", "active"):
            matrices[subject, drug] = np.corrcoef(random_series([subject, len(drug)]).T)
            np.save(tmp_path / f"{subject}{drug}.npy", matrices[subject, drug])
            rows.append(f"../{subject}{drug}.npy,{subject},{drug}")
    folder = write(tmp_path / "in/manifest.csv", "\n".join(rows)).parent
    assert "--within drug" in command(folder, out, "all", status=2)
    command(folder, out, "all", "--within", "drug", "--reference", "drug=placebo")
    change = [
        np.arctanh(matrices[n, "active"][UPPER]) - np.arctanh(matrices[n, "placebo"][UPPER])
        for n in range(1, 7)
    ]
    np.testing.assert_allclose(group_table(out, "edgetests")["estimate"], np.mean(change, axis=0))


def test_headerless_series_take_their_names_from_the_labels(command, tmp_path, out):
    folder = tmp_path / "in"
    write(
        folder / "manifest.tsv",
        "file\tparticipant\n" + "".join(f"{n}.1D\t0{n}\n" for n in (1, 2, 3)),
    )
    for subject in (1, 2, 3):
        np.savetxt(folder / f"{subject}.1D", random_series(subject).T)
    command(
        folder,
        out,
        "all",
        "--repetition-time",
        2,
        "--atlas-labels",
        write(folder / "names.txt", "\n".join(REGIONS)),
    )
    assert list(group_table(out, "regions")["name"]) == REGIONS
    assert costs(out) == pytest.approx([wavelet_correlation(random_series(1), 3)[UPPER].mean()])


@pytest.mark.parametrize("level", ["all", "group"])
def test_corrected_labels_are_used(command, listed, out, level):
    command(listed.folder, out, "all", *DRUG)
    listed.list(drug=listed.rows["drug"].map({"placebo": "active", "active": "placebo"}))
    command(listed.folder, out, level, *DRUG)
    np.testing.assert_allclose(estimates(out), -listed.change.mean(axis=0))


def test_swapped_files_are_read_again_or_refused(command, listed, out):
    command(listed.folder, out, "all", *DRUG)
    listed.list(file=listed.rows["file"].to_numpy().reshape(-1, 2)[:, ::-1].ravel())
    assert "had other data for it" in command(listed.folder, out, "group", *DRUG, status=2)
    command(listed.folder, out, "all", *DRUG)
    for path in listed.folder.glob("*.npy"):
        path.unlink()
    command(listed.folder, out, "group", *DRUG)
    np.testing.assert_allclose(estimates(out), -listed.change.mean(axis=0))


def test_the_group_says_when_it_was_not_given_the_manifest(command, listed, out):
    manifest = (listed.folder / "manifest.tsv").rename(listed.folder / "study.tsv")
    command(listed.folder, out, "participant", "--manifest", manifest)
    assert "pass --manifest" in command(listed.folder, out, "group", *DRUG)


@pytest.mark.parametrize("name", ["motion", "mean_fd"])
def test_a_covariate_of_runs_is_averaged_and_adds_no_rows(command, listed, out, name):
    motion = np.random.default_rng(0).random(32)
    listed.list(**{name: motion})
    command(listed.folder, out, "all", *DRUG, "--covariates", name)
    expected = motion.reshape(8, 2, 2).mean(axis=1).ravel()
    np.testing.assert_allclose(group_table(out, "cells")[name], expected)
    assert group_table(out, "edgetests")["df2"].max() <= 16 - 3


def test_a_formula_that_keeps_runs_apart_is_warned_of(command, listed, out):
    listed.list(motion=np.random.default_rng(0).random(32))
    printed = command(listed.folder, out, "all", "--formula", "drug + motion", "--dry-run")
    assert "each is a row of its own" in printed


def test_a_column_is_not_pooled_over_because_runs_are_numbered(command, listed, out):
    assert "differ in drug (active, placebo)" in command(listed.folder, out, "all", status=2)
    listed.list(without=["drug"], dose=listed.rows["run"] % 2)
    assert "pooled differ in dose" in command(listed.folder, out, "all", "--dry-run")


def test_a_crossover_is_modelled_by_its_drug_in_any_letter_case(command, listed, out):
    second = (listed.rows["run"] + listed.rows["participant"]) % 2
    listed.list(without=["drug"], Order=second, session=second + 1, Drug=listed.rows["drug"])
    assert "differ in session" in command(listed.folder, out, "all", *DRUG)
    tests = group_table(out, "edgetests").query("df2 == 7")
    np.testing.assert_allclose(tests["p"], stats.ttest_1samp(listed.change, 0).pvalue[tests.index])
    assert len(tests)


@pytest.mark.parametrize("levels", [["all"], ["participant", "group"]])
@pytest.mark.parametrize("choice", [["--filter", "Condition=active"], ["--conditions", "Active"]])
def test_a_column_can_choose_the_runs(command, listed, out, levels, choice):
    listed.list(without=["drug"], condition=listed.rows["drug"])
    for level in levels:
        command(listed.folder, out, level, "--analyses", "cost", *choice * (level != "participant"))
    pooled = np.tanh(np.arctanh(listed.r[[0, 2]][:, *UPPER]).mean(axis=0))
    assert costs(out, "sub-1") == pytest.approx([pooled.mean()])


def test_weights_beyond_one_are_never_pooled_or_tested_as_correlations(command, listed, out):
    listed.save(listed.r * 3)
    printed = command(listed.folder, out, "all", *DRUG, "--dry-run", status=2)
    assert "1-1.npy: has a weight of" in printed
    printed = command(listed.folder, out, "all", *DRUG[:4], "--analyses", "cost", status=1)
    assert "weights column" in printed


@pytest.mark.filterwarnings("ignore:The graphs use only")
def test_runs_that_lack_different_regions_are_pooled(command, listed, out):
    matrices = listed.r.copy()
    for run, region in ((0, 0), (2, 1)):
        matrices[run, region] = matrices[run, :, region] = np.nan
    listed.save(matrices)
    command(listed.folder, out, "all", *DRUG, "cost")
    np.testing.assert_allclose(estimates(out)[-6:], listed.change.mean(axis=0)[-6:])
    left_out = group_table(out, "exclusions").query("scope == 'sub-1'")
    assert sorted(left_out["item"].astype(int)) == [1, 2]


def test_two_tables_must_agree_on_a_group(command, listed, out, tmp_path):
    listed.list(group=np.repeat(["a", "b"], 16))
    rows = "".join(f"{n},{'A' if n < 4 else 'B'}\n" for n in range(1, 9))
    people = write(tmp_path / "people.csv", "id,Group\n" + rows)
    options = [*DRUG, "--between", "group", "--participants-file", people]
    printed = command(listed.folder, out, "all", *options, status=2)
    assert "another group than the manifest for sub-4;" in printed


@pytest.mark.parametrize("name", ["scale", "metric"])
def test_a_factor_cannot_take_the_name_of_a_result(command, listed, out, name):
    listed.list(without=["drug"], **{name: listed.rows["drug"]})
    assert "rename it" in command(listed.folder, out, "all", "--within", name, status=2)


@pytest.mark.filterwarnings("ignore:Permutations test mean_fd within")
def test_permutations_say_that_they_test_a_cells_covariate_within_subjects(command, listed, out):
    motion = np.repeat(np.linspace(0.1, 1, 8), 4)
    listed.save([np.tanh(0.1 * r + mm) for r, mm in zip(listed.r, motion, strict=True)])
    listed.list(mean_fd=motion + np.random.default_rng(0).normal(0, 0.001, 32))
    options = ["--covariates", "mean_fd", "--correction", "maxstat", "--n-permutations", 99]
    printed = command(listed.folder, out, "all", *DRUG, *options)
    assert "test mean_fd within subjects only" in printed
    assert "mean_fd is related to 15 edges" in printed
