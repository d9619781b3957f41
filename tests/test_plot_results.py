import numpy as np
import pytest
from matplotlib.figure import Figure

import fastmusic as fm
from fastmusic import plot


def test_a_sweep_with_its_bound():
    names = ["locate", "paper.music_decoupled"]
    grid = fm.SphericalGrid(*[np.linspace(-1, 1, 20)] * 2, [1.5, 2])
    result = fm.sweep(fm.paper_scene(3), "snr_db", [20, 10], estimators=names, grid=grid, trials=3)
    lines = plot.sweep(result, ax=Figure().subplots()).lines
    expected = [result.column("rmse", name) for name in names] + [result.column("bound", "locate")]
    assert [line.get_label() for line in lines] == [*names, "Cramér-Rao bound"]
    for line, errors in zip(lines, expected, strict=True):
        np.testing.assert_array_equal(line.get_data(), [[10, 20], errors[::-1]])


def test_the_spectrum_peaks_inside_the_ring():
    scene = fm.paper_scene(3, 1)
    trial = scene.draw(20, 0)
    found = fm.locate(trial.snapshots, scene.array, distance=(1, 4), link=trial.link, num_sources=1)
    ax = plot.spectrum(trial.snapshots, scene.array, found, link=trial.link, ax=Figure().subplots())
    mesh, rings = ax.collections
    row, column = np.unravel_index(mesh.get_array().argmax(), (361, 361))
    np.testing.assert_allclose([column / 2 - 90, row / 2 - 90], rings.get_offsets()[0], atol=0.6)
    assert (mesh.get_clim(), mesh.get_cmap().name) == ((0, 6), "viridis")
    with pytest.raises(ValueError, match="sources is empty"):
        plot.spectrum(trial.snapshots, scene.array, fm.Sources.empty())
