"""How the time grows with the elements, the sources and the grid."""

import pytest

import fastmusic as fm
from bench.jobs import (
    ARRAY,
    SNAPSHOTS,
    best_numpy_rate,
    best_of,
    random_subspace,
    standard_grid,
    standard_subspace,
)
from fastmusic.comparison import PAIRS


@pytest.mark.parametrize(
    ("side", "rank"), [(7, 4), (25, 4), (79, 4), (100, 4), (25, 1), (25, 8), (25, 32), (25, 40)]
)
def test_direct_sum(side, rank, timed, show):
    # The same aperture, so that the same grid lies outside every array.
    array = fm.PlanarArray(side, side, wavelength=0.3, spacing=min(0.15, 3.75 / side))
    subspace = random_subspace(array, rank)
    points = 64 if side < 50 else 32
    with fm.num_threads(1):
        seconds = timed(
            lambda: fm.spectrum_3d(subspace, array, standard_grid(points, 1), method="direct"), 3
        )
    ours = seconds / points**3
    label = f"direct sum, N = {side**2:,}, K = {rank}: {ours * 1e9:,.0f} ns/point; over best NumPy"
    show(label, best_numpy_rate(1, array, subspace, 32 if side < 50 else 16) / ours, "×")


@pytest.mark.parametrize("points", [64, 128, 256, 552])
def test_grid_points(points, timed, show):
    subspace, grid = standard_subspace(), standard_grid(points)
    seconds = timed(lambda: fm.spectrum_3d(subspace, ARRAY, grid), 3)
    show(f"spectrum_3d {points}³", seconds * 1e3, "ms")
    peaks = best_of(
        lambda: fm.music_3d(SNAPSHOTS, ARRAY, standard_grid(4 * points), num_sources=4), 3
    )
    show(f"music_3d {4 * points}³", peaks * 1e3, "ms")


@pytest.mark.parametrize("points", [64, 140])
def test_three_d_beside_decoupled(points, show):
    with fm.num_threads(1):
        result = fm.compare(grid_size=points)
    seconds = {search.name: 1e3 * search.seconds for search in result.searches}
    for label, ratio in result.search_ratios.items():
        times = " and ".join(f"{seconds[name]:,.1f}" for name in PAIRS[label])
        show(f"3D over decoupled, {points}³, one thread, {label}: {times} ms", ratio, "×")
