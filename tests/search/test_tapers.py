"""A wave that fades towards the array's rim, as in a horn's beam, is much like two side by side."""

import itertools

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import gaussian, places, square, unheeded

SCENES = {
    "line": (fm.PlanarArray(16, 1, wavelength=0.3), {"distance": (2, 20), "elevation": (0, 0)}),
    "panel": (square(8), {"distance": (1, 8)}),
}
TRUTH = places((20, 0, 4))


def heard(wave, length, noise, seed):
    signal = np.exp(2j * np.pi * np.random.default_rng(seed).random(length))
    return wave * signal + noise * gaussian(seed + 1, len(wave), length)


def lit(array, rim_db):
    across = array.positions[:, 1:2] / array.positions[:, 1].max()
    return fm.steering(array, TRUTH) * 10 ** (rim_db / 20 * across**2)


@pytest.fixture(params=list(itertools.product(SCENES, (1, 100), (0.1, 0.003), (-6, -9))), ids=str)
def locate_tapered(request):
    """Gives the answers to three draws of one tapered wave, for a number of sources."""
    name, length, noise, rim_db = request.param
    array, region = SCENES[name]
    draws = [heard(lit(array, rim_db), length, noise, seed) for seed in range(3)]
    return lambda count: [fm.locate(data, array, num_sources=count, **region) for data in draws]


@unheeded
def test_one_source_that_is_asked_for_is_not_moved_to_its_flank(locate_tapered):
    for found in locate_tapered(1):
        assert np.degrees(found.azimuth) == pytest.approx([20], abs=1)


@unheeded
def test_it_is_not_replaced_by_its_flanks_in_silence(locate_tapered):
    for found in locate_tapered(None):
        assert abs(np.degrees(found.azimuth[0]) - 20) < 1 or "uncertain_count" in found.doubts


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("count", [2, None])
def test_two_waves_that_leave_a_null_in_the_aperture_are_no_taper(name, count):
    array, region = SCENES[name]
    half = 60 / array.columns
    wave = fm.steering(array, places((-half, 0, 4), (half, 0, 4))) @ [[1], [-1]]
    found = fm.locate(heard(wave, 100, 0.03, 0), array, num_sources=count, **region)
    assert np.sort(np.degrees(found.azimuth)) == pytest.approx([-half, half], abs=0.3)


@unheeded
@pytest.mark.parametrize("seed", range(4))
def test_the_twins_of_a_spread_source_on_an_imperfect_array_are_doubted(seed):
    array, region = SCENES["panel"]
    rays = fm.steering(array, places(*[(20 + step, 0, 4) for step in np.linspace(-1.5, 1.5, 9)]))
    waves = np.exp(0.03 * gaussian(seed, 64, 1)) * rays @ gaussian(seed + 1, 9, 500) / 3
    found = fm.locate(waves + 0.1 * gaussian(seed + 2, 64, 500), array, **region)
    assert len(found) == 1 or "uncertain_count" in found.doubts


def in_a_room(wave, array, seed):
    directions = np.degrees(np.arcsin(np.linspace(-1, 1, 300)))
    walls = fm.steering(array, places(*[(azimuth, 0, 300) for azimuth in directions]))
    echoes = 0.01 * walls @ (gaussian(seed + 50, 300, 1) * gaussian(seed + 99, 300, 500))
    data = heard(wave * np.exp(0.03 * gaussian(seed, len(array), 1)), 500, 0.01, seed)
    return fm.locate(data + echoes, array, **SCENES["line"][1])


@unheeded
@pytest.mark.parametrize("seed", range(10))
def test_flanks_are_recognised_nearer_than_the_array_is_long(seed):
    array = fm.PlanarArray(64, 1, wavelength=0.3)
    found = in_a_room(lit(array, -9), array, seed)
    assert len(found) == 1 or "uncertain_count" in found.doubts


@unheeded
@pytest.mark.parametrize("half", [2.0, 2.5, 3.0])
def test_two_waves_in_a_room_are_not_merged_in_silence(half):
    """Any closer, they differ from one wave by less than the room adds to a beam."""
    array = SCENES["line"][0]
    wave = fm.steering(array, places((20 - half, 0, 4), (20 + half, 0, 4))) @ [[0.5], [0.5]]
    for seed in range(4):
        found = in_a_room(wave, array, seed)
        assert len(found) == 2 or "uncertain_count" in found.doubts
