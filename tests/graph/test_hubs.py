import numpy as np
import pytest
from scipy.stats import spearmanr

from nipype_spn.graph.hubs import group_medians, homologous_groups, rank_correlation, rank_hubs


def test_hubs_go_by_the_median_and_ties_share_a_rank():
    efficiency = np.array([[0.2, 0.9, 0.2, 0.1], [0.2, 0.8, 0.2, 0.1], [0.2, 0.7, 0.2, 9.0]])
    table = rank_hubs(efficiency, list("abcd"))
    assert table["node"].tolist() == list("bacd")
    assert table["rank"].tolist() == [1, 2, 2, 4]
    assert table["hub"].tolist() == [True, False, False, False]
    assert table.loc[0, ["lower_quartile", "upper_quartile"]].tolist() == pytest.approx(
        [0.75, 0.85]
    )
    assert not rank_hubs(np.full((3, 7), 0.1), list("abcdefg"))["hub"].any()


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("Frontal_Sup_L", "Frontal_Sup_R"),
        ("Left Thalamus", "Right Thalamus"),
        ("ctx-lh-cuneus", "ctx-rh-cuneus"),
        ("7Networks_LH_Vis_1", "7Networks_RH_Vis_1"),
        ("L_V1_ROI", "R_V1_ROI"),
        ("A8_l_L", "A8_l_R"),
        ("lAI", "rAI"),
    ],
)
def test_homologues_in_common_spellings(left, right):
    assert homologous_groups([right, "Vermis_3", "Amygdala_L", left]) == [[0, 3], [1], [2]]


def test_a_letter_within_a_word_is_no_side():
    assert len(homologous_groups(["PFCl", "PFCr", "lateral", "rateral", "7PL", "7PR"])) == 6


def test_homologues_are_averaged_within_subjects_first():
    efficiency = np.array([[0.0, 1.0, 5.0], [1.0, 0.0, 6.0], [0.0, 0.0, 7.0]])
    assert group_medians(efficiency, [[0, 1], [2]]).tolist() == [0.5, 6.0]


@pytest.mark.parametrize("seed", range(3))
def test_rank_correlation_matches_scipy(seed):
    first, second = np.random.default_rng(seed).integers(8, size=(2, 20))
    assert rank_correlation(first, second) == pytest.approx(tuple(spearmanr(first, second)))
    assert rank_correlation(first, first)[1] < 1e-100
    assert np.isnan(rank_correlation(first, np.ones(20))).all()


def test_medians_that_differ_by_rounding_share_a_rank():
    assert list(rank_hubs(np.array([[0.3, 0.1 + 0.2, 0.9]]), "abc")["rank"]) == [1, 2, 2]
