import json
from dataclasses import replace

import numpy as np
import pytest

import fastmusic as fm

PANEL = fm.PlanarArray(10, 10, wavelength=0.3, center=(0, 3, 2), facing=(1, 0.1, 0), up=(0, 0.2, 1))
USERS, BOX = np.array([[3, 4, 1], [4, 2, 2.5]]), ((1, 6), (0, 6), (0, 3))
CHANNEL = fm.line_of_sight_channel(PANEL, [[3, 5, 2.5], [3, 5.2, 2.5]])
PILOTS = np.array([[1, 1j], [1, -1j]])


def new_link(generator):
    return fm.RisLink(CHANNEL, fm.random_configurations(60, 100, bits=2, seed=generator), True)


SCENE = fm.Scene(PANEL, USERS, box=BOX, link=new_link, pilots=PILOTS, direct_path_db=30)


def rows_of(scene, over="snr_db", values=(25,), **settings):
    return fm.sweep(scene, over, values, trials=12, progress=False, **settings)


def test_a_sweep_of_ones_own_system_reaches_its_bound():
    (row,) = rows_of(SCENE)
    assert row.found == 1 and 0.6 < row.rmse / row.bound < 1.4
    first, second = rows_of(SCENE, "num_sources", [1, 2], noise_power=1e-5)
    assert first.found == second.found == 1 and 20 < first.snr_db < 35


def test_a_direct_path_has_the_power_that_was_asked_for():
    direct = SCENE.draw(np.inf, 0)
    plain = replace(SCENE, direct_path_db=-np.inf).draw(np.inf, 0)
    path = (direct.snapshots - plain.snapshots).reshape(60, -1)
    np.testing.assert_allclose(path - path[0], 0, atol=1e-9)
    assert np.mean(np.abs(path) ** 2) / np.mean(np.abs(plain.snapshots) ** 2) == pytest.approx(1000)


@pytest.mark.parametrize(
    "error",
    [
        {"gain_error": 0.1},
        {"position_error": 0.005},
        {"true_channel": fm.line_of_sight_channel(PANEL, [[3, 5.05, 2.5], [3, 5.25, 2.5]])},
    ],
)
def test_model_errors_are_not_told_and_set_a_floor(error):
    scene = replace(SCENE, **error)
    assert (scene.draw(10, 0).link.channel == CHANNEL).all()
    (row,) = rows_of(scene, values=[60])
    assert 10 * row.bound < row.rmse < 0.5


@pytest.mark.parametrize(
    ("height", "region"), [(0, {}), (0, {"elevation": 0}), (1, {"box": ((2, 9), (-3, 3), (1, 1))})]
)
def test_a_lines_bound_is_in_the_coordinates_searched(height, region):
    line, place = fm.PlanarArray(24, 1, wavelength=0.3), [5, 1, height]
    scene = fm.Scene(line, place, None if "box" in region else (2, 12), None, 30, **region)
    (row,) = rows_of(scene)
    grid, noise = fm.CartesianGrid([5, 6], [1, 2], height), 10**-2.5
    expected = fm.bound_map(line, grid, power=1, noise_power=noise, num_snapshots=30)[0, 0, 0]
    assert row.bound == pytest.approx(expected) and 0.5 < row.rmse / row.bound < 1.5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"antennas": 4}, "one or the other"),
        ({"pilots": np.eye(3)}, "each of 2 sources"),
        ({"link": None}, "no surface to bypass"),
        ({"link": lambda generator: CHANNEL}, "link function returns"),
        ({"true_channel": CHANNEL[:1]}, "true_channel has shape"),
        ({"powers": [[1, 0.5], [0.5, 1]]}, "pilots fix the signals"),
        ({"gain_error": -1}, "gain_error"),
    ],
)
def test_impossible_scenes(settings, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        replace(SCENE, **settings).draw(10, 0)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
def test_a_recording_keeps_its_whole_system(suffix, tmp_path):
    pilots = fm.random_configurations(2, 60, seed=0)[..., None]
    trial, path = replace(SCENE, pilots=pilots).draw(30, 0), tmp_path / f"system{suffix}"
    fm.save(path, fm.Recording(trial.snapshots, PANEL, trial.link, pilots))
    kept = fm.load(path)
    np.testing.assert_allclose(kept.array.positions, PANEL.positions, atol=1e-12)
    assert kept.link.direct_path and (kept.pilots == pilots).all()
    found = fm.locate(kept.data, kept.array, box=BOX, link=kept.link, pilots=kept.pilots)
    np.testing.assert_allclose(found.positions, USERS, atol=0.2)
    turned = fm.load(path, conjugate=True)
    assert turned.link.direct_path and (turned.pilots == pilots.conj()).all()
    assert repr(turned.array) == repr(PANEL)
    fm.save_sources(tmp_path / "found.json", found)
    first = json.loads((tmp_path / "found.json").read_text())["sources"][0]
    assert complex(first["gain_real"], first["gain_imag"]) == found.gains[0]


def test_version_1_is_written_where_it_is_enough(tmp_path):
    data, plain = np.full((2, 3), 1j), fm.PlanarArray(10, 10, wavelength=0.3)
    for array, version in (plain, 1), (PANEL, 2):
        fm.save(tmp_path / "a.npz", fm.Recording(data, array, fm.Link(CHANNEL)))
        assert np.load(tmp_path / "a.npz")["format_version"] == version
        assert repr(fm.load(tmp_path / "a.npz").link) == "Link(2 rows, 100 elements)"


def test_another_programs_variables_count_only_when_named(tmp_path):
    path, data = tmp_path / "theirs.npz", np.full((4, 3), 1j)
    np.savez(
        path, snapshots=data, shape=(2, 2), wavelength=1, pilots=np.eye(2, 3), center=[1, 2, 3]
    )
    assert fm.load(path).pilots is None and not fm.load(path).array.center.any()
    named = fm.load(path, variables={"pilots": "pilots", "center": "center"}, facing=(0, 1, 0))
    assert named.pilots.shape == (2, 3) and named.array.center.tolist() == [1, 2, 3]
    assert named.array.facing.tolist() == [0, 1, 0]
