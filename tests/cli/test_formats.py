"""Other people's files, with nothing added but a manifest, against independent calculations."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import io, signal, stats

from nipype_spn import wavelet_correlation
from nipype_spn.readers.nifti import open_image
from tests.commands import group_table

OUT = Path("out")


def run(command, files, *options, **columns):
    Path("in").mkdir()
    table = pd.DataFrame({"file": files, "participant": range(len(files)), **columns})
    table.to_csv("in/manifest.tsv", sep="\t", index=False)
    return command("in", OUT, "all", "--analyses", "spn", *options)


def edges(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def assert_mean_network(correlations, **tolerance):
    expected = np.tanh(np.mean([np.arctanh(edges(r)) for r in correlations], axis=0))
    np.testing.assert_allclose(group_table(OUT, "meanspn")["mean_r"], expected, **tolerance)


def test_the_stack_of_the_nbs_toolbox(command, shared):
    folder = shared / "data/formats/nbs"
    groups = np.loadtxt(folder / "designMatrix.txt", dtype=int)[:, 0]
    labels = ["--atlas-labels", folder / "nodeLabels.txt"]
    run(command, [folder / "matrices.mat"] * 27, "--between", "group", *labels, group=groups)
    stack = io.loadmat(folder / "matrices.mat")["Mat"]
    z = np.arctanh(edges(stack))
    expected = stats.ttest_ind(z[:, groups == 1], z[:, groups == 0], axis=1).pvalue
    np.testing.assert_allclose(group_table(OUT, "edgetests")["p"], expected, rtol=1e-6)


def test_the_nbs_toolboxs_one_sided_component(command, shared):
    folder = shared / "data/formats/nbs"
    groups = np.loadtxt(folder / "designMatrix.txt", dtype=int)[:, 0]
    options = ["--between", "group", "--correction", "nbs", "--alternative", "less"]
    options += ["--nbs-threshold", stats.t.sf(3, 25)]
    run(command, [folder / "matrices.mat"] * 27, *options, group=groups)
    largest = group_table(OUT, "nbscomponents").iloc[0]
    assert (largest["edges"], largest["threshold"]) == (53, pytest.approx(9))
    # Three standard errors of 5,000 permutations.
    assert largest["p_fwe"] == pytest.approx(0.036, abs=0.008)
    (matrix,) = OUT.glob("group/model-groupSpnNbsLess_desc-lost_term-group*_relmat.tsv")
    assert pd.read_csv(matrix, sep="\t", index_col=0).to_numpy().sum() == 2 * 53


def test_cpacs_fisher_z(command, shared):
    files = sorted(shared.glob("data/formats/cpac/*CORR_Z*"))
    run(command, files)
    assert_mean_network([np.tanh(np.loadtxt(file)) for file in files], atol=1e-9)


@pytest.mark.parametrize("pattern", ["cpac/*.1D", "dpabi/ROISignals*"])
def test_series_without_names(command, shared, pattern):
    files = sorted(shared.glob(f"data/formats/{pattern}"))
    run(command, files, TR=2)
    series = [io.loadmat(f)["ROISignals"] if f.suffix == ".mat" else np.loadtxt(f) for f in files]
    assert_mean_network([wavelet_correlation(own, 3) for own in series], atol=1e-9)


def test_surface_images_with_cbigs_atlas(command, shared):
    (atlas,) = shared.glob("data/formats/cifti/*.dlabel.nii")
    labels = open_image(atlas)
    parcels, series = (
        np.asarray(labels.dataobj, int)[0],
        np.random.default_rng(0).normal(size=(40, 401)),
    )
    axes = nib.cifti2.SeriesAxis(0, 2, 40), labels.header.get_axis(1)
    nib.Cifti2Image(series.astype("f4")[:, parcels], axes).to_filename("a.dtseries.nii")
    run(command, ["../a.dtseries.nii"], "--atlas", atlas, "--denoise", "none", "--scale", 1, TR=2)
    assert_mean_network([wavelet_correlation(series[:, 1:], 1)], atol=1e-5)


def test_volumes_that_all_have_one_name_with_their_motion(command):
    rng, labels, series = np.random.default_rng(0), np.arange(27).reshape(3, 3, 3) // 9 + 1, []
    nib.Nifti1Image(labels.astype("i2"), np.eye(4)).to_filename("atlas.nii")
    for subject in "ab":
        Path(subject).mkdir()
        values, motion = (
            rng.normal(size=(80, 3)),
            rng.normal(size=(80, 6)) * np.repeat([0.1, 0.002], 3),
        )
        nib.Nifti1Image(100 + values.T[labels - 1], np.eye(4)).to_filename(f"{subject}/func.nii")
        np.savetxt(f"{subject}/rp_func.txt", motion)
        design = np.column_stack([np.ones(80), motion[:, 0]])
        series.append(values - design @ np.linalg.lstsq(design, values)[0])
    options = ["--atlas", "atlas.nii", "--denoise", "trans_x", "--scale", 1]
    motions = ["../a/rp_func.txt", "../b/rp_func.txt"]
    run(command, ["../a/func.nii", "../b/func.nii"], *options, TR=2, motion=motions)
    assert_mean_network([wavelet_correlation(own, 1) for own in series], atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Series without region names")
@pytest.mark.filterwarnings("ignore:1 of the edges, such as 1401")
def test_abide_whole_from_its_manifest_and_phenotypes(command, shared, monkeypatch):
    # The bootstrap takes most of the time, and only q, which is not checked here, comes from it.
    monkeypatch.setattr("nipype_spn.stats.bootstrap._MOST_POOLED_WORK", 1e6)
    folder, formula = shared / "data/abide", "C(DX_GROUP) + AGE_AT_SCAN + FIQ + SITE_ID"
    printed = command(
        *(folder, OUT, "all", "--participants-file", folder / "phenotypes.csv"),
        *("--between", "DX_GROUP", "--covariates", "AGE_AT_SCAN", "FIQ", "SITE_ID"),
        *("--missing-values", -9999, "--band-pass", 0.01, 0.1),
        *("--covariance", "robust", "--analyses", "spn"),
    )
    assert "126 subjects, 111 regions" in printed
    left_out = group_table(OUT, "exclusions").query("kind == 'subject'")
    assert list(left_out["item"]) == ["sub-50156", "sub-51473"]

    people = pd.read_csv(folder / "manifest.tsv", sep="\t").merge(
        pd.read_csv(folder / "phenotypes.csv").query("FIQ > 0"),
        left_on="participant",
        right_on="SUB_ID",
    )
    z = []
    for file, step in zip(people["file"], people["TR"], strict=True):
        series = np.loadtxt(folder / file)
        band = signal.butter(2, [0.01, 0.1], "bandpass", fs=1 / step)
        passed = signal.filtfilt(*band, series, 0, "constant", len(series) - 1)
        passed[:, np.ptp(series, axis=0) == 0] = np.nan
        z.append(np.arctanh(edges(np.corrcoef(passed.T))))
    found = group_table(OUT, "edgetests").query("term == 'DX_GROUP'")
    for edge in range(0, len(found), 200):
        # With a row per subject, CR2 is HC2.
        fit = smf.ols(f"z ~ {formula}", people.assign(z=np.array(z)[:, edge])).fit(cov_type="HC2")
        name, x = "C(DX_GROUP)[T.2]", fit.model.exog
        # Bell and McCaffrey's degrees of freedom.
        leftover = np.eye(len(x)) - x @ np.linalg.pinv(x)
        weights = np.linalg.pinv(x)[fit.model.exog_names.index(name)] / leftover.diagonal() ** 0.5
        roots = np.linalg.eigvalsh(leftover * np.outer(weights, weights))
        f, df = fit.tvalues[name] ** 2, roots.sum() ** 2 / (roots**2).sum()
        expected = fit.params[name], f, df, stats.f.sf(f, 1, df)
        np.testing.assert_allclose(found[["estimate", "F", "df2", "p"]].iloc[edge], expected, 1e-6)
