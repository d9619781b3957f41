"""Arrays with a few elements far from the rest, or with angle and distance tied together."""

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import doubting, places, unheeded

FLAT = {"elevation": (0, 0)}


def array_at(across, up=0):
    """From places in half wavelengths."""
    positions = 0.15 * np.column_stack(np.broadcast_arrays(0, across, up))
    return fm.Array(positions, wavelength=0.3, facing=(1, 0, 0))


ROWS, COLUMNS = np.indices((4, 4)).reshape(2, -1)
OUTRIGGED = {
    "line": (array_at([*range(8), 15, 33]), FLAT),
    "lone outrigger": (array_at([*range(12), 45]), FLAT),
    "square": (array_at([*COLUMNS, 17, -3], [*ROWS, 4, 15]), {}),
}
CORNER = array_at([*range(8), *[0] * 7], [*[0] * 8, *range(1, 8)])


def log_likelihood(array, position, data, noise):
    return (np.abs(fm.steering(array, position).conj().T @ data) ** 2).sum() / len(array) / noise


@unheeded
@pytest.mark.parametrize("snr_db", [0, 20])
@pytest.mark.parametrize("name", OUTRIGGED)
def test_no_fringe_of_an_outrigger_is_taken_for_a_likelier_source(name, snr_db):
    array, cut = OUTRIGGED[name]
    locator = fm.Locator(array, distance=(12, 1e4), num_sources=1, **cut)
    for seed in range(60):
        generator = np.random.default_rng(seed)
        azimuth, elevation = generator.uniform(-40, 40, 2) * [1, not cut]
        truth = array.center + places((azimuth, elevation, 12 / generator.uniform(0.01, 1)))
        data = fm.simulate(array, truth, snr_db=snr_db, num_snapshots=100, seed=seed)
        noise, found = fm.noise_power_for(array, truth, snr_db=snr_db), locator(data)
        assert len(found) == 1
        ours, true = (log_likelihood(array, each, data, noise) for each in (found.positions, truth))
        assert ours > true - 8


@unheeded
def test_a_side_lobe_in_distance_is_never_taken_in_silence():
    array = array_at([0, 1, 2, 3, 4, 5, 7, 14, 30])
    truth = array.center + places((17, 0, 1e5))
    locator = fm.Locator(array, distance=(20, np.inf), num_sources=1, **FLAT)
    data = (fm.simulate(array, truth, snr_db=-3, num_snapshots=30, seed=k) for k in range(100))
    misled = [found for found in map(locator, data) if (found.distance < 30).any()]
    assert 0 < len(misled) < 15
    assert all("ambiguous" in found.doubts for found in misled)


@unheeded
@pytest.mark.parametrize(("distance", "limits"), [(30, (20, 40)), (1e5, (20, np.inf))])
def test_the_limits_of_distance_sharpen_the_angle_that_is_tied_to_it(distance, limits):
    truth = CORNER.center + places((17, 0, distance))
    locator = fm.Locator(CORNER, distance=limits, num_sources=1)
    found = [
        locator(fm.simulate(CORNER, truth, snr_db=0, num_snapshots=30, seed=k)) for k in range(300)
    ]
    errors = [(each.azimuth[0] - np.radians(17)) / each.std[0, 0] for each in found]
    assert np.sqrt(np.mean(np.square(errors))) < 0.8


@unheeded
def test_a_source_at_the_rim_stays_in_front_when_its_distance_is_drawn_in():
    truth = CORNER.center + places((86, 0, 30))
    locator = fm.Locator(CORNER, distance=(20, 40), num_sources=1)
    for seed in range(60):
        found = locator(fm.simulate(CORNER, truth, snr_db=10, num_snapshots=30, seed=seed))
        assert found.directions[0, 0] >= 0
        # At half a wavelength, the opposite rim is its twin.
        assert abs(found.directions[0, 1]) == pytest.approx(np.sin(np.radians(86)), abs=0.02)


def test_fringes_too_many_to_scan_do_not_refuse_the_array():
    with pytest.warns(UserWarning, match="far apart"):
        array = array_at([*COLUMNS, 900], [*ROWS, 900])
    truth = array.center + places((20, 10, 3e4))
    data = fm.simulate(array, truth, snr_db=20, num_snapshots=100, seed=0)
    with doubting("ambiguous"):
        found = fm.locate(data, array, distance=(400, np.inf), num_sources=1)
    assert found.azimuth == pytest.approx([np.radians(20)], abs=0.02)
