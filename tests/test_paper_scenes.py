import numpy as np
import pytest

import fastmusic as fm
from fastmusic.simulation.matching import position_errors
from tests.scenery import assert_found, paper_grid, places

SCENES = [(2, 4), (3, 2), (4, 1), (4, 2), (4, 3), (4, 4)]


@pytest.mark.parametrize(("snr_db", "within"), [(np.inf, 1e-3), (10, 0.1)])
@pytest.mark.parametrize(("figure", "count"), SCENES)
def test_every_search_finds_every_user(figure, count, snr_db, within):
    scene = fm.paper_scene(figure, count)
    trial, grid = scene.draw(snr_db, 0), paper_grid(64, scene.distance)
    given = trial.snapshots, scene.array
    for options in {"link": trial.link, "num_sources": count}, {"link": trial.link}:
        for found in (
            fm.locate(*given, distance=scene.distance, **options),
            fm.music_3d(*given, grid, **options),
            fm.music_decoupled(*given, grid, subarray=scene.subarray, **options),
        ):
            assert_found(found, scene.positions, within)


@pytest.mark.parametrize(("figure", "count"), SCENES)
def test_the_grid_searches_find_them_unaided(figure, count):
    """Unrefined, so that no mending can cover for a ghost."""
    scene = fm.paper_scene(figure, count)
    trial, grid = scene.draw(20, 0), paper_grid(200, scene.distance)
    options = {"link": trial.link, "num_sources": count, "refine": False}
    reach = np.linalg.norm(scene.positions, axis=1)
    assert_found(
        fm.music_3d(trial.snapshots, scene.array, grid, **options), scene.positions, 0.02 * reach
    )
    rough = fm.music_decoupled(
        trial.snapshots, scene.array, grid, subarray=scene.subarray, **options
    )
    assert_found(rough, scene.positions, 0.08 * reach)


def test_the_published_method_keeps_its_ghosts_and_its_bias():
    scene = fm.paper_scene(2)
    trial = scene.draw(np.inf, 0)
    options = {"link": trial.link, "num_sources": 4}
    found = fm.paper.music_decoupled(
        trial.snapshots, scene.array, paper_grid(200), subarray=(22, 22), **options
    )
    assert len(found) == 4
    assert position_errors(found, scene.positions).max() > 5
    distances = np.linspace(4, 24, 401)
    directions = np.radians([(30, -60), (-30, 60), (60, -30), (-60, 30)])
    peaks = [
        distances[
            fm.paper.spectrum_1d(trial.snapshots, scene.array, *way, distances, **options).argmax()
        ]
        for way in directions
    ]
    np.testing.assert_allclose(peaks, [9.6, 13.4, 16.3, 20.1], atol=0.15)


@pytest.mark.parametrize("search", [fm.paper.music_3d, fm.paper.music_decoupled])
def test_the_published_method_is_right_where_its_assumptions_hold(search):
    array, truth = (
        fm.PlanarArray(15, 15, wavelength=0.3, spacing=0.075),
        places((30, -20, 2), (-10, 40, 3)),
    )
    link = fm.RisLink(fm.rician_channel(array, 128, seed=0))
    data = fm.simulate(
        array, truth, snr_db=40, num_snapshots=300, link=link, model="paraxial", seed=0
    )
    angles = np.radians(np.arange(-60, 61, 2))
    grid = fm.SphericalGrid(angles, angles, np.linspace(1, 5, 41))
    assert_found(search(data, array, grid, link=link, num_sources=2), truth, 1e-9)
