"""One of Acoular's beamformers, in a process of its own: importing it can change Numba's threads.

Usage: python acoular_peer.py job.npz result.npz
"""

import sys
import time
from functools import partial

import acoular
import numba
import numpy as np

SOUND_SPEED = 343.0


def main(job_path, result_path):
    job = np.load(job_path)
    acoular.config.global_caching = "none"
    numba.set_num_threads(int(job["threads"]))
    frequency = SOUND_SPEED / float(job["wavelength"])
    spectra = acoular.PowerSpectraImport(csm=job["covariance"][None], frequencies=frequency)
    beamformers = {
        "music": partial(acoular.BeamformerMusic, n=4),
        "bartlett": partial(acoular.BeamformerBase, r_diag=False),
        "mvdr": acoular.BeamformerCapon,
    }

    def spectrum_at(name, places):
        steering = acoular.SteeringVector(
            grid=acoular.ImportGrid(pos=places.T.copy()),
            mics=acoular.MicGeom(pos_total=job["positions"].T.copy()),
            env=acoular.Environment(c=SOUND_SPEED),
            steer_type="classic",
        )
        beamformer = beamformers[name](freq_data=spectra, steer=steering)
        start = time.perf_counter()
        values = beamformer.synthetic(frequency, 0)
        return time.perf_counter() - start, values

    results = {}
    for name in job["names"]:
        # The first call compiles, and decomposes the covariance once for all.
        spectrum_at(name, job["places"][:8])
        runs = [spectrum_at(name, job["places"]) for _ in range(2)]
        results[f"{name}_seconds"], results[name] = min(runs, key=lambda run: run[0])
    np.savez(result_path, **results)


if __name__ == "__main__":
    main(*sys.argv[1:])
