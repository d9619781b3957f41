"""A few imperfect rows, where side lobes and spare sources lead a greedy search astray."""

import numpy as np
import pytest

import fastmusic as fm
from bench.judging import is_in_own_beam, with_gain_errors
from tests.scenery import gaussian, places, square, unheeded

TRUTH = places((-30, 10, 4), (-5, -20, 5), (15, 25, 4.5), (35, -5, 5))
SEEDS = range(20)


def located(seed, size, count):
    """The answer, and how many sources it has right. Reverberation adds two faint eigenvalues."""
    generator, truth = np.random.default_rng(seed), TRUTH[:count]
    array = fm.Array(generator.uniform(-0.8, 0.8, (size, 3)) * [0, 1, 1], wavelength=0.3)
    actual, powers = with_gain_errors(array, 0.2, generator), np.ones((count, count))
    data = fm.simulate(actual, truth, snr_db=30, num_snapshots=200, powers=powers, seed=generator)
    data += 0.1 * data.std() * gaussian(seed, size, 2) @ gaussian(seed + 1000, 2, 200)
    found = fm.locate(data, array, distance=(3, 7), num_sources=count)
    return found, is_in_own_beam(array, found, truth).sum()


@unheeded
@pytest.mark.parametrize(("size", "count"), [(14, 3), (20, 4)])
def test_most_coherent_sources_on_a_few_elements_are_found(size, count):
    assert sum(located(seed, size, count)[1] for seed in SEEDS) > count * len(SEEDS) / 2


@unheeded
def test_too_few_elements_for_the_sources_give_no_silent_miss():
    answers = [located(seed, 14, 4) for seed in SEEDS]
    missed = [found for found, right in answers if right < 4]
    assert len(missed) > len(SEEDS) / 2
    assert all(found.doubts for found in missed)


@unheeded
@pytest.mark.parametrize("count", [1, None])
@pytest.mark.parametrize(
    "region",
    [
        {"distance": (2, 10), "azimuth": (-0.8, 0.8), "elevation": (-0.3, 0.3)},
        {"box": ((2, 8), (-4, 4), (-1, 1))},
    ],
    ids=["angles", "box"],
)
def test_a_side_lobe_outside_the_region_does_not_take_the_only_source_with_it(region, count):
    """The axes of scattered elements lie askew, so the scan reaches well past the region."""
    for seed in range(60):
        generator = np.random.default_rng(seed)
        array = fm.Array(generator.uniform(-2, 2, (6, 3)) * [0, 1, 1], wavelength=0.3)
        wave = fm.steering(with_gain_errors(array, 0.3, generator), places((10, 5, 5)))
        data = wave @ gaussian(seed, 1, 200) + 0.03 * gaussian(seed + 1000, 6, 200)
        assert len(fm.locate(data, array, num_sources=count, **region)) >= 1


def swept(seed):
    """A user seen through eleven one-bit beams of an imperfect surface, amid still and
    moving scatterers."""
    generator, array = np.random.default_rng(seed), square(16)
    beams = fm.steering(array, places(*[(a, 0, 1e4) for a in np.linspace(0, 60, 11)])).T
    link = fm.RisLink(np.ones((1, 256)), np.sign(beams.real + 0.3 * beams.imag))
    azimuth = generator.uniform(0.1, 1)
    user = fm.spherical_to_cartesian([azimuth], 0, 15)
    wave = link.matrix @ fm.steering(with_gain_errors(array, 0.3, generator), user)
    rest = 0.6 * gaussian(seed, 11, 1) + 0.05 * gaussian(seed + 1000, 11, 20)
    rest += 0.4 * gaussian(seed + 2000, 11, 1) @ gaussian(seed + 3000, 1, 20)
    return wave + np.sqrt(np.mean(np.abs(wave) ** 2)) * rest, array, link, azimuth


SWEEP = {"distance": (5, 30), "azimuth": (0.05, 1.1), "elevation": (0, 0), "num_sources": 1}


@unheeded
def test_one_user_behind_a_few_beams_is_found_as_often_as_by_a_matched_filter():
    scan, ours, textbook = np.linspace(*SWEEP["azimuth"], 300), 0, 0
    for seed in range(150):
        data, array, link, azimuth = swept(seed)
        atoms = link.matrix @ fm.steering(array, fm.spherical_to_cartesian(scan, 0, 15))
        match = np.linalg.norm(data.conj().T @ atoms, axis=0) / np.linalg.norm(atoms, axis=0)
        textbook += abs(scan[match.argmax()] - azimuth) < 0.1
        ours += (np.abs(fm.locate(data, array, link=link, **SWEEP).azimuth - azimuth) < 0.1).sum()
    assert ours >= textbook > 100


@unheeded
def test_a_batch_searches_the_tree_as_a_single_call_does():
    stack, (_, array, link, _) = np.array([swept(seed)[0] for seed in range(150)]), swept(0)
    locator = fm.Locator(array, link=link, **SWEEP)
    for data, found in zip(stack, locator.batch(stack), strict=True):
        alone = locator(data)
        assert found.doubts == alone.doubts
        np.testing.assert_allclose(found.azimuth, alone.azimuth, atol=1e-3)
