"""Gustafsson and Sternad 2010: Consistent micro, macro and state-based population modelling."""

from __future__ import annotations

import math
from collections.abc import Iterator

import stochpop as sp
from papers.rows import SEED, Row, Table, mean_of

_CHAIN = """
compartment x1 = 10
compartment x2 = 0
compartment x3 = 0
x1 -> x2 @ 0.2 * x1
x2 -> x3 @ 0.1 * x2
stop at 10
output x3 = x3
"""


def tables() -> Iterator[Table]:
    for make in (nine_ways, sizes, bacteria, stages):
        yield make()


def nine_ways() -> Table:
    rows, exact = [], 10 * (1 - math.exp(-1)) ** 2
    for level in ("micro", "macro", "state"):
        for method, dt in (("ssa", None), ("poisson", 0.01), ("bernoulli", 0.01)):
            result = sp.run(sp.parse(_CHAIN), level=level, method=method, dt=dt, seed=SEED)
            rows.append(
                Row(f"{level}, {method}", "all agree", exact, mean_of(result.outputs["x3"]))
            )
    note = "Ten entities pass from x1 to x3, at our own rates of 0.2 and 0.1. Steps are 0.01."
    return Table("Example 1 and Table 1: x3(10) at each level and time handling", rows, note)


def _ring(entities: int, compartments: int) -> sp.Model:
    lines = [
        f"compartment x{i} = {entities * (i == 0)}\nx{i} -> x{(i + 1) % compartments} @ x{i}"
        for i in range(compartments)
    ]
    return sp.parse("\n".join(lines))


def sizes() -> Table:
    strata = sp.describe("example:sir_sex_age")
    small, large = (float(sp.describe(_ring(*size)).states) for size in ((10, 3), (100, 20)))
    rows = [
        Row("states of 10 entities in 3 compartments", "66", math.comb(12, 2), small),
        Row("states of 100 in 20", "", float(math.comb(119, 19)), large),
        Row("compartments of the SIR model by sex and age", "30", 6 * 5, strata.compartments),
        Row("its flows", "", 6 * 4, strata.flows),
        Row("its states", "about 1e40", float(math.comb(104, 4) ** 6), float(strata.states)),
    ]
    return Table("Example 4 and section 4.2: the size of a model", rows)


def bacteria() -> Table:
    def grown(**options):
        return sp.run("example:bacteria", seed=SEED, **options).outputs["bacteria"]

    stepped = (1 + 0.01 * math.log(2)) ** 7200
    rows = [
        Row("deterministic", "5e21", 2.0**72, grown(method="ode")[0]),
        Row("7,200 Poisson steps", "", stepped, mean_of(grown(method="poisson"))),
        Row(
            "720 Bernoulli steps, the largest run",
            "at most 720",
            None,
            grown(method="bernoulli", dt=0.1).max(),
        ),
    ]
    return Table("Example 2: bacteria after 72 hours", rows)


def stages() -> Table:
    rows = []
    for stay in ("exponential(T)", "erlang(3, T)", "fixed(T)"):
        model = sp.parse(sp.example("sir").text.replace("@ I / T", f"after {stay}"))
        infected = sp.run(model, level="micro", runs=50_000, seed=SEED).outputs["infected"]
        rows.append(Row(f"infectious for `{stay}`", "varies strongly", None, mean_of(infected)))
    return Table("Example 6: the mean number infected, by the shape of the infectious stage", rows)
