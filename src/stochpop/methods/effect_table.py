"""Tables for code with one lane, in which the flow that fires is known only as a number."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from stochpop.jit.control import count_up
from stochpop.jit.memory import Buffer
from stochpop.jit.values import Int
from stochpop.methods.flows import Flows


class Lists:
    """For each key, a list of rows of numbers, which are stored by `columns`."""

    def __init__(self, lists: Iterable[Sequence[Sequence[float]]], width: int) -> None:
        listed = list(lists)
        rows = [row for rows in listed for row in rows]
        self._starts = Buffer.table([0, *accumulate(map(len, listed))])
        self.columns = [Buffer.table([row[i] for row in rows] or [0]) for i in range(width)]

    def rows_of(self, key: Int) -> Iterator[Int]:
        return count_up(self._starts.integer(key), self._starts.integer(key + 1))

    def length(self, key: Int) -> Int:
        return self._starts.integer(key + 1) - self._starts.integer(key)


class EffectTable:
    """Fires one flow, at a cost that does not grow with the number of flows."""

    def __init__(self, flows: Flows) -> None:
        self._values = flows.frame.values
        effects = (flows.effect_of(flow) for flow in flows.listed)
        self._changes = Lists(effects, 2)  # type: ignore[arg-type]

    def fire(self, flow: Int) -> None:
        slots, changes = self._changes.columns
        for row in self._changes.rows_of(flow):
            slot = slots.integer(row)
            self._values[slot] = self._values[slot] + changes.real(row)
