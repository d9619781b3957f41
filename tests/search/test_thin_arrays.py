"""Lines and planes whose surveyed positions are not quite straight or flat."""

import numpy as np
import pytest

import fastmusic as fm
from bench.judging import with_gain_errors
from tests.scenery import doubting, places, square, unheeded

LEVEL = {"azimuth": (-1.3, 1.3), "elevation": (0, 0)}


def surveyed(seed, size, axes=(1, 0, 1), along=(0, 1, 0)):
    """A line of twelve, off by `size` wavelengths rms along `axes`."""
    errors = 0.3 * size * np.random.default_rng(seed).normal(size=(12, 3)) * axes
    return fm.Array(np.outer(0.15 * np.arange(12), along) + errors, wavelength=0.3)


def recorded(seed, array, truth):
    actual = with_gain_errors(array, 0.15 * (seed % 2), np.random.default_rng(seed))
    return fm.simulate(actual, array.center + truth, snr_db=15, num_snapshots=50, seed=seed)


def misses(found, truth):
    """From each true direction to the nearest one found."""
    directions = truth / np.linalg.norm(truth, axis=1, keepdims=True)
    return np.linalg.norm(directions[:, None] - found.directions, axis=2).min(axis=1)


@unheeded
@pytest.mark.parametrize("size", [0.001, 0.01])
@pytest.mark.parametrize("axes", [(0, 0, 1), (1, 0, 0), (1, 0, 1)], ids=str)
def test_a_surveyed_line_gives_the_azimuths_that_a_true_one_does(axes, size):
    truth, inside = places((-35, 0, 4), (25, 0, 3)), []
    for seed in range(20):
        array = surveyed(seed, size, axes)
        found = fm.locate(recorded(seed, array, truth), array, distance=(2, 10), **LEVEL)
        errors = np.abs(found.azimuth[:, None] - np.radians([-35, 25])).min(axis=1)
        assert len(found) == 2
        assert errors.max() < 0.02
        assert found.std[:, 0].max() < 0.02
        inside += list(errors < 2 * found.std[:, 0])
    assert np.mean(inside) > 0.8


@unheeded
@pytest.mark.parametrize(
    ("along", "user", "region"),
    [
        ((0, 1, 0), (30, 17), {"azimuth": (-1.3, 1.3), "elevation": np.radians((17, 17))}),
        ((0, 1, 0), (150, 0), {"azimuth": (1.9, 4.4), "elevation": (0, 0)}),
        ((0, 0, 1), (0, 30), {"azimuth": (0, 0)}),
    ],
    ids=["raised", "behind", "upright"],
)
def test_any_cut_supplies_the_angle_that_a_surveyed_line_hardly_sees(along, user, region):
    truth = places((*user, 4))
    for seed in range(10):
        array = surveyed(seed, 0.002, 1 - np.array(along), along)
        data = recorded(seed, array, truth)
        assert (
            misses(fm.locate(data, array, distance=(2, 10), num_sources=1, **region), truth) < 0.04
        )


def test_a_surveyed_line_in_a_batch_and_on_a_grid():
    array, truth = surveyed(0, 0.002), places((30, 0, 4))
    stack = np.array([recorded(2 * seed, array, truth) for seed in range(8)])
    grid = fm.SphericalGrid(np.linspace(-1.3, 1.3, 200), [0], np.linspace(2, 10, 20))
    answers = fm.Locator(array, distance=(2, 10), num_sources=1, **LEVEL).batch(stack)
    for found in *answers, fm.music_3d(stack[0], array, grid, num_sources=1):
        assert misses(found, truth) < 0.02


def test_with_no_cut_a_surveyed_line_is_unresolved():
    array = surveyed(0, 0.001, (0, 0, 1))
    with doubting("unresolved"):
        fm.locate(recorded(0, array, places((30, 0, 4))), array, distance=(2, 10), num_sources=1)


def warped(seed):
    """A square of sixteen, 0.015 wavelengths rms from flat."""
    depths = np.random.default_rng(seed).normal(size=(16, 1)) * [1, 0, 0]
    return fm.Array(square(4).positions + depths * 0.0045 / depths[:, 0].std(), wavelength=0.3)


@unheeded
@pytest.mark.parametrize(
    ("array_of", "region"), [(warped, {}), (lambda k: surveyed(k, 0.002), {"elevation": (0, 0)})]
)
def test_a_mirror_image_behind_the_array_is_not_taken_in_silence(array_of, region):
    truth, num_doubted = places((-40, 0, 3), (30, 0, 3)), 0
    for seed in range(1, 60, 2):
        array = array_of(seed)
        data = recorded(seed, array, truth)
        found = fm.locate(data, array, distance=(1.5, 8), num_sources=2, **region)
        assert misses(found, truth).max() < 0.1 or "ambiguous" in found.doubts
        num_doubted += "ambiguous" in found.doubts
    assert num_doubted


KINDS = {
    "one frequency": {"num_snapshots": 50},
    "a band": {"num_snapshots": 30, "frequencies": np.linspace(0.9e9, 0.999e9, 16)},
    "a channel response": {"clock": "unknown", "frequencies": np.linspace(0.9e9, 0.999e9, 16)},
}


def mismeasured(array, size, seed, facing=None):
    errors = 0.3 * size * np.random.default_rng(seed).normal(size=array.positions.shape)
    return fm.Array(array.positions + errors - errors.mean(axis=0), wavelength=0.3, facing=facing)


@unheeded
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("front", [1, -1])
def test_a_depth_that_is_only_the_surveys_error_puts_no_source_behind(kind, front):
    truth = places((30, 15, 2)) * [front, 1, 1]
    for seed in range(8):
        data = fm.simulate(square(6), truth, snr_db=15, seed=seed, **KINDS[kind])
        found = fm.locate(data, mismeasured(square(6), 0.02, seed, (front, 0, 0)), distance=(1, 8))
        assert found.directions[0] == pytest.approx(truth[0] / 2, abs=0.03)
        assert "ambiguous" in found.doubts


@unheeded
@pytest.mark.parametrize("kind", KINDS)
def test_the_region_settles_the_side_before_the_front_does(kind):
    truth = places((160, 0, 2))
    for seed in range(4):
        data = fm.simulate(square(6), truth, snr_db=15, seed=seed, **KINDS[kind])
        array = mismeasured(square(6), 0.02, seed, (1, 0, 0))
        found = fm.locate(data, array, distance=(1, 8), azimuth=(1.2, 3.1), elevation=(-0.3, 0.3))
        assert found.directions[0] == pytest.approx(truth[0] / 2, abs=0.03)


@unheeded
@pytest.mark.parametrize(("facing", "azimuth"), [(None, 25), ((-1, 0, 0), 155)])
def test_a_saved_array_keeps_its_front(facing, azimuth, tmp_path):
    line, truth = fm.PlanarArray(16, 1, wavelength=0.3), places((azimuth, 0, 4))
    for seed in range(6):
        data = fm.simulate(line, truth, snr_db=15, num_snapshots=50, seed=seed)
        given = fm.Recording(data, mismeasured(line, 0.005, seed, facing))
        fm.save(tmp_path / f"{seed}.npz", given)
        before, after = (
            fm.locate(each.data, each.array, distance=(2, 10), elevation=(0, 0))
            for each in (given, fm.load(tmp_path / f"{seed}.npz"))
        )
        assert after.azimuth == pytest.approx(before.azimuth)
        assert "ambiguous" in after.doubts


@pytest.mark.parametrize("kind", KINDS)
def test_a_true_depth_shows_a_source_behind(kind):
    truth = places((150, 15, 2))
    for seed in range(8):
        array = mismeasured(square(6), 0.02, seed, (1, 0, 0))
        data = fm.simulate(array, truth, snr_db=15, seed=seed, **KINDS[kind])
        assert misses(fm.locate(data, array, distance=(1, 8)), truth) < 0.03


@unheeded
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [0.005, 0.03])
def test_a_surveys_errors_turn_no_source_about_a_line(kind, size):
    line, truth = fm.PlanarArray(16, 1, wavelength=0.3), places((25, 0, 4))
    for seed in range(8):
        data = fm.simulate(line, truth, snr_db=15, seed=seed, **KINDS[kind])
        found = fm.locate(data, mismeasured(line, size, seed), distance=(2, 10), elevation=(0, 0))
        assert misses(found, truth) < 0.03


@unheeded
def test_a_channel_response_on_a_surveyed_line():
    truth, band = places((25, 0, 4), (-30, -40, 9)), 1e9 + 5e6 * np.arange(-8, 8)
    for seed in range(8):
        array = surveyed(seed, 0.002)
        settings = {"powers": [1, 0.3], "snr_db": 10, "frequencies": band, "clock": "unknown"}
        response = fm.simulate(array, array.center + truth, seed=seed, **settings)
        found = fm.locate(response, array, distance=(2, 10), **LEVEL)
        assert found.echo_of.tolist() == [-1, 0]
        assert misses(found, truth[:1]) < 0.03
        # The echo may come from anywhere, so the cut says nothing of its elevation.
        assert found.std[1, 1] > 0.3


@unheeded
def test_two_surveyed_lines_keep_to_the_cut_of_their_box():
    for seed in range(8):
        other = surveyed(seed, 0.002, (0, 1, 1), (1, 0, 0)).positions + np.array([2, -4, 0])
        arrays = surveyed(seed, 0.002), fm.Array(other, wavelength=0.3)
        user = np.array([[4, 1, 0]])
        heard = [fm.Recording(recorded(seed, each, user - each.center), each) for each in arrays]
        found = fm.locate_jointly(heard, box=((1, 7), (-3, 5), (0, 0)))
        assert np.linalg.norm(found.positions - user, axis=1) < 0.1


@unheeded
@pytest.mark.parametrize("height", [(0, 0), (-1, 1)], ids=["cut", "band"])
def test_a_surveys_errors_lose_no_source_of_two_lines_and_hide_no_error(height):
    lines = [fm.PlanarArray(12, 1, wavelength=0.3, center=(0, y, 0)) for y in (-2, 2)]
    user = np.array([4, 1, 0.6 * height[1]])
    for seed in range(8):
        heard = [
            fm.Recording(
                fm.simulate(line, user, snr_db=35, num_snapshots=50, seed=seed),
                mismeasured(line, 0.01, seed + 100 * at),
            )
            for at, line in enumerate(lines)
        ]
        found = fm.locate_jointly(heard, box=((1, 7), (-3, 5), height), num_sources=1)
        # Parallel lines cannot see a turn about their common axis.
        assert ("ambiguous" in found.doubts) == (height[1] > 0)
        assert abs(found.positions[0, 1] - user[1]) < 4 * np.sqrt(found.covariance[0, 1, 1]) + 0.01


@unheeded
@pytest.mark.parametrize(
    "region",
    [
        {"box": ((2, 10), (-4, 4), (-3, 3))},
        {"distance": (2, 10), "azimuth": (-0.8, 0.8), "elevation": (-0.6, 0.6)},
        {"distance": (2, 10), "elevation": (-0.45, 0.45)},
    ],
    ids=["box", "cone", "band"],
)
def test_a_narrow_strip_sees_both_angles_in_a_region_ahead_of_it(region):
    strip = fm.PlanarArray(4, 2, spacing=(0.15, 0.015), wavelength=0.3)
    for seed, angles in enumerate(np.random.default_rng(0).uniform(-25, 25, (20, 2))):
        data = fm.simulate(strip, places((*angles, 5)), snr_db=50, num_snapshots=100, seed=seed)
        found = fm.locate(data, strip, num_sources=1, **region)
        assert np.degrees([*found.azimuth, *found.elevation]) == pytest.approx(angles, abs=1)


@unheeded
def test_a_short_line_keeps_a_source_of_unseen_distance_on_the_cut_of_a_box():
    line = fm.PlanarArray(8, 1, spacing=0.03, wavelength=0.3)
    for seed in range(200):
        data = fm.simulate(line, places((-14, 0, 5)), snr_db=35, num_snapshots=1, seed=seed)
        found = fm.locate(data, line, num_sources=1, box=((2, 10), (-5, 5), (0, 0)))
        assert np.degrees(found.elevation) == pytest.approx([0], abs=0.1)


def _uneven_line(size):
    """Sixteen elements, off their line by `size` radians rms both ways."""
    line = np.outer(np.arange(16) - 7.5, [0, 0.15, 0])
    errors = np.random.default_rng(3).normal(size=(16, 3)) * [1, 0, 1] * size * 0.3 / (2 * np.pi)
    return fm.Array(line, wavelength=0.3), fm.Array(line + errors, wavelength=0.3)


def _in_band(actual, given, elevation, snr_db, is_response):
    """The errors of both angles, in degrees and in their own standard errors."""
    band = {"frequencies": np.linspace(0.95e9, 1e9, 100), "clock": "unknown"}
    kind = band if is_response else {"num_snapshots": 100}
    truth = given.center + places((40, elevation, 5))
    data = fm.simulate(actual, truth, snr_db=snr_db, seed=0, **kind)
    region = {"distance": (3, 9), "azimuth": (-1.3, 1.3), "elevation": np.radians([-15, 15])}
    found = fm.locate(data, given, num_sources=1, **region)
    errors = np.abs([found.azimuth[0] - np.radians(40), found.elevation[0] - np.radians(elevation)])
    return np.degrees(errors), errors / found.std[0, :2]


both_kinds = pytest.mark.parametrize("is_response", [False, True])


@both_kinds
@pytest.mark.parametrize(("size", "snr_db"), [(0.05, 26), (0.4, 8)])
def test_a_real_unevenness_shows_the_elevation_within_a_band(size, snr_db, is_response):
    array = _uneven_line(size)[1]
    degrees, sigmas = _in_band(array, array, 12, snr_db, is_response)
    assert degrees[1] < 3 and sigmas.max() < 4


@unheeded
@both_kinds
@pytest.mark.parametrize("size", [0.02, 0.2])
@pytest.mark.parametrize("snr_db", [10, 40])
def test_a_surveys_errors_leave_error_bars_as_wide_as_the_band(size, snr_db, is_response):
    degrees, sigmas = _in_band(*_uneven_line(size), 12, snr_db, is_response)
    assert degrees[1] <= 27.001 and sigmas.max() < 3


@pytest.mark.parametrize("axes", [(1, 0, 0), (1, 1, 0), (1, 1, 1)], ids=str)
def test_with_no_limits_a_surveyed_line_answers_in_front_as_a_true_one_does(axes):
    line = fm.PlanarArray(12, 1, wavelength=0.3)
    for seed in range(8):
        data = fm.simulate(line, places((25, 0, 4)), snr_db=30, num_snapshots=100, seed=seed)
        with doubting("unresolved"):
            found = fm.locate(data, surveyed(seed, 0.01, axes), distance=(2, 10), num_sources=1)
        assert misses(found, places((25, 0, 4))) < 0.03


@pytest.mark.parametrize(
    "array",
    [
        fm.PlanarArray(16, 2, wavelength=0.3, spacing=(0.15, 0.015)),
        fm.Array(
            fm.PlanarArray(16, 2, wavelength=0.3, spacing=(0.15, 0.06)).positions, wavelength=0.3
        ),
    ],
    ids=["by design", "too wide for an error"],
)
def test_a_strip_keeps_its_error_bars_for_a_source_level_with_it(array):
    degrees, sigmas = _in_band(array, array, 0, 30, False)
    assert (degrees / sigmas).max() < 0.5 and sigmas.max() < 4
