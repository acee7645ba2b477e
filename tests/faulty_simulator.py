"""A direct-method simulator that shares no code with stochpop, and faults to plant in it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd


class System(NamedTuple):
    text: str  # the same model, for stochpop
    start: dict
    changes: list
    rates: Callable
    end: float


SEIR = System(
    """
    compartment S = 195
    compartment E = 0
    compartment I = 5
    compartment R = 0
    infection: S -> E @ 0.6 * S * I / 200
    onset: E -> I @ E / 3
    recovery: I -> R @ I / 4
    stop at 60
    """,
    {"S": 195, "E": 0, "I": 5, "R": 0},
    [[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1]],
    lambda S, E, I, R: [0.6 * S * I / 200, E / 3, I / 4],  # noqa: E741
    60,
)
IMMIGRATION = System(
    """
    compartment X = 0
    arrival: -> X @ 4
    departure: X -> @ 0.5 * X
    stop at 20
    """,
    {"X": 0},
    [[1], [-1]],
    lambda X: [4 + 0 * X, 0.5 * X],
    20,
)
SMALL_DECAY = System(
    "compartment X = 4\ndeath: X -> @ 0.1 * X\nstop at 10",
    {"X": 4},
    [[-1]],
    lambda X: [0.1 * X],
    10,
)


def events(system, runs, seed, *, scale=1.0, changes=None, shape=1, late=False, most=np.inf):
    """A row at time 0 and for each event.

    `scale` multiplies the rates. Waits have a gamma `shape`, and the right mean. With `late`, each
    row holds the state from before its event.
    """
    random = np.random.default_rng(seed)
    changes = np.array(system.changes if changes is None else changes)
    run, time = np.arange(runs), np.zeros(runs)
    state = np.tile(list(system.start.values()), (runs, 1))
    rows = [np.column_stack([run, time, state])]
    while len(run) and len(rows) <= most:
        sums = np.cumsum(np.column_stack(system.rates(*state.T)).clip(0) * scale, axis=1)
        with np.errstate(divide="ignore"):
            time = time + random.gamma(shape, 1 / shape, len(run)) / sums[:, -1]
        run, time, state, sums = (each[time <= system.end] for each in (run, time, state, sums))
        chosen = (sums < random.random((len(run), 1)) * sums[:, -1:]).sum(axis=1)
        before, state = state, state + changes[chosen]
        rows.append(np.column_stack([run, time, before if late else state]))
    table = np.concatenate(rows)
    table = table[np.argsort(table[:, 0], kind="stable")]
    frame = pd.DataFrame(table, columns=["run", "time", *system.start])
    return frame.astype(dict.fromkeys(["run", *system.start], int))


def on_grid(frame, times):
    """Each run's last state at or before each time."""
    run, time = frame["run"].to_numpy(), frame["time"].to_numpy()
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    rows = [
        start + np.searchsorted(own, times, side="right") - 1
        for start, own in zip(starts, np.split(time, starts[1:]), strict=True)
    ]
    grid = frame.iloc[np.concatenate(rows)].reset_index(drop=True)
    return grid.assign(time=np.tile(times, len(starts)))
