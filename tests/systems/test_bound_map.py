import numpy as np
import pytest

import fastmusic as fm

PANEL = fm.PlanarArray(20, 18, wavelength=0.1, center=(0, 3, 2), facing=(1, 0.2, -0.1))
CHANNEL = fm.line_of_sight_channel(PANEL, [[3, 5, 2.5], [3, 5.2, 2.5]])
LINK = fm.RisLink(CHANNEL, fm.random_configurations(70, 360, bits=2, seed=0), direct_path=True)
CHANGING = np.random.default_rng(0).normal(size=(1, 70, 3)) + 1j
SETTINGS = [
    {"num_snapshots": 5},
    {"num_snapshots": 5, "model": "free_space"},
    {"pilots": [[1, 2j]], "model": "fresnel"},
    {"num_snapshots": 5, "link": LINK},
    {"pilots": CHANGING, "link": LINK, "model": "paraxial"},
]


def by_crb(place, free=(0, 1, 2), axes=None, power=2.0, array=PANEL, **settings):
    information = np.linalg.inv(fm.crb(array, place, powers=power, noise_power=0.1, **settings)[0])
    moves = (np.eye(3) if axes is None else axes)[list(free)]
    return np.sqrt(np.trace(np.linalg.inv(moves @ information @ moves.T)))


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("free", [(0, 1, 2), (0, 1), (1, 2), (2,)])
def test_a_cartesian_map_is_crb_with_single_values_known(free, settings):
    axes = [axis if a in free else axis[:1] for a, axis in enumerate([[2, 6], [1, 3.5], [0, 2.2]])]
    grid = fm.CartesianGrid(*axes)
    powers = np.random.default_rng(0).uniform(1, 2, grid.shape)
    bounds = fm.bound_map(PANEL, grid, power=powers, noise_power=0.1, **settings)
    for index in np.ndindex(grid.shape):
        place = [axis[i] for axis, i in zip(axes, index, strict=True)]
        expected = by_crb(place, free, power=powers[index], **settings)
        assert bounds[index] == pytest.approx(expected, rel=1e-6)


def test_a_spherical_map_is_from_the_panels_broadside():
    grid = fm.SphericalGrid([0, 0.5], 0, [4, np.inf])
    bounds = fm.bound_map(PANEL, grid, power=2, noise_power=0.1, num_snapshots=5)
    axes = np.array([PANEL.facing, np.cross(PANEL.up, PANEL.facing), PANEL.up])
    place = PANEL.center + 4 * np.array([np.cos(0.5), np.sin(0.5), 0]) @ axes
    assert bounds[1, 0, 0] == pytest.approx(by_crb(place, (0, 1), axes, num_snapshots=5))
    assert np.isinf(bounds[..., 1]).all()


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_large_map_keeps_its_promise_right_up_to_the_panel(settings):
    x, y = np.linspace(0.01, 9, 91), np.linspace(0, 6, 91)
    arguments = {"power": 2, "noise_power": 0.1, **settings}
    bounds = fm.bound_map(PANEL, fm.CartesianGrid(x, y, 1.5), **arguments)
    some = fm.bound_map(PANEL, fm.CartesianGrid(x[::6], y[::6], 1.5), **arguments)
    np.testing.assert_allclose(bounds[::6, ::6], some, rtol=1e-3)
    assert bounds[45, 50, 0] == pytest.approx(by_crb([x[45], y[50], 1.5], (0, 1), **settings), 1e-3)


def test_what_the_data_cannot_fix_is_infinite():
    line = fm.PlanarArray(300, 1, wavelength=0.01, facing=(1, 1, 0))
    axis, settings = np.linspace(1, 3, 130), {"power": 1, "noise_power": 1, "num_snapshots": 9}
    assert np.isinf(fm.bound_map(line, fm.CartesianGrid(axis, axis, [0, 1]), **settings)).all()
    assert np.isfinite(fm.bound_map(line, fm.CartesianGrid(axis, axis, 0), **settings)).all()
    one_row = fm.Link(CHANNEL[:1])
    assert np.isinf(
        fm.bound_map(PANEL, fm.CartesianGrid([2, 3], [1, 2], 0), link=one_row, **settings)
    ).all()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"power": [1, 2]}, "power has shape"),
        ({"power": -3}, "not decibels"),
        ({"pilots": np.eye(2, 5)}, "each of 1 sources"),
        ({"grid": fm.CartesianGrid(1, 1, 1)}, "use crb"),
    ],
)
def test_bad_arguments(settings, cause):
    usual = {"grid": fm.CartesianGrid([1, 2], 1, 1), "power": 1, "noise_power": 1}
    with pytest.raises(ValueError, match=cause):
        fm.bound_map(PANEL, num_snapshots=5, **usual | settings)


def test_the_picture_shows_the_bounds():
    from matplotlib.figure import Figure

    grid, bounds = fm.CartesianGrid([1, 2, 3], [0, 1], 1), np.array([[1, 2], [3, 4], [5, np.inf]])
    ax = fm.plot.bound_map(bounds[..., None], grid, array=PANEL, ax=Figure().subplots())
    assert ax.collections[0].get_array().tolist() == [[1, 3, 5], [2, 4, None]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (m)", "y (m)")
