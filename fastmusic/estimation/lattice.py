"""The coarse grid that `locate` lays out for itself, in the array's own frame."""

import itertools

import numpy as np

from .._types import Floats
from ..kernels.lattice import Lattice
from ..kernels.spectrum import Layout
from ..model.geometry import lanes_from, layout_of

# Radians rms between the responses at neighbouring points: a peak loses at most 1 dB an axis.
_STEP = 0.9
# A larger array is searched on its middle first, and the answer carried outwards.
_CORE_ELEMENTS = 625
_LEAST_ELEMENTS = 40
# Points times elements.
_COMFORTABLE = 2e8
_MOST_POINTS = 1e7
_SIGNS = np.array([[1, 1, 1], [1, -1, 1], [1, 1, -1], [1, -1, -1]])
_PROBES = np.array([[1, 0, 0], [0.6, 0.8, 0], [0.6, 0, 0.8]])


def _fineness(values: Floats) -> Floats:
    """√(kurtosis / 3) of each column, and at least 1.

    A few elements far from the rest lay fringes over the beam, which are finer than the rms says.
    """
    squares = (values - values.mean(axis=0)) ** 2
    kurtosis = (squares**2).mean(axis=0) / (squares.mean(axis=0) ** 2 + 1e-24)
    return np.sqrt(np.maximum(kurtosis / 3, 1))


def _inverse_ranges(offsets: Floats, least: float, most: float, step: float) -> Floats:
    """Values of κ, evenly spaced in how far the response turns: more closely far out."""
    reach = np.linalg.norm(offsets, axis=1).max()
    some = offsets[:: 1 + len(offsets) // 128]
    # Well inside the array the phases hardly change any more.
    least, most = np.clip([least, most], -8 / reach, 8 / reach)
    fine = np.tan(np.linspace(np.arctan(least * reach), np.arctan(most * reach), 17)) / reach
    gap = 2 * (_PROBES @ some.T) - fine[:, None, None] * (some**2).sum(axis=1)
    leads = gap / (1 + np.sqrt(np.abs(1 - fine[:, None, None] * gap)))
    turned = np.append(0, np.cumsum(2 * np.pi * np.diff(leads, axis=0).std(axis=2).max(axis=1)))
    count = max(1, int(np.ceil(turned[-1] / step)))
    return np.interp((np.arange(count) + 0.5) / count * turned[-1], turned, fine)


def _ticks(limits: Floats, step: float) -> Floats:
    """Whole steps from zero, reaching just past both limits."""
    if np.isinf(step):
        return limits.mean(keepdims=True)
    return step * np.arange(np.floor(limits[0] / step), np.ceil(limits[1] / step) + 1)


def _face(bounds: Floats, steps: Floats, axis: int, sign: int, whole: bool) -> Floats:
    """Directions on one side of the plane across `axis`: all, or those nearest to that axis."""
    others = [a for a in range(3) if a != axis]
    ticks = [_ticks(bounds[a], steps[a]) for a in others]
    plane = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
    if np.isinf(steps[2]):
        # A line sees the first cosine only, so the other gives way near end-fire.
        most = np.sqrt(np.maximum(1 - plane[:, 0] ** 2, 0))
        plane[:, 1] = plane[:, 1].clip(-most, most)
    length = np.linalg.norm(plane, axis=1)
    # Points just past the rim are drawn onto it, for sources at end-fire.
    keep = (
        np.linalg.norm(np.maximum(np.abs(plane) - np.minimum(steps[others], 1) / 2, 0), axis=1) <= 1
    )
    plane = plane[keep] / np.maximum(length[keep], 1)[:, None]
    out = np.zeros((len(plane), 3))
    out[:, others], out[:, axis] = plane, sign * np.sqrt(np.maximum(1 - (plane**2).sum(axis=1), 0))
    if whole:
        return out
    slack = steps.max()
    is_own = np.abs(out[:, axis]) >= np.abs(plane).max(axis=1) - slack
    return out[
        is_own & (np.abs(out[:, axis] - bounds[axis].mean()) <= np.ptp(bounds[axis]) / 2 + slack)
    ]


def _steps(sharpness: Floats, dimensions: int) -> Floats:
    if dimensions == 3:
        return np.full(3, min(_STEP / sharpness.max() / 1.3, 0.3))
    steps = np.minimum(_STEP / np.maximum(sharpness, 1e-9), 0.4)
    return steps * [1, 1, np.inf if dimensions == 1 else 1]


def _shuffled(layout: Layout) -> Layout:
    """With its orbits in no pattern, so that the first few make a thinned array with no lobes."""
    orbits = np.arange(len(layout.rows)).reshape(-1, layout.images)
    order = np.random.default_rng(0).permutation(orbits).ravel()
    return Layout(layout.elements[order], layout.rows[order], layout.shares[order], layout.images)


def lay_lattice(
    offsets: Floats,
    live: np.ndarray,
    dimensions: int,
    bounds: Floats,
    has_back: bool = False,
    sees_fringes: bool = True,
) -> Lattice:
    """A lattice over `bounds`, (4, 2), the limits of each part of a ray.

    `offsets` is (N, 3), in the array's frame and in wavelengths. If it `has_back`, the lattice of
    a line is laid on both sides.
    """
    radii = np.linalg.norm(offsets, axis=1).round(9)
    inside_out = np.argsort(radii, kind="stable")
    size = len(offsets)
    while True:
        # Whole rings, so that the core is as symmetric as the array.
        core = np.flatnonzero(radii <= radii[inside_out[size - 1]])
        working = offsets[core[live[core]]]
        if len(working) < _LEAST_ELEMENTS / 2 and len(core) < len(offsets):
            size = min(2 * size, len(offsets))
            continue
        parts = np.column_stack([working, (working**2).sum(axis=1)])
        finer = _fineness(parts) if sees_fringes else np.ones(4)
        sharpness = 2 * np.pi * working.std(axis=0)
        steps = _steps(sharpness * finer[:3], dimensions)
        inverse_ranges = _inverse_ranges(working, bounds[3, 0], bounds[3, 1], _STEP / finer[3])
        sides = np.ptp(bounds[:3], axis=1) / steps + 2
        points = len(inverse_ranges) * (
            sides[1] * sides[2] if dimensions < 3 else 2 * np.sort(sides)[1:].prod()
        )
        if points * len(core) <= _COMFORTABLE or len(working) <= _LEAST_ELEMENTS:
            break
        size = int(min(0.7 * size, _CORE_ELEMENTS) if size > 2 * _CORE_ELEMENTS else 0.7 * size)
    if points > _MOST_POINTS and sees_fringes:
        return lay_lattice(offsets, live, dimensions, bounds, has_back, sees_fringes=False)
    if points > _MOST_POINTS:
        raise ValueError(
            f"the array is {2 * radii.max():.3g} wavelengths wide, so the region holds "
            f"{points:.1e} beams; expected a narrower region, and all lengths in metres. "
            "Panels that stand apart are one Recording each, for locate_jointly"
        )

    is_centred = (np.abs(bounds[1:3].sum(axis=1)) <= 0.4 * np.ptp(bounds[1:3], axis=1)).all()
    layout = layout_of(
        offsets[core], np.float32, (1, 2) if dimensions == 2 and is_centred else None
    )
    if layout.images == 4:
        bounds = bounds.copy()
        bounds[1:3] = np.abs(bounds[1:3]).max(axis=1, keepdims=True) * [0, 1]
    if dimensions < 3:
        signs = (1, -1) if has_back else (1,)
        directions = np.vstack([_face(bounds, steps, 0, sign, True) for sign in signs])
    else:
        faces = itertools.product(range(3), (1, -1))
        directions = np.vstack([_face(bounds, steps, axis, sign, False) for axis, sign in faces])
    rays = np.empty((len(directions), len(inverse_ranges), 4))
    rays[..., :3], rays[..., 3] = directions[:, None], inverse_ranges
    apertures = [len(core)]
    while apertures[-1] < len(offsets):
        apertures.append(
            min(
                int(np.count_nonzero(radii <= 2.01 * radii[inside_out[apertures[-1]]])),
                len(offsets),
            )
        )
    return Lattice(
        _shuffled(layout._replace(rows=core[layout.rows])),
        lanes_from(rays.reshape(-1, 4), np.float32),
        len(inverse_ranges),
        directions * _SIGNS[: layout.images, None],
        sharpness,
        sharpness * finer[:3],
        max(np.pi * float((radii**2).std() * _fineness(radii**2)), 1.0),
        inside_out,
        np.array(apertures),
    )
