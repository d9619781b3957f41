"""A paper's two usual figures for a panel on a wall: error against SNR, and the bound's map."""

import matplotlib.pyplot as plt
import numpy as np

import fastmusic as fm

panel = fm.PlanarArray(32, 32, wavelength=3e8 / 28e9, center=(0, 3, 2), facing=(1, 0, 0))
link = fm.RisLink(
    fm.line_of_sight_channel(panel, [[4, 5, 2.5]]),
    fm.random_configurations(256, len(panel), bits=2, seed=0),
    direct_path=True,
)
user, pilots, box = [1.6, 3.5, 1.3], np.ones((1, 4)), ((0.5, 4), (1, 5), (0.5, 2))
scene = fm.Scene(panel, user, box=box, link=link, pilots=pilots, direct_path_db=30)
angles = np.linspace(-0.7, 0.7, 48)
result = fm.sweep(
    scene,
    "snr_db",
    [-10, 0, 10, 20, 30],
    estimators=["locate", "bartlett", "music_3d"],
    grid=fm.SphericalGrid(angles, angles, 1 / np.linspace(1, 0.2, 8)),
    trials=40,
    chunk_size=40,
)
print(result)
print(f"locate's worst error {result.column('rmse', 'locate')[3:].max():.4f} m RMS from 20 dB up")

# The height is known. The power falls with distance, and the user above has an SNR of 0 dB.
room = fm.CartesianGrid(np.linspace(0.2, 6, 200), np.linspace(0, 6, 200), 1.3)
places = np.stack(np.meshgrid(room.x, room.y, room.z, indexing="ij"), axis=-1)
power = fm.free_space_powers(panel, places.reshape(-1, 3)).reshape(room.shape)
known = {"link": link, "pilots": pilots}
noise = fm.noise_power_for(panel, user, snr_db=0, powers=fm.free_space_powers(panel, user), **known)
bounds = fm.bound_map(panel, room, power=power, noise_power=noise, **known)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
fm.plot.sweep(result, ax=left)
fm.plot.bound_map(bounds, room, array=panel, ax=right)
figure.savefig("ris_system.png")
