"""The methods that take steps, against hand-written loops and against `ssa`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numba_loops
from harness import Ratio, best_times, require_same_mean, simulate
from models import sir

STEPS, DT = 1000, 0.1
SIZES = {"small means": (1000, 10), "large means": (10**8, 10**6)}


def measure() -> Iterator[Ratio]:
    for method in ("poisson", "binomial"):
        for size, (people, first_cases) in SIZES.items():
            ours = partial(
                simulate, sir(people, first_cases, STEPS * DT), 20_000, method=method, dt=DT
            )
            by_hand = partial(getattr(numba_loops, method), 2000, people, first_cases, STEPS, DT)
            require_same_mean("the Numba loop", by_hand(), ours().outputs["R"])
            seconds = best_times(5, ours=ours, by_hand=by_hand)
            costs = seconds["ours"] / 20_000 * 1e6, seconds["by_hand"] / 2000 * 1e6
            detail = "µs a run of 1,000 steps: {:.1f}; Numba {:.0f}".format(*costs)
            yield Ratio(
                f"{method} against the Numba loop, {size}", costs[1] / costs[0], 10, detail=detail
            )
    yield from _adaptive()


def _adaptive() -> Iterator[Ratio]:
    model = sir(10**7, 100, until=1000)
    exact, leaping = (partial(simulate, model, 32, method=method) for method in ("ssa", "adaptive"))
    seconds = best_times(3, exact=exact, leaping=leaping)
    yield Ratio(
        "adaptive against ssa, SIR of ten million", seconds["exact"] / seconds["leaping"], 20
    )
    error = abs(leaping().outputs["R"].mean() / exact().outputs["R"].mean() - 1)
    yield Ratio("its error in the mean, in percent", 100 * error, 1, at_least=False)
