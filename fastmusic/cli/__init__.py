"""The `fastmusic` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from ..kernels.compile import JitDisabledError
from .arguments import UsageError, build_parser
from .terminal import say

__all__ = ["main"]

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141
_EXPLAINED = UsageError, JitDisabledError, ValueError, TypeError, OSError, ImportError, MemoryError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0, or 2 after one line about bad input.

    Examples
    --------
    >>> main(["--version"])  # doctest: +ELLIPSIS
    fastmusic ...
    0
    """
    # Warnings are held back, so that a failure stays one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            _run(argv)
        except SystemExit as stop:
            return int(stop.code or 0)
        except KeyboardInterrupt:
            say("interrupted")
            return _INTERRUPTED
        except BrokenPipeError:
            # Python flushes once more as it exits, and would complain then.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BROKEN_PIPE
        except _EXPLAINED as error:
            hints = "".join(f" (also: {message})" for message in _distinct(caught))
            say(f"error: {_described(error)}{hints}")
            return _BAD_INPUT
    for message in _distinct(caught):
        say(f"warning: {message}")
    return 0


def _run(argv: Sequence[str] | None) -> None:
    import fastmusic

    from . import calibrate, compare, compile, demo, locate

    if isinstance(sys.stdout, io.TextIOWrapper):
        # A table's × is not worth an error on a console that lacks it.
        sys.stdout.reconfigure(errors="replace")
    options = build_parser().parse_args(argv)
    if options.threads is not None:
        fastmusic.set_num_threads(options.threads)
    commands = {"demo": demo, "locate": locate, "compare": compare, "compile": compile}
    commands["calibrate"] = calibrate
    commands[options.command].run(options)
    sys.stdout.flush()


def _distinct(caught: list[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(str(warning.message) for warning in caught))


def _described(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError) and not isinstance(error, ValueError):
        return f"out of memory; use fewer snapshots or a smaller grid. {error}"
    return str(error)
