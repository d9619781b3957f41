"""Fast near-field MUSIC: where sources are, from an array's snapshots or through a RIS."""

import importlib
from typing import TYPE_CHECKING, Any

from . import _released, baselines, kernels, paper, progress  # noqa: F401
from ._checks import TooLargeError
from .arrays import Array, PlanarArray, UnitsWarning
from .channel_response import ChannelResponse
from .data import Covariance, Subspace
from .grids import CartesianGrid, SphericalGrid
from .link import Link, RisLink, dft_configurations, random_configurations
from .model.bound import crb
from .model.bound_map import bound_map
from .model.coordinates import spherical_to_cartesian
from .model.manifold import steering
from .search.gridded import music_3d, music_decoupled
from .search.joint import locate_jointly
from .search.locator import Locator, locate
from .search.separation import separate
from .simulation import (
    Scene,
    free_space_powers,
    line_of_sight_channel,
    noise_power_for,
    paper_scene,
    rician_channel,
    simulate,
)
from .sources import DOUBTS, DoubtWarning, Sources
from .spectrum import spectrum_1d, spectrum_2d, spectrum_3d
from .subspace.signal import signal_subspace
from .threads import get_num_threads, num_threads, set_num_threads
from .wideband import Wideband

if TYPE_CHECKING:
    from .calibration import calibrate
    from .comparison import Comparison, compare
    from .io import Recording, load, save, save_sources
    from .simulation import SweepResult, sweep
    from .tracking import Tracker, Tracks

__version__ = "0.1.0"

# What the core does not need is imported when it is first asked for.
_LAZY = {
    "calibrate": "calibration",
    "Comparison": "comparison",
    "compare": "comparison",
    "Recording": "io",
    "load": "io",
    "save": "io",
    "save_sources": "io",
    "SweepResult": "simulation",
    "sweep": "simulation",
    "Tracker": "tracking",
    "Tracks": "tracking",
}

__all__ = [
    "DOUBTS",
    "Array",
    "CartesianGrid",
    "ChannelResponse",
    "Comparison",
    "Covariance",
    "DoubtWarning",
    "Link",
    "Locator",
    "PlanarArray",
    "Recording",
    "RisLink",
    "Scene",
    "Sources",
    "SphericalGrid",
    "Subspace",
    "SweepResult",
    "TooLargeError",
    "Tracker",
    "Tracks",
    "UnitsWarning",
    "Wideband",
    "baselines",
    "bound_map",
    "calibrate",
    "compare",
    "crb",
    "dft_configurations",
    "free_space_powers",
    "get_num_threads",
    "kernels",
    "line_of_sight_channel",
    "load",
    "locate",
    "locate_jointly",
    "music_3d",
    "music_decoupled",
    "noise_power_for",
    "num_threads",
    "paper",
    "paper_scene",
    "progress",
    "random_configurations",
    "rician_channel",
    "save",
    "save_sources",
    "separate",
    "set_num_threads",
    "signal_subspace",
    "simulate",
    "spectrum_1d",
    "spectrum_2d",
    "spectrum_3d",
    "spherical_to_cartesian",
    "steering",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
    if name in ("io", "plot"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
