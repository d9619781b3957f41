"""Bins of a real transform: each has a width, and overlaps its neighbours."""

import numpy as np
import pytest
from scipy import signal

import fastmusic as fm
from fastmusic.subspace.bins import observe_bins
from tests.scenery import places, unheeded
from tests.wideband.scenes import FREQUENCIES, MICROPHONES, REACH, SOUND, bins, errors, sound

RATE = 16000
ASIDE = places((42, 15, 1.5), (-40, -10, 2))


def cloud(dimensions, seed):
    positions = np.random.default_rng(seed).uniform(-0.25, 0.25, (16, 3))
    positions[:, 0] *= dimensions == 3
    return fm.Array(positions - positions.mean(axis=0), facing=(1, 0, 0))


def ours(samples):
    return fm.Wideband.from_samples(samples, RATE, band=(1000, 4000), wave_speed=SOUND)


def scipys(samples, every=1, **options):
    frequencies, _, values = signal.stft(samples, RATE, boundary=None, padded=False, **options)
    used = np.flatnonzero((frequencies >= 2000) & (frequencies <= 3500))[::every]
    return fm.Wideband(values.transpose(1, 0, 2)[used], frequencies[used], wave_speed=SOUND)


@unheeded
@pytest.mark.parametrize("transform", [ours, scipys])
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("noise", [0.1, 0.01])
def test_the_width_adds_no_source(transform, dimensions, noise):
    for seed in range(4):
        array = cloud(dimensions, seed)
        data = transform(sound(array, ASIDE, noise=noise, seed=seed))
        found = fm.locate(data, array, distance=REACH)
        assert len(found) == 2
        assert errors(found, ASIDE).max() < 0.03


@unheeded
@pytest.mark.parametrize(("gap", "amplitude"), [(3, 1), (8, 0.3), (60, 0.03)])
def test_taking_it_out_leaves_a_near_or_faint_source(gap, amplitude):
    truth = MICROPHONES.center + places((40, 10, 1.5), (40 - gap, 10, 1.5))
    for seed in range(3):
        signals = np.random.default_rng(seed + 10).normal(size=(2, 8000)) * [[1], [amplitude]]
        data = ours(sound(MICROPHONES, truth, signals, 0.01, seed=seed))
        found = fm.locate(data, MICROPHONES, distance=REACH)
        np.testing.assert_allclose(np.sort(np.degrees(found.azimuth)), [40 - gap, 40], atol=0.5)


@unheeded
@pytest.mark.parametrize("num_sources", [2, None])
@pytest.mark.parametrize("size", [6, 8, 16])
@pytest.mark.parametrize("amplitude", [0.3, 5])
def test_a_tone_keeps_its_place_beside_a_broad_source(num_sources, size, amplitude):
    for seed in range(3):
        array = fm.Array(cloud(2, seed).positions[:size] / 2, facing=(1, 0, 0))
        tone = amplitude * np.sin(2 * np.pi * (1300 + 710 * seed) / RATE * np.arange(RATE))
        signals = np.array([np.random.default_rng(seed + 10).normal(size=RATE), tone])
        data = ours(sound(array, array.center + ASIDE, signals, 0.003, seed=seed))
        found = fm.locate(data, array, distance=REACH, num_sources=num_sources)
        # A faint tone is taken at its bin's centroid, which can be 4% from its own frequency.
        np.testing.assert_allclose(np.sort(np.degrees(found.azimuth)), [-40, 42], atol=2)


@unheeded
@pytest.mark.parametrize("band", [(1200, 1900), (2900, 3700)])
@pytest.mark.parametrize("noise", [1e-2, 1e-3])
def test_a_source_in_part_of_the_band_stays_whole_beside_a_broad_one(band, noise):
    passband = signal.butter(6, band, "bandpass", fs=RATE, output="sos")
    for seed in range(3):
        array = cloud(2, seed)
        broad, narrow = np.random.default_rng(seed + 10).normal(size=(2, RATE))
        signals = np.array([broad, 3 * signal.sosfilt(passband, narrow)])
        found = fm.locate(
            ours(sound(array, ASIDE, signals, noise, seed=seed)), array, distance=REACH
        )
        np.testing.assert_allclose(np.sort(np.degrees(found.azimuth)), [-40, 42], atol=0.5)


@unheeded
@pytest.mark.parametrize("transform", [ours, scipys])
@pytest.mark.parametrize(("noise", "num_sources"), [(1, 2), (1e-3, None)])
def test_error_bars_count_the_independent_bins(transform, noise, num_sources):
    strays = []
    for seed in range(40):
        data = transform(sound(MICROPHONES, ASIDE, noise=noise, seed=seed))
        found = fm.locate(data, MICROPHONES, distance=REACH, num_sources=num_sources)
        gaps = found.positions - ASIDE[(found.azimuth < 0).astype(int)]
        strays += [
            gap @ np.linalg.solve(c, gap) for gap, c in zip(gaps, found.covariance, strict=True)
        ]
    # The mean of 80 draws of χ² with 3 degrees of freedom has a standard error of 0.27.
    assert 2 < np.mean(strays) < 4


@pytest.mark.parametrize("nfft", [256, 512])
def test_the_overlap_is_that_of_the_window(nfft):
    taper = signal.get_window("hann", 256)
    correlations = np.abs(np.fft.fft(taper**2, nfft)) / (taper @ taper)
    data = scipys(sound(), nfft=nfft)
    overlap = observe_bins(data, MICROPHONES, None, None).overlap
    assert overlap.redundancy == pytest.approx(correlations @ correlations, rel=0.15)
    assert overlap.width * 3500 == pytest.approx(RATE / 256 / np.sqrt(3), rel=0.15)


def test_bins_with_noise_of_their_own_do_not_overlap():
    repeated = bins(noise=0, length=100).snapshots[:1]
    one_waveform = repeated + bins(powers=0.0, length=100).snapshots
    same = fm.Wideband(one_waveform, FREQUENCIES, wave_speed=SOUND)
    for data in bins(), bins(noise=0), same, scipys(sound(), every=4):
        assert observe_bins(data, MICROPHONES, None, None).overlap == (0, 1)


def with_echoes(array, truth, amplitudes, noise, seed):
    """One signal from all the places, each as late as its distance makes it."""
    lags = np.linalg.norm(truth - array.center, axis=1) / SOUND
    turns = np.exp(-2j * np.pi * np.outer(lags, np.fft.rfftfreq(RATE, 1 / RATE)))
    spectrum = np.fft.rfft(np.random.default_rng(seed + 10).normal(size=RATE))
    signals = np.fft.irfft(np.array(amplitudes)[:, None] * turns * spectrum)
    return sound(array, truth, signals, noise, seed=seed)


@unheeded
@pytest.mark.parametrize("is_count_given", [True, False])
@pytest.mark.parametrize("amplitudes", [(1, 0.4), (1, 0.25, 0.1)])
@pytest.mark.parametrize("noise", [1e-2, 1e-4])
def test_a_source_and_its_echoes_stay_whole(is_count_given, amplitudes, noise):
    count = len(amplitudes)
    truth = places((48, 15, 1.5), (-35, -10, 2.3), (5, 30, 2.8))[:count]
    for seed in range(3):
        array = cloud(2, seed)
        data = ours(with_echoes(array, truth, amplitudes, noise, seed))
        found = fm.locate(
            data, array, distance=REACH, num_sources=count if is_count_given else None
        )
        np.testing.assert_allclose(np.degrees(found.azimuth), [48, -35, 5][:count], atol=0.5)


@unheeded
@pytest.mark.parametrize("transform", [ours, scipys])
@pytest.mark.parametrize(("amplitude", "gain_error"), [(0.05, 0), (0.05, 0.05), (1, 0.05)])
def test_a_faint_source_or_unknown_gains_leave_no_piece(transform, amplitude, gain_error):
    for seed in range(3):
        array, rng = cloud(2, seed), np.random.default_rng(seed + 10)
        signals = rng.normal(size=(2, 2 * RATE)) * [[1], [amplitude]]
        gains = 1 + gain_error * rng.normal(size=(16, 1))
        data = transform(gains * sound(array, ASIDE, signals, 3e-4, seed=seed))
        found = fm.locate(data, array, distance=REACH)
        np.testing.assert_allclose(np.sort(np.degrees(found.azimuth)), [-40, 42], atol=0.5)


@unheeded
def test_the_spread_does_not_pull_on_a_faint_source():
    truth, strays = places((35, 10, 1.5), (-15, -10, 2)), []
    for seed in range(8):
        array = fm.Array(cloud(2, seed).positions / 2, facing=(1, 0, 0))
        signals = np.random.default_rng(seed + 10).normal(size=(2, 2 * RATE)) * [[1], [0.04]]
        data = ours(sound(array, truth, signals, 3e-4, seed=seed))
        found = fm.locate(data, array, distance=REACH)
        strays.append((found.azimuth[-1] - np.radians(-15)) / found.std[-1, 0])
    assert np.abs(strays).max() < 4


@unheeded
@pytest.mark.parametrize("azimuths", [(7, 14), (30, 37)])
def test_a_close_pair_that_was_asked_for_is_found_within_its_error_bars(azimuths):
    truth = places((azimuths[0], 10, 1.3), (azimuths[1], 10, 1.9))
    for seed in range(4):
        array = fm.Array(cloud(2, seed).positions / 2, facing=(1, 0, 0))
        signals = np.random.default_rng(seed + 10).normal(size=(2, 4 * RATE)) * [[1], [0.7]]
        data = ours(sound(array, truth, signals, 3e-4, seed=seed))
        found = fm.locate(data, array, distance=REACH, num_sources=2)
        misses = np.abs(found.azimuth - np.radians(azimuths))
        assert (misses < np.minimum(4 * found.std[:, 0], np.radians(1))).all()


@unheeded
def test_error_bars_allow_for_a_tone_beside_its_bins_frequency():
    strays = []
    for seed in range(20):
        tone = np.sin(2 * np.pi * (2300 + 41.3 * seed) / RATE * np.arange(RATE))
        data = scipys(sound(MICROPHONES, MICROPHONES.center + ASIDE[0], tone[None], seed=seed))
        found = fm.locate(data, MICROPHONES, distance=REACH, num_sources=1)
        strays.append((found.azimuth[0] - np.radians(42)) / found.std[0, 0])
    assert 0.3 < np.std(strays) < 1.5
