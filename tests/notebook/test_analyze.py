import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from nipype_spn import (
    Connectomes,
    analyze_cost,
    analyze_spn,
    analyze_subnetworks,
    wavelet_correlation,
)
from nipype_spn.errors import SpnError
from nipype_spn.report import ModelResults
from tests.studies import REGIONS, UPPER, random_series

DESIGN = pd.DataFrame({"participant_id": range(12), "group": ["old", "young"] * 6})
SERIES = [random_series(seed).to_numpy() for seed in range(12)]
STACK = np.array([np.corrcoef(own.T) for own in SERIES])
NETS = Connectomes.from_matrices(STACK, DESIGN, regions=REGIONS)


def test_edges_get_the_t_test_from_r_and_from_z():
    z = np.arctanh(STACK[:, *UPPER])
    expected = stats.ttest_ind(z[1::2], z[::2])
    with np.errstate(divide="ignore"):
        from_z = Connectomes.from_matrices(np.arctanh(STACK.round(15)), DESIGN, weights="z")
    for nets in (NETS, from_z):
        edges = analyze_spn(nets, "group").edges
        np.testing.assert_allclose(edges["p"], expected.pvalue)
        np.testing.assert_array_equal(edges["estimate"] > 0, expected.statistic > 0)
    np.testing.assert_allclose(NETS.values, STACK)


def test_the_reference_is_the_one_given_or_a_categoricals_first():
    ordered = DESIGN.astype({"group": pd.CategoricalDtype(["young", "old"])})
    for found in (
        analyze_spn(Connectomes.from_matrices(STACK, ordered), "group"),
        analyze_spn(NETS, between="group", reference={"group": "young"}),
    ):
        assert set(found.edges["reference"]) == {"young"}
        assert "reference: group = young" in repr(found)


def test_labels_come_before_position():
    frames = {
        n: random_series(n).sample(frac=1, axis=1, random_state=n) for n in reversed(range(12))
    }
    nets = Connectomes.from_timeseries(
        frames, DESIGN.set_index("participant_id"), 2, regions=REGIONS, scale=2
    )
    np.testing.assert_allclose(nets.values, [wavelet_correlation(own, 2) for own in SERIES])
    matrices = [pd.DataFrame(own, REGIONS, REGIONS).iloc[::-1, [1, 0, 2, 3, 5, 4]] for own in STACK]
    np.testing.assert_allclose(
        Connectomes.from_matrices(matrices, DESIGN, regions=REGIONS).values, STACK
    )


def test_scores_and_modules_may_be_python_objects():
    strength = STACK[:, *UPPER].mean(axis=1)
    scores = DESIGN[["participant_id"]].assign(speed=3 * strength + np.arange(12) % 3 / 100)[::-1]
    tests = analyze_cost(NETS, behavior=scores, curve_points=3).behavior
    expected = stats.linregress(strength, scores["speed"][::-1])
    assert tests.query("term == 'weighted_cost'")["p"].item() == pytest.approx(expected.pvalue)
    modules = dict(zip(REGIONS[::-1], "bbbaaa", strict=True))
    found = analyze_subnetworks(NETS, "group", partition=modules, min_module_size=3)
    assert list(found.partition["module"]) == list("aaabbb")
    assert set(found.tests["module_a"]) == {"a", "b", "all"}
    assert isinstance(found.plot(), Figure)


def test_the_band_is_shown_only_where_it_tells_rows_apart():
    series = np.random.default_rng(0).normal(size=(len(DESIGN), 100, 4))
    for scales in [2], [1, 2]:
        spn = analyze_spn(Connectomes.from_timeseries(series, DESIGN, 2, scale=scales), "group")
        assert ("<th>scale</th>" in spn._repr_html_()) == (len(scales) > 1)


def test_results_show_themselves_and_write_only_when_asked(tmp_path):
    names = ["<b>x</b>", *REGIONS[1:]]
    spn = analyze_spn(Connectomes.from_matrices(STACK, DESIGN, regions=names), "group")
    assert "&lt;b&gt;x" in spn._repr_html_()
    assert spn.plot()._repr_png_().startswith(b"\x89PNG")
    assert list(tmp_path.iterdir()) == []
    saved = ModelResults(pickle.loads(pickle.dumps(spn)).save("out"))
    pd.testing.assert_frame_equal(saved.table("edgetests"), spn.edges)
    page = spn.report("page.html").read_text()
    assert "Effect of group" in page
    assert "wavelet transform" not in page, "nothing is known of how these matrices were made"
    with pytest.raises(AttributeError, match="no table nodes"):
        spn.nodes  # noqa: B018


def test_nipype_is_never_loaded():
    code = """import sys, numpy as np, pandas as pd, nipype_spn as spn
series, design = np.random.default_rng(0).normal(size=(6, 99, 5)), {"subject": range(6)}
nets = spn.Connectomes.from_timeseries(series, design, 2)
repr(spn.analyze_spn(nets)), spn.analyze_cost(nets, curve_points=3).plot()
assert "nipype" not in sys.modules"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Connectomes.from_timeseries(SERIES[0], DESIGN, 2), r"shape \(6,\); give a list"),
        (lambda: Connectomes.from_timeseries(SERIES[1:], DESIGN, 2), "12 rows, for 11 arrays"),
        (
            lambda: Connectomes.from_timeseries([s.T for s in SERIES], DESIGN, 2, regions=REGIONS),
            "transpose",
        ),
        (
            lambda: Connectomes.from_timeseries([SERIES[0][:, 1:], *SERIES[1:]], DESIGN, 2),
            r"Series 1 \(1\): has 6 columns for 5",
        ),
        (lambda: Connectomes.from_timeseries(SERIES, DESIGN, 2000), "at most 30"),
        (lambda: Connectomes.from_timeseries(SERIES, DESIGN, None), "repetition_time"),
        (lambda: Connectomes.from_timeseries(SERIES, DESIGN, [2, 2]), "2 items for 12"),
        (lambda: Connectomes.from_timeseries(SERIES, DESIGN[["group"]], 2), "participant_id"),
        (lambda: Connectomes.from_timeseries(SERIES, DESIGN, 2, scales=2), "did you mean scale"),
        (lambda: Connectomes.from_matrices(STACK.T, DESIGN), "moveaxis"),
        (lambda: Connectomes.from_matrices(SERIES, DESIGN), "use from_timeseries"),
        (lambda: Connectomes.from_matrices(STACK[:, *UPPER], DESIGN), r"shape \(15,\)"),
        (lambda: Connectomes.from_matrices(np.triu(STACK), DESIGN), "not symmetric"),
        (lambda: Connectomes.from_matrices(STACK * 9, DESIGN), "weights="),
        (lambda: Connectomes.from_matrices(STACK, DESIGN, regions=REGIONS[1:]), "6 columns for 5"),
        (lambda: Connectomes.from_matrices(STACK, DESIGN, coordinates=np.eye(3)), "coordinates"),
        (lambda: analyze_spn(STACK, "group"), "takes Connectomes"),
        (lambda: analyze_spn(NETS, "age"), "needs a column 'age'"),
        (lambda: analyze_spn(NETS, "group", cost_range=(0, 1)), "not an option of analyze_spn"),
    ],
)
def test_what_is_wrong_is_said_in_our_own_words(call, message):
    with pytest.raises(SpnError, match=message):
        call()
