"""Arrays with no wavelength, and links with an axis of frequency."""

import pickle

import numpy as np
import pytest

import fastmusic as fm
from fastmusic.arrays import at_wavelength
from fastmusic.link import links_by_frequency

PLANAR = fm.PlanarArray(5, 4, spacing=0.1)
GRID = fm.SphericalGrid([0, 0.1], [0, 0.1], [1, 2])
DATA = np.exp(2j * np.random.default_rng(0).uniform(0, 4, (20, 30)))
CHANNELS = DATA.T.reshape(3, 10, 20)


@pytest.mark.parametrize("array", [PLANAR, fm.Array(PLANAR.positions, facing=(-1, 0, 0))])
def test_an_array_takes_a_wavelength_later(array):
    assert array.wavelength is None
    assert "wavelength" not in repr(array)
    assert pickle.loads(pickle.dumps(array)).wavelength is None
    tuned = at_wavelength(array, 0.2)
    assert (type(tuned), tuned.wavelength) == (type(array), 0.2)
    assert np.array_equal(tuned.positions, array.positions)
    assert np.allclose(tuned.facing, array.facing)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fm.locate(DATA, PLANAR, distance=(1, 2)),
        lambda: fm.steering(PLANAR, [1, 0, 0]),
        lambda: fm.simulate(PLANAR, [1, 0, 0], snr_db=0, num_snapshots=3),
        lambda: fm.crb(PLANAR, [1, 0, 0], powers=1, noise_power=1, num_snapshots=3),
        lambda: fm.spectrum_3d(DATA, PLANAR, GRID),
        lambda: fm.spectrum_2d(DATA, PLANAR, 0, 0),
        lambda: fm.music_3d(DATA, PLANAR, GRID),
        lambda: fm.music_decoupled(DATA, PLANAR, GRID),
        lambda: fm.baselines.bartlett_spectrum(DATA, PLANAR, GRID),
        lambda: fm.baselines.omp(DATA, PLANAR, GRID, num_sources=1),
    ],
)
def test_a_single_frequency_needs_a_wavelength(call):
    with pytest.raises(ValueError, match="array has no wavelength"):
        call()


def test_a_planar_array_needs_a_spacing_or_a_wavelength():
    with pytest.raises(TypeError, match="wavelength and spacing"):
        fm.PlanarArray(3, 3)


def test_a_link_over_frequency_parts_into_its_matrices():
    link = fm.RisLink(CHANNELS)
    assert (link.shape, link.matrix.shape) == ((20, 20), (3, 20, 20))
    for part, channel, matrix in zip(
        links_by_frequency(link, 3), CHANNELS, link.matrix, strict=True
    ):
        assert np.array_equal(part.matrix, fm.RisLink(channel).matrix)
        assert np.array_equal(part.matrix, matrix)
    with pytest.raises(ValueError, match="3 frequencies; expected 4"):
        links_by_frequency(link, 4)
    with pytest.raises(ValueError, match="3 frequencies; expected one matrix"):
        fm.locate(DATA, at_wavelength(PLANAR, 0.2), distance=(1, 2), link=link)
