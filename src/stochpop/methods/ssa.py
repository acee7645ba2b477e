"""The direct method (Feller 1940; Gillespie 1977): every event, each at its exact time."""

from __future__ import annotations

from stochpop.jit.control import if_any
from stochpop.jit.function import current
from stochpop.jit.memory import real_variable
from stochpop.jit.values import Mask, where
from stochpop.methods.engine.effect_table import fire_by_table
from stochpop.methods.engine.faults import Fault
from stochpop.methods.engine.lanes import Lanes, Stepper, reads_time
from stochpop.methods.engine.prepare import integrals_as_stocks, smoothly_changing
from stochpop.methods.engine.selection import fire_one
from stochpop.model.network import Network

# The direct method pays for every flow at every event, though for many runs at once.
MOST_FLOWS_IN_LANES = 80


def choose(network: Network) -> tuple[Network, type[Stepper]]:
    """The quickest exact method that this network allows."""
    if reads_time(network) or smoothly_changing(network):
        from stochpop.methods.thinning import Thinning

        return integrals_as_stocks(network), Thinning
    if len(network.flows) > MOST_FLOWS_IN_LANES:
        from stochpop.methods.ssa_graph import Rejection, for_rejection

        return for_rejection(network), Rejection
    return network, Direct


class Direct(Stepper):
    most_unrolled_flows = 400

    def __init__(self, run: Lanes) -> None:
        super().__init__(run)
        self.flows = run.flows("counted")
        self.next_wait, self.next_choice = real_variable(), real_variable()

    def draw_ahead(self, lanes: Mask | None) -> None:
        """Drawn one event ahead, the random numbers fill the time spent waiting for the rates."""
        self.next_wait.set(self.run.stream.exponential(lanes), lanes)
        self.next_choice.set(self.run.stream.uniform(lanes), lanes)

    def advance(self) -> None:
        run, now = self.run, self.run.time.value
        wait, choice = self.next_wait.value, self.next_choice.value
        total, valid, idle = self.flows.update(now)
        run.fail(run.live.value & ~valid, Fault.BAD_RATE)
        self.draw_ahead(None)
        live = run.end_exhausted(idle, self.flows)

        # Waiting has no memory, so a wait that passes the horizon is simply drawn again there.
        # Testing that by a product keeps the slow division off the path to the next event.
        fires = live & (wait < (run.horizon - now) * total)
        arrival = where(fires, now + wait / total, run.horizon)
        run.pass_time(arrival, live)

        if current().width == 1 and not run.frame.looped:
            # With a branch, the processor starts on the next event before it knows the time.
            with if_any(fires):
                fire_by_table(self.flows, choice * total)
        else:
            fire_one(self.flows, choice * total, fires, is_within=True)
        run.count(run.tallies.events, fires)
        run.note_event(fires)
