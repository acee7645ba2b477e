"""The whole command: how long it takes to start, and how much memory it needs."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from functools import partial

from harness import Ratio, best_times, peak_megabytes, python

RUN = ("-m", "stochpop", "run", "example:sir")


def measure() -> Iterator[Ratio]:
    def first_time() -> None:
        with tempfile.TemporaryDirectory() as empty:
            python(*RUN, STOCHPOP_CACHE_DIR=empty)

    imports = partial(python, "-c", "import numpy, llvmlite.binding")
    seconds = best_times(15, again=partial(python, *RUN), first=first_time, imports=imports)
    detail = ", ".join(f"{name} {time:.2f} s" for name, time in seconds.items())
    what = "`run example:sir` against importing NumPy and llvmlite"
    yield Ratio(what, seconds["again"] / seconds["imports"], 3, False, detail)
    yield Ratio("the same with an empty cache", seconds["first"] / seconds["imports"], 3, False)
    yield Ratio("MB for a million runs", peak_megabytes(*RUN, "--runs", "1e6"), 300, False)
    series = peak_megabytes(*RUN, "--runs", "1e7", "--times", "0:100:1")
    yield Ratio("MB for ten million runs with series", series, 1000, False)
    with tempfile.TemporaryDirectory() as folder:
        streamed = peak_megabytes(
            *RUN, "--runs", "5e5", "--times", "0:100:1", "--out", f"{folder}/runs.nc"
        )
    yield Ratio("MB while streaming 1,200 MB of series to --out", streamed, 300, False)
