"""Redraw the figures: python -m studies [NAME ...] [--to FOLDER]"""

import argparse
import importlib
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from studies import NAMES


def redraw(name: str, folder: Path) -> str:
    import matplotlib

    matplotlib.use("agg")
    start = time.perf_counter()
    figure = importlib.import_module(f"studies.{name}").draw()
    figure.savefig(folder / f"{name}.png", dpi=120)
    matplotlib.pyplot.close(figure)
    return f"{name}.png ({time.perf_counter() - start:.0f} s)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--to", type=Path, default=Path(__file__).parents[1] / "figures")
    args = parser.parse_args()
    if unknown := set(args.names) - set(NAMES):
        parser.error(f"there is no study {unknown.pop()!r}")
    names, worker = args.names or NAMES, importlib.import_module("studies.__main__").redraw
    args.to.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(min(4, os.cpu_count() or 1), multiprocessing.get_context("spawn")) as pool:
        for line in pool.map(worker, names, [args.to] * len(names)):
            print(line, flush=True)


if __name__ == "__main__":
    main()
