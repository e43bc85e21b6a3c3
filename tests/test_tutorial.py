"""The tutorial works as written, and its numbers are the ones that come out."""

import re
from contextlib import chdir

import matplotlib.pyplot as plt
import pytest

from tests.manual import TUTORIAL, follow_tutorial

pytestmark = pytest.mark.filterwarnings("ignore:The robust test of .* rests on few")


def one_line(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("tutorial")):
        yield folder, *follow_tutorial()
    plt.close("all")


def test_each_output_on_the_page_is_printed(followed):
    _, _, outputs = followed
    assert len(outputs) == 7
    for shown, printed in outputs:
        for part in shown.split("...\n"):
            assert one_line(part) in one_line(printed)
    assert "p-values are rough" in one_line(outputs[1][1])


def test_the_files_that_the_page_names_are_written(followed):
    folder, text = followed[0], TUTORIAL.read_text()
    pictures = set(re.findall(r"images/tutorial-(\w+\.png)", text)) - {"blocks.png", "report.png"}
    assert pictures == {path.name for path in folder.glob("*.png")}
    for name in ["figure1.pdf", *re.findall(r"`(out/\S+)`", text)]:
        assert (folder / name).stat().st_size


def test_the_paragraph_for_the_paper_has_the_tables_numbers(followed):
    folder, names, _ = followed
    edges, found, tests = names["edges"], names["found"], names["tests"].set_index("metric")
    strength, both = tests.loc["weighted_cost"], ["global_efficiency", "local_efficiency"]
    with chdir(folder):
        slopes = names["results"].table("behaviortests").query("metric == 'weighted_cost'")
    numbers = [
        f"{len(edges):,}",
        len(found),
        (found["sign"] < 0).sum(),
        (found["sign"] > 0).sum(),
        (found["q_motion"] <= 0.05).sum(),
        *(f"{strength[name]:.0f}" for name in ("df1", "df2")),
        *(f"{value:.2f}" for value in (strength["F"], strength["p"], *tests["p"][both])),
        len(slopes.query("q <= 0.05 and estimate < 0")),
        len(slopes),
        *(f"{p:.2f}" for p in names["matched"].set_index("metric")["p_matched"][both]),
    ]
    paragraph = " ".join(re.findall(r"^> (.*)", TUTORIAL.read_text(), re.M))
    paragraph = re.sub(r"q ≤ 0\.05|0-back|Figure 1", "", paragraph)
    assert re.findall(r"\d+(?:[.,]\d+)?", paragraph) == list(map(str, numbers))
