import pickle
from dataclasses import replace

import numpy as np
import pytest

import fastmusic as fm

ARRAY = fm.PlanarArray(12, 12, wavelength=0.3)
USERS = np.array([[4, 1, 0.5], [5, -2, -1], [3, -0.5, 1.5]])
POWERS = np.array([0.1, 4, 1])
CHANNEL = fm.line_of_sight_channel(ARRAY, [[3, 2, 0], [3, 2.5, 0.4]])
LINK = fm.RisLink(CHANNEL, fm.random_configurations(80, 144, bits=2, seed=0), direct_path=True)
REGION = {"distance": (2, 9)}


def gaussian(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)).view(complex)[..., 0]


PILOTS = {
    "orthogonal": fm.dft_configurations(3, 4),
    "correlated": gaussian(3, 5) + 1,
    "fewer symbols than users": gaussian(3, 2),
    "changing, one symbol": fm.random_configurations(3, 80, bits=2, seed=2)[..., None],
    "changing in size": gaussian(3, 80, 4),
    "taking turns": np.eye(3)[:, np.arange(80) % 3, None],
}


def draw(pilots, snr_db=30, seed=0, link=LINK, users=USERS, powers=POWERS):
    settings = {"powers": powers, "link": link, "pilots": pilots, "seed": seed}
    bypass = None if link is None else 30
    return fm.simulate(ARRAY, users, snr_db=snr_db, direct_path_db=bypass, **settings)


def bound(pilots, snr_db=30, link=LINK):
    settings = {"powers": POWERS, "link": link, "pilots": pilots}
    noise = fm.noise_power_for(ARRAY, USERS, snr_db=snr_db, **settings)
    return fm.crb(ARRAY, USERS, noise_power=noise, **settings), noise


@pytest.mark.parametrize("kind", PILOTS)
def test_each_user_is_found_at_its_bound(kind):
    pilots, (covariance, noise) = PILOTS[kind], bound(PILOTS[kind])
    locator = pickle.loads(pickle.dumps(fm.Locator(ARRAY, link=LINK, pilots=pilots, **REGION)))
    results = [locator(draw(pilots, seed=seed)) for seed in range(12)]
    errors = np.array([found.positions - USERS for found in results])[..., None]
    # The mean of 108 squares of unit variance: its own deviation is 0.14.
    assert np.mean(errors * np.linalg.solve(covariance, errors)) < 1.45
    claimed = np.mean([found.covariance.trace(axis1=1, axis2=2) for found in results], axis=0)
    np.testing.assert_allclose(claimed, covariance.trace(axis1=1, axis2=2), rtol=0.35)
    np.testing.assert_allclose(results[0].gains, np.sqrt(POWERS), rtol=0.2)
    assert np.mean([found.noise_power for found in results]) == pytest.approx(noise, rel=0.15)


@pytest.mark.parametrize("kind", ["correlated", "fewer symbols than users", "changing in size"])
def test_a_weak_user_beside_a_strong_one(kind):
    users, powers = np.array([USERS[0], USERS[1], USERS[0] + [0.1, 0.25, 0]]), [1e-4, 1e-2, 1]
    settings = {"powers": powers, "link": LINK, "pilots": PILOTS[kind]}
    noise = fm.noise_power_for(ARRAY, users, snr_db=60, **settings)
    bounds = fm.crb(ARRAY, users, noise_power=noise, **settings).trace(axis1=1, axis2=2)
    data = draw(PILOTS[kind], 60, users=users, powers=powers)
    found = fm.locate(data, ARRAY, link=LINK, pilots=PILOTS[kind], **REGION)
    assert (((found.positions - users) ** 2).sum(axis=1) < 16 * bounds).all()


def test_pilots_without_a_link_and_in_a_batch():
    pilots = PILOTS["correlated"]
    locator = fm.Locator(ARRAY, pilots=pilots, noise=np.linspace(1, 1.2, 144), **REGION)
    stack = [draw(pilots, seed=seed, link=None) for seed in range(9)]
    for data, found in zip(stack, locator.batch(stack), strict=True):
        np.testing.assert_allclose(found.positions, USERS, atol=0.15)
        np.testing.assert_allclose(found.gains, locator(data).gains)


def test_a_user_who_is_not_found_keeps_its_row():
    users = USERS.copy()
    users[1] *= 0.2
    with pytest.warns(fm.DoubtWarning, match="user 1"):
        found = fm.locate(
            draw(np.eye(3), users=users), ARRAY, link=LINK, pilots=np.eye(3), **REGION
        )
    assert np.isnan(found.positions[1]).all() and "outside_region" in found.doubts
    np.testing.assert_allclose(found.positions[::2], USERS[::2], atol=0.2)
    assert "nan" in repr(found)


def test_a_strong_users_model_error_does_not_reach_a_weak_one():
    pilots = PILOTS["correlated"]
    scene = fm.Scene(ARRAY, USERS, (2, 9), [1e-4, 1, 1], pilots=pilots, gain_error=0.1)
    found = fm.locate(scene.draw(60, 0).snapshots, ARRAY, pilots=pilots, **REGION)
    np.testing.assert_allclose(found.positions, USERS, atol=0.2)


def finite_difference_bound(mean_and_covariance, start):
    """Slepian and Bangs's formula, for the first nine parameters."""
    precision = np.linalg.inv(mean_and_covariance(start)[1])
    slopes = []
    for step in 1e-6 * np.eye(len(start)):
        ahead, behind = mean_and_covariance(start + step), mean_and_covariance(start - step)
        by_mean, by_covariance = ((a - b) / 2e-6 for a, b in zip(ahead, behind, strict=True))
        slopes.append((by_mean, precision @ by_mean, precision @ by_covariance))
    fisher = [[2 * np.vdot(a[0], b[1]) + np.sum(a[2] * b[2].T) for a in slopes] for b in slopes]
    inverse = np.linalg.inv(np.real(fisher))
    return np.array([inverse[k : k + 3, k : k + 3] for k in (0, 3, 6)])


def through_surface(places):
    reach = np.linalg.norm(places[:, None] - ARRAY.positions, axis=2)
    waves = np.exp(2j * np.pi / 0.3 * (np.linalg.norm(places, axis=1)[:, None] - reach))
    return 100 * np.einsum("mn,ln,kn->klm", CHANNEL, LINK.configurations, waves)


@pytest.mark.parametrize("kind", PILOTS)
@pytest.mark.parametrize("direct_path", [False, True])
def test_the_bound_with_pilots_is_the_inverse_fisher_matrix(kind, direct_path):
    pilots = PILOTS[kind]
    symbols = pilots if pilots.ndim == 3 else pilots[:, None]

    def model(values):
        gains, paths = values[9:15].view(complex), values[15:].view(complex)
        channels = gains[:, None, None] * through_surface(values[:9].reshape(3, 3))
        channels = channels + (paths.reshape(3, 1, 2) if direct_path else 0)
        return (channels[..., None] * symbols[:, :, None]).sum(axis=0).reshape(1, -1), [[0.5]]

    start = np.concatenate([USERS.ravel(), (np.sqrt(POWERS) + 0j).view(float)])
    # With fewer symbols than users, only as many direct paths as symbols can be told apart.
    if direct_path and kind == "fewer symbols than users":
        start, whole = np.append(start, np.ones(8)), model
        model = lambda values: whole(np.append(values, np.ones(4)))  # noqa: E731
    elif direct_path:
        start = np.append(start, np.ones(12))
    expected = finite_difference_bound(lambda x: [np.array(p) for p in model(x)], start)
    link = fm.RisLink(100 * CHANNEL, LINK.configurations, direct_path)
    ours = fm.crb(ARRAY, USERS, powers=POWERS, noise_power=0.5, link=link, pilots=pilots)
    np.testing.assert_allclose(ours, expected, rtol=1e-4, atol=1e-5 * expected.max())


def test_the_stochastic_bound_with_a_direct_path_is_that_of_the_differences():
    def model(values):
        channels = through_surface(values[:9].reshape(3, 3))
        # Successive differences lose the direct path too, but colour the noise.
        differences = np.kron(np.diff(np.eye(80), axis=0), np.eye(2))
        parts = values[9:18].reshape(3, 3)
        sources = (parts + parts.T) / 2 + 0.5j * (parts - parts.T)
        responses = channels.reshape(3, -1).T
        covariance = responses @ sources @ responses.conj().T + values[18] * np.eye(160)
        return np.zeros(158), differences @ covariance @ differences.T

    start = np.concatenate([USERS.ravel(), np.diag(POWERS).ravel(), [50]])
    expected = finite_difference_bound(model, start) / 7
    link = fm.RisLink(100 * CHANNEL, LINK.configurations, True)
    ours = fm.crb(ARRAY, USERS, powers=POWERS, noise_power=50, link=link, num_snapshots=7)
    np.testing.assert_allclose(ours, expected, rtol=1e-4, atol=1e-5 * expected.max())


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"pilots": np.ones((3, 5))}, "same pilots"),
        ({"pilots": np.eye(3, 5)}, "expected 4 symbols"),
        ({"pilots": np.eye(5, 4)}, "all zeros for user 4"),
        ({"pilots": gaussian(3, 7, 4)}, "for 7 configurations"),
        ({"pilots": np.eye(3, 4), "num_sources": 2}, "holds 3 users"),
        ({"pilots": gaussian(3, 80, 4), "noise": np.eye(160) + 0.1}, "one power for each row"),
        ({"pilots": np.eye(3, 4), "data": fm.Covariance(np.eye(160))}, "keep each symbol's phase"),
    ],
)
def test_pilots_that_cannot_be_used(settings, cause):
    settings = {"data": draw(PILOTS["orthogonal"])} | settings
    with pytest.raises((ValueError, TypeError), match=cause):
        fm.locate(array=ARRAY, link=LINK, **REGION, **settings)


def test_gains_give_the_channel_back():
    gains = np.array([2j, -1.5, 0.5 + 0.5j])
    channel = fm.steering(ARRAY, USERS) @ gains
    link = fm.Link(gaussian(70, 144))
    snapshot = link.matrix @ channel + 0.01 * gaussian(70)
    grid = fm.CartesianGrid([3, 4, 5], np.arange(-2, 1.1, 0.5), np.arange(-1, 1.6, 0.5))
    for found in (
        fm.locate(snapshot, ARRAY, link=link, num_sources=3, **REGION),
        fm.baselines.omp(snapshot, ARRAY, grid, link=link, num_sources=3),
    ):
        np.testing.assert_allclose(found.gains, gains, atol=0.01)
        np.testing.assert_allclose(
            fm.steering(ARRAY, found.positions) @ found.gains, channel, atol=0.01
        )
    many = fm.simulate(ARRAY, USERS, snr_db=20, num_snapshots=30, seed=0)
    assert np.isnan(fm.locate(many, ARRAY, **REGION).gains).all()
    lone = fm.Covariance(np.outer(channel, channel.conj()), 1)
    assert np.isnan(fm.locate(lone, ARRAY, num_sources=3, **REGION).gains).all()


def test_separate_gives_the_signals_back():
    signals = gaussian(3, 6)
    data = draw(signals, snr_db=np.inf, powers=1)
    np.testing.assert_allclose(fm.separate(data, ARRAY, USERS, link=LINK), signals, atol=1e-9)
    found = fm.locate(draw(signals, 60, powers=1), ARRAY, link=LINK, pilots=signals, **REGION)
    np.testing.assert_allclose(fm.separate(data, ARRAY, found, link=LINK), signals, atol=0.01)
    lost = replace(
        found,
        directions=found.directions * [[1], [np.nan], [1]],
        distance=found.distance * [1, np.nan, 1],
    )
    assert np.isnan(fm.separate(data, ARRAY, lost, link=LINK)).all(axis=1).tolist() == [0, 1, 0]
    with pytest.raises(ValueError, match="only 1 independent"):
        fm.separate(data, ARRAY, USERS[[0, 0]], link=LINK)


def test_separate_over_a_band():
    signals, wavelengths = gaussian(2, 3, 6), [0.3, 0.4]
    arrays = [fm.Array(ARRAY.positions, wavelength=each) for each in wavelengths]
    bins = np.array([fm.steering(array, USERS) for array in arrays]) @ signals
    band = fm.Wideband(bins, 343 / np.array(wavelengths), wave_speed=343)
    np.testing.assert_allclose(fm.separate(band, fm.Array(ARRAY.positions), USERS), signals)
