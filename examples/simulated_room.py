"""Two sources of noise in a room that pyroomacoustics simulates, heard by 32 microphones."""

import warnings

import numpy as np
import pyroomacoustics as pra

import fastmusic as fm

RATE = 16000
generator = np.random.default_rng(0)
sources = np.array([[2.2, 2.6, 1.7], [1.9, 1.4, 1.2]])
# A spiral, 1 m wide, that stands 0.8 m from a wall.
turns = np.arange(32) + 0.5
spiral = 0.5 * np.sqrt(turns / 32) * np.exp(2.4j * turns)
positions = np.column_stack([np.zeros(32), spiral.real, spiral.imag]) + np.array([0.8, 2, 1.5])

absorption, order = pra.inverse_sabine(rt60=0.25, room_dim=[6, 4.5, 3])
room = pra.ShoeBox([6, 4.5, 3], fs=RATE, materials=pra.Material(absorption), max_order=order)
for source in sources:
    room.add_source(source, signal=generator.standard_normal(2 * RATE))
# Its positions are (3, N), and its signals (N, samples), as ours are.
room.add_microphone_array(positions.T)
room.simulate()

data = fm.Wideband.from_samples(room.mic_array.signals, RATE, band=(1000, 4000), wave_speed=room.c)
array = fm.Array(positions, facing=(1, 0, 0))
# Reverberation could hide a further source. The table gives that doubt, in place of a warning.
warnings.simplefilter("ignore", fm.DoubtWarning)
# Its waves fall off with distance, which shows across an array as near as this.
found = fm.locate(data, array, distance=(0.5, 4), model="free_space")
print(found)
print(f"worst error {fm.simulation.position_errors(found, sources).max():.4f} m")
