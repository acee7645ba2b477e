import pytest
from scipy import stats

import stochpop as sp

SEEDS = 200
MODEL = """
compartment S = 30
compartment I = 1
infection: S -> I @ 0.02 * S * I
recovery: I -> @ I / 3
stop when I == 0
output infected = count(infection)
output large = count(infection) > 10
output alarm = first(I >= 5)
output duration = t
"""


@pytest.mark.slow
def test_exact_methods_are_seldom_told_apart():
    model = sp.parse(MODEL)
    results = (
        sp.compare(model, methods="micro:ssa", runs=1000, seed=seed, threads=1)
        for seed in range(SEEDS)
    )
    smallest = [min(test.adjusted_p for test in result.tests) for result in results]
    counts = {level: sum(p <= level for p in smallest) for level in (0.05, 0.01)}
    print(f"\ncompare: rejections in {SEEDS} seeds, by level: {counts}")
    for level, count in counts.items():
        assert count <= stats.binom.ppf(0.999, SEEDS, level)
