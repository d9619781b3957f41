"""Short ways to make a scene and to judge an answer."""

import contextlib
import warnings

import numpy as np
import pytest

import fastmusic as fm
from fastmusic.simulation.matching import position_errors

unheeded = pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")


def places(*users):
    """From (azimuth, elevation, distance) in degrees and metres."""
    azimuth, elevation, distance = np.array(users, dtype=float).T
    return fm.spherical_to_cartesian(np.radians(azimuth), np.radians(elevation), distance)


def square(side, **options):
    return fm.PlanarArray(side, side, wavelength=0.3, **options)


def gaussian(seed, *shape):
    generator = np.random.default_rng(seed)
    return (generator.normal(size=shape) + 1j * generator.normal(size=shape)) / np.sqrt(2)


def observed(array, truth, snr_db=10, num_snapshots=200, seed=0, **options):
    """Snapshots, and the root trace of each source's bound."""
    data = fm.simulate(
        array, truth, snr_db=snr_db, num_snapshots=num_snapshots, seed=seed, **options
    )
    noise = fm.noise_power_for(array, truth, snr_db=snr_db, **options)
    options.setdefault("powers", np.ones(len(truth)))
    bound = fm.crb(array, truth, noise_power=noise, num_snapshots=num_snapshots, **options)
    return data, np.sqrt(np.trace(bound, axis1=1, axis2=2))


def assert_found(found, truth, within):
    """Every source is within its tolerance, and there is no other."""
    assert len(found) == len(truth), found
    np.testing.assert_array_less(position_errors(found, truth), np.broadcast_to(within, len(truth)))


@contextlib.contextmanager
def doubting(*names):
    """Expect a warning for each of these doubts, and allow others."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fm.DoubtWarning)
        yield
    given = {str(warning.message).partition(":")[0] for warning in caught}
    assert set(names) <= given, given


def paper_grid(points, distance=(4, 20)):
    angles = np.radians(np.linspace(-80, 80, points))
    return fm.SphericalGrid(angles, angles, np.linspace(*distance, points))
