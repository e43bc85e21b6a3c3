import numpy as np
import pandas as pd
import pytest

from nipype_spn import (
    band_lattice,
    cost_curves,
    cost_integrate,
    matched_curves,
    small_world_range,
    wavelet_correlation,
    weighted_cost,
)

SIX_PLACES = {"abs": 5e-7}


@pytest.fixture(scope="module")
def ginestet(shared):
    path = shared / "data/papers/ginestet_subject1_0back_correlation.tsv"
    return pd.read_csv(path, sep="\t").to_numpy()


@pytest.fixture(scope="module")
def achard(shared):
    series = np.loadtxt(shared / "data/papers/achard_young_timeseries.txt")
    return wavelet_correlation(series, 3, boundary="drop", estimator="uncentered")


def test_band_lattice_gives_the_papers_figures():
    lattice = band_lattice(90)
    whole = cost_integrate(lattice)["global_efficiency"]
    middle = cost_integrate(lattice, cost_range=(0.25, 0.75))["global_efficiency"]
    assert (whole, middle) == pytest.approx((0.6627, 0.7081), abs=5e-5)
    assert (int(whole * 1000), int(middle * 1000)) == (662, 708)


def test_curves_match_igraph(shared, ginestet):
    expected = pd.read_csv(shared / "reference/ginestet_cost_curves.tsv", sep="\t", index_col=0)
    pd.testing.assert_frame_equal(cost_curves(ginestet), expected, rtol=0, atol=1e-8)
    assert cost_integrate(ginestet).tolist() == pytest.approx([0.669275, 0.831574], **SIX_PLACES)
    assert weighted_cost(ginestet) == pytest.approx(0.377232, **SIX_PLACES)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"beta": (2, 2)}, 0.698944),
        ({"beta": (3, 3)}, 0.709967),
        ({"beta": (4, 4)}, 0.715329),
        ({"cost_range": (0, 0.25)}, 0.296971),
        ({"cost_range": (0, 0.5)}, 0.467444),
    ],
)
def test_ginestets_integrals(ginestet, options, expected):
    found = cost_integrate(ginestet, **options)["global_efficiency"]
    assert found == pytest.approx(expected, **SIX_PLACES)


def test_achards_measures(achard):
    single = cost_integrate(achard, rank="absolute", edges=405)
    assert single.tolist() == pytest.approx([0.319329, 0.531024], **SIX_PLACES)
    metrics = ["global_efficiency", "local_efficiency", "max_cost_efficiency"]
    regime = cost_integrate(achard, rank="absolute", metrics=metrics, cost_range=(0.05, 0.34))
    assert regime.tolist() == pytest.approx([0.441441, 0.711854, 0.287387], **SIX_PLACES)


def test_achards_network_is_small_world_at_the_costs_that_the_paper_reports(achard):
    low, high = small_world_range(matched_curves(achard, rank="absolute"))
    assert low < 405 / 4005 < 850 / 4005 < high
