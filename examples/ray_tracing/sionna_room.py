"""A transmitter and its echoes, from a channel that Sionna RT traces in a room.

It needs `pip install sionna-rt`, and on a CPU a recent LLVM: see docs/channel-responses.md.
"""

import numpy as np
from sionna import rt

import fastmusic as fm

CARRIER = 3.5e9
TRANSMITTER = [-1.5, 1.2, 1.4]

scene = rt.load_scene(rt.scene.box)
for wall in scene.objects.values():
    wall.radio_material = rt.ITURadioMaterial(f"concrete-{wall.name}", "concrete", thickness=0.2)
scene.frequency = CARRIER
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=16, num_cols=16, pattern="tr38901", polarization="V")
receiver = rt.Receiver("panel", position=[-4.5, 0.0, 2.0], orientation=[0.3, 0.0, 0.0])
scene.add(receiver)
scene.add(rt.Transmitter("user", position=TRANSMITTER))

# The default, a synthetic array, has plane waves, with no distance in them.
paths = rt.PathSolver()(
    scene, max_depth=1, refraction=False, synthetic_array=False, samples_per_src=10_000
)
offsets = rt.subcarrier_frequencies(64, 3e6)
# Keeping the delays as they are is what makes the clock known.
traced = paths.cfr(offsets, normalize_delays=False, out_type="numpy")
values = traced[0, :, 0, 0, 0].T
frequencies = CARRIER + np.array(offsets, float)
elements = scene.rx_array.rotate(scene.wavelength, receiver.orientation) + receiver.position
array = fm.Array(np.array(elements, float).T)

# Noise 20 dB below the channel.
noise = np.random.default_rng(0).normal(size=(2, *values.shape))
values = values + np.sqrt(np.mean(np.abs(values) ** 2) / 200) * (noise[0] + 1j * noise[1])

for clock, limit in ("unknown", 0.02), ("known", 0.005):
    found = fm.locate(fm.ChannelResponse(values, frequencies, clock=clock), array, distance=(1, 10))
    error = np.linalg.norm(found.positions[0] - TRANSMITTER)
    print(f"{clock} clock: worst error {error:.4f} m, with {len(found) - 1} echoes")
    assert error < limit
print(found)
print("path lengths in metres:", (found.delay * 299_792_458).round(2))
