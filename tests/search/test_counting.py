"""With K left out: the count is right, or it is doubted."""

import warnings

import numpy as np
import pytest

import fastmusic as fm
from bench import odd_scenes
from tests.scenery import assert_found, doubting, gaussian, observed, places, square, unheeded

TRUTH = places((30, -20, 2), (-10, 35, 3))


def test_a_path_no_stronger_than_the_faults_is_a_doubt():
    array = square(12)
    wave = np.exp(0.3 * gaussian(0, 144)) * (fm.steering(array, TRUTH) @ [1, 0.2])
    data = np.outer(wave, gaussian(1, 200)) + 0.01 * gaussian(2, 144, 200)
    with doubting("uncertain_count"):
        assert_found(fm.locate(data, array, distance=(1, 6)), TRUTH[:1], 0.2)


def test_one_snapshot_of_a_few_elements_cannot_be_counted():
    data = fm.steering(square(4), TRUTH).sum(axis=1, keepdims=True) + 0.3 * gaussian(0, 16, 1)
    with doubting("uncertain_count"):
        fm.locate(data, square(4), distance=(1, 6))


def test_one_snapshot_of_many_elements_can():
    wave = fm.steering(square(12), TRUTH).sum(axis=1, keepdims=True)
    results = fm.Locator(square(12), distance=(1, 6)).batch(wave + 0.3 * gaussian(0, 200, 144, 1))
    assert np.mean([len(found) == 2 for found in results]) >= 0.99
    assert np.mean([bool(found.doubts) for found in results]) <= 0.02


@pytest.mark.parametrize("seed", range(5))
def test_rank_from_three_snapshots(seed):
    data = fm.simulate(square(4), TRUTH, snr_db=60, num_snapshots=3, seed=seed)
    assert fm.signal_subspace(data).basis.shape[1] == 2


def test_an_eigenvalue_that_is_no_source_gets_none():
    array = square(12)
    data, bound = observed(array, TRUTH[:1], 0)
    data += 0.11 * np.outer(gaussian(1, 144), gaussian(2, 200))
    assert fm.signal_subspace(data).basis.shape[1] == 2
    assert_found(fm.locate(data, array, distance=(1, 6)), TRUTH[:1], 5 * bound)


def test_a_spare_source_is_seldom_silent():
    array = square(7)
    stack = [observed(array, TRUTH[:1], -10, seed=seed)[0] for seed in range(400)]
    results = fm.Locator(array, distance=(1, 6), num_sources=2).batch(stack)
    assert np.mean(["weak_source" not in found.doubts for found in results]) <= 0.01


def test_odd_scenes_are_seldom_wrong_in_silence():
    _, is_given, right, doubted = np.array([odd_scenes.judge(seed) for seed in range(200)]).T
    assert not (~right & ~doubted)[is_given].any()
    assert (~right & ~doubted)[~is_given].mean() < 0.05


def test_a_scan_of_few_mixtures_finds_what_a_scan_of_all_the_data_finds():
    """The weak source raises no eigenvalue. Asking for it scans all the data."""
    array, found = square(16), []
    for seed in range(40):
        waves = fm.steering(array, TRUTH) * [1, np.sqrt(0.55 / 256)]
        data = waves @ gaussian(seed, 2, 300) + gaussian(seed + 100, 256, 300)
        with warnings.catch_warnings(action="ignore"):
            results = [fm.locate(data, array, distance=(1, 6), num_sources=k) for k in (None, 2)]
        found.append([len(results[0]) == 2, not results[1].doubts])
    by_mixtures, by_all = np.sum(found, axis=0)
    assert by_mixtures >= 0.9 * by_all > 30


@pytest.mark.parametrize("seed", [1745, 4666, 6215, 7795, 9089])
def test_odd_scenes_that_a_scan_underrates(seed):
    _, _, is_right, is_doubted = odd_scenes.judge(seed)
    assert is_right or is_doubted


@pytest.mark.parametrize("seed", [6296, 8063, 18621])
def test_sources_of_graded_power_on_an_imperfect_array_are_no_clutter(seed):
    _, _, is_right, _ = odd_scenes.judge(seed)
    assert is_right


def test_correlated_noise_on_a_small_array_is_no_source():
    array, counts = square(4), []
    colour = np.linalg.cholesky(0.6 ** abs(np.arange(16)[:, None] - np.arange(16)))
    for seed in range(30):
        data = fm.steering(array, TRUTH[:1] / 2) @ gaussian(seed, 1, 500)
        data += 0.3 * colour @ gaussian(seed + 100, 16, 500)
        with warnings.catch_warnings(action="ignore"):
            counts.append(len(fm.locate(data, array, distance=(0.6, 3))))
    assert counts == [1] * 30


@pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")
def test_noise_in_a_bare_covariance_of_a_small_array_is_no_source():
    array = fm.PlanarArray(3, 3, wavelength=0.3, spacing=0.15)
    for seed in range(200):
        data = fm.simulate(array, [(2, 0.5, 0.3)], snr_db=5, num_snapshots=50, seed=seed)
        assert len(fm.locate(fm.Covariance(data @ data.conj().T), array, distance=(1, 5))) == 1


@unheeded
def test_one_snapshot_on_a_short_line_shows_a_source_at_8_db_but_not_noise():
    line = fm.PlanarArray(9, 1, wavelength=0.3)
    locator = fm.Locator(line, distance=(1.5, 8), elevation=(0, 0))
    noise = gaussian(0, 400, 9, 1)
    wave = fm.steering(line, line.center + places((20, 0, 3)))
    assert sum(map(len, locator.batch(noise))) == 0
    found = locator.batch(10**0.4 * wave + noise)
    assert np.mean([len(sources) == 1 for sources in found]) > 0.9


@pytest.mark.parametrize(("side", "count"), [(12, 9), (16, 8), (16, 12)])
def test_many_echoes_of_like_strength_do_not_pass_for_each_others_model_error(side, count):
    array = square(side)
    angles = [(azimuth, elevation) for azimuth in (-45, -15, 10, 40) for elevation in (-30, 0, 35)]
    truth = places(*[(*pair, 4 + k / 3) for k, pair in enumerate(angles[:count])])
    wave = fm.steering(array, truth) @ (np.linspace(1, 0.7, count) * 1j ** np.arange(count))
    data = np.outer(wave, gaussian(0, 100)) + 0.1 * gaussian(1, len(array), 100)
    found = fm.locate(data, array, distance=(2, 20))
    assert_found(found, truth, 0.1)
    assert found.echo_of.tolist() == [-1] + [0] * (count - 1)


@unheeded
@pytest.mark.parametrize("seed", range(5))
def test_five_sources_before_eight_imperfect_antennas_are_no_diffuse_field(seed):
    array, degrees = fm.PlanarArray(8, 1, wavelength=0.3), [-50, -22, 0, 20, 47]
    waves = fm.steering(array, places(*[(azimuth, 0, 2) for azimuth in degrees]))
    waves *= np.exp(0.03 * gaussian(seed, 8, 1))
    data = waves @ gaussian(seed + 10, 5, 1000) + 0.1 * gaussian(seed + 20, 8, 1000)
    found = fm.locate(data, array, distance=(1, 5), elevation=(0, 0))
    assert np.degrees(np.sort(found.azimuth)) == pytest.approx(degrees, abs=1)


@pytest.mark.parametrize("seed", range(2))
def test_a_run_of_faint_sources_on_a_large_array_is_no_sloping_floor(seed):
    truth = places((-50, 20, 6), (-30, -20, 6), (-10, 0, 6), (10, 30, 6), (30, -30, 6), (50, 10, 6))
    data, bound = observed(square(15), truth, -15, 300, seed, powers=0.75 ** np.arange(6))
    assert_found(fm.locate(data, square(15), distance=(2, 12), num_sources=6), truth, 5 * bound)


def short_line(size):
    return fm.PlanarArray(size, 1, wavelength=0.3)


@unheeded
@pytest.mark.parametrize("size", [4, 5, 6])
def test_a_room_does_not_fill_a_short_line_with_sources(size):
    line, walls = short_line(size), places(*((a, 0, 30) for a in range(-40, 41, 4)))
    for seed in range(10):
        echoes = 0.3 * np.abs(gaussian(seed, 21)) / 21**0.5
        waves = fm.steering(line, np.vstack([places((20, 0, 5)), walls])) * np.append(1, echoes)
        data = waves @ gaussian(seed, 22, 500) + 0.05 * gaussian(seed + 50, size, 500)
        found = fm.locate(data, line, distance=(2, 50), elevation=(0, 0))
        assert len(found) < size - 1 and abs(np.degrees(found.azimuth[0]) - 20) < 1


@unheeded
@pytest.mark.parametrize("size", [4, 5, 6])
def test_a_short_line_still_counts_one_source_fewer_than_its_elements(size):
    azimuths = np.degrees(np.arcsin(np.linspace(-0.7, 0.7, size - 1)))
    data, _ = observed(short_line(size), places(*((a, 0, 20) for a in azimuths)), 0, 2000)
    found = fm.locate(data, short_line(size), distance=(2, 50), elevation=(0, 0))
    np.testing.assert_allclose(np.sort(np.degrees(found.azimuth)), azimuths, atol=3)


@unheeded
def test_echoes_that_hide_each_other_on_a_few_elements_leave_a_doubt():
    for seed in range(60):
        generator = np.random.default_rng(seed)
        array = fm.Array(generator.uniform(-0.8, 0.8, (24, 3)), wavelength=0.3)
        truth = fm.spherical_to_cartesian(*generator.uniform(-1.1, 1.1, (2, 6)), 4)
        gains = np.array([1, *[0.35] * 5]) * np.exp(2j * np.pi * generator.random(6))
        powers = np.outer(gains, gains.conj())
        data = fm.simulate(array, truth, powers=powers, snr_db=30, num_snapshots=50, seed=seed)
        found = fm.locate(data, array, distance=(2, 8))
        assert found.doubts or found.explained > 0.7
