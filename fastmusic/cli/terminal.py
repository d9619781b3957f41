"""What the command says while it works. All of it goes to standard error."""

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..io.writing import checked_suffix

# Seconds of silence before either is shown, so that quick work and bad input print neither.
_NOTICE_DELAY = 1.5
_BAR_DELAY = 0.5


def say(message: str) -> None:
    print("fastmusic:", " ".join(message.split()), file=sys.stderr, flush=True)


def require_writable(path: str, suffixes: tuple[str, ...]) -> None:
    """Refuse a wrong name before the work, not after it."""
    checked_suffix(path, suffixes)
    if not Path(path).parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(Path(path).parent))


@contextmanager
def working() -> Iterator[None]:
    """Explain a long wait: a line if the kernels must compile, and a bar on a terminal."""
    from .. import kernels

    with ExitStack() as stack:
        if not kernels.is_compiled():
            message = "the first run compiles the kernels, for a minute or so; later runs are quick"
            notice = threading.Timer(_NOTICE_DELAY, say, [message])
            notice.start()
            stack.callback(notice.cancel)
        stack.enter_context(progress_bar("searching"))
        yield


@contextmanager
def progress_bar(task: str) -> Iterator[None]:
    """Show the progress that is reported, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from tqdm import tqdm

    from ..progress import reporting

    layout = task + " {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    with tqdm(total=1, delay=_BAR_DELAY, leave=False, bar_format=layout, file=sys.stderr) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        with reporting(show):
            yield
