"""Pictures of spectra and scenes. Each takes an `Axes`, or makes one, and returns it.

Arguments are in metres and radians, as everywhere; the axes show degrees and decibels.
"""

from .bounds import bound_map
from .comparison import comparison_ratios, comparison_times
from .overview import spectrum
from .scenes import scene
from .spectra import angle_spectrum, distance_spectrum, spectrum_slice
from .sweeps import sweep
from .tracking import tracks

__all__ = [
    "angle_spectrum",
    "bound_map",
    "comparison_ratios",
    "comparison_times",
    "distance_spectrum",
    "scene",
    "spectrum",
    "spectrum_slice",
    "sweep",
    "tracks",
]
