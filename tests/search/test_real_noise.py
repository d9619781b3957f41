"""Noise as receivers give it: filtered, drifting, a little uneven, and shared by neighbours."""

import numpy as np
import pytest

import fastmusic as fm
from fastmusic.subspace.floor import independent_share
from tests.scenery import assert_found, doubting, gaussian, places, square, unheeded

REGION = {"distance": (1.5, 8)}
TRUTH = places((-30, 10, 3), (25, -15, 4))


def filtered(noise, taps):
    return sum(np.roll(noise, lag, axis=1) for lag in range(taps)) / np.sqrt(taps)


FAULTS = {
    "oversampled": lambda noise: filtered(noise, 4),
    "uneven": lambda noise: noise * np.linspace(0.85, 1.15, len(noise))[:, None],
    "shared": lambda noise: noise + 0.08 * np.roll(noise, 1, axis=0),
    "drifting": lambda noise: noise * np.geomspace(0.05, 2.7, noise.shape[1]),
}


def received(array, over_noise, fault, seed, length=4000):
    """Each source adds `over_noise` times the noise to an eigenvalue."""
    amplitudes = np.sqrt(np.array(over_noise) / len(array))[:, None]
    waves = fm.steering(array, TRUTH[: len(over_noise)])
    signals = amplitudes * gaussian(seed, len(over_noise), length)
    return waves @ signals + FAULTS[fault](gaussian(seed + 100, len(array), length))


@unheeded
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("side", [4, 8])
@pytest.mark.parametrize("over_noise", [(300, 2.5), (2.5, 2), (300,)])
def test_it_neither_hides_a_faint_source_nor_adds_one(fault, side, over_noise):
    for seed in range(3):
        found = fm.locate(received(square(side), over_noise, fault, seed), square(side), **REGION)
        assert len(found) == len(over_noise)
        np.testing.assert_allclose(
            np.sort(found.azimuth), np.radians([-30, 25])[: len(over_noise)], atol=0.05
        )


def test_a_source_within_a_rough_floor_is_not_dropped_in_silence():
    array = square(8)
    with doubting("uncertain_count"):
        found = fm.locate(received(array, (300, 0.3), "shared", 0), array, **REGION)
    assert_found(found, TRUTH[:1], 0.05)


@unheeded
@pytest.mark.parametrize("fault", FAULTS)
def test_a_batch_judges_the_floor_as_a_single_call_does(fault):
    array = square(3)
    stack = np.array([received(array, (300, 3), fault, seed, 1000) for seed in range(4)])
    locator = fm.Locator(array, **REGION)
    for data, found in zip(stack, locator.batch(stack), strict=True):
        single = locator(data)
        assert found.doubts == single.doubts
        np.testing.assert_allclose(found.azimuth, single.azimuth, atol=2e-3)


@unheeded
@pytest.mark.parametrize(
    "stretch", [lambda y: np.hstack([y, 0 * y, 0 * y]), lambda y: np.repeat(y, 4, axis=1)]
)
def test_snapshots_that_add_nothing_do_not_make_noise_pass_for_signal(stretch):
    array = square(10)
    data = fm.simulate(array, TRUTH, snr_db=0, num_snapshots=40, seed=0)
    assert_found(fm.locate(stretch(data), array, **REGION), TRUTH, 0.5)


@unheeded
def test_error_bars_count_the_independent_snapshots():
    array, errors = square(4), []
    for seed in range(100):
        data = fm.simulate(array, TRUTH[:1], snr_db=10, num_snapshots=600, seed=seed)
        found = fm.locate(filtered(data, 8), array, **REGION)
        errors.append((found.azimuth[0] - np.radians(-30)) / found.std[0, 0])
    assert 0.75 < np.sqrt(np.mean(np.square(errors))) < 1.25


@pytest.mark.parametrize("taps", [1, 2, 5])
def test_the_independent_share_is_that_of_the_filter(taps):
    correlation = 1 - np.abs(np.arange(1 - taps, taps)) / taps
    tone = np.full((50, 1), 50**-0.5 + 0j)
    series = filtered(gaussian(0, 50, 3000), taps) + 100 * tone
    expected = 1 / (correlation**2).sum()
    assert independent_share(series, tone) == pytest.approx(expected, rel=0.05)
