"""On a few elements, further paths could imitate the errors of a strong one."""

import numpy as np
import pytest

import fastmusic as fm
from fastmusic.paths.direct import Arrivals, with_unknown_clock
from fastmusic.subspace.delays import DelayAxis
from tests.paths.channels import DIRECT, LENGTHS, PLACES, channel, find, line_of_sight, noisy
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
