"""The examples run as a lab would run them, and give the command's tables."""

import json
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.commands import group_table, read_tsv

EXAMPLES = Path(__file__).parents[1] / "examples"
MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
MODEL = ["--formula", "group * condition", "--covariance", "robust"]
pytestmark = pytest.mark.filterwarnings("ignore:The robust test of .* rests on few")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    write_lab = runpy.run_path(str(EXAMPLES / "simulated_lab.py"))["write_lab"]
    return write_lab(tmp_path_factory.mktemp("lab"))


@pytest.fixture
def run_example(lab, tmp_path, monkeypatch):
    def run(name):
        assert "Function" not in (EXAMPLES / name).read_text()
        monkeypatch.setattr(sys, "argv", [name, str(lab), str(tmp_path / "results")])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        assert "Frontal_L" in (tmp_path / "results" / "report.html").read_text()
        return tmp_path / "results"

    return run


@pytest.fixture
def run_listed(command, lab, tmp_path):
    def run(visits, image, motion, source, *options):
        folders = visits["participant_id"] + "/" + visits.get("session", "pre") + "/"
        visits.assign(
            file=folders + image,
            realignment_parameters=folders + motion,
            parameter_source=source,
            events="events.tsv",
            repetition_time=2,
        ).to_csv(manifest := lab / f"{tmp_path.name}.tsv", sep="\t", index=False)
        atlas = ["--atlas", lab / "atlas.nii.gz", "--manifest", manifest]
        command(lab, tmp_path / "out", "all", *atlas, "--scale", 2, "--skip-report", *options)
        return tmp_path / "out"

    return run


def assert_same(ours, theirs, rtol=1e-9):
    assert len(ours) > 0
    pd.testing.assert_frame_equal(ours, theirs, rtol=rtol, atol=1e-12, check_dtype=False)


def test_the_spm_lab(lab, run_example, run_listed):
    results, subjects = run_example("spm_lab.py"), pd.read_csv(lab / "subjects.csv")
    out = run_listed(subjects, "swrafunc.nii", "rp_func.txt", "SPM", *MODEL, "--analyses", "spn")
    for suffix in ("edgetests", "meanspn"):
        assert_same(group_table(results, suffix), group_table(out, suffix))
    assert len(list(results.glob("matrices/*_relmat.tsv"))) == 2 * len(subjects)
    best = group_table(results, "edgetests").nlargest(1, "F").iloc[0]
    assert list(best[["term", "node_a", "node_b"]]) == ["condition", "Frontal_L", "Frontal_R"]


def test_the_fsl_lab(lab, run_example, run_listed):
    results, visits = run_example("fsl_lab.py"), pd.read_csv(lab / "visits.csv")
    files = "filtered_func_data.nii.gz", "prefiltered_func_data_mcf.par", "FSL"
    model = ["--within", "session", "condition", "--covariates", "sleep", "--covariance", "robust"]
    out = run_listed(visits, *files, *model, "--analyses", "spn", "cost")
    for suffix in ("edgetests", "metrictests", "matchedtests"):
        assert_same(group_table(results, suffix), group_table(out, suffix))


def test_the_nilearn_notebook(lab, run_listed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    names = {}
    for cell in json.loads((EXAMPLES / "nilearn_notebook.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    subjects = pd.read_csv(lab / "subjects.csv")
    options = [*MODEL, "--denoise", *MOTION, "--analyses", "spn", "cost"]
    out = run_listed(subjects, "swrafunc.nii", "rp_func.txt", "SPM", *options)
    (saved,) = tmp_path.glob("results/**/*edgetests.tsv")
    # nilearn extracts and denoises here, by other arithmetic.
    theirs = group_table(out, "edgetests").drop(columns=["p_motion", "q_motion"])
    assert_same(read_tsv(saved), theirs, rtol=1e-6)
    assert_same(
        names["cost"].matched[["p", "q"]], group_table(out, "matchedtests")[["p", "q"]], 1e-6
    )
