"""Exact probabilities from the master equation."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from stochpop.analysis.solution import Solution
from stochpop.errors import OptionError
from stochpop.examples.catalog import resolve
from stochpop.markov.generator import require_room
from stochpop.markov.limits import MAX_STATES, SAMPLE_INSTEAD, TOLERANCE, Budget
from stochpop.markov.rules import Rules
from stochpop.markov.solver import Solver
from stochpop.model.lower import lower
from stochpop.model.model import Model
from stochpop.model.stages import DEFAULT_PHASES, expand_stages


def solve(
    model: Model | str | os.PathLike[str],
    *,
    params: Mapping[str, float] | None = None,
    times: Iterable[float] | None = None,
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
    if not 1e-14 <= tolerance < 1:
        raise OptionError(f"--tolerance must be from 1e-14 to below 1, not {tolerance:g}")
    if not max_states >= 1:
        raise OptionError(f"--max-states must be 1 or more, not {max_states}")
    if stationary and (until is not None or times is not None):
        raise OptionError("--stationary has no use for --until or --times")
    model = resolve(model)
    network = expand_stages(lower(model, params), phases=phases)
    budget = Budget(tolerance, int(max_states), progress)
    rules = Rules(network, budget)
    recorded = _checked_times(times)
    end = None if stationary else _end_time(rules, until, recorded)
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
    return Solution(model, settings, np.array(recorded), solver)


def _checked_times(times: Iterable[float] | None) -> list[float]:
    try:
        found = [] if times is None else [float(time) for time in times]
    except (TypeError, ValueError):
        raise OptionError(f"the times must be a list of numbers, not {times!r}") from None
    if not all(0 <= time < math.inf for time in found):
        raise OptionError("the times must be finite, and 0 or more")
    return found


def _end_time(rules: Rules, until: float | None, times: list[float]) -> float:
    if until is None and rules.network.end_time is not None:
        until = rules.constant(rules.network.end_time, "end time")
    if until is None:
        return math.inf if rules.network.stops else max(times, default=math.inf)
    if not until >= 0:
        raise OptionError(f"the end time must be 0 or more, not {until:g}")
    return float(until)
