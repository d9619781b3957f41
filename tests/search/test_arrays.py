import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fastmusic as fm
from tests.scenery import assert_found, doubting, gaussian, observed, paper_grid, places, square

TRUTH = places((30, -20, 3), (-25, 35, 4))
SCATTER = np.random.default_rng(0).uniform(-0.7, 0.7, (60, 3))
both_counts = pytest.mark.parametrize("count", [2, None])


@pytest.mark.parametrize(
    ("columns", "rows", "spacing"),
    [
        (12, 12, None),
        (13, 8, None),
        (8, 15, (0.15, 0.1)),
        (16, 16, 0.075),
        (20, 3, None),
        (3, 3, None),
    ],
)
def test_uniform_arrays(columns, rows, spacing):
    array = fm.PlanarArray(columns, rows, wavelength=0.3, spacing=spacing)
    data, bound = observed(array, TRUTH, 30)
    assert_found(fm.locate(data, array, distance=(2, 8)), TRUTH, 5 * bound)
    for search in fm.music_3d, fm.music_decoupled:
        assert_found(search(data, array, paper_grid(50, (2, 8)), num_sources=2), TRUTH, 5 * bound)


@pytest.mark.parametrize("model", ["exact", "fresnel", "paraxial", "free_space"])
def test_every_model(model):
    array = square(12)
    data = fm.simulate(array, TRUTH, snr_db=np.inf, num_snapshots=20, model=model, seed=0)
    assert_found(fm.locate(data, array, distance=(2, 8), model=model), TRUTH, 1e-5)


@pytest.mark.parametrize("shape", [(25, 1), (1, 25)])
def test_a_line_does_not_invent_its_unseen_angle(shape):
    array, is_row = fm.PlanarArray(*shape, wavelength=0.3), shape[1] == 1
    data = fm.simulate(array, TRUTH, snr_db=30, num_snapshots=200, powers=[2, 1], seed=0)
    with doubting("unseen_angle"):
        found = fm.locate(data, array, distance=(2, 8))
    seen, unseen = (found.azimuth, found.elevation)[:: 1 if is_row else -1]
    assert found.doubts == ("unseen_angle",)
    assert np.isnan(unseen).all()
    assert np.isinf(found.std[:, int(is_row)]).all()
    np.testing.assert_allclose(np.sin(seen), TRUTH[:, 1 if is_row else 2] / [3, 4], atol=1e-3)
    np.testing.assert_allclose(found.distance, [3, 4], atol=0.02)


@pytest.mark.parametrize("search", [fm.music_3d, fm.music_decoupled])
def test_a_line_with_the_elevation_known(search):
    array, truth = fm.PlanarArray(25, 1, wavelength=0.3), places((30, 20, 3), (-10, 20, 4))
    data = fm.simulate(array, truth, snr_db=30, num_snapshots=200, seed=0)
    grid = fm.SphericalGrid(np.linspace(-1.2, 1.2, 200), np.radians(20), np.linspace(2, 8, 40))
    assert_found(search(data, array, grid), truth, 0.02)


@pytest.mark.parametrize("is_flat", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_turning_and_shifting_everything_moves_the_answer(seed, is_flat):
    elements = SCATTER * [not is_flat, 1, 1]
    data, bound = observed(fm.Array(elements, wavelength=0.3), TRUTH)
    plain = fm.locate(data, fm.Array(elements, wavelength=0.3), distance=(2, 8))
    assert_found(plain, TRUTH, 5 * bound)
    turn, shift = Rotation.random(random_state=seed).as_matrix(), np.array([100, -20, 3])
    array = fm.Array(elements @ turn.T + shift, wavelength=0.3, facing=turn[:, 0])
    moved = fm.locate(data, array, distance=(2, 8))
    np.testing.assert_allclose(
        moved.positions, plain.positions @ turn.T + shift, atol=bound.min() / 50
    )
    np.testing.assert_allclose(
        moved.covariance, turn @ plain.covariance @ turn.T, atol=bound.min() ** 2 / 50
    )


def test_a_solid_array_looks_all_round():
    array, truth = (
        fm.Array(SCATTER, wavelength=0.3),
        places((179.9, 0, 3), (0, -90, 4), (-90, 50, 2)),
    )
    data, bound = observed(array, truth)
    assert_found(fm.locate(data, array, distance=(1, 8)), truth, 5 * bound)
    grid = fm.SphericalGrid(
        np.linspace(-np.pi, np.pi, 120), np.linspace(-np.pi / 2, np.pi / 2, 60), [1.5, 2, 3, 4, 6]
    )
    assert_found(fm.music_3d(data, array, grid), truth, 5 * bound)


def test_sources_inside_a_room_of_microphones():
    array = fm.Array(3 * SCATTER, wavelength=1.0)
    truth = np.array([[0.3, -0.4, 0.2], [-1, 0.8, 0.5]])
    data, bound = observed(array, truth)
    assert_found(fm.locate(data, array, box=[(-2, 2)] * 3), truth, 5 * bound)


@pytest.mark.parametrize("facing", [None, (0, 0, -1)])
def test_a_flat_array_in_the_xy_plane(facing):
    array = fm.Array(SCATTER * [1, 1, 0], wavelength=0.3, facing=facing)
    truth = np.array([[0.0, 0, 3], [1, -1, 2]]) * [1, 1, 1 if facing is None else -1]
    data, bound = observed(array, truth)
    assert_found(fm.locate(data, array, distance=(1, 8)), truth, 5 * bound)
    assert_found(fm.locate(data, array, distance=(1, 8), azimuth=(-np.pi, np.pi)), truth, 5 * bound)


@pytest.mark.parametrize("center", [(0.3, 0.1, 0), (-5, 2, 1)])
def test_angles_and_distances_are_from_the_centre(center):
    array = fm.Array(SCATTER * [0, 1, 1], wavelength=0.3, center=center)
    data, bound = observed(array, TRUTH, powers=[2, 1])
    found = fm.locate(data, array, distance=(2, 12))
    assert_found(found, TRUTH, 5 * bound)
    np.testing.assert_allclose(found.distance, np.linalg.norm(found.positions - center, axis=1))
    np.testing.assert_allclose(
        np.sqrt(np.trace(found.covariance, axis1=1, axis2=2)), bound, rtol=0.2
    )


def test_a_large_array_is_searched_from_its_middle():
    array, truth = square(61), places((30, -20, 6), (-25, 35, 9), (-24, 35, 9), (0, 0, 18))
    data, bound = observed(array, truth, 0, 40)
    for count in 4, None:
        assert_found(fm.locate(data, array, distance=(4, 20), num_sources=count), truth, 5 * bound)


@pytest.mark.parametrize("is_uniform", [True, False])
def test_grating_lobes_warn_unless_the_region_rules_them_out(is_uniform):
    array, truth = square(6, spacing=0.3), places((20, 0, 15))
    array = array if is_uniform else fm.Array(array.positions, wavelength=0.3)
    data, bound = observed(array, truth)
    with doubting("ambiguous"):
        fm.locate(data, array, distance=(5, 30), num_sources=1)
    narrow = fm.locate(data, array, distance=(5, 30), azimuth=(-0.2, 0.6), elevation=(-0.4, 0.4))
    assert_found(narrow, truth, 5 * bound)


def test_both_sides_of_a_flat_array_warn():
    array = square(12)
    data, bound = observed(array, TRUTH)
    with doubting("ambiguous"):
        fm.locate(data, array, box=[(-5, 5)] * 3)
    with doubting("ambiguous"):
        fm.locate(data, array, distance=(2, 8), azimuth=(-np.pi, np.pi))
    for refine in True, False:
        with doubting("ambiguous"):
            fm.music_3d(data, array, fm.CartesianGrid(*[np.linspace(-5, 5, 40)] * 3), refine=refine)
    behind = fm.locate(data, array, box=[(-5, -1), (-5, 5), (-5, 5)])
    assert_found(behind, TRUTH * [-1, 1, 1], 5 * bound)


@both_counts
@pytest.mark.parametrize("has_link", [False, True])
def test_known_gains(has_link, count):
    array = square(12, gains=gaussian(0, 144))
    link = fm.RisLink(fm.rician_channel(array, 48, seed=0)) if has_link else None
    data, bound = observed(array, TRUTH, link=link)
    assert_found(
        fm.locate(data, array, distance=(2, 8), link=link, num_sources=count), TRUTH, 5 * bound
    )
    rough = fm.music_decoupled(data, array, paper_grid(100, (2, 8)), link=link, refine=False)
    assert_found(rough, TRUTH, 0.4)


@both_counts
@pytest.mark.parametrize("is_marked", [True, False])
def test_dead_elements(is_marked, count):
    gains = np.where(np.arange(144) % 5 == 0, 0.0, 1)
    data, bound = observed(square(12, gains=gains), TRUTH)
    data[gains == 0] = 50 * gaussian(0, 29, 200) if is_marked else 0
    array = square(12, gains=gains if is_marked else None)
    for given in data, fm.Covariance(data @ data.conj().T / 200, 200):
        found = fm.locate(given, array, distance=(2, 8), num_sources=count)
        assert_found(found, TRUTH, 5 * bound)
        assert found.fit.min() > 0.99
        assert found.noise_power == pytest.approx(0.1 * gains.mean(), rel=0.05)


@both_counts
def test_a_dead_antenna_at_the_base_station(count):
    array = square(12)
    link = fm.RisLink(fm.rician_channel(array, 48, seed=0))
    data, bound = observed(array, TRUTH, link=link)
    data[5::48] = 0
    assert_found(
        fm.locate(data, array, distance=(2, 8), link=link, num_sources=count), TRUTH, 5 * bound
    )


@both_counts
@pytest.mark.parametrize("has_link", [False, True])
@pytest.mark.parametrize("kind", ["powers", "covariance", "unknown powers", "unknown loud row"])
def test_uneven_noise(kind, has_link, count):
    array = square(12)
    link = fm.RisLink(gaussian(5, 48, 144) / 12) if has_link else None
    signal = fm.simulate(array, TRUTH, snr_db=np.inf, num_snapshots=400, link=link, seed=0)
    root = np.diag(np.logspace(-1, 0.7, 144))
    if kind == "covariance":
        root = np.linalg.cholesky(0.3 * np.eye(144) + 3 * np.ones((144, 144)))
    if kind == "unknown loud row":
        root = np.diag(np.where(np.arange(144) == 7, 40, 0.3))
    noise = {"powers": root.diagonal() ** 2, "covariance": root @ root.T}.get(kind)
    data = signal + root @ gaussian(1, 144, 400)
    found = fm.locate(data, array, distance=(2, 8), link=link, num_sources=count, noise=noise)
    assert_found(found, TRUTH, 0.06)
    np.testing.assert_allclose(found.power, 1, rtol=0.2)
    assert found.noise_power == pytest.approx(np.sum(root**2) / 144, rel=0.15)


@pytest.mark.parametrize("live", [625, 300, 12])
def test_a_large_array_is_scanned_thinned_whichever_elements_are_dead(live):
    gains = np.random.default_rng(live).permutation(625) < live
    array, truth = square(25, gains=gains), places((20, -10, 6))
    data, bounds = observed(array, truth, snr_db=20)
    assert_found(fm.locate(data, array, distance=(4, 20), num_sources=1), truth, 4 * bounds)


def test_a_thinned_scan_hides_no_grating_lobe():
    array = fm.Array(square(20, spacing=0.3).positions, wavelength=0.3)
    data = observed(array, places((30, 0, 3000)))[0]
    with doubting("ambiguous"):
        fm.locate(data, array, distance=(1000, np.inf), num_sources=1)
