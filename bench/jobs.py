"""The standard job, and how peers are timed beside it."""

import time

import numpy as np

import fastmusic as fm
from bench import peers

SCENE = fm.paper_scene(2)
ARRAY = SCENE.array
SNAPSHOTS = fm.simulate(ARRAY, SCENE.positions, snr_db=10, num_snapshots=300, seed=0)


def standard_grid(points, offset=0.0):
    """±80° and 4 to 20 m. An offset, in degrees, spoils the mirror symmetry."""
    angles = np.radians(np.linspace(-80 + offset, 80, points))
    return fm.SphericalGrid(angles, angles, np.linspace(4, 20, points))


def standard_subspace():
    return fm.signal_subspace(SNAPSHOTS, num_sources=4)


def random_subspace(array, rank):
    generator = np.random.default_rng(0)
    angles, distances = generator.uniform(-1, 1, (2, rank)), generator.uniform(4, 9, rank)
    return fm.Subspace(fm.steering(array, fm.spherical_to_cartesian(*angles, distances)))


def best_of(call, rounds=5):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def assert_same_peaks(theirs, grid, array, subspace):
    """A peer is timed only if its highest points are ours."""
    ours = fm.spectrum_3d(subspace, array, grid).ravel()
    assert set(np.argsort(theirs)[-4:]) == set(np.argsort(ours)[-4:])


def best_numpy_rate(threads, array=ARRAY, subspace=None, points=40):
    """Seconds a point, at its best block size, on a smaller grid: its rate is the same on any."""
    subspace, grid = subspace or standard_subspace(), standard_grid(points, 1)
    places, basis = peers.places_of(grid), subspace.basis
    assert_same_peaks(peers.best_spectrum(array, basis, places), grid, array, subspace)
    blocks = [max(8, entries // len(array)) for entries in (20_000, 80_000, 320_000)]
    times = [
        best_of(lambda b=block: peers.best_spectrum(array, basis, places, threads, b), 4)
        for block in blocks
    ]
    return min(times) / len(places)


def peak_megabytes(reset=False):
    """The most memory that this process has held; `reset` starts again from the present."""
    if reset:
        with open("/proc/self/clear_refs", "w") as file:
            file.write("5")
    with open("/proc/self/status") as file:
        return next(int(line.split()[1]) for line in file if line.startswith("VmHWM")) / 1024
