"""One exact run as a witness that a model grows beyond a number of states."""

from __future__ import annotations

import math
from dataclasses import replace

from stochpop.ensemble.pool import open_pool
from stochpop.ensemble.sampling import Sampler
from stochpop.ensemble.study import checked_settings, plan
from stochpop.errors import StochpopError
from stochpop.model.evaluate import start_values
from stochpop.model.expression import Name, Number, call, is_random, total
from stochpop.model.network import Formula, Network

_MOST_EVENTS = 30_000_000


def runs_away(network: Network, states: int, until: float) -> bool:
    """Whether a run gains so many entities that it must have passed through more states.

    The chance that it is one of the runs that a truncation may cut off is at most the tolerance.
    """
    gain = max((sum(amount for _, amount in flow.changes) for flow in network.flows), default=0)
    is_start_random = any(map(is_random, network.definitions.values()))
    if gain <= 0 or network.events or is_start_random:
        return False
    start = start_values(network)
    gained = total(Name(stock.name) - start[stock.name] for stock in network.stocks)
    is_beyond = call(">", gained, gain * states)
    watched = replace(
        network,
        stops=(*network.stops, is_beyond),
        end_time=Number(until) if until < math.inf else None,
        outputs=(Formula("beyond", is_beyond),),
    )
    try:
        study = plan(watched, checked_settings("ssa", "macro", max_events=_MOST_EVENTS))
        with open_pool(1, None) as pool:
            return bool(Sampler(study, 1).sample(1, 0, pool).outputs[0, 0])
    except StochpopError:  # The run is no witness, and the solver names any fault itself.
        return False
