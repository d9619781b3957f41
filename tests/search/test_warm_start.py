import numpy as np
import pytest

import fastmusic as fm
from fastmusic.estimation import scan

pytestmark = pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")

ARRAY = fm.PlanarArray(12, 12, wavelength=1)
USERS = np.array([[12.0, 3, 1], [10, -5, -3]])
OTHER = np.array([9.0, 1, 7])
LINK = fm.RisLink(fm.rician_channel(ARRAY, antennas=48, seed=0))
KINDS = {
    "many snapshots": (64, 0.0, None),
    "one snapshot": (1, 0.0, None),
    "imperfect": (64, 0.15, None),
    "imperfect, one snapshot": (1, 0.1, None),
    "imperfect, linked": (64, 0.1, LINK),
}
CHANGES = {
    "moved": (USERS + 0.1, [1, 1]),
    "appeared": ([*USERS, OTHER], [1, 1, 0.3]),
    "gone": (USERS[:1], [1]),
    "jumped": ([USERS[0], OTHER], [1, 1]),
    "jumped to a side lobe": ([USERS[0], [10, -2.2, -3]], [1, 1]),
    "all gone": (np.empty((0, 3)), []),
}


def frame(places, amplitudes, kind, seed):
    snapshots, gain_error, link = KINDS[kind]
    gains = np.exp(gain_error * np.random.default_rng(9).normal(size=288).view(complex))
    generator = np.random.default_rng(seed)
    signals = np.exp(2j * np.pi * generator.random((len(places), snapshots)))
    waves = gains[:, None] * fm.steering(ARRAY, places) * amplitudes @ signals
    if link is not None:
        waves = link.matrix @ waves / np.linalg.norm(link.matrix[0])
    return waves + 0.07 * generator.normal(size=(len(waves), 2 * snapshots)).view(complex)


@pytest.fixture
def scans(monkeypatch):
    made, project = [], scan._project
    monkeypatch.setattr(scan, "_project", lambda *given: made.append(1) or project(*given))
    return made


@pytest.mark.parametrize("count", [None, 2])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_what_a_cold_call_finds(kind, change, count):
    locator = fm.Locator(ARRAY, distance=(6, 30), num_sources=count, link=KINDS[kind][2])
    earlier, data = locator(frame(USERS, 1, kind, 0)), frame(*CHANGES[change], kind, 1)
    cold = locator(data)
    assert count or len(cold) == len(CHANGES[change][0])
    for initial in earlier, USERS:
        warm = locator(data, initial=initial)
        assert (len(warm), warm.doubts) == (len(cold), cold.doubts)
        np.testing.assert_allclose(warm.directions, cold.directions, atol=1e-3)
        np.testing.assert_allclose(warm.std, cold.std, rtol=0.1)
        np.testing.assert_allclose(warm.power, cold.power, rtol=0.02)
        np.testing.assert_allclose(np.abs(warm.gains), np.abs(cold.gains), rtol=0.02)
        assert warm.noise_power == pytest.approx(cold.noise_power, rel=0.02)


@pytest.mark.parametrize("kind", ["many snapshots", "one snapshot"])
def test_steady_sources_are_not_scanned_for(kind, scans):
    locator = fm.Locator(ARRAY, distance=(6, 30))
    found, scanned = locator(frame(USERS, 1, kind, 0)), 0
    assert scans
    for step in range(1, 21):
        scans.clear()
        found = locator(frame(USERS + 0.05 * step, 1, kind, step), initial=found)
        scanned += bool(scans)
        assert len(found) == 2
    assert scanned <= 2


def test_a_source_that_fades_in_slowly_is_noticed():
    """The noise is the same in every frame, so no chance change of its level brings a scan."""
    locator, found = fm.Locator(ARRAY, distance=(6, 30)), None
    for power in np.linspace(0, 0.01, 40):
        data = frame([*USERS, OTHER], [1, 1, np.sqrt(power)], "one snapshot", 0)
        found = locator(data, initial=found)
    assert len(found) == 3


def test_odd_starts_do_no_harm():
    locator, data = fm.Locator(ARRAY, distance=(6, np.inf)), frame(USERS, 1, "many snapshots", 0)
    far = locator(frame([[1e6, 0, 0]], 1, "many snapshots", 0))
    assert np.isinf(far.distance).all()
    for initial in [], fm.Sources.empty(), far, [0, 0, 0], USERS[[0, 0]], -USERS, [OTHER] * 200:
        found = locator(data, initial=initial)
        np.testing.assert_allclose(found.positions, locator(data).positions, atol=0.01)


@pytest.mark.parametrize("initial", [[1, 2], [[np.nan, 0, 0]], "here"])
def test_a_bad_start_is_named(initial):
    with pytest.raises((ValueError, TypeError), match="initial"):
        fm.Locator(ARRAY, distance=(6, 30))(frame(USERS, 1, "one snapshot", 0), initial=initial)
