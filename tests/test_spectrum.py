import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmusic as fm
from fastmusic.spectrum import direct, fill, interpolation, nodes
from tests import reference
from tests.scenery import gaussian, paper_grid, places, square

MODELS = ["exact", "fresnel", "paraxial", "free_space"]
TRUTH = places((30, -20, 3), (-25, 35, 4), (0, 0, 5))
SCATTER = np.random.default_rng(0).uniform(-0.8, 0.8, (150, 3))
ARRAYS = {
    "odd": square(13),
    "even, with gains": fm.PlanarArray(12, 10, wavelength=0.3, gains=gaussian(0, 120)),
    "solid": fm.Array(SCATTER + 0.1, wavelength=0.5),
    "flat in xy": fm.Array(square(12).positions[:, [1, 2, 0]], wavelength=0.4),
}
line = np.linspace
GRIDS = {
    "mirrored": fm.SphericalGrid(line(-1.3, 1.3, 121), line(-1, 1, 120), line(2, 9, 70)),
    "half mirrored": fm.SphericalGrid(line(-1, 1, 150), line(0.7, -0.4, 90), line(9, 2, 70)),
    "uneven": fm.SphericalGrid(
        np.tan(line(-0.7, 0.9, 140)), line(-0.7, 0.9, 90) ** 3, np.geomspace(2, 1e3, 70)
    ),
    "all round": fm.SphericalGrid(line(-np.pi, np.pi, 700), line(-1.5, 1.5, 300), [2, 5]),
    "a cut": fm.SphericalGrid(line(-1, 1, 3000), 0.0, line(2, 9, 300)),
    "box": fm.CartesianGrid(line(2, 5.5, 90), line(-2, 2, 101), line(-2, 2, 100)),
    "through the array": fm.CartesianGrid(
        line(-1, 1, 91), line(-1.01, 1.01, 90), line(-0.3, 2, 90)
    ),
}


def subspace_of(array, truth=TRUTH, snr_db=np.inf, model="exact"):
    data = fm.simulate(array, truth, snr_db=snr_db, num_snapshots=30, model=model, seed=0)
    return fm.signal_subspace(data, num_sources=len(truth))


def assert_within_promise(spectrum, array, subspace, grid, model="exact"):
    """On random points, the highest ones, and the corners."""
    assert spectrum.shape == grid.shape
    assert spectrum.min() >= 1
    assert spectrum.max() <= 1e15
    random = np.random.default_rng(0).integers(spectrum.size, size=1500)
    highest = np.argpartition(spectrum, -min(300, spectrum.size), axis=None)[-300:]
    chosen = np.concatenate([random, highest, [0, -1]])
    spots = reference.places_of(grid, array.center).reshape(-1, 3)[chosen]
    is_sound = np.linalg.norm(spots - array.center, axis=1) > 1e-9
    expected = reference.nulls(array, subspace.basis, spots[is_sound], model)
    found = 1 / spectrum.flat[chosen][is_sound].astype(float)
    np.testing.assert_allclose(
        found, expected, rtol=0, atol=2e-5 if spectrum.itemsize == 4 else 1e-10
    )
    is_deep = (expected < 1e-3) & (expected > 1e-9)
    np.testing.assert_allclose(found[is_deep], expected[is_deep], rtol=0.01)


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("kind", ARRAYS)
def test_every_array_on_every_grid(kind, name):
    array, grid = ARRAYS[kind], GRIDS[name]
    subspace = subspace_of(array)
    for options in {}, {"dtype": np.float64}, {"method": "direct"}:
        assert_within_promise(
            fm.spectrum_3d(subspace, array, grid, **options), array, subspace, grid
        )


@pytest.mark.parametrize("name", ["mirrored", "box", "through the array"])
@pytest.mark.parametrize("model", MODELS[1:])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_model(dtype, model, name):
    array, grid = ARRAYS["even, with gains"], GRIDS[name]
    subspace = subspace_of(array, model=model)
    spectrum = fm.spectrum_3d(subspace, array, grid, model=model, dtype=dtype)
    assert_within_promise(spectrum, array, subspace, grid, model)


@pytest.mark.parametrize("width", [3e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("options", [{}, {"dtype": np.float64}, {"method": "direct"}], ids=str)
def test_deep_nulls_on_a_zoomed_grid(options, width):
    array, steps = square(25), width * line(-1, 1, 61)
    subspace = subspace_of(array)
    grid = fm.SphericalGrid(steps, steps, 5 + 10 * steps)
    spectrum = fm.spectrum_3d(subspace, array, grid, **options)
    assert spectrum[30, 30, 30] > 1e13
    assert_within_promise(spectrum, array, subspace, grid)


@settings(max_examples=25)
@given(
    size=st.integers(4, 200), reach=st.sampled_from([2, 8, 20, 60, 500]), seed=st.integers(0, 99)
)
@pytest.mark.filterwarnings("ignore::fastmusic.UnitsWarning")
def test_single_precision_holds_at_any_aperture(size, reach, seed):
    generator = np.random.default_rng(seed)
    array = fm.Array(generator.uniform(-reach, reach, (size, 3)) / 1.7, wavelength=1)
    subspace = subspace_of(array, places((40, 35, 2 * reach)))
    near = line(-0.3, 0.3, 15) / reach
    grid = fm.SphericalGrid(np.radians(40) + near, np.radians(35) + near, reach * (2 + near))
    assert_within_promise(fm.spectrum_3d(subspace, array, grid), array, subspace, grid)


@pytest.mark.parametrize("rank", [1, 7, 32])
def test_any_rank_on_the_papers_surface(rank):
    generator = np.random.default_rng(0)
    truth = fm.spherical_to_cartesian(
        *generator.uniform(-1, 1, (2, rank)), generator.uniform(4, 9, rank)
    )
    array, grid = square(25), paper_grid(130)
    subspace = fm.Subspace(fm.steering(array, truth))
    assert_within_promise(fm.spectrum_3d(subspace, array, grid), array, subspace, grid)


def test_a_fine_grid_takes_few_direct_sums_and_no_steering_matrix(monkeypatch):
    sums, run = [], direct.run

    def counted(kernel, layout, weights, wavefront, rays, out, **options):
        sums.append(rays.shape[1])
        run(kernel, layout, weights, wavefront, rays, out, **options)

    monkeypatch.setattr(direct, "run", counted)
    subspace = subspace_of(square(25), snr_db=10)
    for angles in line(-1.4, 1.4, 160), line(-1.3, 1.4, 160):
        fm.spectrum_3d(subspace, square(25), fm.SphericalGrid(angles, angles, line(4, 20, 160)))
        assert 0 < sum(sums) < 160**3 / 100
        sums.clear()
    tracemalloc.start()
    spectrum = fm.spectrum_3d(subspace, square(25), paper_grid(128), method="direct")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(sums) == 128**3 / 4
    assert peak < 3 * spectrum.nbytes


@pytest.mark.parametrize("short", nodes.Counts._fields[:5])
@pytest.mark.parametrize("blinded", ["the samples", "the tail"])
def test_too_few_nodes_are_caught_at_run_time(monkeypatch, blinded, short):
    counts_for = nodes.counts_for

    def too_few(*arguments):
        counts = counts_for(*arguments)
        return counts._replace(**{short: max(getattr(counts, short) // 2, min(counts[:5]) // 2, 1)})

    monkeypatch.setattr(nodes, "counts_for", too_few)
    if blinded == "the tail":
        monkeypatch.setattr(interpolation, "largest", lambda _: 0.0)
    else:
        monkeypatch.setitem(fill.SAMPLED_ERROR, 4, np.inf)
    array, grid = ARRAYS["odd"], GRIDS["mirrored"]
    subspace = subspace_of(array)
    assert_within_promise(fm.spectrum_3d(subspace, array, grid), array, subspace, grid)


@pytest.mark.parametrize("options", [{}, {"method": "direct"}], ids=str)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_out_is_filled_and_returned(dtype, options, tmp_path):
    array, grid = ARRAYS["odd"], GRIDS["half mirrored"]
    subspace = subspace_of(array)
    expected = fm.spectrum_3d(subspace, array, grid, dtype=dtype, **options)
    on_disk = np.memmap(tmp_path / "spectrum", dtype, "w+", shape=grid.shape)
    for out in np.full(grid.shape, np.nan, dtype), np.zeros(grid.shape, dtype, "F"), on_disk:
        assert fm.spectrum_3d(subspace, array, grid, out=out, **options) is out
        np.testing.assert_array_equal(out, expected)
    on_disk.flush()
    np.testing.assert_array_equal(np.fromfile(tmp_path / "spectrum", dtype), expected.ravel())


def test_out_needs_no_memory_of_its_size(tmp_path, monkeypatch):
    array, grid = square(9), paper_grid(330)
    subspace = subspace_of(array, snr_db=10)
    out = np.memmap(tmp_path / "spectrum", np.float32, "w+", shape=grid.shape)
    fm.spectrum_3d(subspace, array, paper_grid(100))
    monkeypatch.setattr("fastmusic._memory.memory_limit", lambda: out.nbytes / 2)
    with pytest.raises(fm.TooLargeError, match="memmap"):
        fm.spectrum_3d(subspace, array, grid)
    tracemalloc.start()
    fm.spectrum_3d(subspace, array, grid, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < out.nbytes / 4
    corner = fm.SphericalGrid(grid.azimuth[-9:], grid.elevation[-9:], grid.distance)
    assert_within_promise(out[-9:, -9:], array, subspace, corner)


@pytest.mark.parametrize(
    ("out", "options", "message"),
    [
        (np.zeros((5, 5, 4), "f4"), {}, "out has shape"),
        (np.zeros((5, 5, 5), int), {}, "out holds int"),
        (np.zeros((5, 5, 5), ">f4"), {}, "out holds >f4"),
        (np.zeros((5, 5, 5), "f4"), {"dtype": np.float64}, "expected float64"),
        (np.broadcast_to(0.0, (5, 5, 5)), {}, "read-only"),
        ([0.0], {}, "out is of type list"),
    ],
)
def test_a_bad_out_is_refused(out, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fm.spectrum_3d(gaussian(0, 81, 9), square(9), paper_grid(5), out=out, **options)


@pytest.mark.parametrize("search", [fm.music_3d, fm.paper.music_3d, fm.spectrum_3d])
def test_a_grid_that_would_take_for_ever_is_refused(search):
    angles = line(-1, 1, 1_000_001)
    with pytest.raises(fm.TooLargeError, match=r"at most 1e\+13"):
        search(gaussian(0, 81, 9), square(9), fm.SphericalGrid(angles, angles, line(2, 9, 10)))


def test_distance_spectrum_reaches_infinity():
    array = square(9)
    subspace, distances = subspace_of(array, snr_db=20), np.array([1, 3, 5, 1e7])
    spectrum = fm.spectrum_1d(subspace, array, 0.0, 0.01, np.append(distances, np.inf))
    expected = reference.nulls(array, subspace.basis, fm.spherical_to_cartesian(0, 0.01, distances))
    np.testing.assert_allclose(1 / spectrum[:4], expected, atol=1e-10)
    assert spectrum[4] == pytest.approx(spectrum[3], rel=1e-5)


@pytest.mark.parametrize(("shape", "subarray"), [((11, 11), (8, 8)), ((12, 9), (7, 6))])
def test_angle_spectra(shape, subarray):
    array = fm.PlanarArray(*shape, wavelength=0.3, spacing=(0.15, 0.11))
    data = fm.simulate(array, TRUTH, snr_db=20, num_snapshots=300, seed=0)
    basis = np.linalg.svd(data)[0][:, :3]
    azimuth, elevation = line(-1.5, 1.5, 41), line(-1, 1.2, 30)
    for function, factor in (fm.spectrum_2d, basis), (fm.paper.spectrum_2d, data):
        spectrum = function(data, array, azimuth, elevation, subarray=subarray, num_sources=3)
        expected = reference.angle_nulls(
            array, factor @ factor.conj().T, subarray, 3, azimuth, elevation
        )
        np.testing.assert_allclose(1 / spectrum, expected, atol=1e-10)


def test_the_subspace_is_the_leading_singular_vectors_even_with_a_small_gap():
    for snr_db in 20, -17:
        data = fm.simulate(square(12), TRUTH, snr_db=snr_db, num_snapshots=100, seed=0)
        vectors, values, _ = np.linalg.svd(data)
        for given_data in data, fm.Covariance(data @ data.conj().T / 100, 100):
            subspace = fm.signal_subspace(given_data, num_sources=3)
            np.testing.assert_allclose(
                abs(subspace.basis.conj().T @ vectors[:, :3]), np.eye(3), atol=1e-10
            )
            np.testing.assert_allclose(subspace.eigenvalues, values[:3] ** 2 / 100)


def test_a_link_is_undone_and_factorised_once(monkeypatch):
    array, calls, svd = square(9), [], np.linalg.svd
    link = fm.RisLink(fm.rician_channel(array, 32, seed=0))
    monkeypatch.setattr(np.linalg, "svd", lambda *a, **k: calls.append(1) or svd(*a, **k))
    for seed in range(2):
        data = fm.simulate(array, TRUTH, snr_db=np.inf, num_snapshots=20, link=link, seed=seed)
        subspace = fm.signal_subspace(data, link=link)
        assert reference.nulls(array, subspace.basis, TRUTH).max() < 1e-18
    assert len(calls) == 1


def test_no_source_gives_a_flat_spectrum():
    noise, array = gaussian(0, 81, 200), square(9)
    assert (fm.spectrum_3d(noise, array, paper_grid(5)) == 1).all()
    assert (fm.spectrum_2d(noise, array, [0, 0.1], [0, 0.1]) == 1).all()
    for search in fm.music_3d, fm.music_decoupled, fm.paper.music_3d, fm.paper.music_decoupled:
        for refine in True, False:
            assert len(search(noise, array, paper_grid(5), refine=refine)) == 0


@settings(max_examples=60)
@given(seed=st.integers(0, 9999), kind=st.sampled_from(list(ARRAYS)), is_box=st.booleans())
def test_axes_of_any_length_and_order_on_either_side_of_the_folds(seed, kind, is_box):
    generator = np.random.default_rng(seed)

    def axis(reach):
        ends = generator.choice([-reach, -reach / 9, 0, reach / 3, reach], 2, replace=False)
        values = line(*ends, generator.choice([1, 2, 5, 33, 130]))
        return values**3 / reach**2 if generator.random() < 0.3 else values

    if is_box:
        grid = fm.CartesianGrid(3 + axis(1), axis(1), axis(1))
    else:
        grid = fm.SphericalGrid(axis(1.2), axis(1), 4 + axis(2))
    array = ARRAYS[kind]
    subspace = subspace_of(array, snr_db=20)
    with pytest.MonkeyPatch.context() as patch:
        # Small panels, interpolated wherever that is possible at all.
        patch.setattr(fill, "_PANEL_COST", 1e3)
        patch.setattr(fill, "_MOST_LENGTH", 70)
        out = fm.spectrum_3d(subspace, array, grid, out=np.full(grid.shape, np.nan, "f4"))
    assert_within_promise(out, array, subspace, grid)


def test_a_subspace_that_is_searched_again_follows_the_call():
    array, grid = square(9), paper_grid(7)
    subspace, gains = subspace_of(array, snr_db=20), np.arange(81) > 3
    for other, count in (array, None), (array, 1), (square(9, gains=1.0 * gains), 1), (array, None):
        fresh = subspace_of(array, snr_db=20)
        np.testing.assert_array_equal(
            *(fm.spectrum_3d(each, other, grid, num_sources=count) for each in (subspace, fresh))
        )
