"""Pictures put each value and each mark where it belongs."""

import dataclasses
import sys
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fastmusic as fm
from fastmusic import plot
from fastmusic.cli.picture import panels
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


@pytest.mark.parametrize(
    ("floor", "wide", "range_db", "limits", "arrows"),
    [
        (0, False, 10, (0, 10), "max"),
        (0, False, 50, (0, 50), "neither"),
        (-70, False, 10, (-70, -60), "max"),
        (0, True, 10, (30, 40), "min"),
        (0, False, (3, 9), (3, 9), "both"),
    ],
)
def test_the_colours_span_a_set_range(ax, floor, wide, range_db, limits, arrows):
    decibels, angles = np.full((20, 20), floor - 1e-6), np.linspace(-1, 1, 20)
    decibels[: 10 if wide else 1, 0] += 40
    plot.angle_spectrum(10 ** (decibels / 10), angles, angles, range_db=range_db, ax=ax)
    (mesh,) = ax.collections
    assert (mesh.get_clim(), mesh.colorbar.extend, mesh.cmap.name) == (limits, arrows, "viridis")


@pytest.mark.parametrize("corner", [(0.8, 0.8), (-0.8, 0.8), (-0.8, -0.8), (0.8, -0.8)])
def test_neither_marks_nor_legend_hide_a_peak(sources, corner):
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    place, angles = fm.spherical_to_cartesian(*corner, 1.0), np.linspace(-1, 1, 5)
    found = dataclasses.replace(sources, directions=np.array([place, place]))
    patches = []
    for marked in ({}, {"sources": found, "truth": place, "array": ARRAY}):
        canvas = FigureCanvasAgg(Figure())
        ax = canvas.figure.subplots()
        plot.angle_spectrum(np.ones((5, 5)), angles, angles, ax=ax, **marked)
        canvas.draw()
        x, y = ax.transData.transform(np.degrees(corner)).round().astype(int)
        patches.append(np.asarray(canvas.buffer_rgba())[::-1][y - 14 : y + 14, x - 14 : x + 14])
    changed = (patches[0] != patches[1]).any(axis=2)
    assert changed.any() and not changed[11:17, 11:17].any()


def test_numbers_of_sources_in_one_place_do_not_collide(ax, sources):
    fields = "positions", "directions", "distance", "covariance"
    same = dataclasses.replace(sources, **{f: getattr(sources, f)[[0] * 4] for f in fields})
    plot.scene(ARRAY, same, ax=ax).figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == 4 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize("facing", [(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, 0, -1)])
def test_the_overview_of_a_placed_panel_peaks_at_its_marks(ax, facing):
    up = (1, 0, 0) if facing[2] else (0, 0, 1)
    panel = fm.PlanarArray(8, 8, wavelength=0.3, center=(3, 1, 2), facing=facing, up=up)
    place = panel.center + 2 * np.array(facing) + [0.3, 0.6, -0.5]
    data = fm.simulate(panel, place, snr_db=30, num_snapshots=80, seed=0)
    plot.spectrum(data, panel, fm.locate(data, panel, distance=(1, 4)), truth=place, ax=ax)
    row, column = np.unravel_index(ax.collections[0].get_array().argmax(), (361, 361))
    for label in ("estimate", "truth"):
        assert_allclose(marks(ax, label), [[column / 2 - 90, row / 2 - 90]], atol=0.6)


@pytest.mark.parametrize("lost", [[0], [0, 1]])
def test_users_who_were_not_found_are_left_out(ax, sources, lost):
    for field in (sources.positions, sources.directions, sources.distance):
        field[lost] = np.nan
    data = fm.simulate(ARRAY, [[3, 3, 0], [9, 0, 0]], snr_db=20, num_snapshots=40, seed=0)
    plot.spectrum(data, ARRAY, sources, distance=4 if len(lost) == 2 else None, ax=ax)
    assert np.isfinite(ax.collections[0].get_array()).all()
    texts = plot.scene(ARRAY, sources, ax=Figure().subplots()).texts
    assert [text.get_text() for text in texts if text.get_text()] == ["2"] * (2 - len(lost))


def test_the_commands_pdf_has_no_type_3_font(tmp_path):
    with panels(str(tmp_path / "out.pdf"), 2) as (left, _):
        plot.scene(ARRAY, ax=left)
    written = (tmp_path / "out.pdf").read_bytes()
    assert b"/FontFile2" in written and b"/Type3" not in written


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
        (lambda: plot.spectrum_slice(np.ones(ROOM.shape), ROOM, range_db=0), "range_db"),
        (lambda: plot.spectrum_slice(np.ones(ROOM.shape), ROOM, range_db=(6, 0)), "low, high"),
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
