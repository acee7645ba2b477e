"""Peaks, integrals and first times, which follow every event or step of a run."""

from __future__ import annotations

import math
from typing import NamedTuple

from stochpop.jit.memory import Array, Index
from stochpop.jit.values import Mask, Real, intrinsic
from stochpop.methods.engine.frame import Frame
from stochpop.model.expression import Expr

_AT_START = {"peak": -math.inf, "trough": math.inf, "first": math.nan}


class _Tracked(NamedTuple):
    kind: str
    number: Index
    slot: Index
    argument: Expr


class Trackers:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        trackers = frame.network.trackers
        rows = [
            _Tracked(t.kind, i, frame.slots[t.name], t.argument) for i, t in enumerate(trackers)
        ]
        integrals = [row for row in rows if row.kind == "integral"]
        others = [row for row in rows if row.kind != "integral"]
        self._integrals, self._others = frame.batch(integrals), frame.batch(others)
        self._integrands = frame.needs(row.argument for row in integrals)
        self._arguments = frame.needs(row.argument for row in others)
        self.held = Array(len(rows))  # whether each condition held when last seen

    def start(self, lanes: Mask) -> None:
        for batch in (self._integrals, self._others):
            for kind, number, slot, _ in batch:
                self._frame.values.set(slot, _AT_START.get(kind, 0.0), lanes)
                self.held.set(number, 1, lanes)

    def integrate(self, time: Real, duration: Real, lanes: Mask) -> None:
        values, read = self._frame.values, self._integrands.values(time)
        for _, _, slot, argument in self._integrals:
            values.set(slot, values[slot] + read(argument) * duration, lanes & (duration > 0))

    def integrate_forever(self, time: Real, lanes: Mask) -> None:
        values, read = self._frame.values, self._integrands.values(time)
        for _, _, slot, argument in self._integrals:
            values.set(slot, read(argument) * math.inf, lanes & (read(argument) != 0))

    def observe(self, time: Real, lanes: Mask) -> None:
        values, read = self._frame.values, self._arguments.values(time)
        for kind, number, slot, argument in self._others:
            seen = read(argument)
            if kind == "first":
                values.set(slot, time, lanes & (seen != 0) & values[slot].is_nan())
            elif kind == "crossings":
                values.set(slot, values[slot] + 1, lanes & (seen != 0) & (self.held[number] == 0))
                self.held.set(number, seen, lanes)
            else:
                extreme = "maximum" if kind == "peak" else "minimum"
                values.set(slot, intrinsic(extreme, values[slot], seen), lanes)
