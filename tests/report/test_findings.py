import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from nipype_spn.analyses.cost.section import SECTION
from nipype_spn.analyses.measures.behavior_text import behavior_findings
from nipype_spn.presentation.blocks import Table
from nipype_spn.presentation.findings import Evidence
from nipype_spn.report import ModelResults, build_report, headlines, model_warnings
from nipype_spn.report.checks import survival
from tests.commands import read_tsv
from tests.report.studies import write_tsv


def edit(output, suffix, where, **values):
    path = output / "group" / f"model-{ModelResults(output).label}_{suffix}.tsv"
    table = read_tsv(path)
    rows = table.eval(where, engine="python")
    assert rows.any()
    table = table.assign(**{name: np.nan for name in values if name not in table})
    table.loc[rows, list(values)] = list(values.values())
    write_tsv(path, table)


def test_headlines_name_the_reference_and_count_the_planted_edges(awkward):
    first, *lines = headlines(awkward, "main")
    assert first.startswith("12 subjects, 16 regions. Model: group + condition + group × condition")
    assert first.endswith("reference: group = a, condition = rest.")
    lines = [line for line in lines if "pair" not in line]
    assert lines[0].startswith(
        "2 of 120 edges vary with condition: 1 lost and 1 gained relative to rest"
    )
    assert lines[1].startswith("No edge varies detectably with group or group × condition")


def test_each_scale_is_named_with_its_band(imaged):
    first, *lines = headlines(imaged)
    assert "scale 1, 0.125–0.25 Hz; scale 2, 0.0625–0.125 Hz" in first
    assert [line[:10] for line in lines[:2]] == ["At scale 1", "At scale 2"]


def test_an_icn_model_names_its_reference(intrinsic):
    first, second, *_ = headlines(intrinsic)
    assert first == "4 subjects. Model: condition; reference: condition = 1-back."
    assert second.startswith("6 intrinsic networks explain ")


@pytest.mark.parametrize(
    ("adjusted", "strength", "volumes", "words", "shown"),
    [
        (1e-5, 0.5, 100, "also when adjusted for strength", True),
        (0.2, 0.5, 100, "not once adjusted", False),
        (np.nan, np.nan, 100, "could not be adjusted", False),
        (1e-5, 1e-5, 100, "strength varies too", False),
        (1e-5, 0.5, 60, "differ in volumes (60 to 100)", False),
    ],
)
def test_topology_is_claimed_only_if_nothing_else_explains_it(
    awkward, copied, adjusted, strength, volumes, words, shown
):
    output, row = copied(awkward), "metric == 'global_efficiency' and term == 'condition'"
    edit(output, "metrictests", row, F=12.34, df1=2, df2=20, p=0.0002, q=0.0004)
    edit(output, "adjustedtests", row, p=adjusted, q=adjusted, p_covariate=strength)
    edit(output, "cells", "condition == 'rest'", volumes=volumes)
    (line,) = [line for line in headlines(output) if line.startswith("Global efficiency varies")]
    assert "with condition (F(2, 20) = 12.3, p = 0.00020, q = 0.00040)" in line
    assert words in line
    assert ("a change in topology is not shown" not in line) == shown


@pytest.mark.parametrize(
    ("adjusted", "strength", "ending"),
    [
        ((1e-5, 1e-5), 0.5, "This holds once adjusted for strength."),
        ((1e-5, 0.2), 0.5, "This holds for 1 of the 2 once adjusted for strength."),
        ((0.2, 0.2), 0.5, "This does not hold once adjusted for strength."),
        ((np.nan, np.nan), 0.5, "the test could not be adjusted for it."),
        ((1e-5, 1e-5), 1e-5, "as the score goes with strength too."),
    ],
)
def test_an_association_says_whether_strength_explains_it(
    awkward, copied, adjusted, strength, ending
):
    output, slopes = copied(awkward), "role == 'measure' and at == 'condition=rest' and metric =="
    edit(output, "behaviortests", f"{slopes} 'weighted_cost'", q=strength)
    for metric, q in zip(("global_efficiency", "local_efficiency"), adjusted, strict=True):
        edit(output, "behaviortests", f"{slopes} '{metric}'", q=1e-5, adjusted_q=q)
    # Subnetworks' metrics are judged by the adjusted tests; the whole network's must be matched.
    found = behavior_findings(ModelResults(output), None, "any", lambda rows: list(rows["metric"]))
    assert [own.text.endswith(ending) for own in found if "global_" in own.text] == [True]
    (line,) = [line for line in headlines(output) if "global efficiency at condition=rest" in line]
    assert "Strength alone may explain this" in line


def test_an_association_lists_its_levels_in_order(awkward, copied):
    output, slopes = copied(awkward), "role == 'measure' and metric == 'weighted_cost'"
    table = ModelResults(output).table("behaviortests").query(slopes)
    places = sorted(table["at"].dropna().unique())
    for rank, at in enumerate(reversed(places)):
        edit(output, "behaviortests", f"{slopes} and at == {at!r}", p=rank / 1e6, q=0, estimate=1)
    listed = f"strength at {', '.join(places[:-1])} and {places[-1]} (q"
    assert len(places) > 1
    assert any(listed in line for line in headlines(output))


@pytest.mark.parametrize(("p_robust", "verb"), [(0.004, "holds"), (0.02, "does not hold")])
def test_a_network_weight_is_checked_by_the_correction_that_found_it(intrinsic, p_robust, verb):
    # One finding among ten networks: 0.02 passes the false discovery rate, and not Bonferroni.
    row = {"network": "a", "term": "group", "p": 0.001, "p_bonferroni": 0.01, "q": 0.01}
    tests = pd.DataFrame([row | {"p_robust": p_robust, "q_robust": 0.04}])
    text, _ = survival(ModelResults(intrinsic), Evidence("", tests))
    assert text.startswith(f"It {verb} under robust errors.")


def test_equal_volumes_at_another_tr_are_not_equal_noise(awkward, copied):
    output, row = copied(awkward), "metric == 'global_efficiency' and term == 'group'"
    edit(output, "metrictests", row, p=0.0002, q=0.0004)
    edit(output, "adjustedtests", row, p=1e-5, q=1e-5, p_covariate=0.5)
    edit(output, "cells", "volumes > 0", effective_df=50.0)
    edit(output, "cells", "group == 'b'", effective_df=25.0)
    (line,) = [
        line
        for line in headlines(output)
        if line.startswith("Global efficiency varies with group (")
    ]
    assert "effective degrees of freedom (25 to 50)" in line


def test_a_weighted_measure_is_no_evidence_of_topology(awkward, copied):
    output = copied(awkward)
    edit(output, "metrictests", "metric == 'local_efficiency'", metric="distance_cost", p=0, q=0)
    lines = [line for line in headlines(output) if line.startswith("Distance cost varies")]
    assert lines
    assert all("no test of topology alone." in line for line in lines)


def test_an_uncorrected_p_is_no_finding(awkward, copied):
    output = copied(awkward)
    edit(output, "metrictests", "metric == 'local_efficiency'", p=0.0009, q=0.0018)
    assert not any("Local efficiency varies" in line for line in headlines(output))


@pytest.mark.parametrize(("r2", "claimed"), [(0.3, True), (-0.1, False)])
def test_prediction_must_beat_the_mean_as_well_as_the_permutations(awkward, copied, r2, claimed):
    output = copied(awkward)
    edit(output, "selection", "regression == 'linear'", p=1e-4, q=1e-4, cv_r2=r2)
    assert any(line.startswith("In held-out subjects") for line in headlines(output)) == claimed


def test_warnings_are_distinct_and_come_from_receipt_and_sidecars(awkward, copied):
    output = copied(awkward)
    for suffix, texts in (("files", ["one", "two"]), ("edgetests", ["two", "three"])):
        path = output / "group" / f"model-main_{suffix}.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | {"Warnings": texts}))
    found = [text for text in model_warnings(output, "main") if len(text) < 6]
    assert found == ["one", "two", "three"]


def test_headlines_load_no_plotting_library(awkward):
    script = (
        "import sys; from nipype_spn.report import headlines, model_warnings;"
        "headlines(sys.argv[1]); model_warnings(sys.argv[1]);"
        "print({'matplotlib', 'nilearn', 'jinja2'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, awkward], capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr


@pytest.mark.parametrize("fitted", [True, False])
def test_telling_conditions_apart_is_doubted_if_the_modules_fit_one(awkward, copied, fitted):
    output = copied(awkward)
    edit(output, "selection", "regression == 'logistic'", p=1e-4, q=1e-4, cv_r2=0.5)
    path = output / "group" / "model-main_files.json"
    receipt = json.loads(path.read_text())
    if fitted:
        del receipt["Settings"]["subnetworks"]["partition_column"]
    path.write_text(json.dumps(receipt))
    (line,) = [line for line in headlines(output) if line.startswith("In held-out subjects")]
    assert ("the modules were fitted to the reference" in line) == fitted


def test_a_family_wise_p_decides_in_place_of_bonferronis(intrinsic, copied):
    output = copied(intrinsic)
    first, second = ModelResults(output).table("icntests")["network"][:2]
    for suffix in ("icntests", "icnactivation"):
        edit(output, suffix, "n > 0", p_bonferroni=0.9, p_fwe=0.9, estimate=1.0)
        edit(output, suffix, f"network == '{first}'", p_fwe=0.01)
        edit(output, suffix, f"network == '{second}'", p_bonferroni=0.01)
    lines, threshold = "\n".join(headlines(output)), "(family-wise p ≤ 0.05, by permutation)."
    assert f"The task activates {first} {threshold}" in lines
    assert f"The weight varies with condition in {first} {threshold}" in lines
    page = build_report(output).read_text(encoding="utf-8")
    assert page.count("Family-wise p, by permutation</button>") == 2
    assert "tested with a family-wise p over networks, by permutation" in page
    assert "Bonferroni" not in page


def test_a_table_of_measures_shows_its_family_wise_p(awkward, copied):
    output = copied(awkward)
    edit(output, "metrictests", "term == 'group'", p_fwe=0.25)
    table = next(b for b in SECTION.blocks(ModelResults(output)) if isinstance(b, Table))
    assert set(table.shown["p_fwe"].dropna()) == {0.25}
