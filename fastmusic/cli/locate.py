"""`fastmusic locate`."""

from argparse import Namespace
from typing import Any

import fastmusic as fm

from ..channel_response import ChannelResponse
from ..io import Recording, load, save_sources
from ..io.results import RESULT_SUFFIXES, as_json
from ..sources import Sources
from ..subspace.bins import top_of_band
from ..subspace.channel import at_top_frequency
from ..wideband import Wideband
from . import picture
from .arguments import UsageError
from .region import grid_over, region_of
from .terminal import require_writable, working

_LOAD_OPTIONS = (
    *("covariance", "num_snapshots", "time_axis", "conjugate", "units", "numbering"),
    *("positions", "shape", "spacing", "center", "facing", "gains", "channel", "configurations"),
    *("wavelength", "wavenumber", "frequency", "wave_speed"),
    *("band", "channels", "sample_rate", "center_frequency", "window", "clock"),
    *("up", "direct_path", "pilots"),
)
_BASELINES = {"bartlett": fm.baselines.bartlett, "mvdr": fm.baselines.mvdr, "omp": fm.baselines.omp}


def run(options: Namespace) -> None:
    search = _chosen_search(options)
    if options.output:
        require_writable(options.output, RESULT_SUFFIXES)
    if options.plot:
        picture.require_drawable(options.plot)
    given = {name: getattr(options, name) for name in _LOAD_OPTIONS}
    recording = load(options.file, variables=dict(options.var), **given)
    region = region_of(options)
    with working():
        sources = _search(search, recording, region, options)
        if options.plot:
            picture.draw_result(options.plot, recording, sources, region, model=options.model)
    if options.output:
        save_sources(options.output, sources)
    print(as_json(sources) if options.json else sources)


def _chosen_search(options: Namespace) -> str:
    search = options.search or (
        "decoupled" if options.subarray else "3d" if options.grid else "auto"
    )
    if search == "auto" and (options.grid or options.no_refine):
        raise UsageError("--grid and --no-refine need --search 3d, or another search on a grid")
    if search in _BASELINES and options.sources is None:
        raise UsageError(f"--search {search} does not count the sources; give --sources")
    if search != "decoupled" and options.subarray:
        raise UsageError("--subarray needs --search decoupled")
    if search == "decoupled" and options.box:
        raise UsageError("--search decoupled works in angles and distance; use --distance")
    return search


def _search(
    search: str, recording: Recording, region: dict[str, Any], options: Namespace
) -> Sources:
    data, array = recording.data, recording.array
    settings = {"num_sources": options.sources, "link": recording.link, "model": options.model}
    if search == "auto":
        return fm.locate(data, array, **region, **settings, pilots=recording.pilots)
    if recording.pilots is not None:
        raise UsageError("only --search auto uses pilots; --var pilots= ignores the file's")
    if isinstance(data, ChannelResponse):
        array = at_top_frequency(data, array)
    settings["grid"] = grid_over(
        region, top_of_band(data, array) if isinstance(data, Wideband) else array, options.grid
    )
    if search in _BASELINES:
        return _BASELINES[search](data, array, **settings)
    settings["refine"] = not options.no_refine
    if search == "3d":
        return fm.music_3d(data, array, **settings)
    subarray = tuple(options.subarray) if options.subarray else None
    return fm.music_decoupled(data, array, subarray=subarray, **settings)
