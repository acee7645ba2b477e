"""How a network is to be simulated."""

from __future__ import annotations

from typing import NamedTuple

DEFAULT_MAX_EVENTS = 100_000_000
INTEGRATORS = ("euler", "rk4", "self-consistent")


class Settings(NamedTuple):
    method: str = "ssa"
    level: str = "macro"
    dt: float | None = None  # for the stepped methods
    integrator: str = "euler"  # how a stepped method finds a step's expected events
    threshold: float = 5.0  # expected events above which `hybrid` draws from a Gaussian
    epsilon: float = 0.03  # the relative change that `adaptive` allows in one leap
    phases: int | None = None  # the budget for a stage that is not Erlang
    max_events: int = DEFAULT_MAX_EVENTS  # events or steps in one run
