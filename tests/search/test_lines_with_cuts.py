"""A line of elements fixes a circle about itself, on which a cut of the region picks the source."""

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import doubting, unheeded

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


def surveyed(error, seed):
    """The line, with errors of so many wavelengths rms in each coordinate."""
    errors = error * LINE.wavelength * np.random.default_rng(seed).normal(size=(32, 3))
    return fm.Array(LINE.positions + errors, wavelength=LINE.wavelength, facing=(1, 0, 0))


@pytest.mark.parametrize("truth", [[3, 1, 1], [6, -3, 2], [1, 3.8, 1]])
def test_a_slight_error_of_survey_leaves_the_source_on_the_cut(truth):
    box = (0.5, 8), (-4, 4), (truth[2], truth[2])
    for seed in range(10):
        data = heard(LINE, truth, seed)
        straight, found = (
            fm.locate(data, array, box=box, num_sources=1)
            for array in (LINE, surveyed(0.002, seed))
        )
        assert found.positions[0, 2] == pytest.approx(truth[2], abs=1e-3)
        assert found.positions == pytest.approx(straight.positions, abs=0.1)


@unheeded
def test_a_nearly_straight_array_follows_the_turn_that_clean_data_shows():
    for seed in range(30):
        array, turn = surveyed(0.003, seed), np.random.default_rng(seed).uniform(-1.2, 1.2)
        truth = array.center + np.array([[4 * np.cos(turn), 3, 4 * np.sin(turn)]])
        data = fm.simulate(array, truth, snr_db=40, num_snapshots=100, seed=seed)
        found = fm.locate(data, array, distance=(2, 10), num_sources=1)
        assert found.positions == pytest.approx(truth, abs=0.1)


def test_a_slight_unevenness_costs_no_accuracy_on_a_cone():
    truth, region = [3, 4, 7.5], {"distance": (1, 9), "azimuth": (0, 1.5), "elevation": np.pi / 4}
    for seed in range(20):
        straight, found = (
            fm.locate(heard(array, truth, seed), array, num_sources=1, **region)
            for array in (LINE, surveyed(0.002, seed))
        )
        assert found.distance == pytest.approx(straight.distance, abs=0.02)


def test_a_cut_at_right_angles_to_a_line_leaves_its_bound_as_it_is():
    def bound(along):
        scene = fm.Scene(LINE, [[4, 1, 0]], box=((1, 6), along, (-2, 2)))
        return fm.sweep(scene, "snr_db", [20], trials=1, progress=False)[0].bound

    assert bound((1, 1)) == pytest.approx(bound((0, 2)))
