"""The estimators of a sweep: the library's own by name, and the user's as they come."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .. import _checks, baselines, paper
from ..grids import CartesianGrid, Grid, SphericalGrid
from ..search.gridded import music_3d, music_decoupled
from ..search.locator import locate
from ..sources import Sources
from .scenes import Scene, Trial

Estimator = Callable[[Trial, Scene], Sources | ArrayLike]
Estimators = str | Estimator | Iterable[str | Estimator] | Mapping[str, str | Estimator]

_SEARCHES: dict[str, Callable[..., Sources]] = {
    "locate": locate,
    "music_3d": music_3d,
    "music_decoupled": music_decoupled,
    "paper.music_3d": paper.music_3d,
    "paper.music_decoupled": paper.music_decoupled,
    "bartlett": baselines.bartlett,
    "mvdr": baselines.mvdr,
    "omp": baselines.omp,
}


@dataclass(frozen=True)
class _Search:
    name: str
    grid: Grid | None

    def __call__(self, trial: Trial, scene: Scene) -> Sources:
        settings: dict[str, Any] = {"num_sources": len(scene.positions), "link": trial.link}
        own = ("distance", "azimuth", "elevation", "box", "pilots") if self.grid is None else ()
        settings |= {name: getattr(scene, name) for name in own} or {"grid": self.grid}
        if self.name.endswith("decoupled"):
            settings["subarray"] = scene.subarray
        if not self.name.startswith("paper."):
            settings["model"] = scene.model
        return _SEARCHES[self.name](trial.snapshots, scene.array, **settings)


def _resolved(estimator: str | Estimator, grid: Grid | None) -> Estimator:
    if callable(estimator):
        return estimator
    name = _checks.choice("an estimator that is not callable", estimator, tuple(_SEARCHES))
    if name == "locate":
        return _Search(name, None)
    kinds = (SphericalGrid,) if name.endswith("decoupled") else (SphericalGrid, CartesianGrid)
    _checks.instance(f"grid, which {name} searches,", grid, *kinds)
    return _Search(name, grid)


def _label(estimator: str | Estimator) -> str:
    if isinstance(estimator, partial):
        return _label(estimator.func)
    if isinstance(estimator, str):
        return estimator
    return getattr(estimator, "__name__", type(estimator).__name__)


def by_label(estimators: Estimators, grid: Grid | None) -> dict[str, Estimator]:
    """Callables under the labels that the results will bear."""
    given: list[tuple[Any, Any]]
    if isinstance(estimators, Mapping):
        given = list(estimators.items())
    elif isinstance(estimators, Iterable) and not isinstance(estimators, str):
        given = [(_label(estimator), estimator) for estimator in estimators]
    else:
        given = [(_label(estimators), estimators)]
    labelled = {str(label): _resolved(estimator, grid) for label, estimator in given}
    if not labelled or len(labelled) < len(given):
        raise ValueError(
            f"estimators are called {[label for label, _ in given]}; expected one or more, "
            "each with a name of its own (a dict gives them names)"
        )
    return labelled
