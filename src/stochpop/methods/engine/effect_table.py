"""Tables for code with one lane, in which the flow that fires is known only as a number."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate

from stochpop.jit.control import count_up
from stochpop.jit.memory import Buffer
from stochpop.jit.values import Int, Real, where
from stochpop.methods.engine.flows import Flows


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


def fire_by_table(flows: Flows, position: Real) -> None:
    """As `selection.fire_one`, but quicker for one lane. The counts stay in registers."""
    effects = [dict(flow.effects) for flow in flows.listed]
    names, values = sorted({name for effect in effects for name in effect}), flows.frame.values
    slots = [flows.frame.slots[name] for name in names]
    table = Buffer.table([[effect.get(name, 0.0) for name in names] for effect in (*effects, {})])
    edges, passed = flows.edges(), Int.of(0)
    for flow in range(len(flows)):
        passed += where(position >= edges[flow + 1], Int.of(1), 0)
    changes = table + passed * len(slots)
    for column, slot in enumerate(slots):
        values[slot] = values[slot] + changes.real(column)


class EffectTable:
    """Fires one flow, at a cost that does not grow with the number of flows."""

    def __init__(self, flows: Flows) -> None:
        self._values = flows.frame.values
        effects = (flows.effect_of(flow) for flow in flows.listed)
        self._changes = Lists(effects, 2)  # type: ignore[arg-type]

    def fire(self, flow: Int, changed: Callable[[Int], None] = lambda slot: None) -> None:
        slots, changes = self._changes.columns
        for row in self._changes.rows_of(flow):
            slot = slots.integer(row)
            self._values[slot] = self._values[slot] + changes.real(row)
            changed(slot)
