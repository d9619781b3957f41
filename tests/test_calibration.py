import pickle

import numpy as np
import pytest

import fastmusic as fm
from bench.calibration import errors_over_bound, loudspeaker_fits
from fastmusic.calibration import calibrate, calibration_of

ARRAY = fm.PlanarArray(6, 6, wavelength=1)
PLACES = np.array([[6, 1, 0.5], [5, -3, 2], [7, 2, -4], [4, 3, 3]])


def gains_with(error, size=36, seed=0):
    return np.exp(error * np.random.default_rng(seed).normal(size=2 * size).view(complex))


def record(gains, places, link=None, array=ARRAY, **settings):
    true = fm.Array(array.positions, wavelength=array.wavelength, center=array.center, gains=gains)
    settings = {"snr_db": 30, "num_snapshots": 100, "seed": 1} | settings
    return fm.Recording(fm.simulate(true, places, link=link, **settings), array, link)


def errors_of(fitted, true):
    """Each gain's error, beside the common factor."""
    scaled = true * np.vdot(true, fitted) / np.vdot(true, true)
    return np.abs(fitted - scaled)


def random_link(rows, seed):
    channel = np.random.default_rng(seed).normal(size=(4, 72)).view(complex)
    return fm.RisLink(channel, 1j ** np.random.default_rng(seed).integers(4, size=(rows // 4, 36)))


def with_direct_path(gains):
    plain = record(gains, PLACES[0], random_link(96, 0))
    data = plain.data + 5 * np.tile(plain.data[:4], (24, 1))
    link = fm.RisLink(plain.link.channel, plain.link.configurations, direct_path=True)
    return fm.Recording(data, ARRAY, link)


SCENES = {
    "one source": lambda g: [(record(g, PLACES[0]), PLACES[0])],
    "three at once": lambda g: [(record(g, PLACES[:3]), PLACES[:3])],
    "single snapshots": lambda g: [
        (record(g, place, num_snapshots=1, seed=n), place) for n, place in enumerate(PLACES)
    ],
    "a long link": lambda g: [(record(g, PLACES[0], random_link(72, 0)), PLACES[0])],
    "a direct path": lambda g: [(with_direct_path(g), PLACES[0])],
    "short links": lambda g: [
        (record(g, place, random_link(24, n), seed=n), place) for n, place in enumerate(PLACES)
    ],
}


@pytest.mark.parametrize("phases", ["near", "anywhere"])
@pytest.mark.parametrize("scene", SCENES)
def test_known_places_give_the_gains_within_their_errors(scene, phases):
    gains = gains_with(0.2)
    if phases == "anywhere":
        gains = gains * np.exp(2j * np.pi * np.random.default_rng(2).random(36))
    recordings, positions = zip(*SCENES[scene](gains), strict=True)
    result = calibration_of(recordings, positions=positions)
    errors = errors_of(result.array.gains, gains)
    assert errors.max() < 0.1
    assert 0.6 < np.sqrt(np.mean((errors / result.std) ** 2)) < 1.5
    assert result.doubts == ()


def test_coherent_sources_and_a_covariance():
    gains = gains_with(0.1)
    pair = record(gains, PLACES[:2], powers=[[1, 0.5], [0.5, 0.25]])
    lone = record(gains, PLACES[2]).data
    lone = fm.Recording(fm.Covariance(lone @ lone.conj().T), ARRAY)
    fitted = calibrate([pair, lone], positions=[PLACES[:2], PLACES[2]])
    assert errors_of(fitted.gains, gains).max() < 0.02


def test_later_errors_are_near_the_ideal_bound():
    before, after = errors_over_bound(200)
    assert after < 1.2 < 3 < before


def test_three_antennas_with_one_flipped():
    line, gains = fm.PlanarArray(3, 1, wavelength=1), np.array([1, -0.9, 1.1])
    with pytest.warns(fm.DoubtWarning, match=r"flipped_channels.* 1 \(counting"):
        fitted = calibrate(record(gains, [50, 0, 0], array=line), positions=[50, 0, 0])
    data = record(gains, fm.spherical_to_cartesian(0.5, 0, 80), array=line).data
    found = fm.locate(data, fitted, distance=(5, np.inf), elevation=(0, 0), num_sources=1)
    assert found.azimuth[0] == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize("kind", ["known", "unknown", "linked"])
def test_dead_and_flipped_channels(kind):
    gains = gains_with(0.1)
    gains[[3, 20]], gains[[7, 30]] = 0, -gains[[7, 30]]
    recording = record(gains, PLACES[:3], random_link(72, 0) if kind == "linked" else None)
    if kind != "linked":
        recording = fm.Recording(recording.data * (np.arange(36) != 3)[:, None], ARRAY)
    where = {"distance": (3, 12)} if kind == "unknown" else {"positions": [PLACES[:3]]}
    with pytest.warns(fm.DoubtWarning) as caught:
        result = calibration_of([recording], **where)
    assert [str(w.message).split(":")[0] for w in caught] == ["dead_channels", "flipped_channels"]
    assert (result.dead.tolist(), result.flipped.tolist()) == ([3, 20], [7, 30])
    assert np.flatnonzero(result.array.gains == 0).tolist() == [3, 20]
    assert "dead: 3, 20" in str(result)


@pytest.mark.parametrize("link", [None, random_link(72, 0)], ids=["direct", "linked"])
def test_unknown_places_leave_only_a_smooth_phase(link):
    gains = gains_with(0.2)
    result = calibration_of([record(gains, PLACES, link)], distance=(3, 12))
    y, z = ARRAY.positions[:, 1:].T
    smooth = np.column_stack([y**0, y, z, y**2 + z**2])
    phases = np.angle(result.array.gains / gains)
    assert (phases - smooth @ np.linalg.lstsq(smooth, phases)[0]).std() < 0.02
    assert phases.std() < 0.1
    assert "not corrected" in str(result)


def test_real_loudspeakers(recordings):
    before, after = loudspeaker_fits(recordings)
    assert before < 0.88 < 0.93 < after


DOUBTFUL = {
    "a short link": ("unfixed", lambda g: record(g, PLACES[0], random_link(16, 0)), PLACES[0]),
    "one snapshot": ("unfixed", lambda g: record(g, PLACES[0], num_snapshots=1), PLACES[0]),
    "a weak source": ("unfixed", lambda g: record(g, PLACES[0], snr_db=-8), PLACES[0]),
    "noise alone": ("unexplained", lambda g: record(g, np.empty((0, 3))), PLACES[0]),
    "a source left out": ("unexplained", lambda g: record(g, PLACES[:2]), PLACES[0]),
    "a wrong place": ("unexplained", lambda g: record(g, PLACES[:3]), PLACES[1:]),
    "one unknown place": ("unfixed", lambda g: record(g, PLACES[0]), None),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_what_cannot_fix_the_gains_warns(case):
    name, recording, places = DOUBTFUL[case]
    where = {"distance": (3, 12)} if places is None else {"positions": [places]}
    with pytest.warns(fm.DoubtWarning) as caught:
        fitted = calibrate([recording(gains_with(0.1))], **where)
    assert any(str(warning.message).startswith(name) for warning in caught)
    assert np.isfinite(fitted.gains).all()


def test_scrambled_phases_need_known_places():
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random(36))
    with pytest.warns(fm.DoubtWarning, match="unfixed|unexplained"):
        calibrate([record(gains, PLACES[:2])], distance=(3, 12), num_sources=2)


ARRAYS = [
    fm.PlanarArray(6, 6, wavelength=1, spacing=(0.4, 0.5), gains=2j * (np.arange(36) != 5)),
    fm.Array(ARRAY.positions + 9, wavelength=1, center=[9, 8, 9], facing=[-1, 0, 0]),
    fm.PlanarArray(6, 6, wavelength=1, center=[9, 0, 2], facing=[-1, 1, 0], up=[1, 1, 3]),
]


@pytest.mark.parametrize("array", ARRAYS, ids=repr)
def test_all_but_the_gains_is_kept(array):
    recording = record(array.gains, PLACES[0], array=array, snr_db=np.inf)
    fitted = pickle.loads(pickle.dumps(calibrate(recording, positions=PLACES[0])))
    assert type(fitted) is type(array)
    for name, value in vars(array).items():
        if not name.startswith("_") and value is not None:
            np.testing.assert_allclose(getattr(fitted, name), value, atol=1e-6)


def test_bad_input():
    one, noise = record(None, PLACES[0]), record(None, np.empty((0, 3)))
    other = fm.Recording(one.data, fm.PlanarArray(6, 6, wavelength=1.1, spacing=0.5))
    band = fm.Recording(fm.Wideband([one.data], [3e8]), ARRAY)
    for recordings, settings, message in [
        ([band], {"distance": (3, 9)}, "wideband"),
        ([], {"distance": (3, 9)}, "empty"),
        ([one.data], {"distance": (3, 9)}, "expected Recording"),
        ([one], {}, "both missing"),
        ([one], {"distance": (3, 9), "positions": PLACES[0]}, "both given"),
        ([one, one], {"positions": PLACES[:3]}, "3 entries; expected 2"),
        ([one], {"positions": [[1, 2]]}, r"positions\[0\] has shape"),
        ([one], {"positions": PLACES[:2], "num_sources": 1}, "holds 2 places"),
        ([one, other], {"distance": (3, 9)}, "another wavelength"),
        ([noise], {"distance": (3, 9)}, "no source"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            calibrate(recordings, **settings)
