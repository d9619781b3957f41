"""Sources that share a beam, and one source that looks like several."""

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import doubting, gaussian, places, square

ARRAY, REGION = square(8), {"distance": (1, 8)}


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_third_source_in_a_beam_is_not_dropped_in_silence(seed):
    truth = places((20, 10, 3), (26, 10, 3), (23, 12, 3))
    data = fm.simulate(ARRAY, truth, powers=[1, 1, 0.03], snr_db=10, num_snapshots=200, seed=seed)
    with doubting("uncertain_count"):
        assert len(fm.locate(data, ARRAY, **REGION)) == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_echo_that_no_taper_fits_is_not_dropped_in_silence(seed):
    wave = fm.steering(ARRAY, places((20, 10, 3), (27, 10, 3))) @ [1, 0.12j]
    data = np.outer(wave, gaussian(seed, 200)) + 0.01 * gaussian(seed + 9, 64, 200)
    with doubting("uncertain_count"):
        assert len(fm.locate(data, ARRAY, **REGION)) == 1
