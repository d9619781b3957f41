"""One localisation, from the observations of one or more views to `Sources`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._types import Floats
from ..sources import Sources
from ..subspace.eigen import Eigen
from ..subspace.observation import Observation
from ..subspace.row_noise import analysed
from .elimination import Selection
from .findings import Findings, findings_of
from .fit import is_exact
from .gains import with_gains
from .insertion import is_poorly_explained
from .log import logger
from .plan import Plan, Sensors
from .report import report
from .selection import from_remainder, from_signal, has_model_error, opening, reconsidered
from .views import REMAINDER, SIGNAL, Search, rank_of, view_of

NO_RAYS = np.zeros((0, 4))


def _with_outsiders(
    search: Search, sensors: Sequence[Sensors], selection: Selection, block: int
) -> Selection:
    """With the sources beyond the region, whose side lobes would pass for sources inside it."""
    logger.debug("much is unexplained, so the scan goes on outside the region")
    views = [v._replace(sensor=s.wide) for v, s in zip(search.views, sensors, strict=True)]
    extend = from_signal if block == SIGNAL else from_remainder
    wider = extend(search._replace(views=views), selection)
    return wider._replace(may_be_more=selection.may_be_more)


def error_whitened(search: Search, sensors: Sequence[Sensors]) -> Search:
    """The search, with model error whitened in each view that is behind a link."""
    views = []
    for view, own in zip(search.views, sensors, strict=True):
        whitening = own.error_whitening if len(view.leaks) else None
        views += whitening.views(view, own.whitened) if whitening else [view]
    return search._replace(views=views)


def _whitened(
    search: Search, sensors: Sequence[Sensors], selection: Selection
) -> tuple[Search, Selection]:
    """The search with model error behind a link whitened, and the sources that it finds."""
    even = error_whitened(search, sensors)
    if len(even.views) == len(search.views):
        return search, from_signal(search, selection)
    logger.debug("the sources leave more than noise, so model error behind the link is whitened")
    second = from_signal(even, reconsidered(even, selection))
    if len(second.fit.rays) > min(len(selection.fit.rays), rank_of(search)):
        # What was left may have been a source after all.
        plain = from_signal(search, reconsidered(search, second))
        if is_exact(search, plain.fit):
            return search, plain
    return even, second


def estimate(
    plan: Plan,
    observations: Sequence[Observation],
    num_sources: int | None,
    starts: Floats = NO_RAYS,
    keep: bool = True,
) -> Sources:
    """`starts` holds a first guess, as the user's rays.

    Unless `keep` is false, each link holds on to what is derived from it.
    """

    def sensors_of(_: int, observation: Observation) -> Sensors:
        return plan.sensors(observation.link, observation.whitener, keep)

    found = estimate_with(plan, observations, sensors_of, num_sources, starts)
    is_single = len(observations) == 1
    return with_gains(found, plan.array, plan.model, observations[0]) if is_single else found


def estimate_with(
    plan: Plan,
    observations: Sequence[Observation],
    sensors_of: Callable[[int, Observation], Sensors],
    num_sources: int | None,
    starts: Floats = NO_RAYS,
    analyses: Sequence[tuple[Observation, Eigen]] = (),
) -> Sources:
    """`estimate`, where `sensors_of` gives each view's own, from its index and its observation.

    `analyses` stand in for what `analysed` gives of each observation.
    """
    first = observations[0]
    if num_sources == 0:
        return replace(Sources.empty(), noise_power=first.energy * first.scale / first.num_live)
    analyses = analyses or [analysed(observation, num_sources) for observation in observations]
    sensors = [sensors_of(index, evened) for index, (evened, _) in enumerate(analyses)]
    views = [view_of(own.plain, eigen) for own, (_, eigen) in zip(sensors, analyses, strict=True)]

    search, selection = opening(Search(views, plan.prior, num_sources or 0), plan.own(starts))
    plain = search
    has_link = any(own.manifold.has_link for own in sensors)
    if not (has_link and has_model_error(search, selection)):
        selection = from_signal(search, selection)
    if not selection.is_plain and not is_exact(search, selection.fit):
        if is_poorly_explained(search, selection.fit):
            selection = _with_outsiders(search, sensors, selection, SIGNAL)
        if has_link and not is_exact(search, selection.fit):
            search, selection = _whitened(search, sensors, selection)
    selection = from_remainder(search, selection)
    if rank_of(search) == 0 and is_poorly_explained(search, selection.fit):
        selection = _with_outsiders(search, sensors, selection, REMAINDER)
    found = findings_of(search, plain, selection)

    noise = found.noise * mean_noise(first, analyses[0][0], views[0].eigen)
    found = found._replace(power=found.power * first.scale, noise=noise * first.scale)
    stack = Findings(*(np.asarray(part)[None] for part in found))
    snapshots = min(view.eigen.snapshots for view in views)
    has_errors = first.num_snapshots is not None
    return report(
        plan, stack, num_sources, snapshots, has_errors, analyses[0][0].doubts, len(observations)
    )[0]


def mean_noise(given: Observation, evened: Observation, eigen: Eigen) -> float:
    """The rows were evened out by an estimate, whose mean may differ from the noise's own."""
    if evened is given or evened.whitener is None or eigen.remainder == 0:
        return 1.0
    basis = eigen.vectors[:, : eigen.firm]
    rest = evened.factor - basis @ (basis.conj().T @ evened.factor)
    return float(np.linalg.norm(evened.whitener.undo(rest)) / np.linalg.norm(rest)) ** 2
