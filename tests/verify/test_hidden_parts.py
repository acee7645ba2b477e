"""Models whose rates a row of counts does not tell."""

import numpy as np
import pandas as pd
import pytest

import stochpop as sp

COHORT = "param k = 1\ncompartment X = 60\nstop at 8\n"
MODELS = {
    "strata": "param k = 1\ndim g = a, b\ncompartment X[g] = 40, 90\nstop at 3\n"
    "death[i in g]: X[i] -> @ k * X[i] * sum(X) / 200",
    "phases": COHORT + "X -> after erlang(3, 4 / k)",
    "a fixed delay": COHORT + "-> X @ 9\nX -> after fixed(2 / k)",
    "random parameter": COHORT + "param r ~ uniform(0.18, 0.22)\nX -> @ k * r * X",
    "redraws": COHORT + "param r ~ uniform(0.1, 0.3) every 1\nX -> @ k * r * X",
    "random start": "param k = 1\ncompartment X ~ poisson(60)\nX -> @ k * X\nstop at 3",
    "interventions": COHORT + "param r = 0.1\nX -> @ k * r * X\nat 3: r = 0.4; X = X + 20",
    "time": COHORT + "X -> @ k * X * t / 20",
    "stopping": COHORT + "X -> @ k * X / 4\nstop when X <= 20",
    "continuous": COHORT + "continuous Y = 0.1\n-> Y @ X / 1000 smooth\nX -> @ k * X * Y",
}


@pytest.mark.parametrize("name", MODELS)
def test_on_a_grid(name):
    model = sp.parse(MODELS[name])
    level = "micro" if name == "a fixed delay" else "macro"
    for k in (1, 1.05):
        runs = sp.run(
            model,
            runs=500,
            seed=1,
            times="0:3:0.25" if "at 3\n" in MODELS[name] + "\n" else "0:8:0.5",
            params={"k": k},
            level=level,
        )
        assert sp.verify(model, trajectories=runs, seed=1).passed == (k == 1)


def cohort_events(lifetimes):
    runs, size = lifetimes.shape
    times = np.column_stack([np.zeros(runs), np.sort(lifetimes)]).ravel()
    counts = np.tile(np.arange(size, -1, -1), runs)
    frame = pd.DataFrame({"run": np.arange(runs).repeat(size + 1), "time": times, "X": counts})
    return frame[frame.time <= 8]


@pytest.mark.parametrize(
    ("name", "lifetimes"),
    [
        ("phases", lambda random: random.gamma(3, 4 / 3, (500, 60))),
        ("time", lambda random: np.sqrt(40 * random.exponential(size=(500, 60)))),
    ],
)
def test_event_by_event(name, lifetimes):
    model, drawn = sp.parse(MODELS[name]), lifetimes(np.random.default_rng(1))
    right = sp.verify(model, trajectories=cohort_events(drawn), seed=1)
    assert right.passed
    assert right.layout == "events"
    assert "read at even times" in right.basis
    assert not sp.verify(model, trajectories=cohort_events(drawn * 1.05), seed=1).passed


def test_a_random_start_is_tested_event_by_event():
    frame = cohort_events(np.random.default_rng(1).exponential(size=(200, 60)))
    result = sp.verify(sp.parse(MODELS["random start"]), trajectories=frame, seed=1, until=8)
    assert [check.name for check in result.failures] == ["X: distribution"]


def test_events_cannot_show_a_continuous_stock():
    frame = cohort_events(np.random.default_rng(1).exponential(size=(5, 60))).assign(Y=0.1)
    with pytest.raises(sp.OptionError, match="continuous"):
        sp.verify(sp.parse(MODELS["continuous"]), trajectories=frame)


def test_own_methods():
    model = sp.parse(MODELS["interventions"])
    exact = sp.verify(model, runs=500, seed=1)
    assert exact.passed
    assert exact.checks[-1].name.endswith("exact integral")
    assert sp.verify(model, method="poisson", dt=0.01, runs=500, seed=1).passed
    assert not sp.verify(model, method="poisson", dt=1, runs=500, seed=1).passed
