"""A call with pilots and a direct path, and maps of the bound."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fastmusic as fm
from bench import peers
from bench.jobs import best_of
from bench.systems import BOX, CHANGING, CORRELATED, PANELS, USERS, WAVELENGTH, link_of

PANEL = PANELS[0]
GRID = fm.CartesianGrid(np.linspace(0.5, 6, 200), np.linspace(0, 6, 200), 1)
PLACES = np.stack(np.meshgrid(GRID.x, GRID.y, GRID.z, indexing="ij"), -1).reshape(-1, 3)
PILOTS = {
    "one user": np.ones((1, 1)),
    "three users, orthogonal": fm.dft_configurations(3, 3),
    "three users, not orthogonal": CORRELATED,
    "three users, changing": CHANGING,
}


@pytest.fixture(autouse=True)
def one_thread():
    with fm.num_threads(1), threadpool_limits(1):
        yield


@pytest.mark.parametrize("kind", PILOTS)
def test_pilots_and_a_direct_path(kind, timed, show):
    pilots, link = PILOTS[kind], link_of(PANEL, 1)
    plain, users = fm.RisLink(link.channel, link.configurations), USERS[: len(pilots)]

    def mean_time(measure, places, link, **known):
        locator = fm.Locator(PANEL, box=BOX, num_sources=len(places), link=link, **known)
        settings = known | {"direct_path_db": 30} if known else {"num_snapshots": 1}
        stack = [
            fm.simulate(PANEL, places, snr_db=20, link=link, seed=n, **settings) for n in range(5)
        ]
        return measure(lambda: [locator(data) for data in stack], 3) / len(stack)

    ours = mean_time(timed, users, link, pilots=pilots) / len(users)
    one_snapshot = mean_time(best_of, users[:1], plain)
    label = f"pilots, {kind}: {ours * 1e3:.1f} ms a user, over one plain snapshot"
    show(label, ours / one_snapshot, "×", most=2)


def test_bound_map(timed, show):
    settings = {"power": 1, "noise_power": 1, "num_snapshots": 1}
    ours = timed(lambda: fm.bound_map(PANEL, GRID, **settings), 3) / len(PLACES)
    basis = fm.steering(PANEL, USERS[:1]) / 32
    theirs = best_of(lambda: peers.best_spectrum(PANEL, basis, PLACES), 3) / len(PLACES)
    label = f"NumPy's spectrum of one source over bound_map ({ours * 1e6:.2f} µs a point)"
    show(label, theirs / ours, "×", 1)


def numpy_bounds(matrix, places, block=256):
    """Single precision, with x and y unknown: one product of three columns a point."""
    offsets = (PANEL.positions - PANEL.center).astype("f4")
    points, wavenumber = (places - PANEL.center).astype("f4"), np.float32(2 * np.pi / WAVELENGTH)
    squares, turned = (offsets**2).sum(axis=1), np.ascontiguousarray(matrix.T, "c8")
    columns, grams = np.empty((3, block, len(offsets)), "c8"), []
    for start in range(0, len(points), block):
        some = points[start : start + block]
        own, reach = columns[:, : len(some)], np.linalg.norm(some, axis=1, keepdims=True)
        gaps = 2 * some @ offsets.T - squares
        ranges = np.sqrt(reach**2 - gaps)
        leads = gaps / (reach + ranges)
        np.cos(wavenumber * leads, out=own[0].real)
        np.sin(wavenumber * leads, out=own[0].imag)
        for axis in range(2):
            slopes = (offsets[:, axis] - some[:, axis, None] / reach * leads) / ranges
            np.multiply(own[0], slopes, out=own[axis + 1])
        passed = (own.reshape(-1, len(offsets)) @ turned).reshape(3, len(some), -1)
        grams.append(np.vecdot(passed[:, None], passed))
    gram = np.concatenate(grams, axis=2).astype(complex)
    (a, b), (_, c) = (gram[1:, 1:] - gram[1:, :1] * gram[:1, 1:] / gram[0, 0]).real
    return np.sqrt((a + c) / (a * c - b * b) / 2) / wavenumber


@pytest.mark.parametrize("antennas", [1, 4])
def test_bound_map_through_a_link(antennas, timed, show):
    link = link_of(PANEL, antennas)
    link, some = fm.RisLink(link.channel, link.configurations), slice(None, None, 13)

    def job():
        return fm.bound_map(PANEL, GRID, power=1, noise_power=1, pilots=[1], link=link)

    gaps = numpy_bounds(link.matrix, PLACES[some]) / job().ravel()[some] - 1
    assert np.median(np.abs(gaps)) < 0.01
    ours = timed(job, 2) / len(PLACES)
    theirs = best_of(lambda: numpy_bounds(link.matrix, PLACES[some]), 2) / len(gaps)
    label = f"NumPy over bound_map through {link.shape[0]} rows ({ours * 1e6:.1f} µs a point)"
    show(label, theirs / ours, "×", 5)
