"""The band-pass, and series that were filtered before."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, filtfilt

from nipype_spn.errors import InputError, RunTooShort, SettingsError, caught_warnings
from nipype_spn.settings import EventSettings, WaveletSettings
from nipype_spn.settings.study import layer_options
from nipype_spn.signal.butterworth import band_pass, silent_above
from nipype_spn.signal.denoising import regress_out
from nipype_spn.signal.excerpts import (
    Timing,
    correlate_excerpts,
    describe_excerpts,
    filter_to_bands,
    plan_excerpts,
)
from nipype_spn.signal.filters import BandPass
from nipype_spn.signal.prefiltered import check_band, filtered_alike

BAND = (0.01, 0.08)


def as_xcpd(values, band=BAND, step=2.0, kind="bandpass"):
    b, a = butter(2, band, kind, fs=1 / step)
    return filtfilt(b, a, values, axis=0, padtype="constant", padlen=len(values) - 1)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("step", [0.72, 2.0, 3.0])
def test_the_band_pass_is_scipys_as_xcpd_calls_it(step):
    series = noise(150, 4) + 100
    np.testing.assert_allclose(
        band_pass(series, BAND, step), as_xcpd(series, BAND, step), atol=1e-7
    )
    centred = series - series.mean(axis=0)
    for band, edge, kind in (((0, 0.1), 0.1, "lowpass"), ((0.01, np.inf), 0.01, "highpass")):
        expected = as_xcpd(centred, edge, step, kind)
        np.testing.assert_allclose(band_pass(series, band, step), expected, atol=1e-9)


def test_gaps_are_bridged_for_the_filter_and_left_out_of_the_correlation():
    series = np.c_[noise(120, 3), np.full(120, np.nan)]
    series[[0, 1, 50, 51, 52, 119]] = np.nan
    censored, timing = np.isnan(series[:, 0]), Timing(120, 2.0)
    settings = WaveletSettings(band_pass=BAND)
    excerpts = plan_excerpts(censored, timing, None, settings, EventSettings(), whole_run=True)
    ((_, matrix, _),) = correlate_excerpts(filter_to_bands(series, excerpts), excerpts, settings)
    expected = as_xcpd(pd.DataFrame(series[2:119, :3]).interpolate())[~censored[2:119]]
    np.testing.assert_allclose(matrix[:3, :3], np.corrcoef(expected.T), atol=1e-10)
    assert np.isnan(matrix[3]).all()
    row = describe_excerpts(excerpts, censored, timing, None).iloc[0]
    assert np.isnan(row["scale"])
    assert [*row[["low_hz", "high_hz", "effective_df"]]] == pytest.approx([*BAND, 114 * 0.28])


def test_own_energy_is_the_share_of_variance_that_comes_from_the_block():
    inside = (np.arange(200) >= 90) & (np.arange(200) < 110)
    weights = as_xcpd(np.eye(200)) ** 2
    expected = weights[:, inside].sum(axis=1) / weights.sum(axis=1)
    found = BandPass(BAND, 2.0).energy_within(inside)
    np.testing.assert_allclose(found[inside], expected[inside], atol=1e-4)


def test_bands_that_cannot_be_had_are_refused():
    with pytest.raises(InputError, match=r"up to 0\.167 Hz \(the Nyquist"):
        BandPass((0.01, 0.2), 3.0)
    assert BandPass((0.01, 0.25), 2.0000001).apply(noise(50, 2)).shape == (50, 2)
    with pytest.raises(RunTooShort, match="needs 23 volumes and there are 12"):
        BandPass(BAND, 2.0).check_length(12)
    for options in ({"scale": 3}, {"frequency": 0.1}, {"boundary": "drop"}, {"band_pass": (2, 1)}):
        with pytest.raises(SettingsError, match="--band-pass"):
            WaveletSettings(**{"band_pass": BAND} | options)
    assert layer_options({"frequency": [0.09]}, {"band_pass": BAND}) == {"band_pass": BAND}
    assert layer_options({"band_pass": BAND}, {"scale": [2]}) == {"scale": [2]}


@pytest.mark.parametrize("gaps", [[], [40, 41, 200]])
def test_a_confound_is_removed_whole_from_filtered_series(gaps):
    confound, own = noise(300, 1, seed=1), noise(300, 6)
    raw = pd.DataFrame(own + 2 * confound)
    raw.iloc[gaps] = np.nan
    series = as_xcpd(raw.interpolate())
    series[gaps] = np.nan
    censored = np.isnan(series[:, 0])

    def mean_r(regressors):
        cleaned = regress_out(series, regressors, censored)[~censored]
        return np.corrcoef(cleaned.T)[np.triu_indices(6, 1)].mean()

    assert mean_r(confound) > 0.6
    assert abs(mean_r(filtered_alike(confound, series, 2.0, BAND))) < 0.06


def test_a_band_is_judged_by_how_much_of_it_an_earlier_filter_left():
    with pytest.raises(InputError, match=r"removed the band 0\.125–0\.25 Hz; choose one within"):
        check_band(None, 2.0, BAND, (0.125, 0.25))
    with caught_warnings() as caveats:
        check_band(None, 2.0, BAND, (0.03125, 0.0625))
        check_band(None, 2.0, (0.01, np.inf), (0.125, 0.25))
        check_band(None, 2.0, BAND, (0.0625, 0.125))
    assert ["keep only 28%" in text for text in caveats] == [True]


@pytest.mark.parametrize("step", [0.72, 2.0, 3.0])
def test_an_unstated_filter_shows_in_the_spectrum_and_slow_noise_does_not(step):
    raw = noise(300, 8).cumsum(axis=0) + noise(300, 8, seed=1) + 1000
    filtered = as_xcpd(raw, step=step)
    filtered[250] = np.nan
    assert silent_above(raw, step) == np.inf
    assert 0.05 < silent_above(filtered, step) < 0.125
    with caught_warnings() as caveats:
        for series in (raw, filtered):
            filtered_alike(noise(300, 2), series, step, None)
            check_band(series, step, None, (0.03, 0.06))
            check_band(series, step, None, (0.125, 0.16))
        filtered_alike(as_xcpd(noise(300, 2), step=step), filtered, step, None)
    assert ["regressors are not" in text for text in caveats] == [True, False]
