"""Rates for a solver in continuous time, where a stock can be empty while things pass through it.

The server of an empty queue works exactly as fast as customers arrive. Setting its rate to 0
instead would make the solver chatter between an empty queue and an almost empty one.
"""

from __future__ import annotations

from typing import NamedTuple

from stochpop.jit.control import count_up, if_any
from stochpop.jit.memory import Array, Index, mask_variable, real_variable
from stochpop.jit.values import Mask, Real, maximum, minimum, where
from stochpop.methods.flows import Amounts, Flows

_MOST_PASSES = 200


class _Passage(NamedTuple):
    flow: Index
    sources: Amounts
    changes: Amounts


class SlidingRates:
    """Sets `flows.rates`, and keeps in `asked` what the expressions gave before any guard."""

    def __init__(self, flows: Flows) -> None:
        self._flows = flows
        self.asked = Array(len(flows))
        frame = flows.frame
        self._passages = frame.batch(
            _Passage(j, flows.amounts(flow.sources), flows.amounts(flow.changes))
            for j, flow in enumerate(flows.listed)
        )
        touched = (name for flow in flows.listed for name, _ in flow.sources + flow.targets)
        self._stocks = frame.slots_of(dict.fromkeys(touched))

    def update(self, time: Real) -> None:
        """A counted flow's negative rate becomes 0; the caller judges `asked`. NaN is passed on."""
        flows = self._flows
        read = flows.needs.values(time)
        starved = mask_variable()
        for flow, value, sources, smooth, _ in flows.rows:
            rate, supplied = read(value), flows.hold_some(sources)
            rate = where(supplied | ~rate.is_nan(), rate, 0)
            self.asked[flow] = rate
            flows.rates[flow] = where(rate < 0, rate if smooth else 0, where(supplied, rate, 0))
            starved.set(starved.value | (~supplied & (rate > 0)))
        if any(flow.sources for flow in flows.listed):
            with if_any(starved.value):
                self._share_inflows()

    def _share_inflows(self) -> None:
        """Each pass lets what flows into the empty stocks travel one stock further."""
        flows, values = self._flows, self._flows.frame.values
        wanted, arriving = Array(values.size), Array(values.size)
        for slot in self._stocks:
            wanted[slot] = 0
        for flow, _, changes in self._passages:
            for slot, change in changes:
                wanted[slot] = wanted[slot] + maximum(self.asked[flow], 0) * _loss(change)
        moving = mask_variable(True, wide=False)
        for _ in count_up(0, _MOST_PASSES):
            with if_any(moving.value):
                for slot in self._stocks:
                    arriving[slot] = 0
                for flow, _, changes in self._passages:
                    for slot, change in changes:
                        arriving[slot] = arriving[slot] + maximum(flows.rates[flow] * change, 0)
                moving.set(self._pass_on(wanted, arriving).any())

    def _pass_on(self, wanted: Array, arriving: Array) -> Mask:
        flows, changed = self._flows, mask_variable()
        for flow, sources, _ in self._passages:
            share = real_variable(1)
            for slot, _ in sources:
                # A stock that nothing uses up, such as an absent catalyst, passes nothing on.
                available = where(wanted[slot] > 0, arriving[slot] / wanted[slot], 0)
                share.set(minimum(available, share.value), flows.frame.values[slot] <= 0)
            asked = self.asked[flow]
            rate = where(
                asked > 0, where(share.value > 0, asked * share.value, 0), flows.rates[flow]
            )
            changed.set(changed.value | (rate > flows.rates[flow]))
            flows.rates[flow] = rate
        return changed.value


def _loss(change: Real | float) -> Real:
    return maximum(-Real.of(change), 0)
