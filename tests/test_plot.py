"""Pictures put each value and each mark where it belongs."""

import dataclasses
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fastmusic as fm
from fastmusic import plot
from fastmusic.simulation.timing import FrontEnd, Search

ARRAY = fm.PlanarArray(4, 4, wavelength=0.3)
ROOM = fm.CartesianGrid([0, 1, 2], [0, 1], [4, 5, 6, 7])


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def sources():
    """One at (3, 3, 0), least certain along its line of sight, and one at infinity."""
    along = np.array([1, 1, 0]) / np.sqrt(2)
    covariance = 0.01 * np.eye(3) + 0.24 * np.outer(along, along)
    return dataclasses.replace(
        fm.Sources.empty(),
        positions=np.array([[3, 3, 0], [np.inf, np.nan, np.nan]]),
        directions=np.array([along, [1, 0, 0]]),
        distance=np.array([np.sqrt(18), np.inf]),
        covariance=np.array([covariance, np.full((3, 3), np.nan)]),
    )


def marks(ax, label):
    return next(each for each in ax.collections if each.get_label() == label).get_offsets().data


def test_angle_spectrum_in_degrees_and_decibels(ax, sources):
    spectrum = np.ones((3, 2))
    spectrum[2, 0] = 1000
    azimuth, elevation = np.radians([-45, 0, 45]), np.radians([0, 30])
    settings = {"sources": sources, "truth": [[2, 0, 1]], "center": (1, 0, 0)}
    assert plot.angle_spectrum(spectrum, azimuth, elevation, **settings, ax=ax) is ax
    assert_allclose(ax.collections[0].get_array(), [[0, 0, 30], [0, 0, 0]])
    assert_allclose(ax.get_xlim(), (-67.5, 67.5))
    assert_allclose(marks(ax, "estimate"), [[45, 0], [0, 0]])
    assert_allclose(marks(ax, "truth"), [[0, 45]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("told_by", ["array", "center", "sources"])
def test_truth_is_seen_from_an_array_away_from_the_origin(ax, sources, told_by):
    center = np.array([5.0, -2.0, 1.0])
    known = {
        "array": fm.Array(ARRAY.positions + center, wavelength=0.3),
        "center": center,
        "sources": dataclasses.replace(sources, positions=sources.positions + center),
    }
    settings = {"truth": np.add(center, [2, -2, 0]), told_by: known[told_by]}
    plot.angle_spectrum(np.ones((2, 2)), [-1, 1], [-1, 1], **settings, ax=ax)
    assert_allclose(marks(ax, "truth"), [[-45, 0]], atol=1e-12)


def test_an_unknown_centre_warns_and_two_centres_are_refused(ax):
    spectrum = np.ones((2, 2)), [-1, 1], [-1, 1]
    with pytest.warns(UserWarning, match="pass array="):
        plot.angle_spectrum(*spectrum, truth=[1, 1, 0], ax=ax)
    assert_allclose(marks(ax, "truth"), [[45, 0]])
    with pytest.raises(ValueError, match="only one of array and center"):
        plot.angle_spectrum(*spectrum, truth=[1, 1, 0], array=ARRAY, center=(1, 0, 0), ax=ax)


def test_marks_follow_an_azimuth_axis_past_180_degrees(ax):
    azimuth = np.linspace(0, 2 * np.pi, 5)
    plot.angle_spectrum(np.ones((5, 2)), azimuth, [0, 1], truth=[[0, -1, 0]], array=ARRAY, ax=ax)
    assert_allclose(marks(ax, "truth"), [[270, 0]])


@pytest.mark.parametrize(
    ("distance", "shown", "mark"),
    [([2, 4, 8], [2, 4, 8], 4), ([2, 4, np.inf], [0.5, 0.25, 0], 0.25)],
)
def test_distance_spectrum(ax, distance, shown, mark):
    plot.distance_spectrum([1, 100, 10], distance, estimate=4, ax=ax)
    assert_allclose(ax.lines[0].get_data(), [shown, [0, 20, 10]])
    assert ax.lines[1].get_xdata()[0] == mark


@pytest.mark.parametrize(("at", "plane"), [(0.2, 0), (None, 1)])
def test_slice_and_highest_values(ax, at, plane):
    spectrum = 1.0 + np.arange(24).reshape(ROOM.shape)
    plot.spectrum_slice(spectrum, ROOM, across="y", at=at, truth=[1, 0, 6], ax=ax)
    assert_allclose(ax.collections[0].get_array(), 10 * np.log10(spectrum[:, plane].T))
    assert_allclose(marks(ax, "truth"), [[1, 6]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (m)", "z (m)")


def test_scene_with_an_ellipse_and_an_arrow(ax, sources):
    plot.scene(ARRAY, sources, sigmas=2, ax=ax)
    (ellipse,) = ax.patches
    assert_allclose([*ellipse.center, ellipse.width, ellipse.height], [3, 3, 2, 0.4])
    assert ellipse.angle % 180 == pytest.approx(45)
    assert sum(text.arrow_patch is not None for text in ax.texts) == 1
    assert len(marks(ax, "element")) == 16


def test_comparisons_in_order_of_grid_size(ax):
    def result(n):
        names = "paper 3D", "paper decoupled", "direct 3D", "3D", "decoupled"
        seconds = dict(zip(names, [2 * n, 1, 8 * n, n, 1], strict=True))
        searches = [Search(name, "our", seconds[name] / 10, 0, 1 / n, 1, 0.001) for name in names]
        return fm.Comparison(
            9, 2, n, seconds, {}, "spherical", (FrontEnd("our", "", 0.5),), searches
        )

    results = [result(64), result(16)]
    plot.comparison_ratios(results, ax=ax)
    ratios = [[32, 128], [128, 512], [16, 64], [32, 128], [16, 64], [184, 184]]
    assert_allclose([line.get_ydata() for line in ax.lines], ratios)
    times = plot.comparison_times(results, ax=Figure().subplots())
    assert_allclose(times.lines[0].get_data(), [[16, 64], [3200, 12800]])
    assert list(times.lines[-1].get_ydata()) == [500, 500]
    errors = plot.comparison.comparison_errors(results, ax=Figure().subplots())
    assert_allclose(marks(errors, "3D"), [[1600, 1 / 16], [6400, 1 / 64]])
    assert_allclose(marks(errors, "3D, refined"), [[2600, 0.001], [7400, 0.001]])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.angle_spectrum(np.ones((2, 3)), [0, 0.5, 1], [0, 1]), r"expected \(3, 2\)"),
        (lambda: plot.angle_spectrum(np.ones((2, 2)), [-60, 60], [0, 1]), "np.radians"),
        (lambda: plot.angle_spectrum(np.ones((2, 1)), [0, 1], 0), "one value"),
        (lambda: plot.distance_spectrum([0, -3], [1, 2]), "not decibels"),
        (lambda: plot.spectrum_slice(np.ones(ROOM.shape), ROOM, at=30), "from 4 to 7"),
        (lambda: plot.spectrum_slice(np.ones(ROOM.shape), ROOM, across="distance"), "'x', 'y'"),
        (lambda: plot.scene(ARRAY, plane="xx"), "plane is 'xx'"),
    ],
)
def test_bad_input_is_named(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib.*fastmusic\[plot\]"):
        plot.scene(ARRAY)
