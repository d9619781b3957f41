"""A frame that starts from the one before, beside the same frame searched from nothing."""

import numpy as np
import pytest

import fastmusic as fm
from bench.jobs import best_of

FRAMES = 40


def one_snapshot(generator):
    """32 × 32 elements, one antenna in line of sight, 256 two-bit configurations, and 20 dB."""
    array = fm.PlanarArray(32, 32, wavelength=1)
    configurations = 1j ** generator.integers(4, size=(256, len(array)))
    link = fm.RisLink(fm.steering(array, [320, 160, 0]).T, configurations)
    settings = {"snr_db": 20, "num_snapshots": 1, "link": link, "seed": generator}
    # A twentieth of a beam in each frame. A pilot's amplitude is constant.
    places = [[150, 0.5 * frame - 40, 30] for frame in range(FRAMES + 1)]
    frames = [fm.simulate(array, place, **settings | {"snr_db": np.inf}) for place in places]
    frames = [frame / frame.std() for frame in frames]
    noise = generator.normal(scale=0.1 / np.sqrt(2), size=(len(frames), 256, 2)).view(complex)
    return fm.Locator(array, distance=(96, 480), num_sources=1, link=link), frames + noise


def many_snapshots(generator):
    """The paper's figure 2 through its link, with the count left out."""
    scene = fm.paper_scene(2)
    link = scene.draw(10, 0).link
    settings = {"snr_db": 10, "num_snapshots": 300, "powers": scene.powers, "link": link}
    places = [scene.positions + np.array([0, 0.02 * frame, 0]) for frame in range(11)]
    frames = [fm.simulate(scene.array, place, **settings, seed=generator) for place in places]
    return fm.Locator(scene.array, distance=(4, 20), link=link), frames


@pytest.mark.parametrize(("scene", "most"), [(one_snapshot, 0.5), (many_snapshots, None)])
def test_warm_start(scene, most, show):
    locator, (first, *frames) = scene(np.random.default_rng(0))
    start = locator(first)

    def warm():
        results = [start]
        for frame in frames:
            results.append(locator(frame, initial=results[-1]))
        return results[1:]

    def cold():
        return [locator(frame) for frame in frames]

    with fm.num_threads(1):
        for ours, theirs in zip(warm(), cold(), strict=True):
            np.testing.assert_allclose(ours.directions, theirs.directions, atol=1e-4)
        # In turn, as the machine's pace changes.
        rounds = [(best_of(warm, 1), best_of(cold, 1)) for _ in range(7)]
    ours, theirs = np.min(rounds, axis=0) / len(frames)
    name = scene.__name__.replace("_", " ")
    label = f"warm start, {name} ({ours * 1e3:.2f} ms) over cold ({theirs * 1e3:.2f} ms)"
    show(label, ours / theirs, "×", most=most)
