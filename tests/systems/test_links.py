import pickle

import numpy as np
import pytest

import fastmusic as fm

ARRAY = fm.PlanarArray(12, 12, wavelength=0.3)
USERS = np.array([[4, 1, 0.5], [5, -2, -1]])
CHANNEL = fm.line_of_sight_channel(ARRAY, [[3, 2, 0], [3, 2.5, 0.4]])
CONFIGURATIONS = fm.random_configurations(60, 144, bits=2, seed=0)
PLAIN = fm.RisLink(CHANNEL, CONFIGURATIONS)
BYPASSED = fm.RisLink(CHANNEL, CONFIGURATIONS, direct_path=True)
DATA = fm.simulate(ARRAY, USERS, snr_db=20, num_snapshots=40, powers=[2, 1], link=PLAIN, seed=0)


def with_direct_path(decibels):
    parts = np.random.default_rng(1).normal(size=(2, 80)).view(complex)
    return DATA + np.tile(parts, (60, 1)) * DATA.std() * 10 ** (decibels / 20)


def test_configurations_have_unit_size_and_so_many_phases():
    assert len(np.unique(CONFIGURATIONS)) == 4
    np.testing.assert_allclose(CONFIGURATIONS**4, 1, atol=1e-12)
    free = fm.random_configurations(50, 40, seed=0)
    np.testing.assert_allclose(np.abs(free), 1)
    assert abs(free.mean()) < 0.1 and len(np.unique(free)) == free.size


def test_line_of_sight_has_the_sign_of_steering():
    ratio = CHANNEL[0] / fm.steering(ARRAY, [3, 2, 0], model="free_space")[:, 0]
    distance = np.hypot(3, 2) / 0.3
    np.testing.assert_allclose(ratio, np.exp(-2j * np.pi * distance) / (4 * np.pi * distance))


def test_a_link_of_any_matrix_is_the_same_link():
    link = pickle.loads(pickle.dumps(fm.Link(PLAIN.matrix)))
    ours, theirs = (fm.locate(DATA, ARRAY, distance=(2, 9), link=each) for each in (link, PLAIN))
    np.testing.assert_allclose(ours.positions, theirs.positions, atol=1e-4)


@pytest.mark.parametrize("noise", [None, np.tile([1, 1.1], 60), np.linspace(1, 1.1, 120)])
def test_a_direct_path_of_any_strength_changes_nothing(noise):
    weak, strong = (
        fm.locate(with_direct_path(level), ARRAY, distance=(2, 9), link=BYPASSED, noise=noise)
        for level in (-100, 140)
    )
    np.testing.assert_allclose(strong.positions, weak.positions, atol=1e-5)
    np.testing.assert_allclose(strong.positions, USERS, atol=0.05)
    level = fm.noise_power_for(ARRAY, USERS, snr_db=20, powers=[2, 1], link=PLAIN)
    assert strong.noise_power == pytest.approx(level, rel=0.05)


def test_a_direct_path_in_every_kind_of_data():
    data = with_direct_path(30)
    lost = data.copy()
    lost[[6, 7, 20]] = 0
    subspace = fm.signal_subspace(data, link=BYPASSED)
    for each in fm.Covariance(data @ data.conj().T / 40, 40), subspace, lost:
        found = fm.locate(each, ARRAY, distance=(2, 9), link=BYPASSED, num_sources=2)
        np.testing.assert_allclose(found.positions, USERS, atol=0.05)
    grid = fm.CartesianGrid([4, 5], np.arange(-3, 3), np.arange(-2, 2, 0.5))
    found = fm.baselines.omp(data, ARRAY, grid, num_sources=2, link=BYPASSED)
    np.testing.assert_allclose(found.positions, USERS, atol=1e-9)


def test_an_untold_direct_path_names_the_cure():
    with pytest.warns(fm.DoubtWarning) as caught:
        fm.locate(with_direct_path(30), ARRAY, distance=(2, 9), link=PLAIN)
    assert any("direct_path=True" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fm.RisLink(CHANNEL, np.ones((5, 144)), direct_path=True), "never change"),
        (lambda: fm.Link(np.ones(5)), "matrix has shape"),
        (lambda: fm.Link(np.zeros((5, 5))), "all zeros"),
        (lambda: fm.random_configurations(4, 4, bits=0), "bits is 0"),
        (lambda: fm.line_of_sight_channel(ARRAY, ARRAY.positions[3]), "stands on element 3"),
    ],
)
def test_impossible_links(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
