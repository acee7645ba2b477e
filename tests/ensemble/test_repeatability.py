"""Run i depends on the seed and on i, and on nothing else."""

import numpy as np
import pytest

import stochpop as sp
from stochpop.jit.target import available_targets

MODEL = sp.parse("""
    param r ~ gamma(2, 1) every 1
    compartment X ~ negbinomial(300, 1)
    -> X @ r * X / (1 + X / 5000)
    X -> @ 2 * X
    stop when X < 20
    stop at 2
    step 0.1
    output X = X
    output area = integral(X)""")
SEASONAL = sp.parse(MODEL.text.replace("2 * X", "(2 + sin(t)) * X"))
CASES = [(MODEL, m) for m in ("ssa", "poisson", "binomial", "adaptive", "hybrid", "langevin")] + [
    (SEASONAL, "ssa")
]


def numbers(model, method, **options):
    result = sp.run(model, method=method, seed=7, times=[0.5, 1.5], **options)
    return np.column_stack([*result.outputs.values(), result.series["X"].runs])


@pytest.mark.parametrize(("model", "method"), CASES)
def test_threads_and_the_number_of_runs_change_no_run(model, method):
    many = numbers(model, method, runs=1000, threads=2)
    np.testing.assert_array_equal(numbers(model, method, runs=1000, threads=1), many)
    np.testing.assert_array_equal(numbers(model, method, runs=1), many[:1])
    assert len(np.unique(many, axis=0)) > 900


@pytest.mark.parametrize("target", [name for name in available_targets() if name != "host"])
@pytest.mark.parametrize("method", ["ssa", "poisson"])
def test_the_processor_changes_no_run(target, method, monkeypatch):
    on_host = numbers(MODEL, method, runs=1000)
    monkeypatch.setenv("STOCHPOP_CPU", target)
    np.testing.assert_array_equal(numbers(MODEL, method, runs=10), on_host[:10])


def test_series_statistics_have_the_same_bits_for_any_blocks():
    one, many = (
        sp.run("example:sir", runs=5003, seed=1, times="0:50:5", threads=threads).series["I"]
        for threads in (1, 7)
    )
    np.testing.assert_array_equal(one.mean, many.mean)
    np.testing.assert_array_equal(one.sd, many.sd)
    np.testing.assert_allclose(one.mean, one.runs.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(one.sd, one.runs.std(axis=0, ddof=1), rtol=1e-12)


def test_seeds_differ_and_a_chosen_one_repeats():
    first, second = (sp.run("example:sir", runs=100) for _ in range(2))
    assert not np.intersect1d(first.outputs["duration"], second.outputs["duration"]).size
    np.testing.assert_array_equal(first.repeat().outputs["duration"], first.outputs["duration"])
    next_seed = first.repeat(seed=first.seed + 1)
    assert not np.intersect1d(first.outputs["duration"], next_seed.outputs["duration"]).size
