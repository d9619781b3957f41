"""Faults that no place explains: impulses in a few snapshots, and a DC offset."""

import numpy as np
import pytest

import fastmusic as fm
from fastmusic.estimation.impulses import are_impulsive
from tests.scenery import assert_found, doubting, gaussian, places, square, unheeded

REGION = {"distance": (1.5, 8)}
TRUTH = places((-30, 10, 3), (25, -15, 4))
LENGTH = 400


def received(array, seed):
    """Two sources of power 10 and 4, in noise of power 1."""
    signals = np.sqrt([[10], [4]]) * gaussian(seed, 2, LENGTH)
    return fm.steering(array, TRUTH) @ signals + gaussian(seed + 100, len(array), LENGTH)


def with_impulses(data, count, seed=0, size=300):
    data = data.copy()
    data[:, :: LENGTH // count] += size * gaussian(seed + 200, len(data), count)
    return data


def with_glitches(data, seed):
    data = data.copy()
    data[[1, 5, 6], [17, 130, 290]] += 3000 * gaussian(seed + 200, 3)
    return data


FAULTS = {
    "one click": lambda data, seed: with_impulses(data, 1, seed),
    "a few clicks": lambda data, seed: with_impulses(data, 8, seed),
    "pulsed interference": lambda data, seed: with_impulses(data, 100, seed),
    "bad samples": with_glitches,
    "steps of gain": lambda data, seed: data * np.where(np.arange(LENGTH) < 40, 100, 1),
}


@unheeded
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("side", [4, 10])
@pytest.mark.parametrize("num_sources", [2, None])
def test_the_answer_is_that_of_the_sound_snapshots(fault, side, num_sources):
    array = square(side)
    for seed in range(3):
        data = received(array, seed)
        sound = fm.locate(data, array, **REGION)
        found = fm.locate(FAULTS[fault](data, seed), array, num_sources=num_sources, **REGION)
        assert_found(found, TRUTH, 4 * np.sqrt(np.trace(sound.covariance, axis1=1, axis2=2)))
        np.testing.assert_allclose(found.std, sound.std, rtol=0.3)
        np.testing.assert_allclose(found.power, sound.power, rtol=0.2)
        # An impulse keeps the usual energy, but has next to no weight.
        assert 0.8 < found.noise_power < 1.5


def test_impulses_alone_are_named_and_give_no_source():
    array = square(6)
    with doubting("impulses"):
        assert len(fm.locate(with_impulses(gaussian(0, 36, LENGTH), 4), array, **REGION)) == 0


@unheeded
@pytest.mark.parametrize("num_sources", [2, None])
def test_a_brief_source_with_a_loud_tail_is_no_impulse(num_sources):
    array = square(8)
    for seed in range(5):
        steady, brief = fm.steering(array, TRUTH).T
        data = np.outer(steady, gaussian(seed, LENGTH)) + gaussian(seed + 100, 64, LENGTH)
        data[:, 50] += 30 * brief
        data[:, 51:55] += 8 * gaussian(seed + 200, 64, 4)
        assert_found(fm.locate(data, array, num_sources=num_sources, **REGION), TRUTH, 0.3)


@pytest.mark.parametrize("length", [16, 100, 2000])
def test_a_steady_field_of_any_rank_is_not_impulsive(length):
    for rank in 1, 3, 30:
        levels = (np.abs(gaussian(rank, 300, rank, length)) ** 2).sum(axis=1)
        assert sum(map(are_impulsive, levels)) <= 3
    assert are_impulsive(np.append(np.ones(length - 1), 4 * np.sqrt(length)))


@unheeded
def test_batches_warm_starts_and_joint_searches_weight_them_too():
    array = square(5)
    stack = np.array([with_impulses(received(array, seed), 80, seed, 10) for seed in range(4)])
    locator = fm.Locator(array, num_sources=2, **REGION)
    for data, batched in zip(stack, locator.batch(stack), strict=True):
        single = locator(data)
        assert single.noise_power < 1.3
        box = (1, 6), (-3, 3), (-2, 2)
        joint = fm.locate_jointly([fm.Recording(data, array)], box=box, num_sources=2)
        for other in batched, locator(data, initial=TRUTH), joint:
            np.testing.assert_allclose(other.azimuth, single.azimuth, atol=3e-4)


@unheeded
def test_they_are_weighted_behind_a_link_and_with_known_noise():
    array, spread = square(7), np.linspace(0.5, 2, 64)
    link = fm.RisLink(gaussian(0, 64, 49) / 7, np.ones((1, 49)))
    data = link.matrix @ fm.steering(array, TRUTH) @ (3 * gaussian(1, 2, LENGTH))
    data = with_impulses(data + np.sqrt(spread)[:, None] * gaussian(2, 64, LENGTH), 8)
    assert_found(fm.locate(data, array, link=link, noise=spread, **REGION), TRUTH, 0.1)


@pytest.mark.parametrize("side", [6, 10])
@pytest.mark.parametrize("num_sources", [2, None])
def test_a_strong_dc_offset_takes_no_source_s_place(side, num_sources):
    array = square(side)
    for seed in range(5):
        data = received(array, seed) + 20 * gaussian(seed + 200, len(array), 1)
        with doubting("unexplained"):
            found = fm.locate(data, array, num_sources=num_sources, **REGION)
        np.testing.assert_allclose(np.sort(found.azimuth), np.radians([-30, 25]), atol=0.02)
