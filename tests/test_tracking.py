import pickle
import warnings

import numpy as np
import pytest

import fastmusic as fm
from bench.tracking import walk
from fastmusic.plot.tracking import tracks as draw_tracks
from fastmusic.tracking import Tracker

ARRAY = fm.PlanarArray(8, 8, wavelength=0.1)
NOBODY = np.empty((0, 3))


def follow(path, array=ARRAY, interval=0.05, region=None, **settings):
    tracker = Tracker(fm.Locator(array, **region or {"distance": (0.5, 8)}), interval=interval)
    settings = {"snr_db": 15, "num_snapshots": 32, "seed": np.random.default_rng(0)} | settings
    return [tracker.update(fm.simulate(array, places, **settings)) for places in path]


def line(start, step, frames):
    return np.array(start) + np.arange(frames)[:, None] * step


def ids_in(history):
    return sorted({int(name) for tracks in history for name in tracks.ids})


@pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")
def test_three_users_walk():
    score = walk()
    assert (score.swaps, score.identities) == (0, 3)
    assert score.tracked < score.single
    assert score.lingering < 2


def test_the_life_of_a_track():
    path = list(line([1.5, -0.5, 0], [0, 0.02, 0], 90))
    path[20:40], path[50:85] = [NOBODY] * 20, [NOBODY] * 35
    history = follow(path)
    assert [t.ids.tolist() for t in history] == [[]] * 2 + [[0]] * 78 + [[]] * 7 + [[1]] * 3
    assert [t.seen[0] for t in history[2:50]] == [True] * 18 + [False] * 20 + [True] * 10
    assert np.trace(history[39].covariance[0]) > 100 * np.trace(history[19].covariance[0])


def test_errors_are_within_the_covariance_away_from_the_origin():
    array = fm.Array(ARRAY.positions + np.array([5, 6, 7]), wavelength=0.1)
    path = line([6.5, 5.5, 7], [0.005, 0.015, 0.002], 80)
    history = follow(path, array)[10:]
    errors = np.array([t.positions[0] for t in history]) - path[10:]
    sizes = [e @ np.linalg.solve(t.covariance[0], e) for e, t in zip(errors, history, strict=True)]
    assert 1 < np.mean(sizes) < 4
    velocity = np.mean([t.velocities[0] for t in history], axis=0)
    np.testing.assert_allclose(velocity, [0.1, 0.3, 0.04], atol=0.03)


def test_a_sharp_turn_keeps_its_identity():
    out = line([1.5, -0.7, 0], [0, 0.07, 0], 20)
    history = follow([*out, *out[-2::-1]], snr_db=30)
    assert ids_in(history) == [0]
    np.testing.assert_allclose(history[-1].positions, out[:1], atol=0.02)


def test_a_newcomer_does_not_take_over_a_coasting_track():
    history = follow([[2, -1.5, 0]] * 10 + [NOBODY] * 5 + [[2, 1.5, 0]] * 5)
    assert (history[-1].ids.tolist(), history[-1].seen.tolist()) == ([0, 1], [False, True])


@pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")
@pytest.mark.parametrize("snapshots", [1, 32])
@pytest.mark.parametrize(("count", "users"), [(None, NOBODY), (2, NOBODY), (2, [[1.5, 0, 0]])])
def test_noise_starts_no_track(count, users, snapshots):
    region = {"distance": (0.5, 8), "num_sources": count}
    history = follow([users] * 60, region=region, num_snapshots=snapshots)
    assert ids_in(history) == list(range(len(users)))


def test_an_echo_gets_no_track():
    path = [[place, place * [1, -1, 1]] for place in line([1.5, 0.6, 0], [0, 0.01, 0], 10)]
    assert ids_in(follow(path)) == [0, 1]
    history = follow(path, powers=[[1, 0.5], [0.5, 0.25]])
    assert ids_in(history) == [0]
    assert history[-1].positions[0, 1] > 0


@pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")
@pytest.mark.parametrize("far", [100, np.inf])
@pytest.mark.parametrize("distance", [15, 60])
def test_where_distance_is_barely_seen(distance, far):
    """One frame fixes 1/distance to about 0.03 per metre."""
    first = line([distance, -0.3 * distance, 0], [0, 0.05, 0], 80)
    path = np.stack([first, first * [1, -1, 1] + [0, 0, 0.3 * distance]], axis=1)
    history = follow(path, region={"distance": (1, far)}, snr_db=5)
    assert ids_in(history) == [0, 1]
    true = path[-1] / np.linalg.norm(path[-1], axis=1, keepdims=True)
    assert np.linalg.norm(history[-1].directions[:, None] - true, axis=2).min(axis=0).max() < 0.005
    assert not any(np.isnan(t.positions).any() or np.isnan(t.covariance).any() for t in history)


@pytest.mark.parametrize("cut", [{"elevation": (0, 0)}, {}])
@pytest.mark.filterwarnings("ignore:unseen_angle")
def test_a_line_of_elements(cut):
    path = line([2, -0.5, 0], [0, 0.03, 0], 30)
    array = fm.PlanarArray(24, 1, wavelength=0.1)
    history = follow(path, array, region={"distance": (0.5, 8), **cut})
    assert ids_in(history) == [0]
    np.testing.assert_allclose(history[-1].positions, path[-1:], atol=0.03)
    assert np.isinf(history[-1].covariance).any() == (not cut)


def test_wideband_frames():
    array, frequencies = fm.Array(ARRAY.positions), np.linspace(2e9, 3e9, 5)
    locator, generator = fm.Locator(array, distance=(0.5, 8)), np.random.default_rng(0)
    tuned = [fm.Array(ARRAY.positions, wavelength=299_792_458 / each) for each in frequencies]
    tracker, history, found = Tracker(locator, interval=0.05), [], None
    for frame, place in enumerate(line([1.5, -0.3, 0], [0, 0.02, 0], 12)):
        users = [place, [1, 0.5, 0.5]][: 1 + (frame >= 6)]
        bins = [fm.simulate(a, users, snr_db=10, num_snapshots=24, seed=generator) for a in tuned]
        data = fm.Wideband(bins, frequencies)
        history.append(tracker.update(data))
        found = locator(data, initial=found)
        np.testing.assert_allclose(found.positions, locator(data).positions, atol=0.01)
    assert [len(tracks) for tracks in history] == [0] * 2 + [1] * 6 + [2] * 4
    np.testing.assert_allclose(history[-1].positions, users, atol=0.06)


def test_a_silent_user_among_known_pilots():
    pilots = fm.dft_configurations(2, 8)
    tracker = Tracker(fm.Locator(ARRAY, distance=(0.5, 8), pilots=pilots), interval=0.05)
    for seed in range(20):
        data = fm.simulate(
            ARRAY, [1.5, 0, 0], snr_db=15, num_snapshots=8, pilots=pilots[1:], seed=seed
        )
        with warnings.catch_warnings(action="ignore", category=fm.DoubtWarning):
            tracks = tracker.update(data)
    np.testing.assert_allclose(tracks.positions, [[1.5, 0, 0]], atol=0.1)


def test_refused_data_loses_nothing():
    tracker = Tracker(fm.Locator(ARRAY, distance=(0.5, 8)), interval=0.1)
    data = fm.simulate(ARRAY, [1.5, 0, 0], snr_db=15, num_snapshots=100, seed=0)
    for _ in range(3):
        tracker.update(data)
    twin = pickle.loads(pickle.dumps(tracker))
    for bad, message in (data[1:], "rows"), (fm.Covariance(data @ data.conj().T), "num_snapshots"):
        with pytest.raises(ValueError, match=message):
            tracker.update(bad)
    np.testing.assert_allclose(tracker.update(data).covariance, twin.update(data).covariance)


def test_bad_settings():
    locator = fm.Locator(ARRAY, distance=(0.5, 8))
    with pytest.raises(TypeError, match="locator"):
        Tracker(ARRAY, interval=1)
    with pytest.raises(ValueError, match="interval"):
        Tracker(locator, interval=0)
    with pytest.raises(ValueError, match="acceleration"):
        Tracker(locator, interval=1, acceleration=np.nan)


def test_the_picture():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    path = line([1.5, 0, 0], [0, 0.02, 0], 8)
    history = follow([*path[:6], NOBODY, NOBODY])
    ax = draw_tracks(history, ARRAY, truth=path[:, None], ax=figure.subplots())
    truth, whole, seen = (each.get_xydata() for each in ax.lines)
    np.testing.assert_allclose(truth, path[:, :2])
    np.testing.assert_allclose(whole, [t.positions[0, :2] for t in history[2:]])
    assert np.isnan(seen[:, 0]).tolist() == [False] * 4 + [True] * 2
    with pytest.raises(TypeError, match="history"):
        draw_tracks(history[-1])
