import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fastmusic as fm
from fastmusic.spectrum import decoupled, pruning, slabs
from fastmusic.spectrum.angles import smoothed_basis
from fastmusic.spectrum.direct import Projector
from fastmusic.spectrum.ridges import maxima_of
from fastmusic.spectrum.volume import Volume
from tests import reference
from tests.scenery import assert_found, gaussian, paper_grid, places, square


def random_case(seed, kind, model, most=40):
    generator = np.random.default_rng(seed)
    is_solid = kind in ("all round", "room")
    elements = generator.uniform(-0.5, 0.5, (30, 3)) * [is_solid, 1, 1]
    array = fm.Array(elements, wavelength=0.3, gains=1 + 0.3 * gaussian(seed, 30))
    sizes = generator.integers(1, most, 3)
    limits = {
        "front": [(-1.2, 1.3), (1, -1.1), (1, 6)],
        "all round": [(-np.pi, np.pi), (-1.5, 1.5), (0.9, 4)],
        "box": [(1, 4), (-2, 2.1), (-2, 1)],
        "room": [(-2, 2), (-2, 2), (-2, 2)],
    }[kind]
    axes = [np.linspace(*pair, size) for pair, size in zip(limits, sizes, strict=True)]
    grid = (fm.CartesianGrid if kind in ("box", "room") else fm.SphericalGrid)(*axes)
    truth = fm.spherical_to_cartesian(
        *generator.uniform(-0.8, 0.8, (2, 3)), generator.uniform(1.2, 3, 3)
    )
    basis = np.linalg.qr(fm.steering(array, truth, model=model) + 0.2 * gaussian(seed, 30, 3))[0]
    return array, grid, Projector(array, array.gains.copy(), basis.copy(), model)


cases = {
    "seed": st.integers(0, 9999),
    "kind": st.sampled_from(["front", "all round", "box", "room"]),
    "model": st.sampled_from(["exact", "fresnel", "paraxial", "free_space"]),
    "count": st.integers(1, 5),
}


def pruned_in_small_boxes(projector, volume, count):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pruning, "_SMALL_BOX", 200)
        return pruning.peaks_by_pruning(projector, volume, count)


@given(seed=cases["seed"], kind=cases["kind"], model=cases["model"])
def test_no_steering_vector_turns_more_than_its_bound(seed, kind, model):
    array, grid, projector = random_case(seed, kind, model, most=9)
    volume, generator = Volume.of(grid, array), np.random.default_rng(seed)
    reaches = [np.full(len(axis), 10 ** generator.uniform(-4, -1.7)) for axis in volume.axes]
    mesh = np.meshgrid(*volume.axes, indexing="ij")
    moved = [
        m + r[0] * generator.choice([-1, 1], m.shape) for m, r in zip(mesh, reaches, strict=True)
    ]
    here, there = (
        reference.steering(
            projector.offsets, 1, rays[..., :3] / rays[..., 3:], model, gains=array.gains
        )
        for rays in (volume.rays(*mesh), volume.rays(*moved))
    )
    cosine = (
        abs(np.vecdot(here.T, there.T))
        / np.linalg.norm(here, axis=0)
        / np.linalg.norm(there, axis=0)
    )
    bound = pruning._Turn(projector).across_cells(volume, reaches)
    assert (np.arccos(cosine.clip(0, 1)) <= bound.ravel() + 1e-7).all()


@settings(max_examples=50)
@given(**cases)
def test_pruning_gives_the_exhaustive_answer(seed, kind, model, count):
    array, grid, projector = random_case(seed, kind, model, most=90)
    volume = Volume.of(grid, array).once_round()
    pruned = pruned_in_small_boxes(projector, volume, count)
    assume(pruned is not None)
    exhaustive = slabs.peaks_in(projector, volume, [slabs.whole_of(volume)], count, direct=True)
    np.testing.assert_array_equal(pruned.points, exhaustive.points)
    spots = reference.places_of(grid, array.center)
    for point, share in zip(pruned.points, pruned.shares, strict=True):
        around = spots[tuple(slice(max(index - 1, 0), index + 2) for index in point)]
        lowest = reference.nulls(array, projector.basis, around, model).min()
        assert 1 - share == pytest.approx(lowest, abs=1e-12)


@settings(max_examples=20)
@given(**cases)
def test_seams_between_slabs_change_nothing(seed, kind, model, count):
    array, grid, projector = random_case(seed, kind, model)
    volume = Volume.of(grid, array).once_round()
    whole = slabs.peaks_in(projector, volume, [slabs.whole_of(volume)], count)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "_SLAB_BYTES", 2000)
        cut = slabs.peaks_in(projector, volume, [slabs.whole_of(volume)], count)
    np.testing.assert_array_equal(cut.points, whole.points)


@pytest.mark.parametrize("count", [4, 6])
def test_auto_and_direct_agree_on_a_fine_grid(count):
    scene = fm.paper_scene(2)
    data = fm.simulate(scene.array, scene.positions, snr_db=0, num_snapshots=300, seed=0)
    with pytest.warns(fm.DoubtWarning) if count > 4 else np.errstate():
        auto, direct = (
            fm.music_3d(
                data, scene.array, paper_grid(230), num_sources=count, refine=False, method=m
            )
            for m in ("auto", "direct")
        )
    np.testing.assert_array_equal(auto.positions, direct.positions)


@pytest.mark.parametrize("model", ["exact", "paraxial", "free_space"])
@pytest.mark.parametrize(
    "distance",
    [np.linspace(2, 12, 300), np.linspace(3.99, 4.01, 300), np.geomspace(0.2, 99, 300), [4.0]],
    ids=["usual", "zoomed", "from inside the aperture", "one"],
)
def test_the_decoupled_search_picks_the_best_distance_of_the_grid(distance, model):
    array, truth = square(15), places((50, -40, 4.003), (-10, 35, 6))
    data = fm.simulate(array, truth, snr_db=30, num_snapshots=200, model=model, seed=0)
    grid = fm.SphericalGrid(*[np.linspace(-1.3, 1.3, 150)] * 2, distance)
    basis = np.linalg.svd(data)[0][:, :2].copy()
    projector = Projector(array, array.gains.copy(), basis, model)
    peaks = decoupled.plan_for(array, grid).peaks(
        projector, smoothed_basis(array, basis, (13, 13), 2), 2
    )
    lines = reference.places_of(grid, 0)[tuple(peaks.points[:, :2].T)]
    assert (
        peaks.points[:, 2].tolist()
        == reference.nulls(array, basis, lines, model).argmin(1).tolist()
    )
    directions = lines[:, 0] / np.linalg.norm(lines[:, 0], axis=1, keepdims=True)
    assert (directions @ (truth / [[4.003], [6]]).T).max(axis=0).min() > 0.999


def test_a_billion_points():
    scene = fm.paper_scene(2)
    data = fm.simulate(scene.array, scene.positions, snr_db=np.inf, num_snapshots=30, seed=0)
    assert_found(
        fm.music_3d(data, scene.array, paper_grid(1024), refine=False), scene.positions, 0.05
    )


def test_a_slanted_ridge_is_one_peak():
    array, truth = square(25), places((25, 12, 9), (-30, 0, 4.5))
    data = fm.simulate(array, truth, snr_db=30, num_snapshots=100, seed=0)
    grid = fm.CartesianGrid(
        np.linspace(3, 12, 90), np.linspace(-4.1, 6, 60), np.linspace(-1.1, 3, 30)
    )
    naive = reference.places_of(grid, 0)[tuple(maxima_of(fm.spectrum_3d(data, array, grid), 2).T)]
    assert (naive[:, 1] > 0).all(), "the scene no longer has a ridge that hides a source"
    assert_found(fm.music_3d(data, array, grid, refine=False), truth, 0.7)


@pytest.mark.parametrize("endpoint", [True, False])
def test_a_source_on_the_seam_of_the_azimuth_is_one_peak(endpoint):
    array = fm.Array(
        np.random.default_rng(0).uniform(-0.5, 0.5, (40, 3)), wavelength=0.3, center=[0, 0, 0]
    )
    truth = places((178.6, 0, 3), (40.9, 0, 3))
    data = fm.simulate(array, truth, snr_db=30, num_snapshots=100, seed=0)
    grid = fm.SphericalGrid(np.linspace(-np.pi, np.pi, 180, endpoint=endpoint), 0, 3)
    assert_found(fm.music_3d(data, array, grid, refine=False), truth, 0.06)


@pytest.mark.parametrize("width", [1e-2, 1e-5])
def test_the_top_of_a_peak_too_flat_for_single_precision(width):
    array, steps = square(9), width * np.linspace(-1, 1, 201)
    data = fm.simulate(array, [3, 0, 0], snr_db=np.inf, num_snapshots=5, seed=0)
    grid = fm.SphericalGrid(steps + width / 2, steps, 3 + 200 * steps)
    assert_found(fm.music_3d(data, array, grid, refine=False), [[3, 0, 0]], 1e-12)
