"""`simulate`, `crb` and `sweep` over a band."""

import numpy as np
import pytest

import fastmusic as fm
from tests.wideband.scenes import FREQUENCIES, MICROPHONES, PLACES, REACH, SOUND, normal, responses

BAND = {"frequencies": FREQUENCIES, "wave_speed": SOUND}
SPECTRA = np.column_stack([np.linspace(0, 2, 12), np.arange(12) < 6])
MATRICES = normal(np.random.default_rng(0), 12, 10, 16)


@pytest.mark.parametrize("matrix", [None, MATRICES])
def test_each_bin_has_its_own_covariance(matrix):
    settings = {"powers": SPECTRA, "link": None if matrix is None else fm.Link(matrix), **BAND}
    data = fm.simulate(MICROPHONES, PLACES, snr_db=3, num_snapshots=4000, seed=0, **settings)
    columns = responses(MICROPHONES, PLACES, FREQUENCIES)
    columns = columns if matrix is None else matrix @ columns
    noise = (np.mean(np.abs(columns) ** 2, axis=1) * SPECTRA).mean(axis=0).max() / 10**0.3
    assert fm.noise_power_for(MICROPHONES, PLACES, snr_db=3, **settings) == pytest.approx(noise)
    expected = columns * SPECTRA[:, None] @ columns.conj().mT + noise * np.eye(columns.shape[1])
    measured = data.snapshots @ data.snapshots.conj().mT / 4000
    assert np.abs(measured - expected).max() < 0.07 * np.abs(expected).max()


def test_the_bound_is_that_of_slepian_and_bangs():
    def covariances(x):
        column = responses(MICROPHONES, x[:3], FREQUENCIES)
        return x[3:15, None, None] * column @ column.conj().mT + x[15:, None, None] * np.eye(16)

    point = np.r_[PLACES[0], SPECTRA[:, 0] + 0.1, np.full(12, 0.5)]
    slopes = [covariances(point + h) - covariances(point - h) for h in 1e-6 * np.eye(len(point))]
    terms = np.linalg.inv(covariances(point)) @ slopes / 2e-6
    expected = np.linalg.inv(30 * np.einsum("ifab,jfba->ij", terms, terms).real)[:3, :3]
    settings = {"powers": point[3:15, None], "noise_power": 0.5, "num_snapshots": 30, **BAND}
    assert fm.crb(MICROPHONES, PLACES[0], **settings)[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "axis",
    [
        {"over": "snr_db", "values": [5]},
        {"over": "num_sources", "values": [1], "noise_power": 0.3},
    ],
)
def test_a_sweep_comes_near_the_bound(axis):
    scene = fm.Scene(MICROPHONES, PLACES, REACH, SPECTRA, 40, **BAND)
    (row,) = fm.sweep(scene, progress=False, trials=20, seed=0, **axis).rows
    assert 0.7 < row.rmse / row.bound < 1.3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pilots": np.ones((2, 5))}, "ChannelResponse"),
        ({"frequencies": [0, 100]}, "positive hertz"),
        ({"frequencies": []}, "one or more"),
        ({"powers": SPECTRA * [1, 0]}, "silent source"),
        ({"link": fm.Link(MATRICES[:3])}, "3 frequencies; expected 12"),
    ],
)
def test_bad_scenes(changes, message):
    with pytest.raises(ValueError, match=message):
        fm.simulate(MICROPHONES, PLACES, snr_db=0, num_snapshots=5, **BAND | changes)
