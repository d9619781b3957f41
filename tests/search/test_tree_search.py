"""Coherent sources on a few imperfect elements, where side lobes lead a greedy search astray."""

import numpy as np
import pytest

import fastmusic as fm
from bench.judging import is_in_own_beam, with_gain_errors
from tests.scenery import gaussian, places, unheeded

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
