"""Aparicio, Natiello and Solari 2010: The quasi-deterministic limit of population dynamics."""

from __future__ import annotations

from collections.abc import Iterator

import stochpop as sp
from papers.rows import SEED, Row, Table

_METHODS = ("poisson", "hybrid", "langevin")
# For each population and variable, d (p) under each method.
_TABLE_2 = {
    (100_000, "I"): ("0.0049 (0.30)", "0.0038 (0.62)", "0.0381 (0.0)"),
    (100_000, "S"): ("0.0027 (0.87)", "0.0041 (0.37)", "0.0043 (0.33)"),
    (1_000_000, "I"): ("0.0046 (0.24)", "0.0027 (0.86)", "0.0041 (0.37)"),
    (1_000_000, "S"): ("0.0031 (0.73)", "0.0042 (0.35)", "0.0058 (0.07)"),
}
_RUNS = 100_000


def tables() -> Iterator[Table]:
    rows = []
    for size in (100_000, 1_000_000):
        params = {"N": size, "S": 7148 * size // 100_000, "I": 80 * size // 100_000}
        found = sp.compare(
            "example:measles", methods=_METHODS, search=False, params=params, runs=_RUNS, seed=SEED
        )
        tests = {(test.output, test.method): test for test in found.tests}
        for variable in "IS":
            for method, published in zip(_METHODS, _TABLE_2[size, variable], strict=True):
                test, label = tests[variable, method], f"N = {size:,}, {variable}, {method}"
                rows.append(Row(label, published, None, f"{test.d:.4f} ({test.p:.2f})"))
    note = (
        f"Measles after two years from near the endemic equilibrium, with steps of a day and "
        f"{_RUNS:,} runs. Each cell is d (p). Two samples of one law give a d near 0.004. "
        "A step of a day adds a small, real error, which this many runs can detect. The diffusion "
        "approximation is the worst for the few infectious in the smaller town, as published."
    )
    yield Table("Table 2: Kolmogorov-Smirnov distances from exact runs", rows, note)
