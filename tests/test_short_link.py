"""Spectra through a link that cannot be undone."""

import gc
import weakref

import numpy as np
import pytest

import fastmusic as fm
from fastmusic.spectrum import direct, linked
from tests import reference
from tests.scenery import assert_found, doubting, gaussian, square

line = np.linspace
ARRAY = square(12, gains=1 + 0.2 * gaussian(1, 144))
COARSE = fm.SphericalGrid(line(-0.8, 0.8, 33), line(-0.4, 0.4, 17), line(2, 6, 11))
FINE = fm.SphericalGrid(line(-0.8, 0.9, 137), line(-0.4, 0.4, 113), line(2, 6, 61))
BOX = fm.CartesianGrid(line(2, 5, 70), line(-1.5, 2, 110), line(-1, 1, 90))
TRUTH = reference.places_of(COARSE, 0)[[4, 15, 27], [3, 12, 8], [2, 5, 8]]
LINKS = {
    "random": fm.RisLink(gaussian(2, 4, 144), np.sign(gaussian(3, 10, 144).real) + 0j),
    # Its gain varies by over 50 dB across the grid.
    "beams": fm.RisLink(
        np.ones((1, 144)),
        fm.steering(ARRAY, fm.spherical_to_cartesian(line(-1, 1, 24), 0, 3)).conj().T,
    ),
    # More rows than elements, but only 30 independent ones.
    "low rank": fm.RisLink(gaussian(4, 6, 1) * gaussian(5, 1, 144), gaussian(6, 30, 144)),
}


def snapshots(link, snr_db=40, model="exact"):
    return fm.simulate(
        ARRAY, TRUTH, snr_db=snr_db, num_snapshots=50, link=link, model=model, seed=0
    )


def assert_music_on_g_a(spectrum, data, matrix, grid, model="exact"):
    random = np.random.default_rng(0).integers(spectrum.size, size=1500)
    chosen = np.append(random, np.argsort(spectrum, axis=None)[-100:])
    spots = reference.places_of(grid, 0).reshape(-1, 3)[chosen]
    atoms = matrix @ reference.steering(ARRAY.positions, 0.3, spots, model, gains=ARRAY.gains)
    noise = np.linalg.svd(data)[0][:, 3:]
    expected = (abs(noise.conj().T @ atoms) ** 2).sum(axis=0) / (abs(atoms) ** 2).sum(axis=0)
    found = 1 / spectrum.flat[chosen].astype(float)
    np.testing.assert_allclose(found, expected, 0, 2e-5 if spectrum.itemsize == 4 else 1e-10)
    np.testing.assert_allclose(found[expected > 1e-9], expected[expected > 1e-9], rtol=0.01)


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize(
    ("grid", "options"),
    [
        (COARSE, {}),
        (COARSE, {"method": "direct", "dtype": np.float64}),
        (FINE, {}),
        (FINE, {"dtype": np.float64}),
        (BOX, {"model": "free_space"}),
    ],
)
def test_the_spectrum_is_music_on_g_a(grid, options, name):
    link, model = LINKS[name], options.get("model", "exact")
    data = snapshots(link, model=model)
    spectrum = fm.spectrum_3d(data, ARRAY, grid, num_sources=3, link=link, **options)
    assert_music_on_g_a(spectrum, data, link.matrix, grid, model)


def test_one_link_with_other_noise_and_from_a_subspace():
    link, noise = LINKS["random"], line(1, 9, 40)
    data = snapshots(link, 10)
    for powers in np.ones(40), noise:
        subspace = fm.signal_subspace(data, num_sources=3, link=link, noise=powers)
        whiten = powers[:, None] ** -0.5
        spectrum = fm.spectrum_3d(subspace, ARRAY, COARSE)
        assert_music_on_g_a(spectrum, whiten * data, whiten * link.matrix, COARSE)


@pytest.mark.parametrize("name", ["random", "low rank"])
def test_the_peaks_are_the_sources(name):
    link = LINKS[name]
    data, known = snapshots(link), {"link": link, "num_sources": 3}
    assert_found(fm.music_3d(data, ARRAY, COARSE, refine=False, **known), TRUTH, 1e-9)
    assert_found(fm.music_3d(data, ARRAY, FINE, refine=False, **known), TRUTH, 0.1)
    cut = fm.spectrum_1d(
        data, ARRAY, COARSE.azimuth[15], COARSE.elevation[12], COARSE.distance, **known
    )
    assert cut.argmax() == 5


@pytest.mark.parametrize("grid", [COARSE, FINE])
def test_the_links_own_sum_is_kept_between_calls_and_goes_with_it(grid, monkeypatch):
    link, work, weigh = fm.RisLink(gaussian(0, 4, 144), gaussian(1, 10, 144)), [], direct.run

    def counted(kernel, layout, weights, wavefront, rays, out, **options):
        work[-1] += weights.shape[1] * rays.shape[1]
        weigh(kernel, layout, weights, wavefront, rays, out, **options)

    monkeypatch.setattr(direct, "run", counted)
    for snr_db in 10, 20:
        work.append(0)
        data = snapshots(link, snr_db)
        spectrum = fm.spectrum_3d(data, ARRAY, grid, num_sources=3, link=link)
        assert_music_on_g_a(spectrum, data, link.matrix, grid)
    assert work[1] < work[0] / 8
    assert work[0] < 3 * 43 * min(spectrum.size, 100_000)
    kept = weakref.ref(linked._passbands[link][1])
    del link
    gc.collect()
    assert kept() is None


@pytest.mark.parametrize("name", LINKS)
def test_the_decoupled_search_says_that_it_cannot_work(name):
    link = LINKS[name]
    data, known = snapshots(link), {"link": link, "num_sources": 3}
    with doubting("short_link"):
        fm.spectrum_2d(data, ARRAY, COARSE.azimuth, COARSE.elevation, **known)
    with doubting("short_link"):
        found = fm.music_decoupled(data, ARRAY, COARSE, refine=False, **known)
    assert "short_link" in found.doubts
