"""The chain binomial: each entity leaves with the chance that its exits' hazards give it.

Competing exits are one multinomial draw, made as a chain of binomial ones. A flow that does not
take exactly one entity from exactly one compartment has a Poisson number of events.
"""

from __future__ import annotations

from stochpop.jit import counts
from stochpop.jit.maths import expm1
from stochpop.jit.memory import Array
from stochpop.jit.values import Mask, clamp, where
from stochpop.methods.lanes import Lanes
from stochpop.methods.stepping import Stepped
from stochpop.model.network import Flow


class ChainBinomial(Stepped):
    def __init__(self, run: Lanes) -> None:
        super().__init__(run)
        compartments = {stock.name for stock in run.network.stocks if not stock.continuous}
        sources = {j: _single_source(self.flows.listed[j]) for j in self.counted}
        self.exits = {j: name for j, name in sources.items() if name in compartments}
        self.others = [j for j in self.counted if j not in self.exits]

    def draw(self, lanes: Mask) -> None:
        frame, stream, amounts = self.run.frame, self.run.stream, self.amounts
        names = dict.fromkeys(self.exits.values())
        position = {name: number for number, name in enumerate(names)}
        exits = [(j, position[name]) for j, name in self.exits.items()]
        # For each source: its entities not yet placed, their chance of none of the exits so far,
        # and the chance of leaving for each expected event.
        unplaced, rest, scale = (Array(len(names)) for _ in range(3))

        for source in frame.indices(len(names)):
            scale[source] = -0.0
        for flow, source in frame.batch(exits):
            scale[source] = scale[source] + amounts[flow]
        for source, slot in frame.batch(enumerate(frame.slots[name] for name in names)):
            count, expected = frame.values[slot], scale[source]
            scale[source] = where(expected > 0, -expm1(-expected / count) / expected, 0)
            unplaced[source], rest[source] = count, 1

        for flow, source in self.each(exits):
            chance = amounts[flow] * scale[source]
            given_rest = where(chance > 0, clamp(chance / rest[source], 0, 1), 0)
            given_rest = where((chance > 0) & (rest[source] <= 0), 1, given_rest)
            amounts[flow] = counts.binomial(stream, unplaced[source], given_rest, lanes)
            unplaced[source] = unplaced[source] - amounts[flow]
            rest[source] = rest[source] - chance
        for other in self.each(self.others):
            amounts[other] = counts.poisson(stream, amounts[other], lanes, in_step=True)


def _single_source(flow: Flow) -> str | None:
    taken = [(name, change) for name, change in flow.changes if change < 0]
    if len(taken) == 1 and taken[0][1] == -1 and dict(flow.sources)[taken[0][0]] == 1:
        return taken[0][0]
    return None
