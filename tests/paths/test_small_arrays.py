"""On a few elements, further paths could imitate the errors of a strong one."""

import numpy as np
import pytest

import fastmusic as fm
from fastmusic.paths.direct import Arrivals, with_unknown_clock
from fastmusic.subspace.delays import DelayAxis
from tests.paths.channels import (
    DIRECT,
    FREQUENCIES,
    LENGTHS,
    PLACES,
    C,
    channel,
    find,
    line_of_sight,
    noisy,
)
from tests.scenery import gaussian, unheeded


@unheeded
@pytest.mark.parametrize("side", [3, 4])
def test_gain_errors_add_no_echo(side):
    array = fm.PlanarArray(side, side, spacing=0.042)
    for seed in range(12):
        values = line_of_sight(DIRECT, array) * np.exp(0.2 * gaussian(seed, 1, side**2))
        assert len(find(noisy(values, 0.03, seed), array)) == 1


@unheeded
@pytest.mark.parametrize(("side", "later"), [(2, 3.0), (4, 0.0)])
def test_a_faint_echo_is_kept_if_its_delay_or_enough_elements_show_it(side, later):
    array = fm.PlanarArray(side, side, spacing=0.042)
    values = channel(PLACES[:2], LENGTHS[0] + np.array([0, later]), [1, 0.2], array)
    for seed in range(4):
        assert len(find(noisy(values, 0.001, seed), array)) == 2


def test_an_echo_whose_wave_converges_keeps_its_delay():
    axis = DelayAxis.of(np.linspace(-0.01, 0.01, 8))
    delays, errors = np.array([5.0, 60.0]), np.full(2, 1e-3)
    arrivals = Arrivals(delays, errors, np.array([0.2, -0.1]), errors, np.array([1, 0.1]))
    assert with_unknown_clock(arrivals, axis).delays == pytest.approx(delays)


@unheeded
@pytest.mark.parametrize("wavelength", [None, 0.085])
def test_paths_may_outnumber_the_elements(wavelength):
    array = fm.PlanarArray(2, 2, spacing=0.042, wavelength=wavelength)
    places = np.vstack([PLACES, [[2.0, -0.3, -1.5], [1.0, 0.1, 0.9]]])
    later = np.array([0, 7, 15, 24, 33])
    values = channel(places, LENGTHS[0] + later, [1, 0.7j, -0.6, 0.5, -0.4j], array)
    data = fm.ChannelResponse(noisy(values, 1e-4), FREQUENCIES)
    grid = fm.SphericalGrid(
        azimuth=np.linspace(-1, 1, 41), elevation=np.linspace(-1, 1, 41), distance=[1, 3]
    )
    results = [
        fm.locate(data, array, distance=(0.5, 6), num_sources=5),
        fm.music_3d(data, array, grid, num_sources=5),
        fm.baselines.omp(data, array, grid, num_sources=5),
    ]
    for found in results:
        assert (found.delay - found.delay[0]) * C == pytest.approx(later, abs=0.3)
    with pytest.raises(ValueError, match="too large for a response of 128 values"):
        fm.baselines.omp(data, array, grid, num_sources=128)
