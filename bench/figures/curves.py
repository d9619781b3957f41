"""Figures 3 and 4: the error against power, SNR and the number of users."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fastmusic as fm

from .estimators import published_3d, published_decoupled, published_without_ghosts
from .setting import (
    NOISE_POWER,
    WAVES,
    Effort,
    FewChannels,
    bound_variances,
    spherical,
    transmitting,
)

STYLES = {
    "published 3D": {"color": "#d55e00", "marker": "s"},
    "published 2D, elevation known": {"color": "#8c510a", "marker": "D", "markersize": 9},
    "published decoupled": {"color": "#cc79a7", "marker": "v"},
    "published decoupled, ghosts ruled out": {"color": "#e69f00", "marker": "^", "ls": ":"},
    "ours: locate": {"color": "#0072b2", "marker": "o"},
}
BOUND = {"color": "black", "ls": "--", "linewidth": 1, "label": "Cramér-Rao bound", "zorder": 5}
POWERS = np.arange(-60, 11, 10)


def _estimators(is_level: bool) -> dict[str, object]:
    level = {"published 2D, elevation known": partial(published_3d, is_level=True)}
    return {
        "published 3D": published_3d,
        **(level if is_level else {}),
        "published decoupled": partial(published_decoupled, is_level=is_level),
        "published decoupled, ghosts ruled out": partial(
            published_without_ghosts, is_level=is_level
        ),
        "ours: locate": "locate",
    }


def _draw_nmse(ax: Axes, result: fm.SweepResult, **labels: str) -> None:
    for name in dict.fromkeys(row.estimator for row in result):
        column = partial(result.column, estimator=name)
        ax.semilogy(column("value"), column("nmse"), label=name, mfc="none", **STYLES[name])
        band = column("nmse_low"), column("nmse_high")
        ax.fill_between(column("value"), *band, color=STYLES[name]["color"], alpha=0.15, lw=0)
    ax.semilogy(column("value"), column("nmse_bound"), **BOUND)
    ax.set(ylabel="NMSE of position", **labels)


def _finished(figure: Figure, title: str, effort: Effort) -> Figure:
    for ax in figure.axes:
        ax.grid(alpha=0.3)
    figure.suptitle(f"{title}; {effort.trials:,} trials a point")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def figure_3(effort: Effort) -> Figure:
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    for ax, (model, title) in zip(figure.subplots(1, 2, sharey=True), WAVES.items(), strict=True):
        scene = replace(fm.paper_scene(3), model=model)
        settings = {"estimators": _estimators(False), "noise_power": NOISE_POWER}
        result = effort.sweep(f"{model}-power", scene, "power_db", POWERS, **settings)
        _draw_nmse(ax, result, title=title, xlabel="transmit power (dBm)")
        gain = result[0].snr_db - result[0].value
        shifts = partial(np.add, gain), partial(np.add, -gain)
        ax.secondary_xaxis("top", shifts).set_xlabel("mean SNR (dB)")
    return _finished(figure, "Figure 3: 7 × 7 elements, 16 antennas, 2 users", effort)


def _draw_apart(axes: list[Axes], result: fm.SweepResult, scene: fm.Scene, trials: int) -> None:
    """The NMSE of azimuth and of distance. A missing user counts as an estimate of zero."""
    truth = np.array(spherical(scene.positions))[::2]
    curves: dict[str, list[np.ndarray]] = {}
    for row, estimates in zip(result, result.estimates, strict=True):
        found = np.array(spherical(np.nan_to_num(estimates)))[::2]
        squares = (found / truth[:, None, : row.value] - 1) ** 2
        curves.setdefault(row.estimator, []).append(squares.mean(axis=(1, 2)))
    counts, bounds = result.column("value", row.estimator), []
    for count in counts:
        fewer = replace(scene, positions=scene.positions[:count], powers=scene.powers[:count])
        bounds.append(np.mean(bound_variances(fewer, trials) / truth[:, :count] ** 2, axis=1))
    for part, (ax, name) in enumerate(zip(axes, ("azimuth", "distance"), strict=True)):
        for label, curve in curves.items():
            ax.semilogy(counts, np.array(curve)[:, part], mfc="none", **STYLES[label])
        ax.semilogy(counts, np.array(bounds)[:, part], **BOUND)
        ax.set(ylabel=f"NMSE of {name}")


def figure_4(effort: Effort) -> Figure:
    figure = Figure(figsize=(12, 8), layout="constrained")
    rows, counts, estimators = figure.subplots(2, 3, sharex="col"), [1, 2, 3, 4], _estimators(True)
    for axes, (model, title) in zip(rows, WAVES.items(), strict=True):
        scene = transmitting(FewChannels(**vars(fm.paper_scene(4)) | {"model": model}))
        settings = {"estimators": estimators, "noise_power": NOISE_POWER}
        result = effort.sweep(f"{model}-users", scene, "num_sources", counts, **settings)
        _draw_nmse(axes[0], result)
        _draw_apart(axes[1:], result, scene, effort.trials)
        for ax in axes:
            ax.set(title=title, xlabel="users, at 10 dBm", xticks=counts)
    return _finished(figure, "Figure 4: 25 × 25 elements, 128 antennas", effort)
