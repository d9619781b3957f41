import numpy as np
import pytest

import fastmusic as fm
from fastmusic import baselines
from fastmusic.spectrum import direct
from tests import reference
from tests.scenery import assert_found, doubting, gaussian, square

line = np.linspace
ARRAY = square(8, gains=1 + 0.2 * gaussian(1, 64))
COARSE = fm.SphericalGrid(line(-0.8, 0.8, 17), line(-0.6, 0.6, 13), line(1, 3, 5))
FINE = fm.CartesianGrid(line(1, 3, 60), line(-1.4, 1.5, 100), line(-1, 1, 80))
TRUTH = reference.places_of(COARSE, 0)[[2, 8, 14], [2, 10, 4], [0, 1, 0]]
LINKS = {
    "none": None,
    "short": fm.RisLink(gaussian(2, 8, 64), gaussian(3, 5, 64)),
    "long": fm.RisLink(fm.rician_channel(ARRAY, 24, rician_factor=0.01, seed=0)),
}
SEARCHES = [baselines.bartlett, baselines.mvdr, baselines.omp]


def snapshots(link=None, count=200, snr_db=20, **options):
    return fm.simulate(
        ARRAY, TRUTH, snr_db=snr_db, num_snapshots=count, link=link, seed=0, **options
    )


def atoms(spots, link=None, model="exact"):
    a = reference.steering(ARRAY.positions, 0.3, spots, model, gains=ARRAY.gains)
    return a if link is None else link.matrix @ a


def formulas(data, a, loading):
    covariance = data @ data.conj().T / data.shape[1]
    loaded = covariance + loading * covariance.diagonal().mean() * np.eye(len(data))
    return (
        np.vecdot(a.T, (covariance @ a).T).real / np.linalg.norm(a, axis=0) ** 4,
        1 / np.vecdot(a.T, np.linalg.solve(loaded, a).T).real,
    )


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize(
    ("grid", "model", "count", "loading"),
    [
        (COARSE, "exact", 200, 0),
        (COARSE, "fresnel", 1, 0.3),
        (COARSE, "free_space", 900, 1e-4),
        (FINE, "exact", 20, None),
        (FINE, "free_space", 5, None),
    ],
)
def test_the_spectra_are_their_formulas(grid, model, count, loading, name):
    link = LINKS[name]
    data, known = 1e-9 * snapshots(link, count, model=model), {"link": link, "model": model}
    spectra = (
        baselines.bartlett_spectrum(data, ARRAY, grid, **known),
        baselines.mvdr_spectrum(data, ARRAY, grid, loading=loading, **known),
    )
    chosen = np.random.default_rng(0).integers(spectra[0].size, size=1000)
    chosen = np.append(chosen, [[each.argmin(), each.argmax()] for each in spectra])
    a = atoms(reference.places_of(grid, 0).reshape(-1, 3)[chosen], link, model)
    for found, expected in zip(
        spectra, formulas(data, a, 0.01 if loading is None else loading), strict=True
    ):
        assert found.shape == grid.shape
        np.testing.assert_allclose(
            found.flat[chosen], expected, rtol=1e-5 if grid is COARSE else 0.01
        )


def test_every_kind_of_data_and_a_dead_element():
    data = snapshots()
    data[5] = 0
    a = atoms(reference.places_of(COARSE, 0))
    expected = formulas(np.delete(data, 5, 0), np.delete(a, 5, 0), 0)
    subspace = fm.signal_subspace(data, num_sources=3, noise=line(1, 5, 64))
    for given in data, fm.Covariance(data @ data.conj().T / 200), subspace:
        np.testing.assert_allclose(
            baselines.bartlett_spectrum(given, ARRAY, COARSE).flat, expected[0]
        )
        found = baselines.mvdr_spectrum(given, ARRAY, COARSE, loading=0)
        np.testing.assert_allclose(found.flat, expected[1], rtol=1e-6)


def test_a_fine_grid_is_interpolated(monkeypatch):
    sums, run = [], direct.run

    def counted(kernel, layout, weights, wavefront, rays, out, **options):
        sums.append(rays.shape[1] * (weights.shape[1] // 3))
        run(kernel, layout, weights, wavefront, rays, out, **options)

    monkeypatch.setattr(direct, "run", counted)
    grid = fm.SphericalGrid(line(-0.8, 0.9, 150), line(-0.5, 0.6, 150), line(1, 3, 100))
    baselines.bartlett_spectrum(snapshots(), ARRAY, grid)
    assert 0 < sum(sums) < 64 * 150 * 150 * 100 / 50


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("search", SEARCHES)
def test_the_searches_find_the_sources(search, name):
    link, powers = LINKS[name], [1, 1.5, 0.7]
    data = snapshots(link, 2000, powers=powers)
    found = search(data, ARRAY, COARSE, num_sources=3, link=link)
    # Through 40 rows each source's side lobes move the others' peaks by a step in distance.
    is_biased = name == "short" and search is not baselines.mvdr
    assert_found(found, TRUTH, 0.51 if is_biased else 1e-9)
    np.testing.assert_allclose(found.power, sorted(powers)[::-1], rtol=0.1)


@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize("name", LINKS)
@pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")
def test_omp_picks_what_the_textbook_loop_picks(name, count):
    link, spots = LINKS[name], reference.places_of(COARSE, 0).reshape(-1, 3)
    data, a, picked = snapshots(link, count, snr_db=0), atoms(spots, link), []
    for _ in range(5):
        residual = data - a[:, picked] @ np.linalg.lstsq(a[:, picked], data)[0]
        match = np.linalg.norm(residual.conj().T @ a, axis=0) / np.linalg.norm(a, axis=0)
        picked.append(match.argmax())
    assert_found(baselines.omp(data, ARRAY, COARSE, num_sources=5, link=link), spots[picked], 1e-9)


@pytest.mark.parametrize("search", [baselines.bartlett, baselines.omp])
def test_one_snapshot_is_no_reason_for_doubt(search):
    data = atoms(TRUTH) @ [1, 1j, -1] + 0.05 * gaussian(0, 64)
    assert_found(search(data, ARRAY, COARSE, num_sources=3), TRUTH, 0.51)


@pytest.mark.parametrize("count", [1, 200])
@pytest.mark.parametrize("search", SEARCHES)
def test_a_source_that_is_not_there_is_doubted(search, count):
    data = atoms(TRUTH[:1]) @ gaussian(1, 1, count) + 0.1 * gaussian(0, 64, count)
    with doubting("weak_source"):
        search(data, ARRAY, COARSE, num_sources=2)


def test_omp_stops_when_nothing_is_left():
    with doubting("fewer_sources"):
        found = baselines.omp(atoms(TRUTH[:1]), ARRAY, COARSE, num_sources=3)
    assert_found(found, TRUTH[:1], 1e-9)


@pytest.mark.parametrize("search", SEARCHES)
def test_the_number_of_sources_is_checked(search):
    assert len(search(snapshots(), ARRAY, COARSE, num_sources=0)) == 0
    for count in None, -1, 64:
        with pytest.raises((TypeError, ValueError), match="num_sources is"):
            search(snapshots(), ARRAY, COARSE, num_sources=count)


@pytest.mark.parametrize(
    ("loading", "message"),
    [(0, "singular"), (-1, "zero or more"), (np.nan, "NaN"), ([1, 2], "one")],
)
def test_a_bad_loading_is_refused(loading, message):
    with pytest.raises(ValueError, match=message):
        baselines.mvdr_spectrum(snapshots(count=20), ARRAY, COARSE, loading=loading)


def test_sweep_knows_them():
    scene, names = fm.Scene(ARRAY, TRUTH, (1, 3)), ["bartlett", "mvdr", "omp"]
    result = fm.sweep(scene, "snr_db", [20], estimators=names, grid=COARSE, trials=2)
    assert [(row.estimator, row.nmse < 1e-20) for row in result] == [(name, True) for name in names]
