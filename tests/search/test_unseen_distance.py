"""Arrays too small to see distance, where only the region limits it."""

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import places, square, unheeded


@unheeded
def test_a_distance_that_the_array_cannot_see_stays_in_the_box():
    array, sides = square(2), np.array([(2, 8), (-4, 4), (-2, 2)])
    for seed in range(20):
        data = fm.simulate(array, places((10, 5, 5)), snr_db=20, num_snapshots=50, seed=seed)
        found = fm.locate(data, array, num_sources=1, box=sides)
        assert "unresolved" in found.doubts
        # The direction follows the distance a little.
        assert found.positions[0] == pytest.approx(found.positions[0].clip(*sides.T), abs=1e-3)


@unheeded
@pytest.mark.parametrize("rows", [1, 2])
def test_a_distance_that_the_array_cannot_see_does_not_take_the_direction_with_it(rows):
    array, cut = fm.PlanarArray(2, rows, wavelength=0.3), {"elevation": (0, 0)} if rows == 1 else {}
    for seed, azimuth in enumerate(np.linspace(-30, 30, 100)):
        truth = places((azimuth, 7 * (rows - 1), 5))
        data = fm.simulate(array, truth, snr_db=20, num_snapshots=50, seed=seed)
        found = fm.locate(data, array, num_sources=1, distance=(2, 8), **cut)
        assert np.degrees(found.azimuth) == pytest.approx([azimuth], abs=2)


@unheeded
def test_a_side_of_the_box_that_a_ray_grazes_does_not_move_its_distance():
    array = square(4)
    for seed in range(20):
        data = fm.simulate(array, places((10, 0, 5)), snr_db=10, num_snapshots=20, seed=seed)
        flush, roomy = (
            fm.locate(data, array, num_sources=1, box=((3, 9), (-4, 4), (floor, 2)))
            for floor in (0, -2)
        )
        assert flush.distance == pytest.approx(roomy.distance, rel=0.05)


@unheeded
@pytest.mark.parametrize("side", [3, 4, 6])
def test_a_box_far_in_front_holds_its_source_and_not_the_mirror_image(side):
    array = fm.PlanarArray(side, side, wavelength=0.005)
    locator = fm.Locator(array, box=((1, 9), (-6, 6), (-2, 2)), num_sources=1)
    for seed in range(100):
        data = fm.simulate(array, places((25, 5, 5)), snr_db=0, num_snapshots=30, seed=seed)
        found = locator(data)
        assert len(found) == 1
        assert found.doubts == ("unresolved",)


@unheeded
def test_a_ray_that_misses_the_box_is_outside_however_uncertain_its_distance():
    array = fm.PlanarArray(6, 6, wavelength=0.005)
    locator = fm.Locator(array, box=((4, 6), (1, 3), (-1, 1)), num_sources=1)
    for seed in range(20):
        data = fm.simulate(array, places((5, 0, 5)), snr_db=10, num_snapshots=100, seed=seed)
        found = locator(data)
        assert len(found) == 0
        assert "outside_region" in found.doubts
