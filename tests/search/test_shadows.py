"""A shadow across the array changes a wave's amplitude, and must not split or move its source."""

import logging

import numpy as np
import pytest

import fastmusic as fm
from bench import office
from tests.scenery import gaussian, places, square, unheeded

pytestmark = unheeded

LINE = fm.PlanarArray(64, 1, wavelength=0.3), {"distance": (10, 80), "elevation": (0, 0)}
PANEL = square(12), {"distance": (2, 20)}
SHADOWS = {
    "edge": lambda across: np.where(across > 0.2, 0.2, 1),
    "pillar": lambda across: np.where(abs(across - 0.1) < 0.3, 0.1, 1),
    "foliage": lambda across: np.exp(0.4 * (np.sin(5 * across) + np.cos(9 * across + 1))),
}
on_each_array = pytest.mark.parametrize(("array", "region"), [LINE, PANEL], ids=["line", "panel"])


def shaded(array, azimuth, shadow):
    across = array.positions[:, 1:2] / array.positions[:, 1].max()
    return lit(array, azimuth) * SHADOWS[shadow](across)


def lit(array, *azimuths):
    return fm.steering(array, places(*[(azimuth, 0, 15) for azimuth in azimuths]))


def heard(waves, length, noise=0.03, seed=0):
    signals = np.exp(2j * np.pi * np.random.default_rng(seed).random((waves.shape[1], length)))
    return waves @ signals + noise * gaussian(seed + 1, len(waves), length)


def azimuths(found):
    return np.sort(np.degrees(found.azimuth))


@on_each_array
@pytest.mark.parametrize("shadow", SHADOWS)
@pytest.mark.parametrize("length", [1, 8, 100])
@pytest.mark.parametrize("count", [1, None])
def test_a_shadowed_source_stays_whole(array, region, shadow, length, count):
    data = heard(shaded(array, 20, shadow), length)
    found = fm.locate(data, array, num_sources=count, **region)
    assert azimuths(found) == pytest.approx([20], abs=0.3)
    assert "more_sources" not in found.doubts


def test_each_source_may_have_a_shadow_of_its_own():
    array, region = LINE
    waves = np.hstack([shaded(array, -25, "edge"), shaded(array, 20, "pillar")])
    found = fm.locate(heard(waves, 100), array, **region)
    assert azimuths(found) == pytest.approx([-25, 20], abs=0.3)


@on_each_array
@pytest.mark.parametrize("count", [2, None])
def test_an_echo_is_not_pushed_out_by_the_pieces(array, region, count):
    wave = shaded(array, 20, "pillar") + 0.2j * lit(array, -25)
    found = fm.locate(heard(wave, 100), array, num_sources=count, **region)
    beam = np.degrees(2 / array.columns)
    assert azimuths(found) == pytest.approx([-25, 20], abs=beam / 10)


@pytest.mark.parametrize("side", [3, 4, 8])
def test_the_pieces_do_not_push_out_a_weaker_source_with_its_own_signal(side):
    array = square(side)
    from_above = SHADOWS["edge"](array.positions[:, 2:] / array.positions[:, 2].max())
    waves = np.hstack([shaded(array, 25, "edge"), 0.3 * from_above * lit(array, -30)])
    for seed in range(0, 20, 2):
        data = heard(waves, 100, noise=0.01, seed=seed)
        found = fm.locate(data, array, distance=(2, 20), num_sources=2)
        assert azimuths(found) == pytest.approx([-30, 25], abs=np.degrees(2 / side) / 10)


def test_under_the_elements_pattern_each_source_is_at_its_own_peak_of_music():
    array, truth = fm.PlanarArray(16, 1, wavelength=0.3), places((-15, 0, 3), (0, 0, 3), (15, 0, 3))
    offsets = truth - array.positions[:, None]
    pattern = (offsets[..., 0] / np.linalg.norm(offsets, axis=2)) ** 4
    data = heard(fm.steering(array, truth) * pattern * [1, 0.7, 0.4], 500, noise=0.01)
    found = fm.locate(data, array, distance=(2, 20), elevation=(0, 0), num_sources=3)
    signal = np.linalg.svd(data, full_matrices=False)[0][:, :3]
    for place, azimuth in zip(truth, azimuths(found), strict=True):
        around = np.degrees(np.arctan2(place[1], place[0])) + np.linspace(-1, 1, 201)
        grid = places(*[(each, 0, reach) for each in around for reach in np.linspace(2.7, 3.3, 61)])
        heights = np.linalg.norm(signal.conj().T @ fm.steering(array, grid), axis=0)
        assert azimuth == pytest.approx(around[heights.argmax() // 61], abs=0.02)


@pytest.mark.parametrize("length", [1, 100])
def test_the_fit_does_not_stop_short_under_a_deep_shadow(length):
    array, region = LINE
    data = heard(shaded(array, 20, "edge") ** 2 / lit(array, 20), length, noise=1e-4)
    found = fm.locate(data, array, num_sources=1, **region)
    assert azimuths(found) == pytest.approx([20], abs=0.01)
    assert found.distance == pytest.approx([15], rel=0.003)


@pytest.mark.parametrize("amplitudes", [(1, 1, 1), (0.4, 1, 0.4), (0.3, 0.5j, 1, 0.5j, 0.3)])
@pytest.mark.parametrize("length", [1, 100])
def test_sources_that_mirror_each_other_are_kept(amplitudes, length):
    array, truth = fm.PlanarArray(32, 1, wavelength=0.3), np.linspace(-30, 30, len(amplitudes))
    wave = fm.steering(array, places(*[(each, 0, 1e5) for each in truth])) @ np.c_[list(amplitudes)]
    found = fm.locate(heard(wave, length), array, distance=(10, np.inf), elevation=(0, 0))
    assert azimuths(found) == pytest.approx(truth, abs=0.3)


@pytest.mark.parametrize("shadow", SHADOWS)
def test_a_batch_merges_the_same_pieces(shadow):
    array, region = LINE
    locator = fm.Locator(array, **region)
    stack = [heard(shaded(array, 20, shadow), 1, seed=seed) for seed in range(0, 8, 2)]
    for found, data in zip(locator.batch(stack), stack, strict=True):
        assert len(found) == 1
        np.testing.assert_allclose(found.positions, locator(data).positions, atol=1e-3)


def test_the_log_names_the_envelope(caplog):
    array, region = LINE
    with caplog.at_level(logging.DEBUG, logger="fastmusic"):
        fm.locate(heard(shaded(array, 20, "pillar"), 100), array, **region)
    assert "an envelope of the source" in caplog.text


def test_a_real_source_beside_the_end_of_a_line_does_not_push_out_another(recordings):
    """The office's outer loudspeakers are far louder at one end of its 32 microphones."""
    errors = office.measure(office.cases(32, [(0, 1)], range(18, 30)))[0]
    assert np.degrees(errors["locate"][..., 0]).max() < 20
