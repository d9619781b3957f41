"""A simulator's loop: two users walk past a RIS, whose channel fades anew in each frame.

The second user falls silent for a second, and keeps its track. Needs `fastmusic[plot]`.
"""

import matplotlib.pyplot as plt
import numpy as np

import fastmusic as fm

array = fm.PlanarArray(11, 11, wavelength=0.3)
tracker = fm.Tracker(fm.Locator(array, distance=(1.5, 8)), interval=0.1)
generator = np.random.default_rng(0)
start = np.array([[3.0, -2.0, 0.5], [4.0, 2.0, -1.0]])
velocity = np.array([[0.0, 0.4, 0.0], [-0.15, -0.4, 0.05]])
paths = start + 0.1 * np.arange(101)[:, None, None] * velocity

history = []
for frame, users in enumerate(paths):
    heard = users[:1] if 65 <= frame < 75 else users
    link = fm.RisLink(fm.rician_channel(array, antennas=32, seed=generator))
    powers = fm.free_space_powers(array, heard)
    snapshots = fm.simulate(
        array, heard, snr_db=20, num_snapshots=200, powers=powers, link=link, seed=generator
    )
    tracks = tracker.update(snapshots, link)
    history.append(tracks)
    if frame % 10 == 0 and len(tracks):
        error = np.linalg.norm(tracks.positions[:, None] - users, axis=2).min(axis=0).max()
        print(f"frame {frame}: tracks {tracks.ids}, seen {tracks.seen}, worst error {error:.4f} m")

fm.plot.tracks(history, array, truth=paths)
plt.savefig("moving_users.png")
