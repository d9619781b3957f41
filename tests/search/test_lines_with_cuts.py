"""A line of elements fixes a circle about itself, on which a cut of the region picks the source."""

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import doubting

LINE = fm.PlanarArray(32, 1, wavelength=0.1, center=(0, 0, 2.5))
UPRIGHT = fm.PlanarArray(1, 32, wavelength=0.1)


def heard(array, position, seed=0):
    return fm.simulate(array, [position], snr_db=10, num_snapshots=50, seed=seed)


@pytest.mark.parametrize(
    ("truth", "region"),
    [
        ([3, 1, 1], {"box": ((1, 8), (-4, 4), (1, 1))}),
        ([1.5, -1, 1], {"box": ((1, 8), (-4, 4), (1, 1))}),
        ([3, 4, 7.5], {"distance": (1, 9), "elevation": np.pi / 4}),
    ],
    ids=["floor", "floor, steeply", "cone"],
)
def test_the_error_bars_follow_a_cut_that_does_not_hold_the_line(truth, region):
    locator = fm.Locator(LINE, num_sources=1, **region)
    results = [locator(heard(LINE, truth, seed)) for seed in range(200)]
    values = [[*each.positions[0], each.azimuth[0], each.elevation[0]] for each in results]
    claimed = [[*each.covariance[0].diagonal() ** 0.5, *each.std[0, :2]] for each in results]
    assert np.mean(claimed, axis=0) == pytest.approx(np.std(values, axis=0), rel=0.2, abs=1e-4)


@pytest.mark.parametrize(
    ("truth", "region"),
    [
        ([-3, 1, 1], {"box": ((-8, 8), (-4, 4), (1, 1))}),
        ([-3, 1, 2.5], {"distance": (1, 9), "azimuth": (-np.pi, np.pi), "elevation": 0}),
        ([3, 3, 1], {"distance": (1, 9), "azimuth": np.pi / 4}),
    ],
    ids=["floor", "all round", "above or below"],
)
def test_a_region_that_holds_both_crossings_of_the_cut_is_ambiguous(truth, region):
    with doubting("ambiguous"):
        found = fm.locate(heard(LINE, truth), LINE, num_sources=1, **region)
    assert np.abs(found.positions[0] - LINE.center) == pytest.approx(
        np.abs(truth - LINE.center), abs=0.1
    )


def test_a_region_behind_the_line_alone_has_no_doubt():
    found = fm.locate(heard(LINE, [-3, 1, 1]), LINE, box=((-8, -1), (-4, 4), (1, 1)))
    assert found.positions[0] == pytest.approx([-3, 1, 1], abs=0.1)


@pytest.mark.parametrize("refine", [True, False])
def test_a_grid_to_both_sides_of_the_line_is_ambiguous(refine):
    grid = fm.CartesianGrid(np.linspace(-4, 4, 80), np.linspace(-2, 2, 41), 1.0)
    with doubting("ambiguous"):
        fm.music_3d(heard(LINE, [3, 1, 1]), LINE, grid, num_sources=1, refine=refine)


@pytest.mark.parametrize("refine", [True, False])
def test_a_cut_at_right_angles_to_the_line_leaves_its_angle_unseen(refine):
    grid = fm.SphericalGrid(np.linspace(-1, 1, 21), 0.0, np.linspace(2, 8, 31))
    with doubting("unseen_angle"):
        found = fm.music_3d(heard(UPRIGHT, [4, 3, 0]), UPRIGHT, grid, num_sources=1, refine=refine)
    assert np.isnan(found.azimuth[0])
    assert found.distance == pytest.approx([5], abs=0.2)
