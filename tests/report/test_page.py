import json
import re
import shutil

import numpy as np
import pytest

from nipype_spn.cli.report import main
from nipype_spn.interfaces import BuildReport
from nipype_spn.presentation.references import references
from nipype_spn.report import build_report, page
from tests.commands import read_tsv
from tests.report.studies import analyse, write_matrices, write_tsv


def written(output):
    paths = [output / "report.html", *output.glob("figures/*"), *output.glob("group/*_methods.*")]
    return {path.name: path.read_bytes() for path in paths}


def methods(output):
    (path,) = output.glob("group/*_methods.md")
    return path.read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tables_alone_rebuild_the_same_bytes(awkward, copied, capsys):
    output = copied(awkward)
    assert main([str(output)]) == 0
    assert written(output) == written(awkward)
    assert "1 lost and 1 gained" in capsys.readouterr().out


def test_two_models_stand_side_by_side(intrinsic, copied):
    output = copied(intrinsic)
    for path in list((output / "group").iterdir()):
        twin = shutil.copy(path, path.with_name(path.name.replace("Icn_", "Icn2_")))
        if path.name.endswith("_files.json"):
            twin.write_text(path.read_text().replace("Icn_", "Icn2_"))
    stale = output / "figures" / "model-conditionIcn_old.svg"
    kept = [stale.with_name("model-conditionIcn2_old.svg"), stale.with_suffix(".pdf")]
    stale.parent.mkdir()
    for path in (stale, *kept):
        path.touch()
    build_report(output, "conditionIcn")
    assert [path.exists() for path in (stale, *kept)] == [False, True, True]
    newest = build_report(output).read_bytes()
    assert newest == (output / "group" / "model-conditionIcn2_report.html").read_bytes()
    assert newest != (output / "group" / "model-conditionIcn_report.html").read_bytes()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("folder", "has no group results"),
        ("label", "has no model '*'; choose from conditionIcn"),
        ("receipt", "failed or was interrupted"),
        ("table", "_icnweights.tsv: cannot be read"),
    ],
)
def test_the_command_explains_what_it_cannot_report(intrinsic, copied, capsys, fault, message):
    output = copied(intrinsic)
    receipt = output / "group" / "model-conditionIcn_files.json"
    if fault == "receipt":
        receipt.write_text(json.dumps({"Complete": False, "Files": []}))
    if fault == "table":
        receipt.with_name("model-conditionIcn_icnweights.tsv").unlink()
    folder = output / "absent" if fault == "folder" else output
    assert main([str(folder), *(["--model", "*"] if fault == "label" else [])]) == 2
    assert message in capsys.readouterr().err
    assert not (output / "report.html").exists()


def test_the_interface_lists_what_it_wrote(intrinsic, copied):
    output = copied(intrinsic)
    receipt = output / "group" / "model-conditionIcn_files.json"
    outputs = BuildReport(output_dir=output, receipt_file=receipt).run().outputs
    assert outputs.out_file == str(output / "report.html")
    assert sorted(outputs.figure_files) == [
        str(output / "figures" / f"model-conditionIcn_{name}.svg")
        for name in ("icnactivation", "icnmaps", "icnweights")
    ]


def test_figures_beyond_the_budget_stay_in_their_files(intrinsic, copied, monkeypatch):
    output = copied(intrinsic)
    monkeypatch.setattr(page, "_MOST_EMBEDDED", 0)
    text = build_report(output).read_text(encoding="utf-8")
    assert text.count("only in its file") == len(list(output.glob("figures/*.svg"))) == 3
    assert "image/svg" not in text


@pytest.mark.slow
def test_400_regions_and_thousands_of_edges_stay_under_15_mb(tmp_path):
    generator = np.random.default_rng(0)
    names, effect = [f"Region_{n}" for n in range(400)], generator.normal(0, 0.2, (400, 400))
    regions = write_matrices(tmp_path / "in", names, ["a", "b"], 4, effect)
    regions[list("xyz")] = generator.uniform(-60, 60, (400, 3))
    labels = write_tsv(tmp_path / "regions.tsv", regions)
    analyse(
        tmp_path / "in", tmp_path / "out", "all", "--within", "condition", "--analyses", "spn",
        "--atlas-labels", labels,
    )  # fmt: skip
    path = tmp_path / "out" / "report.html"
    assert path.stat().st_size < 15e6
    assert re.search(r"The first 100 of \d\d,\d\d\d rows", path.read_text(encoding="utf-8"))


def test_the_methods_follow_the_settings(imaged, awkward, intrinsic):
    text = methods(imaged)
    for words in (
        "5 runs of 5 subjects (repetition time 2 s)",
        "12 regions of the Simulated atlas",
        "24 motion terms",
        "above 0.9 mm",
        "the d4 filter",
        "scale 1 (0.125–0.25 Hz) and scale 2 (0.0625–0.125 Hz)",
        "random intercept per subject",
        f"NumPy {np.__version__}",
    ):
        assert words in text
    assert "weighted cost" not in text
    text = methods(awkward)
    assert "significance level was 0.001" in text
    assert "We left 1 subject out" in text
    assert not re.search("wavelet|Louvain|confounds", text)
    for words in ("8 components came from ICA", "24 motion terms", "random intercept per subject"):
        assert words in methods(intrinsic)


@pytest.mark.parametrize("study", ["awkward", "imaged", "intrinsic"])
def test_what_is_not_on_record_is_not_described(study, request, copied, monkeypatch):
    output = copied(request.getfixturevalue(study))
    (path,) = output.glob("group/*_files.json")
    receipt = json.loads(path.read_text())
    absent = re.compile(r"_(runs|motion|exclusions|regions)\.")
    receipt["Files"] = [name for name in receipt["Files"] if not absent.search(name)]
    receipt["Settings"] = {"model": receipt["Settings"]["model"]}
    path.write_text(json.dumps(receipt))
    monkeypatch.setattr(page, "as_svg", lambda figure: b"")  # Saving takes most of the time.
    text = build_report(output).read_text(encoding="utf-8")
    assert "What was left out is not on record." in text
    assert {"awkward": "16 regions", "imaged": "12 regions", "intrinsic": "4 subjects"}[
        study
    ] in text
    assert "Each outcome was fitted by a linear mixed model" in methods(output)
    steps = "regressed out|confounds|wavelet transform|each block|random graphs|Louvain|FWHM|seed"
    assert not re.search(steps, methods(output).partition("## References")[0])


def test_the_methods_give_the_versions_on_record(intrinsic, copied):
    output = copied(intrinsic)
    receipt = output / "group" / "model-conditionIcn_files.json"
    record = {"SoftwareVersion": "0.0.9", "Libraries": {"NumPy": "1.2.3"}}
    receipt.write_text(json.dumps(json.loads(receipt.read_text()) | record))
    build_report(output)
    assert re.search(r"nipype_spn 0\.0\.9, .*, with NumPy 1\.2\.3\.", methods(output))


@pytest.mark.parametrize("study", ["awkward", "imaged", "intrinsic"])
def test_the_bibliography_holds_exactly_what_is_cited(study, request):
    output = request.getfixturevalue(study)
    body = methods(output).partition("## References")[0]
    (path,) = output.glob("group/*_methods.bib")
    keys = re.findall(r"^@\w+\{(\w+),", path.read_text(encoding="utf-8"), re.MULTILINE)
    assert set(keys) == {key for key, work in references().items() if work.cited in body}
    assert "@" not in body


def test_one_subject_with_a_missing_region_and_no_terms_is_described(tmp_path):
    write_matrices(tmp_path / "in", list("abcdefgh"), ["rest"], 1, 0)
    matrix = np.load(tmp_path / "in" / "s0c0.npy")
    matrix[3], matrix[:, 3] = np.nan, np.nan
    np.save(tmp_path / "in" / "s0c0.npy", matrix)
    manifest = tmp_path / "in" / "manifest.tsv"
    write_tsv(manifest, read_tsv(manifest, dtype=str)[["file", "participant"]])
    analyse(tmp_path / "in", tmp_path / "out", "all")
    text = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "1 subject, 8 regions, of which the graphs use 7. The model has no terms" in text
    assert " of 21 edges" in text
    assert not re.search(r"[ >](nan|None)[ <,.]", text.partition("</main>")[0])


@pytest.mark.filterwarnings("ignore:The subnetwork metrics leave out")
def test_modules_too_small_to_measure_leave_a_report(tmp_path):
    regions = write_matrices(tmp_path / "in", list("abcd"), ["x", "y"], 6, 0)
    analyse(
        "in", "out", "all", "--within", "condition", "--analyses", "subnetworks",
        "--atlas-labels", write_tsv(tmp_path / "regions.tsv", regions),
        "--partition-column", "module", "--n-permutations", 20,
    )  # fmt: skip
    assert "Tests of the subnetwork metrics" in (tmp_path / "out/report.html").read_text()
