"""What the programs of these tests ask of the library."""

import os
import traceback
import warnings

import numba
import numpy as np
from threadpoolctl import threadpool_info

import fastmusic as fm

ARRAY = fm.PlanarArray(15, 15, wavelength=0.3)
TRUTH = np.array([[4.0, 1, 2], [5, -2, 0]])


def snapshots(seed=0):
    return fm.simulate(ARRAY, TRUTH, snr_db=20, num_snapshots=60, seed=seed)


def grid(points):
    angles = np.linspace(-1, 1.1, points)
    return fm.SphericalGrid(angles, angles, np.linspace(2, 10, points))


def spectrum(points=32):
    """Large enough to run on Numba's pool where it may."""
    return fm.spectrum_3d(snapshots(), ARRAY, grid(points), num_sources=2, method="direct")


def locator():
    return fm.Locator(ARRAY, distance=(2, 10), num_sources=2)


def job(_=None):
    found = locator()(snapshots()).positions
    assert np.abs(found[found[:, 0].argsort()] - TRUTH).max() < 0.05
    return np.concatenate([1 / spectrum().ravel(), found.ravel()])


def every_search():
    """On other arrays, links and grids than those of `fastmusic compile`, small and large."""
    scene = fm.paper_scene(2)
    trial = scene.draw(5, seed=1)
    box = fm.CartesianGrid(*(np.linspace(low, low + 5, 70) for low in (2, -2.5, -2)))
    ring = fm.Array(np.random.default_rng(0).uniform(-1, 1, (40, 3)), wavelength=0.3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.DoubtWarning)
        job()
        locator().batch([snapshots(seed).astype(np.complex64) for seed in range(150)])
        fm.locate(trial.snapshots, scene.array, distance=scene.distance, link=trial.link)
        data = fm.simulate(ring, TRUTH, snr_db=0, num_snapshots=30, seed=0)
        fm.locate(fm.Covariance(data @ data.conj().T), ring, distance=(2, np.inf), num_sources=2)
        fm.music_3d(data, ring, box, model="free_space")
        for points in 10, 150:
            for search in fm.music_3d, fm.music_decoupled, fm.spectrum_3d, fm.paper.music_decoupled:
                search(snapshots(), ARRAY, grid(points), num_sources=2)
        fm.paper.music_3d(snapshots(), ARRAY, grid(50), num_sources=2)
        fm.spectrum_2d(snapshots(), ARRAY, *[np.linspace(-1, 1, 400)] * 2)
        fm.spectrum_1d(snapshots(), ARRAY, 0.1, 0.2, np.linspace(2, 10, 50))
        fm.sweep(fm.paper_scene(3), "snr_db", [-20, 10], trials=2)


def job_on_two_threads():
    with fm.num_threads(2):
        return job(), pool_is_started()


def assert_same(results, expected):
    assert len(results) > 0
    for result in results:
        np.testing.assert_allclose(result, expected, rtol=0, atol=1e-6)


def pool_is_started():
    try:
        return numba.threading_layer() == os.environ["NUMBA_THREADING_LAYER"]
    except ValueError:
        return False


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def in_forked_child(function):
    if (child := os.fork()) == 0:
        try:
            function()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
