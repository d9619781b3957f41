"""Coherent sources on an L or a cross, where each arm sees one direction cosine of each."""

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import doubting, gaussian, unheeded


def arms(steps):
    """Elements at these numbers of half wavelengths along Y, and along Z."""
    return fm.Array(
        0.5 * np.vstack([np.outer(steps, axis) for axis in np.eye(3)[1:]]), wavelength=1
    )


SHAPES = {"L": arms(np.arange(1, 25)), "cross": arms(np.arange(24) - 11.5)}


def at_cosines(cosines, distance):
    """Places seen from the corner, where the arms meet."""
    return distance * np.column_stack([np.sqrt(1 - np.square(cosines).sum(axis=1)), cosines])


def echoed(array, truth, amplitudes, seed):
    wave = fm.steering(array, truth) @ amplitudes
    return wave[:, None] * gaussian(seed, 1, 50) + 0.1 * gaussian(seed + 1, len(array), 50)


def largest_miss(array, found, truth):
    """In radians."""
    directions = (truth - array.center) / np.linalg.norm(truth - array.center, axis=1)[:, None]
    return np.linalg.norm(directions[:, None] - found.directions, axis=2).min(axis=1).max()


@unheeded
@pytest.mark.parametrize("shape", SHAPES)
def test_the_cosines_of_the_two_arms_are_paired_rightly_or_doubted(shape):
    array, misled = SHAPES[shape], []
    locator = fm.Locator(array, distance=(20, 200), num_sources=3)
    for seed in range(150):
        generator = np.random.default_rng(seed)
        cosines = [generator.permutation([-0.45, 0, 0.45]) for _ in range(2)]
        truth = at_cosines(np.transpose(cosines) + generator.uniform(-0.1, 0.1, (3, 2)), 60)
        amplitudes = generator.uniform(0.7, 1, 3) * np.exp(2j * np.pi * generator.random(3))
        found = locator(echoed(array, truth, amplitudes, 2 * seed))
        assert len(found) == 3
        if largest_miss(array, found, truth) > 0.03:
            misled.append(found.doubts)
    assert all("ambiguous" in doubts for doubts in misled)
    assert len(misled) <= 2


@pytest.mark.parametrize("shape", SHAPES)
def test_two_waves_that_are_equal_at_the_corner_are_ambiguous(shape):
    """Both pairings then give the same data."""
    array, truth = SHAPES[shape], at_cosines([[-0.3, -0.4], [0.4, 0.2]], 1e4)
    at_corner = fm.steering(
        fm.Array([[0, 0, 0], [0, 1, 0]], wavelength=1, center=array.center), truth
    )
    data = echoed(array, truth, 1 / at_corner[0], 0)
    with doubting("ambiguous"):
        found = fm.locate(data, array, distance=(50, np.inf), num_sources=2)
    assert len(found) == 2
