"""`fastmusic compare`."""

from argparse import Namespace

import fastmusic as fm

from .. import plot
from ..plot.comparison import comparison_errors
from . import picture
from .terminal import working


def run(options: Namespace) -> None:
    if options.plot:
        picture.require_drawable(options.plot)
    comparisons: list[fm.Comparison] = []
    for grid_size in options.grid:
        with working():
            comparison = fm.compare(
                size=options.size,
                num_sources=options.sources,
                grid_size=grid_size,
                seed=options.seed,
                waves=options.waves,
            )
        print(f"\n{comparison}" if comparisons else comparison, flush=True)
        comparisons.append(comparison)
    if options.plot:
        with picture.panels(options.plot, 3) as (times, ratios, errors):
            plot.comparison_times(comparisons, ax=times)
            plot.comparison_ratios(comparisons, ax=ratios)
            comparison_errors(comparisons, ax=errors)
