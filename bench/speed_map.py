"""`Locator` across the scenes that users run, on one thread: `python -m bench.speed_map`.

Times are over fresh scenes, after one warm call. Their unit E is the time that NumPy takes, in the
same run, to form and `eigh` the covariance of 640 × 300 snapshots. A scene is solved if the count
is right, and each direction is within 0.8 rad over the array's side.
"""

import os
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

import fastmusic as fm
from bench import odd_scenes
from bench.jobs import best_of
from fastmusic.simulation.channels import complex_normal

AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma",
    "OPENBLAS_CORETYPE": "Haswell",
}


@dataclass(frozen=True)
class Row:
    """A square surface with a wavelength of 1, and how its scenes are drawn."""

    name: str
    # Each call takes at most E over this.
    target: float
    side: int = 25
    span: tuple[float, float] = (13, 67)
    count: int = 4
    is_count_given: bool = True
    snr_db: float = 10
    snapshots: int = 300
    # "rician", "sight" or "none", and the base station's antennas.
    link: tuple[str, int] = ("rician", 128)
    gain_error: float = 0.0
    # Each source is a cloud of this radius over its distance.
    extent: float = 0.0
    diffuse: float = 0.0
    # Radians between any two directions; two beams if 0.
    apart: float = 0.0
    trials: int = 10
    is_batch: bool = False


_DIRECT, _ONE = {"link": ("none", 0)}, {"snapshots": 1, "snr_db": 20, "apart": 0.2}
_SMALL = {"side": 7, "span": (4, 10), "count": 2, "link": ("rician", 16), "is_batch": True}
ROWS = (
    Row("The paper's link, 25×25, K given, 10 dB", 30, trials=20),
    Row("K left out", 4, is_count_given=False),
    Row("−15 dB", 3, snr_db=-15),
    Row("10% unknown gain errors", 4, gain_error=0.1),
    Row("Two slightly extended sources", 5, span=(12, 80), count=2, snr_db=20,
        extent=1 / 120, apart=0.3, **_DIRECT),
    Row("Diffuse noise, 16×16, K left out", 2, 16, (6, 80), 2, False, 30, 1000,
        diffuse=0.3, apart=0.3, **_DIRECT),
    Row("32 sources", 2, span=(12, 80), count=32, apart=0.05, **_DIRECT),
    Row("32×32, one antenna, one snapshot", 25, 32, (96, 480), 1, link=("sight", 1), **_ONE),
    Row("64×64, eight antennas, three users", 1 / 3, 64, (192, 960), 3, link=("sight", 8),
        trials=3, **_ONE),
    Row("A batch of 7×7 trials, 10 dB", 1000, trials=500, **_SMALL),
    Row("The same with K left out", 300, is_count_given=False, trials=300, **_SMALL),
    Row("The same at −10 dB", 300, snr_db=-10, trials=300, **_SMALL),
)  # fmt: skip


def _link(row, array, generator):
    kind, antennas = row.link
    if kind == "rician":
        return fm.RisLink(fm.rician_channel(array, antennas, seed=generator))
    if kind == "sight":
        station = np.outer(np.arange(antennas), [0, 0.5, 0]) + row.side * np.array([10, 5, 0])
        settings = fm.random_configurations(256, len(array), bits=2, seed=generator)
        return fm.RisLink(fm.line_of_sight_channel(array, station), settings)
    return None


def _users(row, generator):
    least, directions = np.cos(row.apart or 4 / row.side), []
    while len(directions) < row.count:
        direction = fm.spherical_to_cartesian(*generator.uniform(-1, 1, 2), 1)
        directions += [direction] * all(direction @ other < least for other in directions)
    margin = 0.05 * np.ptp(row.span)
    return directions * generator.uniform(
        row.span[0] + margin, row.span[1] - margin, (row.count, 1)
    )


def _draw(row, array, link, generator):
    truth = points = _users(row, generator)
    if row.extent:
        reach = np.linalg.norm(truth, axis=1)[:, None, None]
        points = truth[:, None] + row.extent * reach * generator.normal(size=(row.count, 30, 3))
    waves = fm.steering(array, points.reshape(-1, 3))
    waves *= np.exp(row.gain_error * complex_normal(generator, (len(array), 1)))
    waves = waves if link is None else link.matrix @ waves
    # Through the paper's link the users span 6 dB, whatever it does to each.
    sizes = np.linspace(1, 0.5 if row.link[0] == "rician" else 1, waves.shape[1])
    waves *= (
        sizes * np.sqrt(len(waves) * row.count / waves.shape[1]) / np.linalg.norm(waves, axis=0)
    )
    signals = complex_normal(generator, (waves.shape[1], row.snapshots))
    data = waves @ (signals if row.snapshots > 1 else signals / np.abs(signals))
    data += complex_normal(generator, data.shape, 10 ** (-row.snr_db / 10))
    if row.diffuse:
        gaps = np.linalg.norm(array.positions[:, None] - array.positions, axis=2)
        values, vectors = np.linalg.eigh(np.sinc(2 * gaps))
        data += (
            row.diffuse * vectors * values.clip(0) ** 0.5 @ complex_normal(generator, data.shape)
        )
    return data, truth


def prepared(row):
    """The locator, a stack with one scene to spare, and the true places."""
    generator, array = np.random.default_rng(0), fm.PlanarArray(row.side, row.side, wavelength=1)
    link, count = _link(row, array, generator), row.count if row.is_count_given else None
    stack, truths = zip(
        *(_draw(row, array, link, generator) for _ in range(row.trials + 1)), strict=True
    )
    return (
        fm.Locator(array, distance=row.span, num_sources=count, link=link),
        np.array(stack),
        truths,
    )


def _is_solved(row, found, truth):
    cosines = found.directions @ (truth / np.linalg.norm(truth, axis=1, keepdims=True)).T
    is_near = cosines[linear_sum_assignment(-cosines)] > np.cos(0.8 / row.side)
    return len(found) == len(truth) and bool(is_near.all())


def _timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _round(row, locator, stack):
    """The results, E, and the mean and the worst time of a trial."""
    reference = complex_normal(np.random.default_rng(0), (640, 300))
    unit = best_of(lambda: np.linalg.eigh(reference @ reference.conj().T), 3)
    if not row.is_batch:
        results, times = zip(*(_timed(partial(locator, data)) for data in stack), strict=True)
        return results, unit, np.mean(times), max(times)
    results, whole = _timed(partial(locator.batch, stack))
    parts = (stack[at : at + 32] for at in range(0, len(stack) - 31, 32))
    worst = max(_timed(partial(locator.batch, part))[1] for part in parts)
    return results, unit, whole / len(stack), worst / 32


def measure(row):
    """One line of the map: the middle one of three rounds, as the machine's pace changes.

    A batch's worst time is for each of its slowest 32 trials, as a batch of their own.
    """
    locator, stack, truths = prepared(row)
    locator.batch(stack[:32]) if row.is_batch else locator(stack[0])
    rounds = [_round(row, locator, stack[1:]) for _ in range(3)]
    results, unit, mean, worst = sorted(rounds, key=lambda each: each[2] / each[1])[1]
    solved = sum(_is_solved(row, *pair) for pair in zip(results, truths[1:], strict=True))
    verdict = "met" if mean <= unit / row.target and solved >= 0.9 * len(results) else "MISSED"
    return (
        f"{row.name:<42}mean {1e3 * mean:7.2f} ms = E/{unit / mean:<7.4g}"
        f"worst E/{unit / worst:<7.4g}solved {solved}/{len(results)}, "
        f"target E/{row.target:.4g}: {verdict}"
    )


@pytest.mark.parametrize("environment", [{}, AVX2], ids=["best instructions", "AVX2"])
def test_speed_map(environment, tell, request):
    done = subprocess.run(
        [sys.executable, "-m", "bench.speed_map"],
        env=os.environ | environment,
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        check=True,
    )
    tell(f"the speed map, on {request.node.callspec.id}:\n{done.stdout.rstrip()}")


@pytest.mark.parametrize("row", ROWS[-2:], ids=lambda row: row.name)
def test_a_hard_batch_on_two_threads(row, show):
    locator, stack, _ = prepared(row)
    stack = np.concatenate([stack] * 3)

    def seconds(threads):
        with fm.num_threads(threads):
            return _timed(lambda: locator.batch(stack))[1]

    # Each pair is timed within a second, at much the same pace of the machine.
    ratio = np.median([seconds(1) / seconds(2) for _ in range(15)])
    show(f"two threads over one: {row.name}", ratio, "×", 1.7)


def test_the_slowest_of_the_odd_scenes(show):
    """Each call's better time of two, the second with its plan laid."""
    times = {}
    with warnings.catch_warnings(action="ignore"), fm.num_threads(1):
        for seed in range(100_000, 100_600):
            scene = odd_scenes.draw(seed)
            seconds = best_of(lambda s=scene: fm.locate(s.data, s.array, **s.options), 2)
            size = next(most for most in (16, 32, 64, 128, 225) if len(scene.array) <= most)
            times.setdefault(size, []).append(seconds)
    for size, seconds in sorted(times.items()):
        median = np.median(seconds)
        label = f"odd scenes of up to {size} elements: slowest over median ({1e3 * median:.1f} ms)"
        show(label, max(seconds) / median, "×", most=30)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), fm.num_threads(1), threadpool_limits(1):
        for each in ROWS:
            print(measure(each), flush=True)
