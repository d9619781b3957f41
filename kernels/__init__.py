"""The compiled kernels. The names here can be called from a user's own `@njit` code.

The modules below are the library's own, and may change.
"""

from .callers import highest_peaks, refine_places, signal_basis, spectrum_at, steering_vectors

__all__ = [
    "highest_peaks",
    "is_compiled",
    "refine_places",
    "signal_basis",
    "spectrum_at",
    "steering_vectors",
]


def is_compiled() -> bool:
    """Whether the cache on disk holds the kernel that every search ends with."""
    from .cache import holds
    from .newton import take_step

    return holds(take_step)
