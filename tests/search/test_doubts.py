import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import (
    assert_found,
    doubting,
    gaussian,
    observed,
    paper_grid,
    places,
    square,
    unheeded,
)

ARRAY = square(15)
TRUTH = places((30, -20, 4), (-25, 35, 6))
DATA, BOUND = observed(ARRAY, TRUTH)
CHANNEL = fm.rician_channel(ARRAY, 64, seed=0)
both_counts = pytest.mark.parametrize("count", [2, None])


def locate(data, count=2, **options):
    return fm.locate(data, ARRAY, distance=(2, 12), num_sources=count, **options)


@both_counts
def test_scrambled_channels(count):
    with doubting("unexplained"):
        locate(np.random.default_rng(0).permutation(DATA), count)


@both_counts
@pytest.mark.parametrize(
    "pair", [([3], [100]), (range(15), range(60, 75))], ids=["two", "two rows"]
)
def test_swapped_channels(pair, count):
    order = np.arange(225)
    order[[*pair[0], *pair[1]]] = [*pair[1], *pair[0]]
    with doubting("faulty_rows"):
        locate(DATA[order], count)


@both_counts
@pytest.mark.parametrize("search", ["locate", "music_3d", "music_decoupled"])
def test_unknown_phases(search, count):
    data = DATA * np.exp(1j * np.angle(gaussian(0, 225, 1)))
    with doubting("unexplained"):
        if search == "locate":
            locate(data, count)
        else:
            getattr(fm, search)(data, ARRAY, paper_grid(40, (2, 12)), num_sources=count)


@both_counts
@pytest.mark.parametrize("seed", range(4))
def test_an_imperfect_array_is_no_doubt(seed, count):
    errors = np.exp(0.4 * gaussian(seed, 225, 1))
    signal = fm.simulate(
        ARRAY, TRUTH, snr_db=np.inf, num_snapshots=200, powers=[1, 0.01], seed=seed
    )
    found = locate(errors * signal + 0.03 * gaussian(9, 225, 200), count)
    assert_found(found, TRUTH, 4 * np.sqrt(np.trace(found.covariance, axis1=1, axis2=2)))
    assert 0.75 < found.explained < 0.95


@pytest.mark.parametrize("call", [locate, fm.signal_subspace])
def test_covariance_as_snapshots(call):
    with doubting("covariance_as_snapshots"):
        call(DATA @ DATA.conj().T / 200)


@both_counts
@pytest.mark.parametrize("antennas", [64, 128])
def test_symbols_that_change_between_configurations(antennas, count):
    link = fm.RisLink(fm.rician_channel(ARRAY, antennas, seed=0))
    draws = [observed(ARRAY, TRUTH, link=link, seed=s)[0] for s in range(len(link.configurations))]
    data = np.vstack([draw[antennas * n : antennas * (n + 1)] for n, draw in enumerate(draws)])
    with doubting("unexplained"):
        locate(data, count, link=link)


@both_counts
def test_opposite_sign_of_phase(count):
    with doubting("phase_sign"):
        assert len(locate(DATA.conj(), count)) == 0


@pytest.mark.parametrize("snr_db", [20, np.inf])
def test_too_many_asked_for_is_not_padded(snr_db):
    data = fm.simulate(ARRAY, TRUTH, snr_db=snr_db, num_snapshots=200, seed=0)
    with doubting("fewer_sources"):
        assert_found(locate(data, 4), TRUTH, 0.02)


def test_too_few_asked_for_gives_the_strongest():
    data, bound = observed(ARRAY, TRUTH, powers=[0.7, 1])
    with doubting("more_sources"):
        assert_found(locate(data, 1), TRUTH[1:], 5 * bound[1])


def test_a_source_that_could_be_noise():
    with doubting("weak_source"):
        locate(observed(ARRAY, TRUTH[:1], -10)[0], 2)


def test_noise_alone():
    noise = gaussian(0, 225, 100)
    found = locate(noise, None)
    assert len(found) == 0
    assert found.noise_power == pytest.approx(1, rel=0.03)
    with doubting("weak_source"):
        assert len(locate(noise, 2)) == 2


@pytest.mark.parametrize("rank", [1, 2])
def test_a_link_that_cannot_tell_sources_apart(rank):
    channel = (
        gaussian(0, 64, rank) @ fm.steering(ARRAY, places((45, 0, 1e3), (0, 20, 1e3))[:rank]).T
    )
    link = fm.RisLink(channel, fm.dft_configurations(4 // rank, 225))
    data = fm.simulate(ARRAY, TRUTH, snr_db=10, num_snapshots=200, link=link, seed=0)
    with doubting():
        assert {"ambiguous", "unresolved"} & set(locate(data, link=link).doubts)


def _conditioned(decades):
    left, _, right = np.linalg.svd(CHANNEL, full_matrices=False)
    return left * np.logspace(0, -decades, 64) @ right


LINKS = {
    "short training": lambda: fm.RisLink(CHANNEL, fm.dft_configurations(2, 225)),
    "one configuration": lambda: fm.RisLink(CHANNEL, np.ones((1, 225))),
    "long training": lambda: fm.RisLink(CHANNEL, fm.dft_configurations(12, 225)),
    "random": lambda: fm.RisLink(CHANNEL, np.exp(1j * np.angle(gaussian(0, 4, 225)))),
    "one bit": lambda: fm.RisLink(CHANNEL, np.sign(gaussian(0, 4, 225).real)),
    "one antenna": lambda: fm.RisLink(CHANNEL[:1], np.sign(gaussian(0, 150, 225).real)),
    "badly conditioned": lambda: fm.RisLink(_conditioned(8)),
    "tiny": lambda: fm.RisLink(1e-25 * CHANNEL),
}


@both_counts
@pytest.mark.parametrize("name", LINKS)
def test_every_link(name, count):
    link = LINKS[name]()
    data, bound = observed(ARRAY, TRUTH, link=link)
    assert_found(locate(data, count, link=link), TRUTH, 5 * bound)
    for search in fm.music_3d, fm.music_decoupled:
        found = search(data, ARRAY, paper_grid(40, (2, 12)), num_sources=count, link=link)
        assert_found(found, TRUTH, 5 * bound)


def test_a_warning_points_at_the_caller():
    with pytest.warns(fm.DoubtWarning) as caught:
        locate(gaussian(0, 225, 100))
    assert caught[0].filename == __file__


def test_a_distance_that_the_array_cannot_see():
    array = square(2)
    data = fm.simulate(array, places((20, 10, 5)), snr_db=20, num_snapshots=200, seed=0)
    with doubting("unresolved"):
        fm.locate(data, array, distance=(1, 10))


@pytest.mark.parametrize("seed", range(6))
def test_a_strong_outsider_hides_no_source_in_one_snapshot(seed):
    array, truth = square(8), places((-10, 10, 3), (70, -20, 3))
    data = fm.steering(array, truth) @ [[1], [4]] + 0.1 * gaussian(seed, 64, 1)
    with doubting("outside_region"):
        found = fm.locate(data, array, distance=(1, 8), azimuth=(-0.6, 0.6))
    assert_found(found, truth[:1], 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_source_at_end_fire_is_not_taken_for_its_twin_at_the_opposite_rim(seed):
    truth = places((88, 0, 3))
    data = fm.simulate(square(8), truth, snr_db=10, num_snapshots=100, seed=seed)
    assert_found(fm.locate(data, square(8), distance=(1, 8)), truth, 0.3)


@unheeded
@pytest.mark.parametrize("azimuth", [80, 84])
def test_a_clear_source_near_end_fire_is_not_ambiguous(azimuth):
    array, truth = square(8), places((azimuth, 0, 4))
    data = fm.simulate(array, truth, snr_db=30, num_snapshots=200, seed=0)
    data = data * np.exp(0.02 * gaussian(0, 64, 1))
    assert "ambiguous" not in fm.locate(data, array, distance=(1, 8)).doubts
