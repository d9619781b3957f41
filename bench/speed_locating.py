"""Whole localisations: one, a large one, a batch, and the first in a process."""

import time

import numpy as np
import pytest

import fastmusic as fm
from bench import peers
from bench.jobs import SCENE, best_of, peak_megabytes


def test_locator_call(threads, timed, show):
    trial = SCENE.draw(10, 0)
    locator = fm.Locator(SCENE.array, distance=(4, 20), num_sources=4, link=trial.link)
    snapshots = trial.snapshots
    ours = timed(lambda: locator(snapshots), 60)
    theirs = best_of(lambda: np.linalg.eigh(snapshots @ snapshots.conj().T / 300))
    show(f"Locator call, figure 2 through the link, {threads} thread(s)", ours * 1e3, "ms")
    show(f"  NumPy's covariance and eigh ({theirs * 1e3:.0f} ms) over that", theirs / ours, "×", 15)
    counting = fm.Locator(SCENE.array, distance=(4, 20), link=trial.link)
    show("  the same call with K estimated", best_of(lambda: counting(snapshots)) * 1e3, "ms")


@pytest.mark.parametrize("count", [4, None])
def test_large_array(count, timed, show):
    def job(side):
        array = fm.PlanarArray(side, side, wavelength=0.3)
        data = fm.simulate(array, SCENE.positions, snr_db=10, num_snapshots=300, seed=0)
        return lambda: fm.locate(data, array, distance=(4, 20), num_sources=count)

    large = job(101)
    peak_megabytes(reset=True)
    found = large()
    gaps = np.linalg.norm(found.positions[:, None] - SCENE.positions, axis=2)
    assert gaps.min(axis=0).max() < 0.01
    memory, seconds, small = peak_megabytes(), timed(large), best_of(job(25), 15)
    kind = "K given" if count else "K estimated"
    show(
        f"locate 101×101, {kind} ({seconds * 1e3:.0f} ms) over 25×25 ({small * 1e3:.1f} ms)",
        seconds / small,
        "×",
        most=30,
    )
    show("  the whole process then holds", memory, "MB", most=1000)


@pytest.fixture(scope="module")
def figure_3():
    """10,000 trials, each with its own channel, and 10,000 through one channel."""
    scene = fm.paper_scene(3)
    own, shared = np.empty((2, 10_000, 64, 300), complex)
    links = []
    for seed in range(10_000):
        trial = scene.draw(10, seed)
        own[seed] = trial.snapshots
        links.append(trial.link)
        settings = {"num_snapshots": 300, "powers": scene.powers, "link": links[0], "seed": seed}
        shared[seed] = fm.simulate(scene.array, scene.positions, snr_db=10, **settings)
    return scene, {"one channel": (shared, links[0]), "a channel a trial": (own, links)}


@pytest.mark.parametrize("kind", ["one channel", "a channel a trial"])
def test_batch(kind, threads, figure_3, timed, show):
    scene, (stack, links) = figure_3[0], figure_3[1][kind]
    locator = fm.Locator(scene.array, distance=scene.distance, num_sources=2)
    ours = timed(lambda: locator.batch(stack, links), 2) / len(stack)
    angles = np.radians(np.linspace(-80, 80, 100))
    grid = fm.SphericalGrid(angles, angles, np.linspace(*scene.distance, 100))
    loop, is_shared = peers.PublishedLoop(scene.array, grid, (6, 6), 2), kind == "one channel"
    first = links if is_shared else links[0]
    undo = np.linalg.pinv(first.matrix)
    published = fm.paper.music_decoupled(
        stack[0], scene.array, grid, subarray=(6, 6), link=first, num_sources=2
    )
    np.testing.assert_allclose(
        np.sort(loop(stack[0], undo), axis=0), np.sort(published.positions, axis=0)
    )

    def numpy_loop():
        for n in range(200):
            loop(stack[n], undo if is_shared else np.linalg.pinv(links[n].matrix))

    theirs = best_of(numpy_loop, 3) / 200
    show(f"batch of 10,000 figure 3 trials, {kind}, {threads} thread(s)", ours * 1e6, "µs/trial")
    show(
        f"  over the NumPy loop ({theirs * 1e6:,.0f} µs/trial, on 200 trials)",
        theirs / ours,
        "×",
        20,
    )


def test_memory_is_flat(in_new_process, show):
    growth = in_new_process("""
        from bench.jobs import *
        scene = fm.paper_scene(3)
        trial = scene.draw(10, 0)
        locator = fm.Locator(scene.array, distance=scene.distance, num_sources=2, link=trial.link)
        for call in range(21_000):
            locator(trial.snapshots)
            if call == 1000:
                before = peak_megabytes(reset=True)
        print(peak_megabytes() - before)
    """)
    show("memory added by 20,000 Locator calls", growth, "MB", most=1)


FIRST_CALL = """
    import fastmusic as fm
    scene = fm.paper_scene(2)
    trial = scene.draw(10, 0)
    print(len(fm.locate(trial.snapshots, scene.array, distance=(4, 20), link=trial.link{})))
"""
EVERY_SEARCH = """
    from bench.jobs import standard_grid
    for search in fm.music_3d, fm.music_decoupled, fm.spectrum_3d:
        search(trial.snapshots, scene.array, standard_grid(128), link=trial.link)
    print(1)
"""


def test_first_call(in_new_process, show, tmp_path):
    # An installed package has its bytecode, as the peers do; a clone may not.
    bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(tmp_path / "bytecode")}

    def seconds(code, **environment):
        start = time.perf_counter()
        in_new_process(code, **bytecode, **environment)
        return time.perf_counter() - start

    given, estimated = FIRST_CALL.format(", num_sources=4"), FIRST_CALL.format("")
    codes = ["import numba, scipy.linalg; print(0)", given, estimated]
    imports, *ours = np.min([[seconds(code) for code in codes] for _ in range(5)], axis=0)
    for kind, first in zip(("K given", "K estimated"), ours, strict=True):
        label = f"first locate in a process, {kind} ({first:.2f} s) over import numba, scipy.linalg"
        show(label, first / imports, "×", most=3)
    show(
        "first compilation: locate",
        seconds(given, NUMBA_CACHE_DIR=str(tmp_path / "a")),
        "s",
        most=60,
    )
    everything = seconds(given + estimated + EVERY_SEARCH, NUMBA_CACHE_DIR=str(tmp_path / "b"))
    show("first compilation: every search", everything, "s", most=60)
