"""Each engine against R or MRtrix, on the simulated inputs that make_answers.R wrote."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import squareform

import nipype_spn as spn
from tests.commands import read_tsv

OUTCOMES = ["y1", "y2", "y3"]
DIGITS = 1e-9  # the answers have ten
# Where REML is searched for, lme4 stops early and lmerTest differentiates numerically.
SEARCHED = {"balanced", "cell_covariate", "unbalanced"}
# Many outcomes share the sandwich's weights, by interpolation.
SHARED_WEIGHTS = 1e-3


def answer(name):
    return read_tsv(Path(__file__).parent / "answers" / f"{name}.tsv")


CASES = {case.case: case for case in answer("cases").replace({np.nan: None}).itertuples()}


def study(case):
    cells = answer("cells")
    cells = cells[cells[case.rows] == 1].reset_index(drop=True)
    return cells[OUTCOMES], cells.loc[:, :"motion"]


def tolerance(case):
    searched = case.case in SEARCHED or (case.covariance == "robust" and case.rows != "single")
    return 1e-5 if searched else DIGITS


def assert_same(found, expected, keys, rtol):
    both = expected.merge(found, "left", keys, suffixes=("", "_found"))
    for column in expected.select_dtypes("number"):
        assert_allclose(both[f"{column}_found"], both[column], rtol=rtol, err_msg=column)


def terms_of(name):
    return answer("terms").query("case == @name")


@pytest.mark.parametrize("scale", [1, 2, 3])
def test_wavelet_coefficients_are_waveslims(scale):
    found = spn.wavelet_coefficients(answer("series").to_numpy(), scale)[:, 0]
    assert_allclose(found, answer("wavelet_coefficients")[str(scale)], rtol=0, atol=DIGITS)


@pytest.mark.parametrize("estimator", ["pearson", "uncentered"])
def test_wavelet_correlations_are_waveslims(estimator):
    series = answer("series").to_numpy()
    bands = answer("wavelet_correlations").groupby(["wavelet", "scale", "boundary"])
    assert len(bands) == 15
    for (wavelet, scale, boundary), expected in bands:
        r = spn.wavelet_correlation(
            series, scale, wavelet=wavelet, boundary=boundary, estimator=estimator
        )
        assert_allclose(r[np.triu_indices(3, 1)], expected[estimator], rtol=0, atol=DIGITS)


def test_cost_curves_and_their_integrals_are_igraphs():
    matrix = squareform(answer("edge_ranks")["rank"])
    curves = answer("cost_curves").set_index("edges")
    # The kernel may skip work that the chosen metrics do not need.
    for metrics in [list(curves), *([name] for name in curves)]:
        found = spn.cost_curves(matrix, metrics=metrics)
        assert_allclose(found.loc[curves.index], curves[metrics], rtol=DIGITS)
        means = spn.cost_integrate(matrix, metrics=metrics)
        assert_allclose(means, answer("cost_means").loc[0, metrics], rtol=DIGITS)


def test_regional_measures_are_igraphs():
    matrix, expected = squareform(answer("edge_ranks")["rank"]), answer("regions_at_200_edges")
    assert_allclose(spn.regional_efficiency(matrix, edges=200), expected["efficiency"], rtol=DIGITS)
    assert_allclose(spn.regional_degree(matrix, edges=200), expected["degree"], rtol=DIGITS)


@pytest.mark.parametrize("copies", [1, 50], ids=["few outcomes", "many outcomes"])
@pytest.mark.parametrize("name", CASES)
def test_terms_are_rs(name, copies):
    case = CASES[name]
    values, design = study(case)
    found = spn.wald_tests(
        pd.concat([values] * copies, axis=1),
        design,
        case.formula,
        covariance=case.covariance,
        cluster=case.cluster,
    )
    assert len(found) == copies * len(terms_of(name))
    interpolated = copies > 1 and case.covariance == "robust" and case.rows != "single"
    rtol = SHARED_WEIGHTS if interpolated else tolerance(case)
    assert_same(found, terms_of(name), ["outcome", "term"], rtol)


@pytest.mark.parametrize("name", ["unbalanced", "robust_unbalanced", "families_unbalanced"])
def test_gaps_in_an_outcome_give_rs_answer_without_those_rows(name):
    case, cells = CASES[name], answer("cells")
    if case.rows == "unbalanced":
        cells = cells[cells["balanced"] == 1]
    values = cells[OUTCOMES].where(cells[case.rows] == 1).assign(complete=cells["y1"])
    found = spn.wald_tests(
        values, cells, case.formula, covariance=case.covariance, cluster=case.cluster
    )
    assert_same(found, terms_of(name), ["outcome", "term"], tolerance(case))


@pytest.mark.parametrize("name", CASES)
def test_contrasts_are_emmeans_and_clubsandwichs(name):
    case = CASES[name]
    values, design = study(case)
    nets = spn.Connectomes.from_matrices(
        [squareform(row) for row in values.to_numpy()], design, regions=list("ABC"), weights="z"
    )
    found = spn.analyze_spn(
        nets, case.formula, covariance=case.covariance, cluster=case.cluster, edge_contrasts="all"
    ).contrasts.astype({"level": object, "reference": object, "at": object})
    edges = found["node_a"].astype(str) + found["node_b"].astype(str)
    found["outcome"] = edges.map(dict(zip(["AB", "AC", "BC"], OUTCOMES, strict=True)))
    found["contrast"] = found["level"] + (" - " + found["reference"]).fillna("")
    expected = answer("contrasts").query("case == @name")
    assert len(expected) >= 6
    assert_same(found, expected, ["outcome", "contrast", "at"], tolerance(case))


def test_threshold_free_scores_are_mrtrixs_and_q_is_rs():
    people, expected = answer("networks"), answer("network_tests")
    matrices = [squareform(row) for row in people.filter(like="edge").to_numpy()]
    nets = spn.Connectomes.from_matrices(matrices, people.loc[:, :"age"], weights="z")
    edges = spn.analyze_spn(nets, "group + age", correction="tfnbs", n_permutations=19).edges
    found = edges.query("term == 'group'")
    assert_allclose(found["tfnbs"], expected["gained"] + expected["lost"], rtol=DIGITS)
    assert_allclose(found[["p", "q"]], expected[["p", "q"]], rtol=DIGITS)
