import pickle

import numpy as np
import pytest

import fastmusic as fm

CENTER, FACING, UP = np.array([2.0, -1, 3]), np.array([-1.0, 2, -0.5]), np.array([0.3, 0, 1])
PLAIN = fm.PlanarArray(13, 11, wavelength=0.3)
PANEL = fm.PlanarArray(13, 11, wavelength=0.3, center=CENTER, facing=FACING, up=UP)
FRONT = FACING / np.linalg.norm(FACING)
TOP = (UP - FRONT * (UP @ FRONT)) / np.linalg.norm(UP - FRONT * (UP @ FRONT))
AXES = np.array([FRONT, np.cross(TOP, FRONT), TOP])
OWN = fm.spherical_to_cartesian([0.5, -0.4], [0.2, -0.3], [4, 5])
ROOM = CENTER + OWN @ AXES
DATA = fm.simulate(PANEL, ROOM, snr_db=20, num_snapshots=60, powers=[2, 1], seed=0)
GRID = fm.SphericalGrid(np.linspace(-1, 1, 61), np.linspace(-1, 1, 61), np.linspace(3, 7, 21))


def test_elements_and_responses():
    np.testing.assert_allclose(PANEL.positions, CENTER + PLAIN.positions @ AXES, atol=1e-12)
    np.testing.assert_allclose([PANEL.facing, PANEL.up], [FRONT, TOP], atol=1e-12)
    np.testing.assert_allclose(fm.steering(PANEL, ROOM), fm.steering(PLAIN, OWN), atol=1e-9)
    copy = pickle.loads(pickle.dumps(PANEL))
    assert (copy.positions == PANEL.positions).all() and repr(copy) == repr(PANEL)
    assert fm.PlanarArray(2, 2, wavelength=1, facing=(0, 0, -1)).up.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    "search",
    [
        lambda a: fm.locate(DATA, a, distance=(2, 9)),
        lambda a: fm.locate(DATA, a, distance=(2, 9), azimuth=(-0.6, 0.6), elevation=(-0.4, 0.3)),
        lambda a: fm.music_decoupled(DATA, a, GRID),
        lambda a: fm.music_3d(data=DATA, array=a, grid=GRID, refine=False),
        lambda a: fm.baselines.omp(DATA, a, GRID, num_sources=2),
        lambda a: fm.paper.music_3d(DATA, a, GRID, num_sources=2),
    ],
)
def test_angles_are_the_panels_and_positions_the_rooms(search):
    placed, plain = search(PANEL), search(PLAIN)
    assert len(placed) == 2
    for name in "azimuth", "elevation", "distance", "std":
        np.testing.assert_allclose(getattr(placed, name), getattr(plain, name), rtol=1e-3)
    np.testing.assert_allclose(placed.positions, CENTER + plain.positions @ AXES, atol=1e-3)
    np.testing.assert_allclose(placed.covariance, AXES.T @ plain.covariance @ AXES, rtol=1e-2)


def test_boxes_and_cartesian_grids_are_the_rooms():
    box = np.array([ROOM.min(axis=0) - 0.5, ROOM.max(axis=0) + 0.5]).T
    grid = fm.CartesianGrid(*(np.linspace(*side, 30) for side in box))
    for found in fm.locate(DATA, PANEL, box=box), fm.music_3d(DATA, PANEL, grid):
        np.testing.assert_allclose(found.positions, ROOM, atol=0.03)
        np.testing.assert_allclose(found.azimuth, [0.5, -0.4], atol=1e-3)
    np.testing.assert_allclose(
        1 / fm.spectrum_3d(DATA, PANEL, GRID), 1 / fm.spectrum_3d(DATA, PLAIN, GRID), atol=1e-5
    )


def test_a_placed_line_takes_one_elevation():
    line = fm.PlanarArray(40, 1, wavelength=0.3, center=CENTER, facing=FACING, up=UP)
    place = CENTER + fm.spherical_to_cartesian(0.4, 0, 9) @ AXES
    data = fm.simulate(line, place, snr_db=30, num_snapshots=50, seed=0)
    found = fm.locate(data, line, distance=(4, 20), elevation=0)
    np.testing.assert_allclose(found.positions[0], place, atol=0.02)


def test_axes_that_place_nothing():
    with pytest.raises(ValueError, match="lies along facing"):
        fm.PlanarArray(2, 2, wavelength=1, facing=(0, 1, 0), up=(0, -2, 0))
    with pytest.raises(ValueError, match="facing is zero"):
        fm.PlanarArray(2, 2, wavelength=1, facing=(0, 0, 0))


def test_two_panels_in_one_array_are_sent_to_locate_jointly():
    first = fm.PlanarArray(16, 16, wavelength=0.01, center=(0, 3, 2))
    second = fm.PlanarArray(16, 16, wavelength=0.01, center=(4, 0, 2), facing=(0, 1, 0))
    with pytest.warns(UserWarning, match="locate_jointly") as caught:
        both = fm.Array(np.vstack([first.positions, second.positions]), wavelength=0.01)
    assert [each.category for each in caught] == [UserWarning]
    with pytest.warns(fm.UnitsWarning):
        fm.Array(1000 * both.positions, wavelength=0.01)
