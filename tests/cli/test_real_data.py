"""The command on public data, against waveslim and lmerTest."""

import nibabel as nib
import numpy as np
import pytest

from nipype_spn.simulate.fmriprep import write_run
from tests.commands import group_table, read_tsv, run_command

MODEL = ["--within", "condition", "--reference", "condition=rest"]


def weighted_costs(output, expected):
    metrics = group_table(output, "metrics").query("metric == 'weighted_cost'")
    both = metrics.merge(expected, on=["participant_id", "condition"], validate="1:1")
    assert len(both) == len(metrics)
    return both["value"], both["weighted_cost"]


@pytest.fixture(scope="module")
def multitask(shared, tmp_path_factory):
    output = tmp_path_factory.mktemp("multitask")
    return output, run_command(shared / "data/multitask", output, "all", *MODEL)


def test_multitask_edge_tests(shared, multitask):
    edges, expected = (
        group_table(multitask[0], "edgetests"),
        read_tsv(shared / "reference/multitask_edge_tests.tsv"),
    )
    assert len(edges) == 12_246
    assert list(edges["node_a"]) == [f"ROI{a:03}" for a in expected["a"]]
    assert list(edges["node_b"]) == [f"ROI{b:03}" for b in expected["b"]]
    assert (abs(edges["F"] - expected["F"]) <= 1e-4 * np.maximum(expected["F"], 1)).all()
    np.testing.assert_allclose(edges["df2"], expected["df2"], rtol=1e-3)
    np.testing.assert_allclose(edges["estimate"], expected["estimate"], rtol=1e-7)
    assert ((edges["sign"] == -1).sum(), (edges["sign"] == 1).sum()) == (2_243, 2_291)


def test_multitask_weighted_cost_and_its_test(shared, multitask):
    found, expected = weighted_costs(
        multitask[0], read_tsv(shared / "reference/multitask_weighted_cost.tsv")
    )
    assert len(found) == 80
    np.testing.assert_allclose(found, expected, rtol=1e-7)
    test = group_table(multitask[0], "metrictests").query("metric == 'weighted_cost'")
    reference = read_tsv(shared / "reference/multitask_weighted_cost_test.tsv")
    np.testing.assert_allclose(
        test[["F", "df1", "df2", "p"]], reference[["F", "df1", "df2", "p"]], atol=1e-4
    )


def test_multitask_mean_spn_sizes(shared, multitask):
    sizes = group_table(multitask[0], "meanspn").groupby("condition")["included"].sum()
    expected = read_tsv(shared / "reference/multitask_mean_spn_sizes.tsv")
    assert dict(sizes) == dict(zip(expected["condition"], expected["edges"], strict=True))


def test_the_command_ends_with_results_and_keeps_nipype_in_its_log(multitask):
    output, done = multitask
    assert all(
        text in done.stdout for text in ("2,243", "2,291", "rest", str(output / "report.html"))
    )
    assert len(done.stdout.splitlines()) < 20
    assert "[Node]" not in done.stdout + done.stderr
    assert "[Node]" in next(output.glob("logs/*/nipype.log")).read_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* changes weighted_cost too")
def test_multitask_painted_into_its_atlas_comes_back(shared, command, tmp_path):
    data, rng = shared / "data/multitask", np.random.default_rng(0)
    atlas = data / "atlas-Craddock157_dseg.nii.gz"
    coarse = nib.load(atlas).slicer[::2, ::2, ::2]
    sources = sorted(data.glob("sub-*/func/*_timeseries.tsv"))[:3]
    for source in sources:
        stem = source.name.split("_atlas")[0]
        write_run(
            tmp_path / "in",
            stem,
            read_tsv(source).to_numpy(),
            coarse,
            1.5,
            rng,
            non_steady=0,
            voxel_noise=0.05,
        )
    expected = read_tsv(shared / "reference/multitask_weighted_cost.tsv")
    errors = {}
    for name, flags in {"default": [], "none": ["--denoise", "none"]}.items():
        output = tmp_path / name
        command(
            tmp_path / "in",
            output,
            "all",
            *MODEL,
            "--atlas",
            atlas,
            "--bids-dir",
            data,
            "--analyses",
            "cost",
            "--work-dir",
            "work",
            *flags,
        )
        errors[name] = np.abs(np.subtract(*weighted_costs(output, expected))).max()
    # 29 regressors take some 3 % of the variance of 1,017 volumes along with the confounds.
    assert errors["default"] < 0.02 < 0.05 < errors["none"]
    for source, series in zip(
        sources, sorted(tmp_path.glob("default/sub-*/func/*_timeseries.tsv")), strict=True
    ):
        assert read_tsv(series).corrwith(read_tsv(source)).min(skipna=False) > 0.96
