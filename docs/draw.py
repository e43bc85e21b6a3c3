"""Redraw the pictures of the tutorial and the approach: ``python -m docs.draw``. Needs Chromium."""

import io
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import nipype_spn as spn
from nipype_spn.presentation.style import FAINT, INK, MUTED, PALETTE, RED, styled
from tests.manual import follow_tutorial

IMAGES = Path(__file__).absolute().parent / "images"
RUN, TR, SCALE, LAG = "sub-01/func/*run-1*", 2, 3, 6
COLOURS = dict(zip(["0back", "1back", "2back", "3back"], PALETTE, strict=False))


def _keep(name: str, picture: Figure | Path | io.BytesIO) -> None:
    if isinstance(picture, Figure):
        figure, picture = picture, io.BytesIO()
        figure.savefig(picture)
    # A palette keeps the file small, but greys the white a little.
    small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    small.putpalette([255 if value > 247 else value for value in small.getpalette()])
    small.save(IMAGES / f"{name}.png", optimize=True)


def _figure(height: float) -> Figure:
    return Figure(figsize=(6.4, height), layout="constrained")


def _table(pattern: str) -> pd.DataFrame:
    return pd.read_csv(next(Path().glob(pattern)), sep="\t")


@styled
def _blocks(events: pd.DataFrame) -> Figure:
    axes = _figure(0.85).subplots()
    for onset, duration, load in events.to_numpy():
        axes.axvspan(onset, onset + duration - 1, color=COLOURS[load], alpha=0.45, linewidth=0)
        axes.text(onset + duration / 2, 0.5, load, ha="center", va="center", size=8)
    axes.set(xlabel="Time in sub-01's first run (s)", yticks=[], xlim=(0, 490))
    axes.spines["left"].set_visible(False)
    return axes.figure


@styled
def _series(events: pd.DataFrame, pair: pd.DataFrame) -> Figure:
    panels = _figure(4.2).subplot_mosaic([["raw"] * 4, ["band"] * 4, list(COLOURS)])
    times, band = TR * np.arange(len(pair)), spn.wavelet_coefficients(pair, SCALE)
    for name, values, title in (
        ("raw", pair.to_numpy(), "Two regions' denoised series"),
        ("band", band, "The same at 0.03 to 0.06 Hz, with the volumes that count for each load"),
    ):
        for column, colour in enumerate((INK, RED)):
            panels[name].plot(times, values[:, column], color=colour, linewidth=0.8)
        panels[name].set(title=title, yticks=[], xlim=(0, times[-1]))
    panels["band"].set_xlabel("Time (s)")
    for load, own in events.groupby("trial_type"):
        used = np.zeros(len(times), bool)
        for start, end in zip(own["onset"] + LAG, own["onset"] + own["duration"], strict=True):
            panels["band"].axvspan(start, end, color=COLOURS[load], alpha=0.25, linewidth=0)
            used |= (start <= times) & (times < end)
        panels[load].scatter(*band[used].T, s=7, color=COLOURS[load])
        title = f"{load}: r = {np.corrcoef(band[used].T)[0, 1]:.2f}"
        panels[load].set(title=title, xticks=[], yticks=[])
        panels[load].set(xlabel=pair.columns[0], ylabel=pair.columns[1])
    return panels["raw"].figure


@styled
def _edges(edges: pd.DataFrame, planted: pd.DataFrame) -> Figure:
    axes = _figure(2.3).subplots()
    best = edges.nsmallest(100, "p").merge(planted, "left", ["node_a", "node_b"], indicator=True)
    rank, true = best.index.to_numpy() + 1, best["_merge"] == "both"
    axes.scatter(rank[true], best["p"][true], s=9, color=RED, label="Planted to change")
    axes.scatter(rank[~true], best["p"][~true], s=9, color=MUTED, label="No true change")
    axes.axhline(0.05, color=INK, linestyle=":", label="p = 0.05, uncorrected")
    axes.plot(rank, 0.05 * rank / len(edges), color=PALETTE[0], label="False discovery rate of 5 %")
    axes.set(yscale="log", ylabel="p", xlabel=f"The 100 smallest p-values of {len(edges):,} edges")
    axes.legend(loc="lower right")
    return axes.figure


def _network(axes: Axes, graph: np.ndarray, places: dict, colours: str | list[str]) -> None:
    options = {"node_size": 12, "node_color": colours, "edge_color": FAINT, "width": 0.6}
    nx.draw(nx.from_numpy_array(graph), places, axes, **options)


@styled
def _cost(r: np.ndarray) -> Figure:
    *panels, axes = _figure(1.8).subplots(1, 4, width_ratios=[1, 1, 1, 1.4])
    curve = spn.cost_curves(r)["global_efficiency"].to_numpy()
    costs = np.arange(1, len(curve) + 1) / len(curve)
    axes.plot(costs, curve, color=PALETTE[0])
    axes.fill_between(costs, curve, color=PALETTE[0], alpha=0.15, linewidth=0)
    axes.text(0.6, 0.3, f"mean {curve.mean():.2f}", ha="center")
    axes.set(xlabel="Cost", ylabel="Global efficiency", xlim=(0, 1), ylim=(0, 1))
    weights = np.sort(r[np.triu_indices_from(r, 1)])[::-1]
    places = nx.kamada_kawai_layout(nx.from_numpy_array(r >= weights[len(weights) // 5]))
    for panel, cost in zip(panels, (0.05, 0.15, 0.4), strict=True):
        last = round(cost * len(weights)) - 1
        _network(panel, r >= weights[last], places, INK)
        panel.set_title(f"Cost {cost}", loc="center")
        axes.plot(cost, curve[last], "o", color=INK, markersize=3)
    return axes.figure


def _matched() -> Figure:
    rng, modules = np.random.default_rng(0), np.eye(4).repeat(5, axis=1)
    design = pd.DataFrame({"participant_id": np.arange(40) // 2, "drug": ["no", "yes"] * 20})
    series = [
        gain * rng.normal(size=(400, 4)) @ modules + rng.normal(size=(400, 20))
        for gain in [0.8, 0.5] * 20
    ]
    nets = spn.Connectomes.from_timeseries(series, design, TR, scale=2)
    return spn.analyze_cost(nets, "drug", cost_metrics=["local_efficiency"]).plot("matched")


@styled
def _modules(r: np.ndarray) -> Figure:
    whole, thinned, axes = _figure(2.2).subplots(1, 3)
    graph = spn.omst(np.abs(np.arctanh(r)))
    for panel, values, title in (
        (whole, r, "A matrix"),
        (thinned, r * (graph > 0), "Its backbone"),
    ):
        panel.imshow(values, cmap="RdBu_r", vmin=-0.8, vmax=0.8)
        panel.set_title(title, loc="center")
        panel.set_axis_off()
    colours = [PALETTE[label - 1] for label in spn.detect_communities(graph, seed=0)]
    _network(axes, graph, nx.spring_layout(nx.from_numpy_array(graph), seed=0), colours)
    axes.set_title("Its modules", loc="center")
    return axes.figure


def _first_screen(page: Path) -> io.BytesIO:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1100, "height": 620})
        tab.goto(page.absolute().as_uri())
        return io.BytesIO(tab.screenshot())


def main() -> None:
    """Follow the tutorial in the working folder, and draw from what it leaves."""
    plt.rcParams["savefig.dpi"] = 170
    names, _ = follow_tutorial()
    for path in Path().glob("*.png"):
        _keep(f"tutorial-{path.stem}", path)
    events, nets = _table(f"study/{RUN}_events.tsv"), names["nets"]
    lost = list(names["found"].nsmallest(1, "p")[["node_a", "node_b"]].iloc[0])
    own = (nets.design["participant_id"] == "sub-01") & nets.design["condition"].isna()
    r = nets.values[own].mean(0) * (1 - np.eye(len(nets.names)))
    _keep("tutorial-blocks", _blocks(events))
    _keep("tutorial-report", _first_screen(Path("out/report.html")))
    _keep("approach-series", _series(events, _table(f"out/{RUN}_timeseries.tsv")[lost]))
    _keep("approach-edges", _edges(names["edges"], names["planted"]))
    _keep("approach-cost", _cost(r))
    _keep("approach-matched", _matched())
    _keep("approach-modules", _modules(r))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main()
