"""Hale and Jewell 2023: Benchmarking the solutions of stochastic compartmental models."""

from __future__ import annotations

from collections.abc import Iterator

import stochpop as sp
from papers.rows import SEED, Estimate, Row, Table, mean_of

_R0 = "beta / gamma = r0"
_TABLE_1 = {1: "2.153 ± 0.006", 0.25: "2.025 ± 0.007", 0.025: "1.998 ± 0.007"}

# Weighting time by the total rate turns a time average into one over the events.
_FIRST_EVENTS = """
stop when 990 - S + R >= 1700
let weight = (S < 990 and R > 0) * (beta * S * I / N + gamma * I)
output estimate = integral(if(weight > 0, weight * N * log(990 / S) / R, 0)) / integral(weight)
"""


def tables() -> Iterator[Table]:
    yield epidemic()
    yield cycles()


def epidemic() -> Table:
    rows = []
    for dt, published in _TABLE_1.items():
        options = {"method": "binomial", "dt": dt, "times": f"0:100:{dt}", "reference_runs": 500}
        verified = sp.verify(
            "example:hale_jewell_sir", integral=_R0, runs=500, seed=SEED, **options
        )
        found = verified.estimates[0].found
        rows.append(
            Row(f"chain binomial, step {dt}", published, None, Estimate(found.mean, found.se))
        )
    text = sp.example("hale_jewell_sir").text.replace("stop at 100\n", _FIRST_EVENTS)
    estimates = sp.run(sp.parse(text), seed=SEED).outputs["estimate"]
    rows.append(Row("`ssa`, first 1,700 events", "2.013 ± 0.006", None, mean_of(estimates)))
    note = "The model's value is 2. In a finite population the estimate misses it even for `ssa`."
    return Table("Table 1 and section 3.5: estimates of β/γ in an SIR epidemic", rows, note)


def cycles() -> Table:
    integrals = ["alpha = a", "gamma = g"]
    verified = sp.verify("example:lotka_volterra", integral=integrals, runs=100, seed=SEED)
    rows = [
        Row(
            f"mode of the estimates of {e.name}", f"about {e.stated:g}", None, f"{e.found.mode:.3f}"
        )
        for e in verified.estimates
    ]
    return Table("Section 4: Lotka-Volterra", rows)
