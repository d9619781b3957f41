"""Small calls that between them reach every kernel, through the public functions alone."""

import numpy as np

import fastmusic as fm

from .._types import Complexes

_ARRAY = fm.PlanarArray(12, 12, wavelength=0.3)
_PLACES = np.array([[4.0, 1, 2], [5, -2, 0]])
_DISTANCE = (2, 10)


def _snapshots(snr_db: float = 20) -> Complexes:
    return fm.simulate(_ARRAY, _PLACES, snr_db=snr_db, num_snapshots=60, seed=0)


def _subspace() -> fm.Subspace:
    """NumPy's, so that a job does not compile what the search's job is compiling meanwhile."""
    return fm.Subspace(np.linalg.svd(_snapshots(), full_matrices=False)[0][:, : len(_PLACES)])


def _grid(points: int) -> fm.SphericalGrid:
    angles = np.linspace(-1, 1, points)
    return fm.SphericalGrid(angles, angles, np.linspace(*_DISTANCE, points))


def locate() -> None:
    scene = fm.paper_scene(3)
    for snr_db in 20, -12:
        trial = scene.draw(snr_db, seed=0)
        for count in 2, None:
            locator = fm.Locator(_ARRAY, distance=_DISTANCE, num_sources=count)
            locator(_snapshots(snr_db))
            locator = fm.Locator(scene.array, distance=scene.distance, num_sources=count)
            locator(trial.snapshots, trial.link)
    fm.locate(fm.signal_subspace(_snapshots(), num_sources=2), _ARRAY, distance=_DISTANCE)


def batches() -> None:
    fm.Locator(_ARRAY, distance=_DISTANCE).batch([_snapshots()] * 16)


def spectra() -> None:
    # A coarse grid is summed, and a fine one interpolated.
    for grid in _grid(12), _grid(160):
        for dtype in np.float32, np.float64:
            fm.spectrum_3d(_subspace(), _ARRAY, grid, dtype=dtype)
        fm.music_3d(_subspace(), _ARRAY, grid, refine=False)


def bands() -> None:
    # The larger grid is worth threads.
    frequencies = np.linspace(0.9e9, 1e9, 8)
    data = fm.simulate(
        _ARRAY, _PLACES, snr_db=10, num_snapshots=30, frequencies=frequencies, seed=0
    )
    for grid in _grid(2), _grid(16):
        for dtype in np.float32, np.float64:
            fm.spectrum_3d(data, _ARRAY, grid, num_sources=2, dtype=dtype)
    fm.locate(data, _ARRAY, distance=_DISTANCE)


def decoupled_search() -> None:
    # Many distances are screened in float32, and a few are summed in float64.
    many = _grid(12)
    for grid in many, fm.SphericalGrid(many.azimuth, many.elevation, _DISTANCE):
        fm.paper.music_decoupled(_subspace(), _ARRAY, grid)
        fm.music_decoupled(_subspace(), _ARRAY, grid, refine=False)


def compiled_callers() -> None:
    offsets = _ARRAY.positions - _ARRAY.center
    basis = fm.kernels.signal_basis(_snapshots(), len(_PLACES))
    fm.kernels.steering_vectors(offsets, _ARRAY.wavelength, _PLACES)
    values = fm.kernels.spectrum_at(offsets, _ARRAY.wavelength, basis, _PLACES)
    fm.kernels.highest_peaks(values.reshape(-1, 1, 1), 1)
    fm.kernels.refine_places(offsets, _ARRAY.wavelength, basis, _PLACES)


def refined_grid_searches() -> None:
    for search in fm.music_3d, fm.music_decoupled:
        search(_snapshots(), _ARRAY, _grid(30))


# The longest first. The last ones call kernels that the first have compiled by then.
JOBS = (batches, locate, spectra, decoupled_search, compiled_callers, refined_grid_searches, bands)
