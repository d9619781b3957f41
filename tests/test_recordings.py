"""The library's own calls on real recordings; `test_cli.py` holds the command to them too."""

from contextlib import nullcontext

import numpy as np
import pytest

import fastmusic as fm
from bench.recordings import LOUDSPEAKERS, RADIO_SKY
from bench.sub_arrays import SITES, SKY, directions_of, num_found, sub_array, textbook
from fastmusic.simulation.matching import matched_positions
from tests.scenery import unheeded

ROOM = fm.CartesianGrid(np.linspace(-2, 1, 151), np.linspace(-1, 0, 51), np.linspace(4, 5, 51))
TOLERANCES = {
    "loudspeakers": (0.04, 0.1),
    "loudspeakers_4858hz": (0.1, 0.3),
    "loudspeakers_coherent": (0.1, 0.3),
}


def assert_loudspeakers(found, name):
    assert len(found) == 4
    errors = matched_positions(found, LOUDSPEAKERS) - LOUDSPEAKERS
    assert np.hypot(errors[:, 0], errors[:, 1]).max() < TOLERANCES[name][0]
    assert np.abs(errors[:, 2]).max() < TOLERANCES[name][1]


@pytest.mark.parametrize("count", [4, None])
@pytest.mark.parametrize("model", ["exact", "free_space"])
@pytest.mark.parametrize("name", TOLERANCES)
def test_loudspeakers(name, model, count, recordings):
    recording = fm.load(recordings / f"{name}.npz")
    given, options = (recording.data, recording.array), {"num_sources": count, "model": model}
    assert_loudspeakers(fm.locate(*given, distance=(3, 7), **options), name)
    assert_loudspeakers(fm.locate(*given, distance=(1, np.inf), **options), name)
    assert_loudspeakers(fm.locate(*given, box=[(-2, 1), (-1, 0), (4, 5)], **options), name)
    assert_loudspeakers(fm.music_3d(*given, ROOM, **options), name)


def test_ridges_on_a_cartesian_grid(recordings):
    recording = fm.load(recordings / "loudspeakers.npz")
    found = fm.music_3d(recording.data, recording.array, ROOM, refine=False)
    errors = np.linalg.norm(matched_positions(found, LOUDSPEAKERS) - LOUDSPEAKERS, axis=1)
    assert errors.max() < 0.15


@pytest.mark.parametrize("count", [2, 5])
def test_a_wrong_count_is_doubted(count, recordings):
    recording = fm.load(recordings / "loudspeakers.npz")
    with pytest.warns(fm.DoubtWarning):
        fm.locate(recording.data, recording.array, distance=(3, 7), num_sources=count)


def doubting_the_sky(count):
    """The sky holds many sources at the limit of detection, so its count is open."""
    return nullcontext() if count else pytest.warns(fm.DoubtWarning, match="uncertain_count")


@pytest.mark.parametrize("count", [3, None])
@pytest.mark.parametrize("kind", ["as it is", "noise given", "scaled"])
def test_radio_sky(kind, count, recordings):
    recording = fm.load(recordings / "radio_sky.npz")
    data, powers = recording.data, recording.data.matrix.diagonal().real
    if kind == "scaled":
        data = fm.Covariance(data.matrix / np.sqrt(np.outer(powers, powers) + 1))
    noise = powers if kind == "noise given" else None
    with doubting_the_sky(count):
        found = fm.locate(
            data, recording.array, distance=SKY.distance, num_sources=count, noise=noise
        )
    assert 3 <= len(found) <= 6
    assert np.degrees(np.arccos((RADIO_SKY @ found.directions.T).max(axis=1).clip(max=1))).max() < 4


def located_in_the_sky(size, seed, count):
    data, array = sub_array("radio_sky", size, seed)
    return directions_of(fm.locate(data, array, distance=SKY.distance, num_sources=count), array)


@pytest.mark.parametrize("count", [3, None])
def test_the_radio_sky_without_its_dead_antenna(count, recordings):
    with doubting_the_sky(count):
        assert num_found(SKY, located_in_the_sky(47, 0, count)) == 3


@pytest.mark.parametrize("seed", range(8))
def test_a_count_that_may_lack_the_sun_is_doubted(seed, recordings):
    with doubting_the_sky(None):
        located_in_the_sky(36, seed, None)


@unheeded
@pytest.mark.parametrize("count", [3, None])
def test_no_source_in_the_sky_is_split_into_twins(count, recordings):
    for seed in range(30):
        directions = located_in_the_sky(36, seed, count)
        assert np.triu(directions @ directions.T, 1).max() < np.cos(np.radians(1))


@unheeded
def test_uneven_noise_on_a_dozen_antennas_does_not_hide_the_sky(recordings):
    counts = [num_found(SKY, located_in_the_sky(12, seed, None)) for seed in range(12)]
    assert np.count_nonzero(counts) > len(counts) / 2


@unheeded
@pytest.mark.parametrize("size", [12, 24, 36])
def test_part_of_the_radio_station_finds_as_much_as_the_textbook(size, recordings):
    found = np.zeros(3)
    for seed in range(20):
        data, array = sub_array("radio_sky", size, seed)
        answers = located_in_the_sky(size, seed, 3), *textbook(SKY, data, array)
        found += [num_found(SKY, directions) for directions in answers]
    assert found[0] >= found.max()


@unheeded
@pytest.mark.parametrize("count", [3, None])
def test_the_glow_beside_a_source_does_not_take_the_place_of_the_sun(count, recordings):
    assert all(num_found(SKY, located_in_the_sky(44, seed, count)) == 3 for seed in range(20))


@unheeded
@pytest.mark.parametrize(
    ("name", "size"),
    [("loudspeakers", 12), ("loudspeakers_4858hz", 24), ("loudspeakers_coherent", 24)],
)
def test_a_few_microphones_mostly_count_the_four_loudspeakers(name, size, recordings):
    cases = (sub_array(name, size, seed) for seed in range(20))
    counts = [len(fm.locate(data, array, distance=(3, 7))) for data, array in cases]
    assert counts.count(4) > 10


@unheeded
@pytest.mark.parametrize(
    ("name", "cases"), [("loudspeakers_4858hz", 40), ("loudspeakers_coherent", 20)]
)
def test_sixteen_microphones_find_as_much_as_the_textbook(name, cases, recordings):
    site, counts = SITES[name], np.zeros(3)
    for seed in range(cases):
        data, array = sub_array(name, 16, seed)
        found = fm.locate(data, array, distance=site.distance, num_sources=4)
        answers = directions_of(found, array), *textbook(site, data, array)
        counts += [num_found(site, directions) for directions in answers]
    assert counts[0] >= counts.max()
    assert counts[0] > 4 * cases / 2


@unheeded
def test_nine_scattered_microphones_find_one_loudspeaker_as_often_as_music(recordings):
    site, counts = SITES["loudspeaker_alone"], np.zeros(2)
    for seed in range(100, 160):
        data, array = sub_array("loudspeaker_alone", 9, seed)
        found = fm.locate(data, array, distance=site.distance, num_sources=1)
        answers = directions_of(found, array), next(textbook(site, data, array))
        counts += [num_found(site, directions) for directions in answers]
    assert counts[0] >= counts[1] > 40


@unheeded
def test_a_loudspeaker_that_sixteen_scattered_microphones_miss_is_doubted(recordings):
    site, doubts = SITES["loudspeakers_4858hz"], []
    for seed in range(3000, 3060):
        data, array = sub_array("loudspeakers_4858hz", 16, seed)
        found = fm.locate(data, array, distance=site.distance, num_sources=4)
        if num_found(site, directions_of(found, array)) < 4:
            doubts.append(found.doubts)
    assert ("ambiguous",) in doubts
    assert all(doubts)


@unheeded
@pytest.mark.parametrize("size", [9, 12, 16, 32])
def test_a_few_microphones_seldom_add_to_a_lone_loudspeaker(size, recordings):
    cases = (sub_array("loudspeaker_alone", size, seed) for seed in range(100, 120))
    counts = [len(fm.locate(data[:, :30], array, distance=(3, 7))) for data, array in cases]
    assert counts.count(1) >= 16
