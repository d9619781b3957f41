"""From findings to `Sources`: the user's units, the order, and the doubts that geometry raises."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Floats
from ..arrays import Array
from ..kernels.trials import Findings
from ..model.coordinates import angle_slopes, angles_of, position_slopes
from ..model.region import STRAY, Region
from ..sources import DOUBTS, Sources
from .placing import has_grating_lobe, place
from .stage import Stage

# Radians rms. A direction less certain than this is not inside one beam.
_BLURRED = 0.5


def fields_of(array: Array, rays: Floats, spread: Floats) -> dict[str, Floats]:
    """The geometric fields of `Sources`, for the user's rays of any leading shape."""
    is_far = rays[..., 3] <= 0
    finite = rays.copy()
    finite[is_far, 3] = 1
    distance = np.where(is_far, np.inf, array.wavelength / finite[..., 3])
    directions = rays[..., :3]
    # Only the coordinates that the direction moves along go to infinity.
    reach = np.where(is_far[..., None] & (directions == 0), 0, distance[..., None])
    to_position, to_angles = array.wavelength * position_slopes(finite), angle_slopes(rays)
    covariance = to_position @ spread @ np.swapaxes(to_position, -1, -2)
    covariance[is_far] += np.inf
    std = np.sqrt(np.abs(((to_angles @ spread) * to_angles).sum(axis=-1)))
    azimuth, elevation = angles_of(directions)
    return {
        "positions": array.center + directions * reach,
        "directions": directions,
        "azimuth": azimuth,
        "elevation": elevation,
        "distance": distance,
        "covariance": covariance,
        "std": std / [1, 1, array.wavelength],
    }


def hide_unseen_angle(array: Array, fields: dict[str, Floats]) -> None:
    """For a line of elements: an upright one sees no azimuth, and any other no elevation."""
    axis = 0 if abs(array._frame[1, 2]) > 0.999 else 1
    fields[("azimuth", "elevation")[axis]][...] = np.nan
    fields["std"][..., axis] = np.inf
    across = np.abs(array._frame[1]) < 1 - 1e-9
    fields["covariance"][..., np.outer(across, across)] = np.inf


def with_notes(doubts: Sequence[str], details: dict[str, str] | None = None) -> dict[str, Any]:
    names = tuple(dict.fromkeys(doubts))
    notes = tuple(DOUBTS[name] + (details or {}).get(name, "") for name in names)
    return {"doubts": names, "notes": notes}


def _are_confused(rays: Floats, spread: Floats) -> np.ndarray:
    """Whether each source lies within its errors of another."""
    gaps = np.abs(rays[:, :, None] - rays[:, None])[..., 1:]
    variances = np.diagonal(spread, axis1=-2, axis2=-1)[..., 1:]
    is_close = (gaps**2 < 4 * (variances[:, :, None] + variances[:, None])).all(axis=-1)
    is_close &= np.abs(rays[:, :, None, 0] - rays[:, None, :, 0]) < 0.5
    return is_close.sum(axis=-1) > 1


def _is_blurred(stage: Stage, spread: Floats) -> np.ndarray:
    """Whether each own ray's direction is too uncertain to lie inside one beam."""
    seen = slice(3) if stage.dimensions == 3 else slice(1, 1 + stage.dimensions)
    variances = np.diagonal(spread, axis1=-2, axis2=-1)[..., seen]
    return variances @ stage.sharpness[seen] ** 2 > _BLURRED**2


def _settle_distance(region: Region, rays: Floats, error: Floats, slack: float) -> np.ndarray:
    """Draw each κ to infinity or into the region as its errors allow; say which are unresolved."""
    nearness = rays[..., 3].copy()
    if not region.spherical:
        return nearness < 2 * error
    if not region.is_cut[2]:
        within = nearness.clip(*region.limits[2])
        rays[..., 3] = np.where(np.abs(within - nearness) <= STRAY * error, within, nearness)
    if region.reaches_infinity:
        rays[..., 3] *= nearness >= 3 * slack * error
        return np.zeros(nearness.shape, dtype=bool)
    is_drawn_far = np.abs(rays[..., 3] - nearness) > np.maximum(0.3 * rays[..., 3], 2 * error)
    is_unseen = 2 * error > np.maximum(np.ptp(region.limits[2]) / 2, rays[..., 3])
    return is_drawn_far | is_unseen | (rays[..., 3] <= 0)


def conclude(
    stage: Stage,
    found: Findings,
    wanted: int | None,
    has_errors: bool,
    doubts: Sequence[str] = (),
    slack: float = 1.0,
) -> list[Sources]:
    """A result for each trial of `found`, whose arrays are (trials, sources, ...).

    An imperfect array's bias may be `slack` times the standard error.
    """
    region, array = stage.region, stage.array
    strongest = np.arange(len(found.power))[:, None], np.argsort(-found.power, axis=1)
    own, own_spread = found.rays[strongest], found.spread[strongest]
    # A little convergence is a distant source's error; an imperfect array may add a radian.
    least = np.maximum(5 * np.sqrt(np.abs(own_spread[..., 3, 3])), (slack > 1) / stage.curving)
    is_converging = own[..., 3] < -least
    if region.reaches_infinity:
        own[..., 3] = np.maximum(own[..., 3], 0)
    rays, spread, inside, mirrored = place(stage, own, own_spread * slack**2)
    spread = spread / slack**2
    error = np.sqrt(np.abs(spread[..., 3, 3]))
    inside &= ~is_converging
    # The sign of phase is the same for all, so the strongest source has to show it.
    is_converging &= is_converging[:, :1]
    is_unresolved = _is_blurred(stage, own_spread) | _are_confused(own, own_spread)
    is_unresolved |= _settle_distance(region, rays, error, slack)
    fields = fields_of(array, rays, spread if has_errors else np.full_like(spread, np.nan))
    fields.update(power=found.power[strongest], fit=found.fit[strongest].clip(0, 1))
    flags = {
        "phase_sign": is_converging,
        "outside_region": ~inside & ~is_converging,
        "ambiguous": inside & (mirrored | has_grating_lobe(stage, own, own_spread)),
        "unresolved": inside & is_unresolved,
    }
    if stage.dimensions == 1 and not region.fixes_an_angle:
        hide_unseen_angle(array, fields)
        flags["unseen_angle"] = inside
    is_plain = ~np.any(list(flags.values()), axis=(0, 2)) & (
        not doubts and wanted in (None, own.shape[1])
    )
    explained, noise = np.clip(found.explained, 0, 1).tolist(), found.noise.tolist()
    results = []
    for trial in range(len(own)):
        values: dict[str, Any] = {name: field[trial] for name, field in fields.items()}
        if not is_plain[trial]:
            names = [*doubts, *(name for name, flag in flags.items() if flag[trial].any())]
            values = _trimmed(values, inside[trial], wanted, names)
        results.append(Sources(**values, explained=explained[trial], noise_power=noise[trial]))
    return results


def _trimmed(
    values: dict[str, Floats], inside: np.ndarray, wanted: int | None, doubts: list[str]
) -> dict[str, Any]:
    """The sources asked for, and the doubts with what they leave out."""
    kept, details = np.flatnonzero(inside), {}
    if wanted is not None and len(kept) != wanted:
        name = "more_sources" if len(kept) > wanted else "fewer_sources"
        doubts, details[name] = [*doubts, name], f" ({len(kept)}, not {wanted})"
    places = np.column_stack(
        [np.degrees([values["azimuth"], values["elevation"]]).T, values["distance"]]
    )
    details["outside_region"] = "".join(
        f"; at azimuth {a:z.1f}°, elevation {e:z.1f}°, {d:.3g} m" for a, e, d in places[~inside]
    )
    return {name: field[kept[:wanted]] for name, field in values.items()} | with_notes(
        doubts, details
    )
