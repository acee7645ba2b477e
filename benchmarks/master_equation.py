"""`solve` on half a million states, against sampling the same model."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from harness import Ratio, best_times, peak_megabytes, simulate

import stochpop as sp


def measure() -> Iterator[Ratio]:
    model = sp.example("sir")
    seconds = best_times(3, solve=partial(sp.solve, model), runs=partial(simulate, model, 10**7))
    detail = ", ".join(f"{name} {time:.2f} s" for name, time in seconds.items())
    what = "time of solve against ten million runs, example:sir"
    yield Ratio(what, seconds["solve"] / seconds["runs"], 1, False, detail)
    yield Ratio("its MB", peak_megabytes("-m", "stochpop", "solve", "example:sir"), 1000, False)
