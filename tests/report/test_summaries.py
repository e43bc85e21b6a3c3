"""The sentences and figures that sum up a large result, on a study with one planted block."""

import numpy as np
import pandas as pd
import pytest

from nipype_spn import Connectomes, analyze_cost, analyze_spn

SYSTEMS = np.array(["Vis", "Default", "Cont"] * 4)
BLOCK = np.outer(SYSTEMS == "Vis", SYSTEMS == "Cont")
DESIGN = pd.DataFrame({"participant_id": range(30), "group": ["old", "young"] * 15})
QUICK = {"sensitivity": False, "random_graphs": 2, "curve_points": 4}
pytestmark = pytest.mark.filterwarnings("ignore:.* changes weighted_cost too")


@pytest.fixture(scope="module")
def nets():
    rng = np.random.default_rng(0)
    z = rng.normal(0.3, 0.1, (30, 12, 12))
    z[1::2] -= 0.6 * BLOCK
    regions = pd.DataFrame({"name": [f"r{at}" for at in range(12)], "system": SYSTEMS})
    design, points = DESIGN.assign(age=rng.normal(size=30)), rng.uniform(-50, 50, (12, 3))
    z = (z + z.swapaxes(1, 2)) / 2
    return Connectomes.from_matrices(z, design, regions=regions, coordinates=points, weights="z")


@pytest.fixture(scope="module")
def spn(nets):
    return analyze_spn(nets, "group", alpha=0.001)


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def test_the_answer_names_the_pair_its_direction_and_cohens_d(spn):
    values = spn.systemvalues.query("system_a == 'Vis' and system_b == 'Cont'").groupby("group")
    d = values["value"].mean().diff()["young"] / np.sqrt(values["value"].var().mean())
    assert "in 1 of 6 pairs of systems" in repr(spn)
    assert f"between Vis and Cont is lower in young than in old (d = −{-d:.2f}, " in repr(spn)


def test_the_matrix_is_ordered_by_system_and_outlines_the_pair(spn):
    axes = spn.plot("systems").axes[0]
    edges, pairs = (image.get_array() for image in axes.images)
    assert (edges[8:, :4] < -2).all()
    assert pairs[2, 0] == pairs.min() == spn.systems["effect_size"].min()
    assert sum(patch.get_zorder() == 3 for patch in axes.patches) == 2


def test_regions_are_ranked_by_their_edges_summed_effects(spn):
    found = spn.edges.query("significant == 1")
    sums = {
        name: found["effect_size"][(found[["node_a", "node_b"]] == name).any(axis=1)].sum()
        for name in {*found["node_a"], *found["node_b"]}
    }
    named = [text for text in texts(spn.plot("edges_by_region")) if text in sums]
    assert named == sorted(sums, key=sums.get)


@pytest.mark.parametrize(("most", "chords"), [(150, 16), (5, 1)])
def test_many_edges_become_one_band(spn, most, chords):
    paths = [own.get_path() for own in spn.plot("connectogram", most_edges=most).axes[0].patches]
    assert (
        sum((own.codes == own.CURVE3).sum() for own in paths if own.codes is not None) == 2 * chords
    )


def test_subjects_are_drawn_at_their_own_values(spn, nets):
    young = spn.plot("subject_values").axes[0].lines[2].get_ydata()
    expected = np.arctanh(nets.values[1::2][:, BLOCK]).mean(axis=1)
    np.testing.assert_allclose(np.sort(young[np.isfinite(young)]), np.sort(expected))


def test_a_scores_slope_is_stated_in_its_own_unit_and_distances_are_no_topology(nets):
    strength = nets.edges.mean(axis=1)
    scores = DESIGN[["participant_id"]].assign(
        rt=500 - 2000 * strength + np.sin(np.arange(30)) / 10
    )
    found = analyze_cost(
        nets, "age", behavior=scores, cost_metrics=["distance_efficiency"], **QUICK
    )
    assert "Higher rt goes with lower connectivity strength" in repr(found)
    assert "Where connectivity strength is 0.01 higher, rt is 20 lower" in repr(found)
    assert not any("istance" in own and "topology" in own for own in repr(found).splitlines())


def test_regional_effects_name_the_significant_regions(nets):
    found = analyze_cost(nets, "group", **QUICK)
    tests = found.regionaltests.query("q <= 0.05")
    drawn = set(texts(found.plot("regional_effects"))) & set(nets.names)
    assert len(drawn) >= 8
    assert drawn <= set(tests["node"])
