import numpy as np
import pytest
import pywt
from sklearn.covariance import LedoitWolf

from nipype_spn import wavelet_coefficients, wavelet_correlation
from nipype_spn.errors import InputError, SettingsError
from nipype_spn.signal.modwt import filter_delay, scaling_filter
from tests.commands import read_tsv


@pytest.fixture(scope="module")
def achard(shared):
    return np.loadtxt(shared / "data/papers/achard_young_timeseries.txt")[:, :6]


def noise(volumes, regions=4, seed=0):
    return np.random.default_rng(seed).normal(size=(volumes, regions))


def pyramid(series, wavelet, scale):
    """The textbook algorithm, a level at a time, on a circle."""
    g = scaling_filter(wavelet) / np.sqrt(2)
    h = [(-1) ** tap * g[len(g) - 1 - tap] for tap in range(len(g))]
    for level in range(scale):
        shifted = [np.roll(series, tap * 2**level, axis=0) for tap in range(len(g))]
        detail, series = np.tensordot(h, shifted, 1), np.tensordot(g, shifted, 1)
    return detail


def test_coefficients_equal_waveslim(shared, achard):
    expected = read_tsv(shared / "reference/achard_region0_aligned_coefficients.tsv")
    for scale in (1, 2, 3, 4):
        found = wavelet_coefficients(achard, scale)[:, 0]
        np.testing.assert_allclose(found, expected[f"scale{scale}"], rtol=1e-7)


def test_correlations_equal_waveslim(shared, achard):
    table = read_tsv(shared / "reference/achard_wavelet_correlations.tsv")
    cases = table.groupby(["wavelet", "scale", "boundary", "estimator"])
    assert len(cases) == 16
    for (wavelet, scale, boundary, estimator), rows in cases:
        r = wavelet_correlation(
            achard, scale, wavelet=wavelet, boundary=boundary, estimator=estimator
        )
        np.testing.assert_allclose(r[rows.a, rows.b], rows.r, rtol=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_any_length_and_filter_equal_the_pyramid_algorithm(seed):
    rng = np.random.default_rng(seed)
    wavelet = rng.choice(["haar", "d4", "d6", "la8", "la16", "coif2", "sym5", "db7"]).item()
    scale, series = int(rng.integers(1, 4)), noise(rng.integers(111, 200), seed=seed)
    delay, volumes = filter_delay(wavelet, scale), len(series)
    mirrored = pyramid(np.vstack([series, series[::-1]]), wavelet, scale)[delay : delay + volumes]
    circular = pyramid(series, wavelet, scale)
    found = {
        boundary: wavelet_coefficients(series, scale, wavelet=wavelet, boundary=boundary)
        for boundary in ("reflection", "periodic", "drop")
    }
    np.testing.assert_allclose(found["reflection"], mirrored, atol=1e-10)
    np.testing.assert_allclose(found["periodic"], np.roll(circular, -delay, axis=0), atol=1e-10)
    circular[: (2**scale - 1) * (len(scaling_filter(wavelet)) - 1)] = np.nan
    np.testing.assert_allclose(found["drop"], np.roll(circular, -delay, axis=0), atol=1e-10)


def test_energy_per_scale_equals_the_stationary_transform_of_pywavelets():
    series = noise(256, 1)
    details = pywt.swt(series[:, 0], "sym4", level=3, norm=True, trim_approx=True)[:0:-1]
    for scale, detail in enumerate(details, 1):
        ours = wavelet_coefficients(series, scale, boundary="periodic")
        assert (ours**2).sum() == pytest.approx((detail**2).sum())


@pytest.mark.parametrize("scale", [1, 2, 3, 4])
def test_an_impulse_stays_at_its_volume(scale):
    impulse = np.eye(300)[:, [150]]
    energy = wavelet_coefficients(impulse, scale)[:, 0] ** 2
    assert np.average(np.arange(300), weights=energy) == pytest.approx(150, abs=0.5)


def test_shrunk_and_partial_estimators_equal_scikit_learn():
    series = noise(120, 30) + noise(120, 1, seed=1)
    coefficients = wavelet_coefficients(series, 2)
    fit = LedoitWolf().fit(coefficients / coefficients.std(axis=0))
    np.testing.assert_allclose(
        wavelet_correlation(series, 2, estimator="ledoit-wolf"), fit.covariance_
    )
    spread = np.sqrt(np.diag(fit.precision_))
    partial = 2 * np.eye(30) - fit.precision_ / np.outer(spread, spread)
    np.testing.assert_allclose(wavelet_correlation(series, 2, estimator="partial"), partial)


def test_gaps_are_bridged_inside_cut_off_at_the_ends_and_left_out():
    series = noise(100)
    gappy, bridged = series.copy(), series.copy()
    gappy[[0, 1, 40, 41, 99]] = np.nan
    bridged[39:43] = np.linspace(series[39], series[42], 4)
    kept = np.delete(wavelet_coefficients(bridged[2:99], 2), [38, 39], axis=0)
    np.testing.assert_allclose(wavelet_correlation(gappy, 2), np.corrcoef(kept.T))


@pytest.mark.parametrize("value", [np.nan, 0.0, 1234.5])
def test_a_missing_or_constant_region_spoils_no_other(value):
    series = noise(100)
    series[:, 1] = value
    r = wavelet_correlation(series, 2)
    assert np.isnan(r[1]).all()
    assert np.isnan(r[:, 1]).all()
    np.testing.assert_allclose(
        r[np.ix_([0, 2, 3], [0, 2, 3])], wavelet_correlation(series[:, [0, 2, 3]], 2)
    )


def test_bad_arguments_name_their_cause():
    with pytest.raises(InputError, match="scales 1 to 4 fit"):
        wavelet_correlation(noise(100), 6)
    with pytest.raises(InputError, match="scales 1 to 3 fit"):
        wavelet_correlation(noise(100), 4, boundary="drop")
    with pytest.raises(SettingsError, match="not an orthogonal filter"):
        wavelet_correlation(noise(100), 2, wavelet="bior2.2")
    with pytest.raises(SettingsError, match="one of pearson"):
        wavelet_correlation(noise(100), 2, estimator="spearman")
    with pytest.raises(InputError, match=r"shape \(volumes, regions\)"):
        wavelet_correlation(np.arange(100.0), 2)
    series = noise(100)
    series[7, 2] = np.inf
    with pytest.raises(InputError, match="volume 7 of region 2"):
        wavelet_correlation(series, 2)
