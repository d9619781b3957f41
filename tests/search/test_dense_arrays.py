"""A room's diffuse echo on an array whose elements stand far closer than half a wavelength."""

import numpy as np
import pytest

import fastmusic as fm
from bench import office
from fastmusic.estimation.dense_arrays import visible_space
from tests.scenery import gaussian, places, unheeded

pytestmark = unheeded

POSITIONS = np.arange(24)[:, None] * [0, 0.06, 0]
LINE = fm.Array(POSITIONS - POSITIONS.mean(axis=0), wavelength=0.3, facing=(1, 0, 0))
REGION = {"distance": (1, 6), "azimuth": (-1.5, 1.5), "elevation": (0, 0)}
SOURCE, OTHER = places((15, 0, 2), (-30, 0, 3))


def in_a_room(seed, snapshots):
    """One source with 60 echoes, which together lie 9 dB below it."""
    azimuths = np.degrees(np.arcsin(np.random.default_rng(seed).uniform(-1, 1, 60)))
    walls = places(*((azimuth, 0, 20) for azimuth in azimuths))
    echoes = fm.steering(LINE, walls) @ gaussian(seed + 1000, 60, 1) / (60 * 8) ** 0.5
    signal = np.exp(2j * np.pi * np.random.default_rng(seed).random((1, snapshots)))
    return (fm.steering(LINE, [SOURCE]) + echoes) * signal + 0.03 * gaussian(seed, 24, snapshots)


def test_the_visible_space_holds_every_wave_in_about_as_many_dimensions_as_beams():
    basis = visible_space(LINE.positions / 0.3, 10)
    waves = fm.steering(LINE, places(*((a, 0, r) for a in range(-80, 81, 10) for r in (1, 100))))
    assert 10 <= basis.shape[1] <= 12
    assert np.linalg.norm(basis.T @ waves, axis=0).min() ** 2 > 0.95 * len(LINE)
    assert visible_space(LINE.positions / 0.12, 24).shape[1] == 0


@pytest.mark.parametrize("snapshots", [1, 5])
@pytest.mark.parametrize("count", [1, None])
def test_echoes_are_not_taken_for_sources(count, snapshots):
    counts = []
    for seed in range(40):
        found = fm.locate(in_a_room(seed, snapshots), LINE, num_sources=count, **REGION)
        counts.append(len(found) + ("more_sources" in found.doubts))
    assert counts.count(1) >= 30


@pytest.mark.parametrize("snapshots", [1, 5, 200])
def test_error_bars_allow_for_the_echoes(snapshots):
    scores = []
    for seed in range(100):
        found = fm.locate(in_a_room(seed, snapshots), LINE, num_sources=1, **REGION)
        scores.append(abs(found.azimuth[0] - np.radians(15)) / found.std[0, 0])
    assert np.mean(np.array(scores) < 1.96) >= 0.88
    assert np.median(scores) > 0.3


@pytest.mark.parametrize("noise", [0, 1e-3, 0.03])
@pytest.mark.parametrize("count", [1, None])
def test_a_point_echo_above_white_noise_is_still_fitted(count, noise):
    waves = fm.steering(LINE, [SOURCE, OTHER]) @ [[1], [0.5j]]
    for seed in range(5):
        found = fm.locate(waves + noise * gaussian(seed, 24, 1), LINE, num_sources=count, **REGION)
        assert len(found) + ("more_sources" in found.doubts) == 2
        assert abs(found.azimuth[0] - np.radians(15)) < 0.1 * noise + 1e-6


@pytest.mark.parametrize(("count", "snapshots"), [(1, 1), (None, 5), (1, 200)])
def test_a_batch_is_its_single_calls(count, snapshots):
    finder = fm.Locator(LINE, num_sources=count, **REGION)
    stack = np.array([in_a_room(seed, snapshots) for seed in range(24)])
    for data, found in zip(stack, finder.batch(stack), strict=True):
        single = finder(data)
        assert found.doubts == single.doubts
        np.testing.assert_allclose(found.azimuth, single.azimuth, atol=1e-4)
        np.testing.assert_allclose(found.std, single.std, rtol=0.02)


@pytest.mark.parametrize("length", [1, 4])
def test_a_few_snapshots_of_a_real_office_beside_the_textbook(length, recordings):
    singles = [(k,) for k in range(5)]
    errors = office.measure(office.cases(16, singles, range(16, 40), seed=1, length=length))[0]
    ours, music = (office.summary(errors[name])[1] for name in ("locate", "MUSIC"))
    assert ours <= 1.1 * music
