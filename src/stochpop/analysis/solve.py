"""Exact probabilities from the master equation."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping

import numpy as np

from stochpop.analysis.solution import Solution
from stochpop.ensemble.options import Times, real_number, time_grid, whole_number
from stochpop.ensemble.study import network_of
from stochpop.errors import ModelError, OptionError
from stochpop.examples.catalog import resolve
from stochpop.markov.generator import require_room
from stochpop.markov.limits import MAX_STATES, SAMPLE_INSTEAD, TOLERANCE, Budget
from stochpop.markov.rules import Rules
from stochpop.markov.solver import Solver
from stochpop.model.model import Model
from stochpop.model.stages import DEFAULT_PHASES, expand_stages


def solve(
    model: Model | str | os.PathLike[str],
    *,
    params: Mapping[str, float] | None = None,
    times: Times | None = None,
    until: float | None = None,
    stationary: bool = False,
    tolerance: float = TOLERANCE,
    max_states: int = MAX_STATES,
    phases: int = DEFAULT_PHASES,
    progress: Callable[[float], None] | None = None,
) -> Solution:
    """The exact distribution of a model's outputs, and of its state at the given `times`.

    With `stationary`, both are those of the long run. Truncation cuts off at most `tolerance` of
    the probability. `progress` is told the share of the time span that has been covered.
    """
    tolerance = real_number("tolerance", tolerance, least=1e-14, below=1)
    budget = Budget(tolerance, whole_number("max_states", max_states), progress)
    if stationary and (until is not None or times is not None):
        raise OptionError("--stationary has no use for --until or --times")
    model = resolve(model)
    grid = time_grid(times)
    recorded = [] if grid is None else grid.tolist()
    network = network_of(model, params, until, grid)
    network = expand_stages(network, phases=whole_number("phases", phases))
    rules = Rules(network, budget)
    end = None if stationary else _end_time(rules)
    require_room(network, budget.max_states)

    solver = Solver(rules, budget, end)
    solver.solve(recorded)
    if solver.unsolved and not solver.outputs and not recorded:
        causes = "; ".join(f"'{name}': {cause}" for name, cause in solver.unsolved.items())
        raise OptionError(f"no output can be solved exactly. {causes}", hint=SAMPLE_INSTEAD)
    settings = {
        "params": {name: float(value) for name, value in (params or {}).items()},
        "until": None if end == math.inf else end,
        "stationary": stationary,
        "tolerance": tolerance,
        "phases": phases,
    }
    solution = Solution(model, settings, np.array(recorded), solver)
    if max(recorded, default=0) > solver.end:
        solution.warnings.append(
            "some times lie after the end of the runs, and show the last state"
        )
    return solution


def _end_time(rules: Rules) -> float:
    if rules.network.end_time is None:
        return math.inf
    end = rules.constant(rules.network.end_time, "end time")
    if end < 0:
        raise ModelError(f"the end time must be 0 or more, not {end:g}")
    return end
