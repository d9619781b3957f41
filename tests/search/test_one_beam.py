"""Sources that share a beam, and one source that looks like several."""

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import assert_found, doubting, gaussian, places, square, unheeded

ARRAY, REGION = square(8), {"distance": (1, 8)}
MIDDLE = places((20, 10, 3))


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_third_source_in_a_beam_is_not_dropped_in_silence(seed):
    truth = places((20, 10, 3), (26, 10, 3), (23, 12, 3))
    data = fm.simulate(ARRAY, truth, powers=[1, 1, 0.03], snr_db=10, num_snapshots=200, seed=seed)
    with doubting("uncertain_count"):
        assert len(fm.locate(data, ARRAY, **REGION)) == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_echo_that_no_taper_fits_is_not_dropped_in_silence(seed):
    wave = fm.steering(ARRAY, places((20, 10, 3), (27, 10, 3))) @ [1, 0.12j]
    data = np.outer(wave, gaussian(seed, 200)) + 0.01 * gaussian(seed + 9, 64, 200)
    with doubting("uncertain_count"):
        assert len(fm.locate(data, ARRAY, **REGION)) == 1


def walk(length, seed, degrees=8):
    """The waves of a source that passes 20° halfway through, without noise."""
    path = places(*[(20 + degrees * share, 10, 3) for share in np.linspace(-0.5, 0.5, length)])
    return fm.steering(ARRAY, path) * gaussian(seed, length)


def with_noise(waves, seed):
    return waves + 0.1 * gaussian(seed + 100, *waves.shape)


@unheeded
@pytest.mark.parametrize("length", [40, 300, 2000])
@pytest.mark.parametrize("degrees", [5, 8, 12])
def test_a_source_that_moves_is_one_source_at_its_mean_place(length, degrees):
    data = with_noise(walk(length, 0, degrees), 0)
    assert_found(fm.locate(data, ARRAY, **REGION), MIDDLE, 0.3)


@unheeded
def test_it_stays_one_behind_a_link_and_in_uneven_noise():
    link = fm.RisLink(fm.rician_channel(ARRAY, 30, seed=0))
    received, spread = link.matrix @ walk(1000, 1), np.linspace(0.2, 3, link.shape[0])
    noise = 0.1 * received.std() * np.sqrt(spread)[:, None] * gaussian(2, *received.shape)
    found = fm.locate(received + noise, ARRAY, link=link, noise=spread, **REGION)
    assert_found(found, MIDDLE, 0.3)


@unheeded
def test_it_stays_one_in_a_batch():
    stack = np.array([with_noise(walk(100, seed), seed) for seed in range(8)])
    for found in fm.Locator(ARRAY, **REGION).batch(stack):
        assert_found(found, MIDDLE, 0.3)


@unheeded
def test_it_stays_one_in_a_subspace_whose_snapshots_are_overwritten():
    data = with_noise(walk(100, 0), 0)
    subspace = fm.signal_subspace(data)
    data[:] = 0
    assert_found(fm.locate(subspace, ARRAY, **REGION), MIDDLE, 0.3)


@pytest.mark.parametrize("count", [None, 1])
@pytest.mark.parametrize("degrees", [18, 25, 40])
def test_a_long_path_is_named_as_the_cause(degrees, count):
    with doubting("moving_source"):
        fm.locate(with_noise(walk(300, 0, degrees), 0), ARRAY, num_sources=count, **REGION)


def test_a_short_path_needs_no_doubt_where_one_source_is_asked_for():
    found = fm.locate(with_noise(walk(300, 0, 5), 0), ARRAY, num_sources=1, **REGION)
    assert_found(found, MIDDLE, 0.3)


TIME = np.arange(200) / 200
STILL_PAIRS = {
    "taking turns": np.array([TIME < 0.5, TIME >= 0.5]) * gaussian(0, 200),
    "two bursts": np.array([TIME < 0.1, TIME >= 0.9]) * gaussian(0, 200),
    "one snapshot each": 10 * np.eye(2, 200),
    "beating once": np.exp(2j * np.pi * np.outer([3, 4], TIME - 0.5)),
    "beating slowly": np.exp(2j * np.pi * np.outer([3, 3.5], TIME - 0.5)),
}


@unheeded
@pytest.mark.parametrize("name", STILL_PAIRS)
def test_two_sources_that_stand_still_are_not_taken_for_a_path(name):
    truth = places((17, 10, 3), (23, 10, 3))
    data = with_noise(3 * fm.steering(ARRAY, truth) @ STILL_PAIRS[name], 0)
    assert_found(fm.locate(data, ARRAY, **REGION), truth, 0.3)


@unheeded
def test_the_elements_pattern_seldom_splits_a_source_near_a_line():
    line, split = fm.PlanarArray(9, 1, wavelength=0.3), 0
    for seed, azimuth in enumerate(np.linspace(-50, 50, 40)):
        truth = line.center + places((azimuth, 0, 1.8))
        reach = np.linalg.norm(truth - line.positions, axis=1, keepdims=True)
        # Spreading, and a pattern of cos^1.5.
        wave = fm.steering(line, truth) * (1.8 / reach) ** 2.5
        data = wave * gaussian(seed, 1, 200) + 0.3 * gaussian(seed + 100, 9, 200)
        split += len(fm.locate(data, line, distance=(1.2, 4), elevation=(0, 0))) != 1
    assert split < 4


@unheeded
def test_crosstalk_on_a_line_seldom_puts_a_second_source_beside_the_true_one():
    line, beside = fm.PlanarArray(16, 1, wavelength=0.3), 0
    for seed, azimuth in enumerate(np.linspace(-50, 50, 40)):
        truth = line.center + places((azimuth, 0, 4))
        data = fm.simulate(line, truth, snr_db=30, num_snapshots=200, seed=seed)
        data[1:] += 0.15 * data[:-1]
        found = fm.locate(data, line, distance=(2, 8), elevation=(0, 0))
        beside += np.count_nonzero(np.abs(np.degrees(found.azimuth) - azimuth) < 6) != 1
    assert beside <= 8


LINE, ON_LINE = fm.PlanarArray(16, 1, wavelength=0.3), {"distance": (2, 10), "elevation": (0, 0)}


def coherent_pairs(noise):
    """A source and its echo, at every phase and at up to a beam apart, with their azimuths."""
    for seed, (gap, turn) in enumerate(np.ndindex(5, 16)):
        azimuths = np.array([10, 13 + gap])
        truth = LINE.center + places((azimuths[0], 0, 3), (azimuths[1], 0, 7))
        wave = fm.steering(LINE, truth) @ [1, 0.6 * np.exp(2j * np.pi * turn / 16)]
        data = np.outer(wave, gaussian(seed, 100)) + noise * gaussian(seed + 100, 16, 100)
        yield data, np.radians(azimuths)


def is_within_error_bars(found, azimuths):
    order = np.argsort(found.azimuth)
    return (np.abs(found.azimuth[order] - azimuths) < 5 * found.std[order, 0]).all()


@unheeded
def test_a_clear_coherent_pair_is_split_the_right_way_at_every_phase():
    for data, azimuths in coherent_pairs(noise=0.01):
        assert is_within_error_bars(fm.locate(data, LINE, num_sources=2, **ON_LINE), azimuths)


@unheeded
def test_a_pair_that_noise_lets_split_another_way_is_ambiguous():
    for data, azimuths in coherent_pairs(noise=0.1):
        found = fm.locate(data, LINE, num_sources=2, **ON_LINE)
        assert is_within_error_bars(found, azimuths) or "ambiguous" in found.doubts


@unheeded
def test_a_batch_splits_a_pair_as_a_single_call_does():
    stack = np.array([data for data, _ in coherent_pairs(noise=0.1)])
    locator = fm.Locator(LINE, num_sources=2, **ON_LINE)
    for data, found in zip(stack, locator.batch(stack), strict=True):
        assert_found(found, locator(data).positions, 0.05)


@unheeded
def test_a_wrong_split_is_mended_before_spare_sources_are_added_to_it():
    truth = LINE.center + places((10, 0, 3), (22, 0, 7), (0, 0, 4))
    for turn in range(32):
        wave = fm.steering(LINE, truth) @ [1, 0.6 * np.exp(2j * np.pi * turn / 32), 0.4]
        data = np.outer(wave, gaussian(turn, 100)) + 0.01 * gaussian(turn + 100, 16, 100)
        assert_found(fm.locate(data, LINE, **ON_LINE), truth, 0.5)


@unheeded
@pytest.mark.parametrize("azimuth", [0, 25, 45])
def test_an_echo_from_straight_behind_its_source_is_not_split_to_the_sides(azimuth):
    truth = LINE.center + places((azimuth, 0, 1.25), (azimuth, 0, 7))
    for turn in range(32):
        wave = fm.steering(LINE, truth) @ [1, 0.9 * np.exp(2j * np.pi * turn / 32)]
        data = np.outer(wave, gaussian(turn, 100)) + 0.01 * gaussian(turn + 100, 16, 100)
        found = fm.locate(data, LINE, num_sources=2, distance=(1.1, 8), elevation=(0, 0))
        assert_found(found, truth, 0.1)


def near_wave(array, place):
    """With spreading and a pattern, which the default wavefront lacks."""
    reach = np.linalg.norm(place - array.positions, axis=1)
    return fm.steering(array, place)[:, 0] * (reach.mean() / reach) ** 2


@unheeded
@pytest.mark.parametrize("num_echoes", [0, 4])
def test_a_tapered_direct_path_stays_whole_in_one_snapshot(num_echoes):
    split, generator = 0, np.random.default_rng(0)
    for seed in range(60):
        azimuth = generator.uniform(20, 55)
        direct = places((azimuth, 0, generator.uniform(1.3, 2.5)))
        echoes = places(*generator.uniform((-70, -60, 3), (0, 60, 8), (4, 3)))[:num_echoes]
        data = near_wave(ARRAY, direct) + 0.1 * gaussian(seed, 64)
        for echo, gain in zip(echoes, 0.2 * gaussian(seed + 100, num_echoes), strict=True):
            data += gain * near_wave(ARRAY, echo[None])
        found = fm.locate(data, ARRAY, **REGION)
        split += np.count_nonzero(found.directions @ direct[0] > 0.97 * np.linalg.norm(direct)) != 1
    assert split == 0


@unheeded
@pytest.mark.parametrize("seed", range(4))
def test_an_extended_source_is_not_split(seed):
    rays = MIDDLE + 0.15 * np.random.default_rng(seed).normal(size=(30, 3)) * [0, 1, 1]
    data = fm.steering(ARRAY, rays) @ gaussian(seed, 30, 200) + 0.3 * gaussian(seed + 99, 64, 200)
    assert_found(fm.locate(data, ARRAY, **REGION), MIDDLE, 0.3)


@unheeded
@pytest.mark.parametrize("azimuths", [(30, 35), (40, 50)])
def test_a_slight_bandwidth_does_not_make_a_close_pair_one_source(azimuths):
    truth = places((azimuths[0], 10, 2), (azimuths[1], 10, 3))
    leads = np.linalg.norm(ARRAY.positions[:, None] - truth, axis=2) / ARRAY.wavelength
    leads -= leads.mean(axis=0)
    for seed in range(6):
        scales = 1 + 0.01 * np.random.default_rng(seed).normal(size=(2, 200))
        waves = np.exp(-2j * np.pi * leads[..., None] * scales) * gaussian(seed + 9, 2, 200)
        data = waves.sum(axis=1) + 0.02 * gaussian(seed + 99, 64, 200)
        found = fm.locate(data, ARRAY, num_sources=2, **REGION)
        np.testing.assert_allclose(np.sort(np.degrees(found.azimuth)), azimuths, atol=0.5)


@unheeded
@pytest.mark.parametrize("count", [2, None])
@pytest.mark.parametrize("is_echo", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_clean_pair_a_tenth_of_a_beam_apart_is_no_taper(seed, is_echo, count):
    truth, signals = places((20, 10, 3), (22, 10, 3)), gaussian(seed, 2, 200)
    signals[1] = -0.8 * signals[0] if is_echo else signals[1]
    waves = fm.steering(ARRAY, truth) * np.exp(0.02 * gaussian(seed + 50, 64, 1))
    data = waves @ signals + 0.03 * gaussian(seed + 9, 64, 200)
    found = fm.locate(data, ARRAY, num_sources=count, **REGION)
    # A source and its opposite can be so like one tapered wave that only a doubt is owed.
    if not (is_echo and count is None and "uncertain_count" in found.doubts):
        assert np.degrees(np.sort(found.azimuth)) == pytest.approx([20, 22], abs=0.9)


@pytest.mark.parametrize("count", [2, None])
@pytest.mark.parametrize("seed", range(6))
def test_a_source_straight_behind_another_is_found_by_a_small_array(seed, count):
    array, angles = square(4), np.random.default_rng(seed).uniform(-35, 35, 2)
    truth = places((*angles, 0.5), (*angles, 1.2))
    data = fm.simulate(array, truth, snr_db=35, num_snapshots=300, seed=seed)
    assert_found(fm.locate(data, array, distance=(0.4, 2), num_sources=count), truth, 0.1)
