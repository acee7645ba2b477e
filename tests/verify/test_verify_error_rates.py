import os

import numpy as np
import pytest
from faulty_simulator import IMMIGRATION, SEIR, SMALL_DECAY, events, on_grid
from scipy import stats

import stochpop as sp

SEEDS, ALPHA = int(os.environ.get("STOCHPOP_TEST_SEEDS", "200")), 0.05


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["events", "grid"])
@pytest.mark.parametrize(
    "system", [SEIR, IMMIGRATION, SMALL_DECAY], ids=["seir", "immigration", "decay"]
)
def test_a_right_simulator_is_seldom_rejected(system, layout, request):
    model, smallest = sp.parse(system.text), []
    for seed in range(SEEDS):
        frame = events(system, 200, seed)
        if layout == "grid":
            frame = on_grid(frame, np.linspace(0, system.end, 21))
        result = sp.verify(model, trajectories=frame, seed=seed, reference_runs=800, threads=1)
        assert all(check.passed for check in result.checks if check.p is None)
        smallest.append(min(c.adjusted_p for c in result.checks if c.p is not None))
    counts = {level: sum(p <= level for p in smallest) for level in (ALPHA, 0.01)}
    print(f"\n{request.node.name}: rejections in {SEEDS} seeds, by level: {counts}")
    for level, count in counts.items():
        assert count <= stats.binom.ppf(0.999, SEEDS, level)
