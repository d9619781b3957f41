"""Over a band: a spectrum beside pyroomacoustics, `locate` beside its bins, and a recording."""

import time
import tracemalloc

import numpy as np
import pytest
from scipy import signal

import fastmusic as fm
from bench.jobs import best_of
from bench.wideband import ARRAY, PLACES, RATE, REACH, SOUND, recording


def _norm_music(grid, frames, indices):
    doa = pytest.importorskip("pyroomacoustics").doa
    angles = {"azimuth": grid.azimuth, "colatitude": np.pi / 2 - grid.elevation}
    peer = doa.NormMUSIC(ARRAY.positions.T, RATE, 512, SOUND, 2, dim=3, **angles)
    start = time.perf_counter()
    peer.locate_sources(frames, freq_bins=indices)
    return peer, time.perf_counter() - start


@pytest.mark.parametrize("shape", [(121, 71), (361, 181)], ids=["coarse", "fine"])
def test_spectrum(shape, threads, timed, show):
    # NormMUSIC scans directions only, so the sources are far away, and lie between grid points.
    truth, indices = np.array([[0.31, 0.205], [-0.52, -0.11]]), np.arange(32, 160)
    places = fm.spherical_to_cartesian(*truth.T, 1e4)
    band = {"frequencies": indices * RATE / 512, "wave_speed": SOUND}
    data = fm.simulate(ARRAY, places, snr_db=0, num_snapshots=64, seed=0, **band)
    frames = np.zeros((len(ARRAY), 257, 64), complex)
    frames[:, indices] = data.snapshots.transpose(1, 0, 2)
    coarse, grid = (
        fm.SphericalGrid(np.linspace(-1.2, 1.2, across), np.linspace(-0.7, 0.7, up), np.inf)
        for across, up in ((121, 71), shape)
    )
    # Its steering vectors would take 4 GB on the fine grid, so its time is scaled from the coarse.
    peer, theirs = _norm_music(coarse, frames, indices)
    theirs *= np.prod(grid.shape) / np.prod(coarse.shape)
    ours = timed(lambda: fm.spectrum_3d(data, ARRAY, grid, num_sources=2))
    each = 1e9 / (np.prod(grid.shape) * len(indices))
    label = (
        f"NormMUSIC ({theirs * each:.0f} ns a point and bin) over spectrum_3d ({ours * each:.0f})"
    )
    show(f"{label}, {shape[0]}×{shape[1]}, {threads} thread(s)", theirs / ours, "×", least=100)
    if shape != (121, 71):
        return
    peaks = fm.music_3d(data, ARRAY, grid, num_sources=2, refine=False)
    refined = fm.music_3d(data, ARRAY, grid, num_sources=2)
    for name, angles in {
        "NormMUSIC": (peer.azimuth_recon, np.pi / 2 - peer.colatitude_recon),
        "music_3d on the grid": (peaks.azimuth, peaks.elevation),
        "music_3d refined": (refined.azimuth, refined.elevation),
    }.items():
        gaps = np.linalg.norm(np.transpose(angles)[:, None] - truth, axis=2)
        show(f"  worst error of {name}", np.degrees(gaps.min(axis=0).max()), "degrees")


@pytest.mark.parametrize("count", [2, None])
def test_bins_together(count, timed, show):
    band = {"frequencies": np.linspace(1000, 4000, 64), "wave_speed": SOUND}
    data = fm.simulate(ARRAY, PLACES, snr_db=10, num_snapshots=100, seed=0, **band)
    # Each array keeps its plan, so the separate calls pay for no set-up.
    arrays = [fm.Array(ARRAY.positions, wavelength=SOUND / each) for each in data.frequencies]
    settings = {"distance": REACH, "num_sources": count}
    ours = timed(lambda: fm.locate(data, ARRAY, **settings))
    pairs = list(zip(data.snapshots, arrays, strict=True))
    apart = best_of(lambda: [fm.locate(*pair, **settings) for pair in pairs])
    kind = "K given" if count else "K estimated"
    show(
        f"locate on 64 bins, {kind} ({ours * 1e3:.0f} ms) over 64 calls",
        ours / apart,
        "×",
        most=0.5,
    )


def _located(samples, count=None):
    data = fm.Wideband.from_samples(samples, RATE, band=(500, 4000), wave_speed=SOUND)
    return fm.locate(data, ARRAY, distance=REACH, num_sources=count)


@pytest.mark.parametrize("count", [2, None])
def test_ten_seconds(count, timed, show):
    samples = recording(10 * RATE, snr_db=10, seed=0)
    assert fm.simulation.position_errors(_located(samples, count), PLACES).max() < 0.005
    ours = timed(lambda: _located(samples, count), 3)
    theirs = best_of(lambda: signal.stft(samples, RATE, nperseg=512), 3)
    kind = "K given" if count else "K estimated"
    label = f"10 s of 32 channels to sources, {kind} ({ours * 1e3:.0f} ms) over SciPy's STFT"
    show(label, ours / theirs, "×", most=5)


def test_memory(timed, show):
    peaks = []
    for seconds in 4, 32:
        samples = recording(seconds * RATE, snr_db=10, seed=0)
        tracemalloc.start()
        _located(samples, 2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    timed(lambda: _located(samples, 2), 1)
    label = f"peak memory beside the samples, 32 s ({peaks[1] / 1e6:.0f} MB) over 4 s"
    show(label, peaks[1] / peaks[0], "×", most=1.1)
