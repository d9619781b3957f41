"""`locate`, and `Locator`, which does its set-up once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _released
from ..arrays import Array, at_wavelength, require_wavelength
from ..channel_response import ChannelResponse
from ..data import Covariance, Subspace
from ..estimation.estimate import estimate
from ..estimation.plan import Plan
from ..link import RisLink
from ..model.region import Region
from ..sources import Sources, announce
from ..subspace.bins import at_one_frequency
from ..subspace.observation import Data, checked_count, observe, rows_of
from ..subspace.signal import count_for
from ..threads import quiet_blas
from ..wideband import Wideband
from .pilots import locate_users, usable_pilots
from .warm_start import Initial, resumed
from .wideband import each_band, is_stack_of_bands, locate_band, with_any_wavelength

Limits = tuple[float, float]


class Locator:
    """`locate` with the set-up done once, for a simulator's inner loop.

    It takes the keywords of `locate`. It keeps nothing from one call to the next; it can be
    pickled, and shared between threads.

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(9, 9, wavelength=0.3)
    >>> locator = Locator(array, distance=(1, 6), num_sources=1)
    >>> stack = [fm.simulate(array, [x, 0, 0], snr_db=30, num_snapshots=50, seed=0) for x in (2, 3)]
    >>> [round(float(found.distance[0]), 1) for found in locator.batch(stack)]
    [2.0, 3.0]
    """

    @quiet_blas
    def __init__(
        self,
        array: Array,
        *,
        distance: Limits | None = None,
        azimuth: Limits | None = None,
        elevation: Limits | None = None,
        box: ArrayLike | None = None,
        num_sources: int | None = None,
        link: RisLink | None = None,
        model: str = "exact",
        noise: ArrayLike | Covariance | None = None,
        pilots: ArrayLike | None = None,
    ) -> None:
        _checks.instance("array", array, Array)
        tuned = with_any_wavelength(array)
        region = Region.asked(tuned, distance, azimuth, elevation, box)
        rows = rows_of(array, at_one_frequency(link))[0]
        limit = (len(array) if link is None else rows or 0), len(array)
        # With no wavelength, the data may be a channel response, whose delays part more paths.
        self._count = checked_count(num_sources, *(limit if array.wavelength else ()))
        self._link, self._pilots = link, usable_pilots(pilots, array, self._count)
        # Its size can be checked only against the link of each call.
        self._noise = (
            noise
            if noise is None or isinstance(noise, Covariance)
            else _checks.numbers("noise", noise).copy()
        )
        self._plan = Plan.of(tuned, region, model)
        limits = {"distance": distance, "azimuth": azimuth, "elevation": elevation, "box": box}
        # A pickle holds these, and no private class. Copies, as the caller may change a list.
        self._arguments: dict[str, Any] = {
            "array": array,
            **{name: np.array(each, float) for name, each in limits.items() if each is not None},
            "num_sources": self._count,
            "link": link,
            "model": model,
            "noise": self._noise,
            "pilots": self._pilots,
        }

    def __getstate__(self) -> dict[str, Any]:
        public = {name: each for name, each in vars(self).items() if not name.startswith("_")}
        return public | {"_arguments": self._arguments}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update((name, state[name]) for name in state if not name.startswith("_"))
        Locator.__init__(self, **(state.get("_arguments") or _released.locator_arguments(state)))

    def _solve(
        self, data: Data, link: RisLink | None, keep: bool = True, initial: Initial | None = None
    ) -> Sources:
        if self._pilots is not None:
            link = self._link if link is None else link
            return locate_users(self._plan, data, link, self._noise, self._pilots)
        if isinstance(data, Wideband | ChannelResponse):
            return locate_band(data, link, self._arguments, initial)
        require_wavelength(self._arguments["array"])
        plan, count = self._plan, self._count
        observation = observe(data, plan.array, self._link if link is None else link, self._noise)
        if count is None and isinstance(data, Subspace):
            count = data.rank if data._observation is None else data._num_sources
        count = count_for(observation, plan.array, count)
        warm = resumed(plan, [observation], count, initial)
        return warm or estimate(plan, observation, count, keep=keep)[0]

    @quiet_blas
    def __call__(
        self, data: Data, link: RisLink | None = None, initial: Initial | None = None
    ) -> Sources:
        """Locate the sources in `data`. A `link` here stands in for the locator's own.

        With `initial`, earlier `Sources` or (K, 3) positions, it starts from there, and searches
        afresh only if they no longer explain the data.
        """
        return announce(self._solve(data, link, initial=initial))

    @quiet_blas
    def batch(
        self, stack: ArrayLike, links: RisLink | Sequence[RisLink] | None = None
    ) -> list[Sources]:
        """Locate the sources of many trials, in parallel across them.

        Parameters
        ----------
        stack : (trials, rows, T) complex array, or a list of Wideband or ChannelResponse
        links : RisLink or a sequence of them, optional
            One for all trials, or one for each.

        Returns
        -------
        list of Sources
            Doubts are not given as warnings. A trial whose data cannot be used is empty, with
            the doubt "bad_trial" and the cause in its `notes`.
        """
        from .batch import Settings, run_batch

        if self._pilots is None and is_stack_of_bands(stack):
            return each_band(stack, links, self._arguments)
        require_wavelength(self._arguments["array"])
        has_pilots = self._pilots is not None
        settings = Settings(
            self._plan, self._count, self._link, self._noise, self._solve, has_pilots
        )
        return run_batch(settings, stack, links)


def locate(
    data: Data,
    array: Array,
    *,
    distance: Limits | None = None,
    azimuth: Limits | None = None,
    elevation: Limits | None = None,
    box: ArrayLike | None = None,
    num_sources: int | None = None,
    link: RisLink | None = None,
    model: str = "exact",
    noise: ArrayLike | Covariance | None = None,
    pilots: ArrayLike | None = None,
) -> Sources:
    """Find where the sources are. It chooses the search and the grid itself.

    Parameters
    ----------
    data : (rows, T) complex array, Covariance, Subspace, Wideband or ChannelResponse
        N rows, or L·M through a link, configuration by configuration.
    array : Array
    distance : (near, far)
        In metres from the array's centre; `far` may be `inf`.
    azimuth, elevation : (lowest, highest), optional
        In radians. If left out, it looks in front of a flat array and all round any other.
    box : ((x0, x1), (y0, y1), (z0, z1)), optional
        In place of all three.
    num_sources : int, optional
        Estimated if left out.
    link : RisLink, optional
    model : {"exact", "fresnel", "paraxial", "free_space"}
    noise : (rows,) or (rows, rows) array, optional
        Each row's noise power, or the noise covariance, up to a common factor.
    pilots : (K, T) or (K, L, T) array, optional
        The users' known symbols. Source k of the result is then user k.

    Returns
    -------
    Sources

    Warns
    -----
    DoubtWarning
        For each reason not to trust the result.

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(15, 15, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [[4, 1, 2]], snr_db=10, num_snapshots=100, seed=0)
    >>> locate(snapshots, array, distance=(2, 10)).positions.round(1).tolist()
    [[4.0, 1.0, 2.0]]
    """
    if isinstance(data, ChannelResponse) and pilots is None:
        array = at_wavelength(array, None)
    settings: dict[str, Any] = {
        "num_sources": num_sources,
        "link": link,
        "model": model,
        "noise": noise,
        "pilots": pilots,
    }
    return Locator(
        array, distance=distance, azimuth=azimuth, elevation=elevation, box=box, **settings
    )(data)
