"""What a sweep costs beyond its runs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from harness import Ratio, best_times, require_same_mean

import stochpop as sp

POINTS = 1000


def measure() -> Iterator[Ratio]:
    for runs in (100, 1000):
        yield _overhead(runs)


def _overhead(runs: int) -> Ratio:
    model = sp.example("sir")
    # The values lie so close together, and so few outbreaks die out, that all runs cost the same.
    values, shared = (
        np.linspace(3.999, 4.001, POINTS),
        {"params": {"I": 20}, "seed": 1, "threads": 1},
    )
    results = {}

    def sweep() -> None:
        results["sweep"] = sp.sweep(model, {"T": values}, runs=runs, **shared)

    def run() -> None:
        results["run"] = sp.run(model, runs=POINTS * runs, **shared)
        results["run"].to_json()

    seconds = best_times(3, sweep=sweep, run=run)
    middle = results["sweep"].run_at({"T": values[POINTS // 2]})
    require_same_mean("the sweep", middle.outputs["infected"], results["run"].outputs["infected"])
    sizes = results["sweep"].values("infected").mean(), results["run"].statistics["infected"].mean
    return Ratio(
        f"sweep of {POINTS:,} points with {runs:,} runs each, against as many runs at one point",
        seconds["sweep"] / seconds["run"],
        1.3,
        at_least=False,
        detail=f"{seconds['sweep']:.2f} s against {seconds['run']:.2f} s, "
        f"with {sizes[0]:.0f} against {sizes[1]:.0f} infections in a run",
    )
