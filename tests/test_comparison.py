import pickle

import numpy as np
import pytest

import fastmusic as fm
from fastmusic.search import textbook
from fastmusic.spectrum.volume import Volume
from tests.scenery import paper_grid, places


@pytest.fixture(scope="module")
def results():
    return {
        w: fm.compare(size=15, num_sources=2, grid_size=72, waves=w)
        for w in ("spherical", "paraxial")
    }


def by_name(result):
    return {search.name: search for search in result.searches}


def test_the_whole_times_are_those_of_their_steps(results):
    result = results["spherical"]
    assert list(result.seconds) == ["paper 3D", "paper decoupled", "3D", "decoupled"]
    assert max(result.errors["3D"], result.errors["decoupled"]) < 0.05 < result.errors["paper 3D"]
    before, searches = {each.name: each.seconds for each in result.front_ends}, by_name(result)
    assert result.seconds["paper 3D"] == before["published"] + searches["paper 3D"].seconds
    ours = searches["decoupled"]
    assert result.seconds["decoupled"] == before["our"] + ours.seconds + ours.refining_seconds
    assert result.search_ratios["direct sum"] == searches["direct 3D"].seconds / ours.seconds
    assert pickle.loads(pickle.dumps(result)) == result


def test_operation_counts(results):
    counts = {name: search.operations for name, search in by_name(results["spherical"]).items()}
    elements, subarray = 15**2, 14**2
    assert counts["textbook 3D"] == 4 * 72**3 * elements * (elements - 2)
    angles, distances = 72**2 * subarray * (subarray - 2), 2 * 72 * elements * (elements - 2)
    assert counts["textbook decoupled"] == 4 * (angles + distances)
    # Four mirror images share a sum, which takes the elements of the middle lines twice.
    assert counts["direct 3D"] == pytest.approx(4 * 72**3 / 4 * 16**2 * 2, rel=0.02)
    assert 0 < counts["decoupled"] < counts["3D"] / 10 < counts["direct 3D"] / 20


def test_ghosts_and_the_model_explain_the_published_errors(results):
    spherical, paraxial = map(by_name, results.values())
    floor = paraxial["3D"].grid_error
    assert paraxial["paper decoupled"].grid_error > 10 * floor
    assert paraxial["paper, ghosts ruled out"].grid_error < 1.5 * floor
    assert paraxial["paper 3D"].grid_error < 1.5 * floor
    assert spherical["paper 3D"].grid_error > 3 * spherical["3D"].grid_error
    assert max(search.refined_error for search in spherical.values()) < floor / 10


def test_the_text_shows_every_step_and_says_why(results):
    for waves, result in results.items():
        text = " ".join(str(result).split())
        for search in result.searches:
            assert f"{search.name} {1e3 * search.seconds:,.2f} {search.operations:.1e}" in text
        assert f"{result.published_ratio:.1f} as published" in text
        assert "often ghosts" in text
        assert ("paraxial model" in text) == (waves == "spherical")
    old = fm.Comparison(9, 2, 8, result.seconds, result.errors)
    assert f"{old.errors['3D']:.4f} m" in str(old)


def test_unknown_waves_are_refused():
    with pytest.raises(ValueError, match="waves is 'exact'"):
        fm.compare(waves="exact")


def test_the_textbook_spectra_are_the_published_ones_over_the_number_of_elements():
    array, grid = fm.PlanarArray(9, 7, wavelength=0.3), paper_grid(6, (1, 3))
    data = fm.simulate(array, places((20, 5, 2), (-9, 30, 3)), snr_db=10, num_snapshots=99, seed=0)
    covariance, rays = (
        data @ data.conj().T / 99,
        Volume.of(grid, array).rays_at(np.argwhere(np.ones(grid.shape))),
    )
    noise = textbook.noise_subspace(textbook.smoothed_covariance(array, covariance, (7, 6)), 2)
    np.testing.assert_allclose(
        42 * textbook.angle_spectrum(array, noise, (7, 6), rays[::6]),
        fm.paper.spectrum_2d(
            data, array, grid.azimuth, grid.elevation, subarray=(7, 6), num_sources=2
        ).flat,
    )
    np.testing.assert_allclose(
        63 * textbook.spectrum(array, textbook.noise_subspace(covariance, 2), rays[:6]),
        fm.paper.spectrum_1d(
            data, array, grid.azimuth[0], grid.elevation[0], grid.distance, num_sources=2
        ),
        rtol=1e-4,
    )
