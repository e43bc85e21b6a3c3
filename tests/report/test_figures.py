from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy import stats

from nipype_spn import report
from nipype_spn.errors import InputError, SettingsError
from nipype_spn.report import ModelResults
from nipype_spn.report.figures import style
from nipype_spn.report.figures.brain import Layout
from nipype_spn.report.figures.sheet import Sheet
from nipype_spn.report.networks import coordinates, differential_networks
from nipype_spn.report.snapshots import atlas_overlay, overlay_jpeg
from tests.commands import group_table
from tests.report.studies import GAINED, LEVELS, LOST, NAMES, SCORE, write_tsv


def texts(path):
    return {node.text for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")}


def edges_drawn(figure, kind):
    strokes = [own for own in figure.axes[0].patches if to_hex(own.get_edgecolor()) == kind.lower()]
    return sum(int((own.get_path().codes == mpl.path.Path.MOVETO).sum()) for own in strokes)


def test_the_networks_hold_the_planted_edges(awkward):
    lost, gained = differential_networks(ModelResults(awkward), "condition")
    assert (lost.ends.tolist(), gained.ends.tolist()) == ([list(LOST)], [list(GAINED)])
    assert lost.values[LOST] == pytest.approx(-0.5, abs=0.06)
    assert np.flatnonzero(gained.degree).tolist() == list(GAINED)


def test_an_interaction_has_one_network_without_a_direction(awkward):
    figure = report.plot_differential_spn(ModelResults(awkward), "group:condition")
    assert "Changed with group × condition: no edge" in [t.get_text() for t in figure.axes[0].texts]
    assert figure.axes[1].get_ylabel() == "F"


def test_a_figure_says_how_many_edges_it_draws(imaged):
    figure = report.plot_mean_spns(ModelResults(imaged), most_edges=1)
    sizes = (
        group_table(imaged, "meanspn").query("scale == 1").groupby("condition")["included"].sum()
    )
    title = f"0back: {sizes['0back']} edges; the strongest is drawn"
    assert figure.axes[0].texts[0].get_text() == title
    views = 3
    assert edges_drawn(figure, style.COLORS["mean"]) == views * sizes.clip(upper=1).sum()


def test_left_is_left_and_the_front_is_up_on_the_brain():
    points = np.array([[0.0, 0, 0], [-40, 0, 0], [0, 50, 0], [0, 0, 50]])
    sheet = Sheet(60)
    Layout(list("OLAS"), points, np.arange(4)).nodes(sheet, 0, np.full(4, 3), color="k")
    side, back, top = sheet.axes.lines[0].get_xydata().reshape(3, 4, 2)
    # The sheet's y runs down.
    assert np.sign(side[1:] - side[0]).tolist() == [[0, 0], [1, 0], [0, -1]]
    assert np.sign(back[1:] - back[0]).tolist() == [[-1, 0], [0, 0], [0, -1]]
    assert np.sign(top[1:] - top[0]).tolist() == [[-1, 0], [0, -1], [0, 0]]


def test_coordinates_outside_mni_space_are_not_drawn_on_its_brain(imaged, copied):
    output = copied(imaged)
    assert coordinates(ModelResults(output)).shape == (12, 3)
    (path,) = (output / "group").glob("*_regions.tsv")
    regions = group_table(output, "regions")
    write_tsv(path, regions.assign(x=regions["x"] + 128))
    assert coordinates(ModelResults(output)) is None


def test_the_means_and_intervals_drawn_are_the_tables(awkward):
    axes = report.plot_metrics(ModelResults(awkward)).axes[0]
    rows = group_table(awkward, "metrics").query("metric == 'weighted_cost'")
    values = rows.query("group == 'b' and condition == 'rest'")["value"]
    place = [label.get_text() for label in axes.get_xticklabels()].index("group b, rest")
    bar = axes.containers[0].lines[2][0].get_segments()[place]
    assert bar[:, 1] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert axes.get_ylabel() == "Weighted cost (mean r)"


def test_each_score_is_drawn_against_its_own_subject(awkward):
    points = report.plot_behavior(ModelResults(awkward)).axes[0].lines[0].get_xydata()
    rows = group_table(awkward, "metrics").query("metric == 'weighted_cost'")
    rows = rows.query("group == 'a' and condition == 'rest'")
    scores = group_table(awkward, "scores").groupby("participant_id")[SCORE].first()
    assert points == pytest.approx(np.c_[rows["value"], scores[rows["participant_id"]]])


def test_names_reach_the_saved_figures_as_they_are(awkward):
    folder = awkward / "figures"
    assert {NAMES[0], "A & B", "007", "海馬"} <= texts(folder / "model-main_term-condition_spn.svg")
    assert f"group a, {LEVELS[1]}" in texts(folder / "model-main_curves.svg")
    assert SCORE in texts(folder / "model-main_behavior.svg")
    assert "$odd$ (8 regions)" in texts(folder / "model-main_modules.svg")
    for path in folder.iterdir():
        assert not list(ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}script"))


def test_every_public_figure_can_be_drawn_and_leaves_matplotlib_as_it_was(
    awkward, imaged, intrinsic
):
    before = dict(mpl.rcParams.copy())
    sources = {"icn": intrinsic, "motion": imaged, "coverage": imaged, "atlas": imaged}
    names = [name for name in report.__all__ if name.startswith("plot_")]
    for name in names:
        results = ModelResults(sources.get(name.split("_")[1], awkward))
        arguments = ["sub-01"] if name == "plot_atlas_overlay" else []
        assert isinstance(getattr(report, name)(results, *arguments), Figure)
    assert len(names) == 16
    assert dict(mpl.rcParams.copy()) == before


def test_asking_for_what_the_model_lacks_is_a_clear_error(imaged):
    with pytest.raises(InputError, match=r"no rows of _metrics\.tsv"):
        report.plot_metrics(ModelResults(imaged))
    with pytest.raises(SettingsError, match="choose from condition"):
        report.plot_differential_spn(ModelResults(imaged), "age")
    with pytest.raises(SettingsError, match="no scale 3; it has 1, 2"):
        ModelResults(imaged, scale=3)


def test_a_scale_shows_its_own_rows(imaged):
    tests = group_table(imaged, "edgetests").query("scale == 2")
    values = differential_networks(ModelResults(imaged, scale=2), None)[0].values
    assert values[np.triu_indices(12, 1)] == pytest.approx(tests["estimate"].to_numpy())


def snapshot(path, mean, labels):
    planes = ("sagittal", "coronal", "axial")
    slices = {f"{plane}_mean": np.stack([mean] * 3) for plane in planes}
    slices |= {f"{plane}_labels": np.stack([labels] * 3) for plane in planes}
    np.savez(path, voxel_sizes=np.full(3, 2.0), **slices)
    return path


def test_the_overlay_shows_an_atlas_that_misses_the_brain(tmp_path):
    mean, labels = np.zeros((2, 20, 20), dtype=int)
    mean[:8, 12:], labels[12:18, 2:8] = 100, 1
    tile = atlas_overlay(snapshot(tmp_path / "s.npz", mean, labels), 40)[:, :40].astype(int)
    brain, border = (tile == 150).all(axis=2), tile[..., 0] > tile[..., 2]
    assert brain[:16, :16].all()
    assert brain.sum() == 16 * 16
    assert border.sum() == border[24:, 24:].sum() > 0


def test_a_picture_fits_its_share_among_a_thousand_subjects(tmp_path):
    generator = np.random.default_rng(0)
    labels = np.kron(generator.integers(400, size=(20, 20)), np.ones((5, 5), dtype=int))
    path = snapshot(tmp_path / "s.npz", generator.random((100, 100)), labels)
    assert len(overlay_jpeg(path, 3000)) <= 3000
