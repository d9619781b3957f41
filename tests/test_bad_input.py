import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import gaussian, paper_grid, places, square

ARRAY, GRID = square(5), paper_grid(8)
DATA = fm.simulate(ARRAY, places((10, 10, 5)), snr_db=10, num_snapshots=40, seed=0)
LINK = fm.RisLink(gaussian(0, 10, 25))
CALLS = {
    "locate": lambda data, **k: fm.locate(data, ARRAY, distance=(4, 20), **k),
    "music_3d": lambda data, **k: fm.music_3d(data, ARRAY, GRID, **k),
    "music_decoupled": lambda data, **k: fm.music_decoupled(data, ARRAY, GRID, **k),
    "spectrum_3d": lambda data, **k: fm.spectrum_3d(data, ARRAY, GRID, **k),
    "spectrum_2d": lambda data, **k: fm.spectrum_2d(data, ARRAY, [0, 1], 0, **k),
    "spectrum_1d": lambda data, **k: fm.spectrum_1d(data, ARRAY, 0, 0, [1, 2], **k),
    "paper 3d": lambda data, **k: fm.paper.music_3d(data, ARRAY, GRID, **k),
    "paper decoupled": lambda data, **k: fm.paper.music_decoupled(data, ARRAY, GRID, **k),
}


def spoiled(value):
    data = DATA.copy()
    data[3, 7] = value
    return data


@pytest.fixture(autouse=True)
def no_kernel_runs(monkeypatch):
    """Every way from data to a kernel starts with one of these."""

    def refuse(*_):
        pytest.fail("a kernel ran on bad input")

    monkeypatch.setattr("fastmusic.subspace.signal.leading", refuse)
    monkeypatch.setattr("fastmusic.estimation.estimator.analysed", refuse)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (DATA.T, {}, "40 rows; expected 25.*transpose"),
        (DATA[None], {}, r"shape \(1, 25, 40\)"),
        (DATA[:, :0], {}, r"shape \(25, 0\)"),
        (spoiled(np.nan), {}, r"NaN at index \(3, 7\)"),
        (spoiled(np.inf), {}, "infinity"),
        (DATA.real, {}, "complex baseband samples or one STFT bin"),
        (DATA.real + 0j, {}, "complex baseband"),
        (0 * DATA, {}, "all zeros"),
        (1e200 * DATA, {}, "expected values between"),
        ("data.npz", {}, "expected numbers"),
        (None, {}, "expected numbers"),
        ([[1j, 2j], [1j]], {}, "unequal length"),
        (np.ma.masked_greater(DATA, 1), {}, "masked"),
        (DATA, {"num_sources": 25}, "num_sources is 25, too large"),
        (DATA, {"num_sources": -1}, "num_sources is -1"),
        (DATA, {"num_sources": 1.5}, "whole number"),
        (DATA, {"model": "plane"}, "model is 'plane'.*'exact'"),
        (DATA, {"link": LINK}, "25 rows; expected 30"),
        (DATA, {"link": LINK.channel}, "expected RisLink"),
        (DATA, {"link": fm.RisLink(np.ones((25, 24)))}, "link is for 24 elements"),
        (DATA, {"noise": np.ones(24)}, r"noise has shape \(24,\)"),
        (DATA, {"noise": -np.ones(25)}, "negative"),
        (DATA, {"noise": np.arange(25)}, "zero on a live row"),
        (DATA, {"noise": np.ones((25, 25))}, "positive definite"),
        (fm.Subspace(gaussian(0, 24, 2)), {}, "subspace of 24 elements"),
    ],
)
def test_every_search_names_the_cause(data, options, cause, call):
    with pytest.raises((ValueError, TypeError), match=cause):
        CALLS[call](data, **options)


HUGE = np.linspace(1, 2, 100_000)
SETTINGS = {"snr_db": 0, "num_snapshots": 5}
BOUND = {"powers": [1], "noise_power": 1, "num_snapshots": 5}


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fm.PlanarArray(5, 5, wavelength=0), "wavelength is 0"),
        (lambda: fm.PlanarArray(5, 5, wavelength=np.nan), "wavelength holds NaN"),
        (lambda: fm.PlanarArray(0, 5, wavelength=1), "columns is 0"),
        (lambda: fm.PlanarArray(1, 1, wavelength=1), "two or more"),
        (lambda: fm.PlanarArray(10**6, 10**6, wavelength=1), "GB"),
        (lambda: square(5, spacing=(1, -1)), "spacing"),
        (lambda: square(5, gains=np.ones(24)), r"gains has shape \(24,\)"),
        (lambda: square(5, gains=np.zeros(25)), "0 live element"),
        (lambda: fm.Array(np.ones((5, 2)), wavelength=1), r"positions has shape \(5, 2\)"),
        (lambda: fm.Array(ARRAY.positions, wavelength=1, facing=(0, 1, 0)), "lies along the array"),
        (lambda: fm.Array(ARRAY.positions, wavelength=1, facing=(0, 0, 0)), "facing"),
        (lambda: fm.RisLink(np.ones(5)), r"channel has shape \(5,\)"),
        (lambda: fm.RisLink(np.ones((2, 5)), np.ones((2, 4))), "configurations has shape"),
        (lambda: fm.RisLink(np.zeros((2, 5))), "pass nothing"),
        (lambda: fm.SphericalGrid([], 0, 1), "azimuth is empty"),
        (lambda: fm.SphericalGrid(0, 0, [0, 1]), "distance holds 0"),
        (lambda: fm.SphericalGrid([-60, 60], 0, 1), "degrees"),
        (lambda: fm.SphericalGrid(0, [0, 1, 0.5], 1), "elevation is not monotonic"),
        (lambda: fm.CartesianGrid(0, [[1, 2]], 1), "y has shape"),
        (lambda: fm.CartesianGrid(0, 0, [1, np.inf]), "z holds infinity"),
        (lambda: fm.Covariance(DATA), "square"),
        (lambda: fm.Covariance(DATA @ DATA.T), "not Hermitian"),
        (lambda: fm.Covariance(DATA @ DATA.conj().T - 40 * np.eye(25)), "not positive semi"),
        (lambda: fm.Covariance(np.ones((4, 4))), "complex baseband"),
        (lambda: fm.Covariance(np.eye(4), 0), "num_snapshots is 0"),
        (lambda: fm.Covariance(np.broadcast_to(1j, (10**6, 10**6))), "GB.*pass the snapshots"),
        (lambda: fm.locate(np.broadcast_to(1j, (25, 10**11)), ARRAY, distance=(1, 2)), "GB"),
        (lambda: fm.Subspace(np.ones((5, 2))), "dependent"),
        (lambda: fm.locate(DATA, ARRAY), "distance is missing"),
        (lambda: fm.locate(DATA, ARRAY, distance=(0, 5)), "positive metres"),
        (lambda: fm.locate(DATA, ARRAY, distance=(5, 1)), "lowest, highest"),
        (lambda: fm.locate(DATA, ARRAY, distance=5), "lowest, highest"),
        (lambda: fm.locate(DATA, ARRAY, distance=(1, 5), azimuth=(-60, 60)), "degrees"),
        (lambda: fm.locate(DATA, ARRAY, distance=(1, 5), box=[(0, 1)] * 3), "one or the other"),
        (lambda: fm.locate(DATA, ARRAY, box=[(1, 0)] * 3), "box is"),
        (lambda: fm.locate(DATA, ARRAY.positions, distance=(1, 5)), "expected Array"),
        (lambda: fm.music_3d(DATA, ARRAY, GRID, method="fast"), "method is 'fast'"),
        (lambda: fm.music_3d(DATA, ARRAY, (0, 0, 1)), "expected SphericalGrid or CartesianGrid"),
        (lambda: fm.spectrum_3d(DATA, ARRAY, GRID, dtype=int), "dtype"),
        (lambda: fm.spectrum_3d(DATA, ARRAY, fm.CartesianGrid(*[HUGE[::10]] * 3)), "GB.*music_3d"),
        (lambda: fm.spectrum_1d(DATA, ARRAY, [0, 1], 0, 1), "one direction"),
        (lambda: fm.music_decoupled(DATA, fm.Array(ARRAY.positions, wavelength=1), GRID), "Planar"),
        (lambda: fm.music_decoupled(DATA, ARRAY, fm.CartesianGrid(1, 1, 1)), "SphericalGrid"),
        (lambda: fm.simulate(ARRAY, [1, 0], **SETTINGS), "positions has shape"),
        (lambda: fm.simulate(ARRAY, [1, 0, 0], powers=[1, 2], **SETTINGS), "powers has shape"),
        (lambda: fm.simulate(ARRAY, [1, 0, 0], powers=[-1], **SETTINGS), "powers holds -1"),
        (lambda: fm.crb(ARRAY, [1, 0, 0], **BOUND | {"noise_power": 0}), "noise_power is 0"),
        (lambda: fm.crb(ARRAY, [np.inf, 0, 0], **BOUND), "positions holds infinity"),
    ],
)
def test_values_name_the_cause(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


@pytest.mark.parametrize("call", ["music_decoupled", "spectrum_2d", "paper decoupled"])
@pytest.mark.parametrize(
    ("subarray", "count", "cause"),
    [
        ((5, 5), 2, "too large for a subarray"),
        ((2, 2), 4, "too large"),
        ((6, 3), 1, "fit in"),
        (3, 1, "columns, rows"),
        (None, 12, "too large"),
    ],
)
def test_subarrays(subarray, count, cause, call):
    with pytest.raises(ValueError, match=cause):
        CALLS[call](DATA, subarray=subarray, num_sources=count)


def test_millimetres_warn():
    with pytest.warns(fm.UnitsWarning, match="millimetres"):
        fm.Array(1000 * ARRAY.positions, wavelength=0.3)


def test_values_cannot_be_changed():
    with pytest.raises(AttributeError):
        ARRAY.wavelength = 1
    for held in ARRAY.positions, ARRAY.gains, LINK.matrix, GRID.distance:
        with pytest.raises(ValueError, match="read-only"):
            held[0] = 0
