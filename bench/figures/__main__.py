"""python -m bench.figures [--quick]: redraw the paper's figures, and print their numbers."""

import argparse
import multiprocessing
import shutil
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib

import fastmusic as fm

from .curves import figure_3, figure_4
from .setting import Effort
from .spectra import figure_2, figure_5

ROOT = Path(__file__).resolve().parents[2]
FIGURES = {2: figure_2, 3: figure_3, 4: figure_4, 5: figure_5}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.figures", description=__doc__)
    add = parser.add_argument
    add("--trials", type=int, default=500, help="at each point (default: %(default)s)")
    add("--quick", action="store_const", const=20, dest="trials", help="the same as --trials 20")
    add("--only", type=int, nargs="+", choices=FIGURES, default=list(FIGURES))
    add("--out", type=Path, default=ROOT / "docs" / "images")
    add("--format", choices=("png", "pdf", "svg"), default="png")
    add("--workers", type=int, default=fm.get_num_threads(), help="default: one for each core")
    add("--checkpoints", type=Path, default=ROOT / "build", help="where a stopped run resumes")
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    pool = None
    if options.workers > 1:
        pool = ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn"))
    # Publishers refuse Type 3 fonts.
    with pool or fm.num_threads(1), matplotlib.rc_context({"pdf.fonttype": 42}):
        for number in options.only:
            checkpoints = options.checkpoints / f"figure{number}"
            checkpoints.mkdir(parents=True, exist_ok=True)
            start, path = time.perf_counter(), options.out / f"figure{number}.{options.format}"
            FIGURES[number](Effort(options.trials, pool, checkpoints)).savefig(path, dpi=90)
            shutil.rmtree(checkpoints)
            print(f"{path}: {time.perf_counter() - start:.0f} s\n", flush=True)


if __name__ == "__main__":
    main()
