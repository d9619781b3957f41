"""Scenes, channels and Monte-Carlo sweeps."""

import importlib
from typing import TYPE_CHECKING, Any

from .channels import free_space_powers, line_of_sight_channel, rician_channel
from .matching import position_errors
from .scenes import Scene, Trial, noise_power_for, paper_scene, simulate

if TYPE_CHECKING:
    from .montecarlo import sweep
    from .summary import SweepResult, SweepRow

# A sweep needs the searches, the bound and SciPy's statistics; a scene needs none of them.
_LAZY = {"SweepResult": "summary", "SweepRow": "summary", "sweep": "montecarlo"}

__all__ = [
    "Scene",
    "SweepResult",
    "SweepRow",
    "Trial",
    "free_space_powers",
    "line_of_sight_channel",
    "noise_power_for",
    "paper_scene",
    "position_errors",
    "rician_channel",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
