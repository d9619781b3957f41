"""The command's options and help."""

import argparse
import math
from typing import Any, NoReturn

from .. import __version__
from ..io.conventions import NUMBERINGS, UNITS

_WAVE_SPEEDS = {"sound": 343.0, "light": 299_792_458.0}
_MODELS = ("exact", "fresnel", "paraxial", "free_space")

_EXAMPLES = """examples:
  fastmusic demo
  fastmusic locate recording.npz --distance 4 20
  fastmusic locate --help
  fastmusic compare --grid 32 64 128 --plot times.png"""

_LOCATE_EXAMPLES = """examples:
  fastmusic locate recording.npz --distance 4 20 --sources 4 --json --plot out.png
  fastmusic locate snapshots.csv --shape 25 25 --wavelength 0.3 --distance 4 20
  fastmusic locate snapshots.npy --positions sensors.csv --units mm \\
      --frequency 2000 --wave-speed sound --distance 4 inf
  fastmusic locate theirs.mat --var snapshots=data --var positions=Pmic \\
      --var wavenumber=k --distance 3 7
  fastmusic locate talk.wav --positions mics.xml --band 500 4000 \\
      --wave-speed 343 --distance 0.3 5
  fastmusic locate room.h5 --box -2 1 -1 0 4 5 --search 3d --grid 90 30 30"""


class UsageError(Exception):
    """The options themselves are wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation in someone's script would break when an option is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fastmusic",
        description="Locate sources in the near field of an array, directly or through a RIS.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"fastmusic {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="{demo,locate,calibrate,compare,compile}"
    )
    for name, summary, add_options, examples in (
        ("demo", "locate the users of the paper's figure 2 through the RIS", _add_demo, None),
        ("locate", "locate the sources in a recording", _add_locate, _LOCATE_EXAMPLES),
        ("compare", "time the 3D search beside the decoupled one", _add_compare, None),
    ):
        description = summary[0].upper() + summary[1:] + "."
        command = commands.add_parser(name, help=summary, description=description, epilog=examples)
        command.add_argument("--plot", metavar="FILE", help="draw a .png, .pdf or .svg picture")
        command.add_argument("--threads", type=_count, metavar="N", help="default: every core")
        add_options(command)
    _add_calibrate(commands.add_parser("calibrate", help="fit the elements' gains to recordings"))
    command = commands.add_parser(
        "compile",
        help="compile every kernel now, so that no later run has to",
        description="Fill the kernels' cache. NUMBA_CACHE_DIR names another folder for it.",
    )
    command.add_argument("--threads", type=_count, metavar="N", help="default: every core")
    return parser


def _add_demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--snr", type=_number, default=10.0, metavar="DB", help="default: %(default)g")
    add("--seed", type=int, default=0, help="default: %(default)s")
    add("--save", metavar="FILE", help="keep the recording as .npz, .mat or .h5")


def _add_compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--size", type=_count, default=25, metavar="N", help="elements along each side (25)")
    add("--sources", type=_count, default=4, metavar="K", help="number of sources (4)")
    add("--grid", type=_count, nargs="+", default=[64], metavar="N", help="points per axis (64)")
    add("--seed", type=int, default=0, help="default: %(default)s")
    add(
        "--waves", choices=("spherical", "paraxial"), default="spherical", help="default: spherical"
    )


def _add_calibrate(parser: argparse.ArgumentParser) -> None:
    parser.description = "Fit the elements' complex gains, and write them for --gains."
    add = parser.add_argument
    add("files", nargs="+", metavar="file", help="recordings of one array")
    add("--output", required=True, metavar="FILE", help="a .npy, .npz, .mat or .csv file")
    place = "a source's known place: once for each file, or for each source of the only file"
    add("--at", type=_number, nargs=3, action="append", metavar=("X", "Y", "Z"), help=place)
    add("--distance", type=_number, nargs=2, metavar=("NEAR", "FAR"), help="or seek the sources")
    add("--sources", type=_count, metavar="K", help="in each file; estimated if left out")
    add("--model", choices=_MODELS, default="exact", help="of the wavefront (default: exact)")
    add("--threads", type=_count, metavar="N", help="default: every core")
    _add_recording(parser)


def _add_locate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="a .npz, .npy, .mat, HDF5, text, WAV, FLAC or SigMF file")
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--output", metavar="FILE", help="write the sources as .json, .csv, .npz or .mat")

    def numbers(flag: str, names: str, summary: str, kind: Any = _number) -> None:
        metavar = tuple(names.split())
        add(flag, type=kind, nargs=len(metavar), metavar=metavar, help=summary)

    add = parser.add_argument_group("region (--distance or --box is needed)").add_argument
    numbers("--distance", "NEAR FAR", "in metres from the array's centre; FAR may be inf")
    numbers("--azimuth", "LO HI", "in degrees, from +X towards +Y")
    numbers("--elevation", "LO HI", "in degrees, from the XY plane towards +Z")
    numbers("--box", "X0 X1 Y0 Y1 Z0 Z1", "in metres, in place of the three above")

    add = parser.add_argument_group("search").add_argument
    add("--sources", type=_count, metavar="K", help="how many; estimated if left out")
    add("--model", choices=_MODELS, default="exact", help="of the wavefront (default: exact)")
    searches = "auto", "3d", "decoupled", "bartlett", "mvdr", "omp"
    add("--search", choices=searches, help="default: auto, or 3d with --grid")
    numbers("--grid", "N1 N2 N3", "points in azimuth, elevation and distance, or x, y, z", _count)
    numbers("--subarray", "COLUMNS ROWS", "for the decoupled search's smoothing", _count)
    add("--no-refine", action="store_true", help="give the grid's peaks as they are")
    _add_recording(parser)


def _add_recording(parser: argparse.ArgumentParser) -> None:
    def numbers(flag: str, names: str, summary: str, kind: Any = _number) -> None:
        add(flag, type=kind, nargs=len(names.split()), metavar=tuple(names.split()), help=summary)

    add = parser.add_argument_group("what the file holds").add_argument
    add(
        "--var",
        type=_role_and_name,
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="the file's own name for a variable, such as snapshots=run.data; may be repeated",
    )
    add("--covariance", action="store_true", help="the matrix is a covariance, not snapshots")
    add("--num-snapshots", type=_count, metavar="T", help="how many a covariance averages")
    add("--time-axis", type=int, choices=(0, 1), help="0 if each row is a snapshot")
    add("--clock", choices=("unknown", "known"), help="of a channel response")
    add("--conjugate", action="store_true", help="the file has the opposite sign of phase")

    add = parser.add_argument_group("recordings in time").add_argument
    numbers("--band", "LO HI", "the frequencies to use, in Hz with any carrier")
    add("--channels", type=int, nargs="+", metavar="I", help="those to use, counting from 0")
    add("--window", type=_count, metavar="N", help="samples in a frame (default: by the aperture)")
    add("--sample-rate", type=_number, metavar="HZ", help="if the file does not say")
    add("--center-frequency", type=_number, metavar="HZ", help="that was mixed down to zero")

    add = parser.add_argument_group("array and link (these replace the file's)").add_argument
    add("--positions", metavar="FILE", help="x, y and z of each element")
    numbers("--shape", "COLUMNS ROWS", "a uniform array in the YZ plane, facing +X", _count)
    add("--spacing", type=_number, nargs="+", metavar="D", help="one, or horizontal then vertical")
    add("--numbering", choices=NUMBERINGS, default="rows", help="MATLAB's is columns-from-top")
    add("--units", choices=UNITS, help="of the positions, spacing and centre (default: m)")
    numbers("--center", "X Y Z", "where angles and distances are measured from")
    numbers("--facing", "X Y Z", "points to the front of a flat array")
    numbers("--up", "X Y Z", "the upward direction of a panel given by --shape")
    add("--gains", metavar="FILE", help="each element's complex response")
    add("--channel", metavar="FILE", help="from the RIS to the base station")
    add("--configurations", metavar="FILE", help="of the RIS (default: rows of the DFT)")
    add("--direct-path", action="store_const", const=True, help="a path also bypasses the RIS")
    add("--pilots", metavar="FILE", help="the users' known symbols, one row for each")
    add("--wavelength", type=_number, metavar="M", help="in metres")
    add("--wavenumber", type=_number, metavar="K", help="in radians per metre")
    add("--frequency", type=_number, metavar="HZ", help="with --wave-speed")
    add("--wave-speed", type=_wave_speed, metavar="C", help="in m/s, or sound (343) or light")


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise argparse.ArgumentTypeError(f"got {text!r}; expected a plain number such as 0.3")
    return number


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"got {text!r}; expected a whole number, 1 or more")
    return int(text)


def _wave_speed(text: str) -> float:
    return _WAVE_SPEEDS.get(text.lower()) or _number(text)


def _role_and_name(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"got {text!r}; expected ROLE=NAME, as in snapshots=data")
    return role.strip().lower(), name.strip()
