"""Fisher z is undone once, other weights are left alone, and lost regions are owned up to."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

from nipype_spn import report
from nipype_spn.errors import SpnError, SpnWarning
from nipype_spn.interfaces import BuildDesign, ImportMatrix, SPNBuilder
from tests.commands import group_table, read_tsv
from tests.studies import UPPER, random_series

R = np.array([np.corrcoef(random_series(seed).T) for seed in range(8)])
Z = np.arctanh(R * (1 - np.eye(len(R[0]))))
GROUPS = {"participant_id": list("abcdefgh"), "group": list("xy") * 4}


def study(matrices, **columns):
    Path("in").mkdir(exist_ok=True)
    files = [str(Path(f"in/m{number}.npy").absolute()) for number in range(len(matrices))]
    for file, matrix in zip(files, matrices, strict=True):
        np.save(file, matrix)
    pd.DataFrame({"file": files, **columns}).to_csv("in/manifest.tsv", sep="\t", index=False)
    return files


def edge_tests(files, design="in/manifest.tsv", **options):
    done = SPNBuilder(in_files=files, design_file=design, between="group", **options).run()
    return read_tsv(done.outputs.edge_tests_file)


def difference(matrices):
    return (matrices[1::2].mean(axis=0) - matrices[::2].mean(axis=0))[UPPER]


def test_fisher_z_is_undone_once_by_every_door(command):
    files = study(Z, **GROUPS, weights="z")
    np.testing.assert_allclose(edge_tests(files)["estimate"], difference(Z))
    command("in", "out", "all", "--between", "group", "--analyses", "spn")
    np.testing.assert_allclose(group_table(Path("out"), "edgetests")["estimate"], difference(Z))
    study(Z, **GROUPS, weights="other")
    assert "other weights for it" in command("in", "out", "group", status=2)


@pytest.mark.parametrize("weights", ["z", "other"])
def test_the_kind_travels_from_a_stack_to_the_tests(weights):
    np.save("stack.npy", Z)
    runs = [
        ImportMatrix(
            in_file="stack.npy", layer=n, weights=weights, participant_id=n, factors={"group": own}
        )
        .run()
        .outputs
        for n, own in enumerate(GROUPS["group"], 1)
    ]
    design = (
        BuildDesign(
            matrices=[own.out_file for own in runs], index_files=[own.index_file for own in runs]
        )
        .run()
        .outputs
    )
    found = edge_tests(design.out_files, design.design_file)
    np.testing.assert_allclose(found["estimate"], difference(Z))


def test_one_file_that_shows_fisher_z_speaks_for_the_rest(command):
    z = Z / 2 + np.diag([np.nan] * len(Z[0]))
    z[0, 0, 1] = z[0, 1, 0] = 1.2
    files = study(z, **GROUPS)
    with pytest.warns(SpnWarning, match="taken for Fisher z"):
        np.testing.assert_allclose(edge_tests(files)["estimate"], difference(z))
    # Done a subject at a time, no file hears of the others.
    command("in", "out", "participant", "--participant-label", "a")
    command("in", "out", "participant", "--exclude-participant", "a")
    assert "could hold r or Fisher z" in command("in", "out", "group", status=2)


def test_kinds_cannot_be_mixed_or_guessed(command):
    files = study(R, **GROUPS, weights=["r"] * 7 + ["other"])
    with pytest.raises(SpnError, match="cannot be mixed"):
        edge_tests(files)
    assert "cannot be mixed" in command("in", "out", "all", "--dry-run", status=2)
    with pytest.raises(SpnError, match="weights column"):
        edge_tests(study(Z * 5, **GROUPS))


@pytest.mark.filterwarnings("ignore:.*zero or tied weights")
def test_other_weights_are_pooled_tested_and_named_as_they_are(command):
    counts, volumes = np.round(900 * np.abs([*Z, *Z[::-1]])), np.repeat([100, 300], 8)
    twice = {name: own * 2 for name, own in GROUPS.items()}
    study(counts, **twice, run=volumes, volumes=volumes, weights="other")
    options = ["--between", "group", "--analyses", "spn", "cost", "subnetworks"]
    quick = ["--n-permutations", 20, "--louvain-runs", 3, "--community-nulls", 1]
    printed = command("in", "out", "all", *options, *quick, "--min-module-size", 2)
    pooled, out = (counts[:8] + 3 * counts[8:])[:, *UPPER] / 4, Path("out")
    expected = stats.f_oneway(pooled[::2], pooled[1::2]).statistic
    np.testing.assert_allclose(group_table(out, "edgetests")["F"], expected)
    means = group_table(out, "meanspn").query("group == 'x'")["mean_weight"]
    np.testing.assert_allclose(means, pooled[::2].mean(axis=0))
    graphs = group_table(out, "meangraphs").query("group == 'x' and share == 1")
    assert len(graphs)
    assert np.isclose(graphs["weight"].to_numpy()[:, None], means).any(axis=1).all()
    results = report.ModelResults(out)
    figures = (report.plot_mean_spns(results), report.plot_edge_evidence(results))
    texts = [own.get_text() for figure in figures for own in figure.findobj(Text)]
    texts += [printed, *(path.read_text() for path in out.glob("group/*.json"))]
    assert not re.findall(r".*(?:Fisher|[Mm]ean[ _]r\b|mean correlation).*", "\n".join(texts))


@pytest.mark.filterwarnings("ignore:The graphs use only")
def test_a_subject_who_lacks_many_regions_is_named_or_left_out(command):
    r = R.copy()
    r[7, :2] = r[7, :, :2] = np.nan
    files, out = study(r, **GROUPS), Path("out")
    printed = command("in", out, "all", "--analyses", "cost")
    assert "sub-h lacks 2" in printed
    assert "8 subjects, 6 regions, of which the graphs use 4" in printed
    printed = command("in", out, "group", "--analyses", "cost", "--max-missing-regions", 0.3)
    assert "7 subjects, 6 regions." in printed
    assert "lacks 2 of 6 regions" in group_table(out, "exclusions")["reason"][0]
    with pytest.warns(SpnWarning, match="leaves out h"):
        found = edge_tests(files, max_missing_regions=0.3)
    np.testing.assert_allclose(found["estimate"], difference(Z[:7]))
