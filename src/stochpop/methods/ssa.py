"""The direct method (Feller 1940; Gillespie 1977): every event, each at its exact time."""

from __future__ import annotations

from stochpop.jit.values import minimum
from stochpop.methods.faults import Fault
from stochpop.methods.lanes import Lanes, Stepper, reads_time
from stochpop.methods.prepare import integrals_as_stocks, smoothly_changing
from stochpop.model.network import Network


def choose(network: Network) -> tuple[Network, type[Stepper]]:
    """The quickest exact method that this network allows."""
    if reads_time(network) or smoothly_changing(network):
        from stochpop.methods.thinning import Thinning

        return integrals_as_stocks(network), Thinning
    return network, Direct


class Direct(Stepper):
    most_unrolled_flows = 400

    def __init__(self, run: Lanes) -> None:
        super().__init__(run)
        self.flows = run.flows("counted")

    def advance(self) -> None:
        run, now = self.run, self.run.time.value
        total, valid, idle = self.flows.update(now)
        run.fail(run.live.value & ~valid, Fault.BAD_RATE)
        live = run.end_exhausted(idle, self.flows)

        # Waiting has no memory, so a wait that passes the horizon is simply drawn again there.
        arrival = now + run.stream.exponential(None) / total
        fires = live & (arrival < run.horizon)
        run.pass_time(minimum(arrival, run.horizon), live)

        self.flows.fire_one(run.stream.uniform(None) * total, fires)
        run.count(run.tallies.events, fires)
        run.note_event(fires)
