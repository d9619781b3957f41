"""One localisation: the compiled path for a plain scene, the thorough one for any other."""

from dataclasses import replace

import numpy as np

from .._types import Complexes, Floats
from ..kernels.trials import Findings, Stack, solve_plain
from ..sources import Sources
from ..subspace.observation import Observation
from ..subspace.order import analyse
from .fitter import NO_RAYS, Fitter
from .stage import Receiver, Stage
from .thorough import investigate
from .verdict import conclude
from .weak import FEW_SNAPSHOTS

# With more, one Gauss-Newton step can outlast the patience of Ctrl-C.
_MOST_PLAIN_SOURCES = 16


def may_be_plain(count: int | None, rows: int, snapshots: int | None) -> bool:
    if count is None or snapshots is None or snapshots < FEW_SNAPSHOTS:
        return False
    return 0 < count <= min(_MOST_PLAIN_SOURCES, rows // 3, snapshots // 3)


def matrices_of(receivers: list[Receiver]) -> tuple[Complexes, Complexes]:
    """The receivers' mixing and balanced matrices, stacked."""
    if len(receivers) == 1:
        return receivers[0].manifold.mixing[None], receivers[0].balanced[None]
    return np.array([r.manifold.mixing for r in receivers]), np.array(
        [r.balanced for r in receivers]
    )


def solve_stack(stage: Stage, receiver: Receiver, stack: Stack, count: int) -> list[Sources | None]:
    """A result for each plain trial of the stack, and `None` for any other."""
    trials = len(stack.factors)
    shapes = (count, 4), (count, 4, 4), (count,), (count,), (), ()
    found = Findings(*(np.zeros((trials, *shape)) for shape in shapes))
    is_plain = solve_plain(receiver.manifold, stage.lattice, stack, found)
    results: list[Sources | None] = [None] * trials
    if is_plain.any():
        concluded = conclude(stage, Findings(*(part[is_plain] for part in found)), count, True)
        for trial, sources in zip(np.flatnonzero(is_plain), concluded, strict=True):
            # A source outside may have a twin inside, which only the thorough search looks for.
            results[trial] = sources if len(sources) == count else None
    return results


def _solve_thoroughly(
    stage: Stage, receiver: Receiver, seen: Observation, count: int | None, starts: Floats
) -> Sources:
    evened, modes = analyse(seen, count)
    if evened is not seen:
        receiver = stage.receiver(seen.link, evened.whitener)
    found, doubts, slack = investigate(Fitter(stage, receiver), evened, modes, count, starts)
    stacked = Findings(*(np.asarray(part)[None] for part in found))
    has_errors = seen.num_snapshots is not None
    return conclude(stage, stacked, count, has_errors, seen.doubts + doubts, slack)[0]


def solve(
    stage: Stage, receiver: Receiver, seen: Observation, count: int | None, starts: Floats = NO_RAYS
) -> Sources:
    """`starts` holds a first guess, as the user's rays."""
    if count == 0:
        return replace(Sources.empty(), noise_power=seen.energy * seen.scale / seen.num_live)
    starts = np.ascontiguousarray(stage.own(starts)) if len(starts) else NO_RAYS
    if count and not seen.doubts and may_be_plain(count, seen.num_live, seen.num_snapshots):
        sizes = seen.scale, float(seen.num_snapshots or 0), seen.num_live
        stack = Stack(
            seen.factor[None], np.array([seen.energy]), *sizes, *matrices_of([receiver]), starts
        )
        (sources,) = solve_stack(stage, receiver, stack, count)
        if sources is not None:
            return sources
    return _solve_thoroughly(stage, receiver, seen, count, starts)
