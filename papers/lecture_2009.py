"""Gustafsson 2009: Stochastic population modelling and simulation (lecture)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd
from scipy import stats

import stochpop as sp
from papers.exact import logistic_fit
from papers.rows import SEED, Estimate, Row, Table, mean_of

_CELLS = [2, 6, 9, 18, 42, 52, 81, 88, 96, 96, 93, 111, 100, 85, 104, 87, 97, 108, 97, 109, 88]

# The wrong way: a deterministic decay, with noise of a chosen size added at each step.
_ADDED_NOISE = """
param h = 1
param e ~ normal(0, 2) every h
continuous x = 100
-> x @ e - 0.1 * x smooth
step h
stop at 100
"""


def tables() -> Iterator[Table]:
    for make in (decay, logistic, cohort):
        yield make()


def _spread(values) -> Estimate:
    variance, error = mean_of((values - values.mean()) ** 2)
    return Estimate(math.sqrt(variance), error / (2 * math.sqrt(variance)))


def decay() -> Table:
    def final(model, **options):
        outputs = sp.run(model, runs=100_000, seed=SEED, **options).outputs
        return next(iter(outputs.values()))

    early, late, kept = final("example:decay"), final("example:decay", until=100), math.exp(-1)
    rows = [
        Row("modelled: mean at t = 10", "100 / e", 100 * kept, mean_of(early)),
        Row("modelled: sd at t = 10", "", math.sqrt(100 * kept * (1 - kept)), _spread(early)),
        Row("modelled: share of runs below 0", "0", 0, mean_of(late < 0)),
        Row("modelled: sd at t = 100", "dies away", 10 * math.exp(-5), _spread(late)),
    ]
    for step in (1, 0.1):
        noisy = final(sp.parse(_ADDED_NOISE), method="poisson", params={"h": step})
        shrink, steps = 1 - 0.1 * step, round(100 / step)
        sd = 2 * step * math.sqrt((1 - shrink ** (2 * steps)) / (1 - shrink**2))
        negative, label = stats.norm.cdf(0, 100 * shrink**steps, sd), f"added noise, step {step}"
        rows.append(
            Row(f"{label}: sd at t = 100", "stays, and depends on the step", sd, _spread(noisy))
        )
        rows.append(Row(f"{label}: share below 0", "above 0", negative, mean_of(noisy < 0)))
    note = (
        "Adding noise to dx/dt = −0.1 x is the wrong way: atoms come in fractions, reappear and go "
        "negative. The noise's sd of 2 is our choice. This is also example 3 of the 2010 paper."
    )
    return Table("Radioactive decay, modelled and with added noise", rows, note)


def logistic() -> Table:
    data = pd.DataFrame({"time": range(len(_CELLS)), "x": _CELLS})
    start = {"b": 0.5, "c": 0.005}
    fit = sp.fit("example:logistic", data, estimate=["b", "c"], by="lsq", params=start).to_json()
    b, c, squares = logistic_fit(_CELLS)
    rows = [
        Row("b", "0.86", b, fit["estimates"]["b"]["value"]),
        Row("1000 c", "8.7", 1000 * c, 1000 * fit["estimates"]["c"]["value"]),
        Row("sum of squares", "", squares, fit["sse"]),
    ]
    return Table("The logistic curve, fitted to 21 counts of cells", rows)


def cohort() -> Table:
    rows = []
    for phases, published in ((1, "0.0324"), (3, "0.3414")):
        exact = (1 - 0.12 * stats.gamma.cdf(4.42, phases, scale=11 / phases)) ** 75
        runs = sp.run("example:green", params={"k": phases}, runs=1_000_000, seed=SEED)
        label = f"no cancer, with {phases} phase{'s' * (phases > 1)}"
        rows.append(Row(label, published, exact, mean_of(runs.outputs["no_cancer"])))
    note = (
        "The lecture states only the cohort's size and its follow-up. The share that progresses "
        "(0.12) and the mean time (11 years) may differ from those behind its figures."
    )
    return Table("Green's cohort", rows, note)
