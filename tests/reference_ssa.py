"""The direct method, written plainly and slowly, to check the compiled one against."""

import math

from stochpop.model.evaluate import evaluate, start_values, with_formulas


def final_state(network, until, generator):
    values, time = start_values(network), 0.0
    while True:
        values = with_formulas(network, values, time)
        rates = [
            evaluate(flow.rate, values) if all(values[s] >= n for s, n in flow.sources) else 0.0
            for flow in network.flows
        ]
        time += generator.expovariate(sum(rates)) if sum(rates) else math.inf
        if time > until:
            return {stock.name: values[stock.name] for stock in network.stocks}
        (flow,) = generator.choices(network.flows, rates)
        for name, change in flow.changes:
            values[name] += change
