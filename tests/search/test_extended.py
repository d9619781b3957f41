"""A source with scatterers around it, each of which sends a signal of its own."""

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import doubting, gaussian, places, square, unheeded

SQUARE, REGION = square(8), {"distance": (1, 8)}
LINE = fm.Array(np.outer(np.arange(32) * 0.15, [0, 1, 0]), wavelength=0.3, facing=(1, 0, 0))
CENTRE, FAINT = (20, 10, 3), (-30, -15, 2)


def scattered(array, centre, degrees, seed, length=200):
    """Unit power from 40 scatterers, so many `degrees` rms from `centre` in each angle."""
    offsets = np.random.default_rng(seed).normal(size=(40, 3)) * [*degrees, 0]
    rays = array.center + places(*(centre + offsets - offsets.mean(axis=0)))
    return fm.steering(array, rays) @ gaussian(seed + 1000, 40, length) / np.sqrt(40)


def with_noise(waves, seed):
    return waves + 0.05 * gaussian(seed + 2000, *waves.shape)


def beside_a_faint_source(seed, array=SQUARE, centre=CENTRE, faint=FAINT, degrees=(3, 3)):
    """The faint one is 20 dB down, and so below several modes of the other."""
    point = fm.steering(array, array.center + places(faint)) * 0.1 * gaussian(seed + 3000, 200)
    return scattered(array, centre, degrees, seed) + point


def azimuths(found):
    return np.degrees(found.azimuth)


@pytest.mark.parametrize("gain_error", [0, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_its_pieces_do_not_push_out_a_faint_source(seed, gain_error):
    gains = np.exp(gain_error * gaussian(seed + 4000, 64, 1))
    data = with_noise(gains * beside_a_faint_source(seed), seed)
    with doubting("extended_source"):
        found = fm.locate(data, SQUARE, num_sources=2, **REGION)
    assert azimuths(found) == pytest.approx([20, -30], abs=1)


@unheeded
@pytest.mark.parametrize("seed", range(4))
def test_with_the_count_left_out_it_hides_no_faint_source(seed):
    found = fm.locate(with_noise(beside_a_faint_source(seed), seed), SQUARE, **REGION)
    *pieces, faint = azimuths(found)
    # Two pieces stay, as a close pair would.
    assert len(pieces) <= 2
    assert (np.mean(pieces), faint) == pytest.approx((20, -30), abs=1)
    assert "uncertain_count" in found.doubts


@unheeded
@pytest.mark.parametrize("seed", range(4))
def test_on_a_line(seed):
    waves = beside_a_faint_source(seed, LINE, (20, 0, 10), (-30, 0, 8), degrees=(1, 0))
    found = fm.locate(
        with_noise(waves, seed), LINE, num_sources=2, distance=(5, 30), elevation=(0, 0)
    )
    assert azimuths(found) == pytest.approx([20, -30], abs=0.3)


@unheeded
@pytest.mark.parametrize("seed", range(3))
def test_behind_a_link(seed):
    link = fm.RisLink(fm.rician_channel(SQUARE, 24, seed=seed))
    waves = link.matrix @ beside_a_faint_source(seed)
    data = with_noise(waves / np.sqrt(np.mean(np.abs(waves) ** 2)), seed)
    found = fm.locate(data, SQUARE, link=link, num_sources=2, **REGION)
    assert azimuths(found) == pytest.approx([20, -30], abs=1)


@unheeded
@pytest.mark.parametrize("is_noisy", [False, True])
def test_in_a_bare_covariance(is_noisy):
    waves = beside_a_faint_source(0)
    data = with_noise(waves, 0) if is_noisy else waves
    found = fm.locate(fm.Covariance(data @ data.conj().T / 200), SQUARE, num_sources=2, **REGION)
    assert azimuths(found) == pytest.approx([20, -30], abs=1)


@unheeded
@pytest.mark.parametrize("degrees", [1, 3])
def test_its_error_bars_hold_the_wander_of_its_centre(degrees):
    errors = []
    for seed in range(50):
        data = with_noise(scattered(SQUARE, CENTRE, (degrees, degrees), seed), seed)
        found = fm.locate(data, SQUARE, num_sources=1, **REGION)
        angles = np.array([found.azimuth[0], found.elevation[0]])
        errors.append((angles - np.radians(CENTRE[:2])) / found.std[0, :2])
    assert 0.7 < np.sqrt(np.mean(np.square(errors))) < 1.4


@unheeded
@pytest.mark.parametrize("count", [2, None])
@pytest.mark.parametrize("seed", range(4))
def test_a_neighbour_a_beam_away_is_no_piece_of_it(seed, count):
    neighbour = 0.5 * scattered(SQUARE, (36, 10, 3), (1.5, 1.5), seed + 50)
    data = with_noise(scattered(SQUARE, CENTRE, (1.5, 1.5), seed) + neighbour, seed)
    found = azimuths(fm.locate(data, SQUARE, num_sources=count, **REGION))
    assert np.abs(found[:, None] - [20, 36]).min(axis=0).max() < 2


@unheeded
@pytest.mark.parametrize("count", [2, None])
def test_a_batch_and_a_warm_start_give_the_same_answer(count):
    trials = np.array([with_noise(beside_a_faint_source(seed), seed) for seed in range(2)])
    locator = fm.Locator(SQUARE, num_sources=count, **REGION)
    for data, in_batch in zip(trials, locator.batch(trials), strict=True):
        alone = locator(data)
        for other in in_batch, locator(data, initial=alone):
            np.testing.assert_allclose(other.std, alone.std, rtol=0.01)
            np.testing.assert_allclose(other.positions, alone.positions, atol=1e-3)
            assert other.doubts == alone.doubts


@pytest.mark.parametrize("seed", range(4))
def test_a_spare_source_beside_it_keeps_its_doubt(seed):
    data = with_noise(scattered(SQUARE, CENTRE, (0.5, 0.5), seed), seed)
    with doubting("weak_source"):
        fm.locate(data, SQUARE, num_sources=2, **REGION)
