"""Faint sources beside a bright patch of diffuse background."""

import logging

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import doubting, gaussian, places, square, unheeded

TRUTH = places((-35, -10, 30), (5, 35, 30))
POWER, SNAPSHOTS, FAR = 0.02, 20_000, (10, np.inf)


def scattered_array(seed):
    positions = np.random.default_rng(seed).uniform(-1, 1, (36, 3)) * [0, 1, 1]
    return fm.Array(positions, wavelength=0.3, facing=(1, 0, 0))


def patch(array, seed):
    """A factor of the covariance of a field of unit power, spread over about 25° rms."""
    angles = np.random.default_rng(seed).normal([[0.5], [-0.4]], 0.3, (2, 500))
    responses = fm.steering(array, fm.spherical_to_cartesian(*angles, np.full(500, 1e3)))
    return np.linalg.qr(responses.conj().T, mode="r").conj().T / 500**0.5


def snapshots(array, seed, brightness=40, truth=TRUTH):
    size, sources = len(array), POWER**0.5 * fm.steering(array, truth)
    factor = np.hstack([sources, (brightness * POWER) ** 0.5 * patch(array, seed), np.eye(size)])
    return factor @ gaussian(seed, factor.shape[1], SNAPSHOTS)


def has_all(found):
    cosines = TRUTH / np.linalg.norm(TRUTH, axis=1, keepdims=True) @ found.directions.T
    return len(found) > 0 and cosines.max(axis=1).min() > np.cos(np.radians(2))


@unheeded
@pytest.mark.parametrize("count", [2, None])
@pytest.mark.parametrize("kind", ["snapshots", "bare covariance", "noise given", "dead element"])
def test_a_bright_patch_does_not_hide_faint_sources(kind, count):
    right = 0
    for seed in range(10):
        array = scattered_array(seed)
        data, noise = snapshots(array, seed), 1.0 if kind == "noise given" else None
        data[0] *= kind != "dead element"
        data = fm.Covariance(data @ data.conj().T) if kind == "bare covariance" else data
        right += has_all(fm.locate(data, array, distance=FAR, num_sources=count, noise=noise))
    assert right >= 9


@unheeded
def test_the_background_takes_none_of_a_sources_power():
    arrays = [scattered_array(seed) for seed in range(10)]
    powers = [
        fm.locate(snapshots(array, seed, brightness=10), array, distance=FAR, num_sources=2).power
        for seed, array in enumerate(arrays)
    ]
    assert np.median(powers) == pytest.approx(POWER, rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_a_peak_of_the_background_in_place_of_a_source_is_doubted(seed):
    array = scattered_array(seed)
    with doubting("weak_source"):
        fm.locate(snapshots(array, seed, truth=TRUTH[:1]), array, distance=FAR, num_sources=2)


@unheeded
@pytest.mark.parametrize(("brightness", "is_whitened"), [(0, False), (10, True)])
def test_only_a_diffuse_field_is_whitened(brightness, is_whitened, caplog):
    for seed in range(5):
        array = scattered_array(seed)
        data = snapshots(array, seed, brightness)
        caplog.clear()
        with caplog.at_level(logging.DEBUG, logger="fastmusic"):
            fm.locate(fm.Covariance(data @ data.conj().T), array, distance=FAR, num_sources=2)
        assert ("diffuse" in caplog.text) == is_whitened


@unheeded
@pytest.mark.parametrize("length", [20, 2000])
def test_a_singular_field_on_close_elements_is_doubted(length):
    array = square(12, spacing=0.08)
    assert fm.locate(patch(array, 0) @ gaussian(0, 144, length), array, distance=FAR).doubts


@unheeded
@pytest.mark.parametrize("count", [2, None])
def test_a_batch_whitens_a_background_as_a_single_call_does(count):
    array = fm.PlanarArray(4, 3, wavelength=0.3)
    locator = fm.Locator(array, distance=FAR, num_sources=count)
    # Fewer than eight trials would not be compiled.
    stack = np.array([snapshots(array, seed, brightness=300)[:, :100] for seed in range(8)])
    stack += 0.4 * fm.steering(array, TRUTH) @ gaussian(9, 8, 2, 100)
    for together, data in zip(locator.batch(stack), stack, strict=True):
        alone = locator(data)
        assert together.doubts == alone.doubts
        np.testing.assert_allclose(together.directions, alone.directions, atol=1e-3)
