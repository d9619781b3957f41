"""Three users walk for 500 frames: two cross, one pauses for a second, and then all go.

Run as `python -m bench.tracking`.
"""

import warnings
from typing import NamedTuple

import numpy as np

import fastmusic as fm
from fastmusic.simulation.matching import matched_positions
from fastmusic.tracking import Tracker

ARRAY = fm.PlanarArray(12, 12, wavelength=0.1)
INTERVAL, FRAMES = 0.02, 500
PAUSE = range(300, 350)


class Score(NamedTuple):
    # Times that a user's nearest track changed, and how many identities were given out.
    swaps: int
    identities: int
    # Metres rms, over the frames in which the user was heard.
    tracked: float
    single: float
    # Seconds from the users' going to the last track's end.
    lingering: float


def users_at(frame, gap):
    """The first two pass `gap` metres apart after five seconds; the third walks in a circle."""
    time = frame * INTERVAL - 5
    return np.array(
        [
            [3.0 + 0.1 * time, 0.5 * time, 0.0],
            [3.0 + gap - 0.1 * time, -0.5 * time, 0.0],
            [3.5 + np.cos(0.8 * time), np.sin(0.8 * time), -1.0],
        ]
    )


def walk(gap=0.3, snr_db=5, num_snapshots=32, num_sources=None, seed=0):
    generator = np.random.default_rng(seed)
    locator = fm.Locator(ARRAY, distance=(1, 8), num_sources=num_sources)
    tracker = Tracker(locator, interval=INTERVAL)
    settings = {"snr_db": snr_db, "num_snapshots": num_snapshots, "seed": generator}
    owners, ids, tracked, single = [], set(), [], []
    for frame in range(FRAMES):
        users = users_at(frame, gap)
        heard = users[:2] if frame in PAUSE else users
        data = fm.simulate(ARRAY, heard, **settings)
        tracks = tracker.update(data)
        ids.update(tracks.ids)
        if len(tracks) < 3:
            continue
        gaps = np.linalg.norm(tracks.positions[:, None] - users, axis=2)
        # While two users are within a beam, nearness does not say whose a track is.
        if np.linalg.norm(users[0] - users[1]) > 0.6:
            owners.append(tracks.ids[gaps.argmin(axis=0)])
        found = locator(data)
        if len(found) == len(heard):
            tracked += list(gaps.min(axis=0)[: len(heard)])
            single += list(np.linalg.norm(matched_positions(found, heard) - heard, axis=1))
    lingering = 0.0
    for frame in range(round(3 / INTERVAL)):
        if len(tracker.update(fm.simulate(ARRAY, np.empty((0, 3)), **settings))):
            lingering = (frame + 1) * INTERVAL
    swaps = np.count_nonzero(np.diff(owners, axis=0))
    errors = (float(np.sqrt(np.mean(np.square(each)))) for each in (tracked, single))
    return Score(swaps, len(ids), *errors, lingering)


def main():
    warnings.simplefilter("ignore", fm.DoubtWarning)
    print(f"{'scene':36}{'swaps':>6}{'ids':>5}{'tracked':>10}{'single':>10}{'last track':>12}")
    for name, settings in {
        "passing 0.3 m apart": {},
        "the same, num_sources=3": {"num_sources": 3},
        "through the same point": {"gap": 0.0},
        "one snapshot at 20 dB": {"num_snapshots": 1, "snr_db": 20},
    }.items():
        score = walk(**settings)
        print(
            f"{name:36}{score.swaps:6}{score.identities:5}{100 * score.tracked:7.1f} cm"
            f"{100 * score.single:7.1f} cm{score.lingering:10.2f} s"
        )


if __name__ == "__main__":
    main()
