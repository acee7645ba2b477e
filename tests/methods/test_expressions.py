"""Compiled expressions against NumPy's, and their bounds against their values."""

import numpy as np
import pytest
from jit_tools import compiled

import stochpop as sp
from stochpop.jit.values import where
from stochpop.methods.engine.frame import Frame
from stochpop.model.evaluate import evaluate

EXPRESSIONS = [
    "t * t - 3 * t + 1 / (t - 0.3)",
    "-t^2 + t^3 + t^-2 + 2^t + abs(t)^1.5",
    "sin(3 * t) * cos(t^2) + tan(t)",
    "exp(-((t - 1) / 0.1)^2) + log(abs(t)) + log10(t^2) + sqrt(abs(t))",
    "t % 0.7 + t % -1.5 + floor(t) - ceil(2 * t) + round(t)",
    "min(t, 1, -t) + max(t^2, 2)",
    "if(t > 1 and not t >= 2 or t < -3, t, -1) + (t == 1) + (t != 2) + (t <= 0)",
    "tanh(t) + atan(t) + erf(t) + asin(t / 9) - acos(t / 9)",
    "lookup(t, [-2, 0, 0.01, 0.02, 3], [1, 0, 9, 0, 2])",
    "lookup(t, [-2, 0, 1], [1, -4, 9], stepped=true)",
]
GENERATOR = np.random.default_rng(1)
STARTS = np.concatenate([GENERATOR.uniform(-4, 4, 2000), [-0.5, 0.5, 1, 2, 2.5]])
ENDS = STARTS + 10.0 ** GENERATOR.uniform(-6, 0.5, len(STARTS))


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_values_and_bounds(text):
    network = sp.parse(f"compartment X = 0\nlet y = {text}").network
    expr = network.formulas[0].value

    def body(_, start, end, choice):
        needs = Frame(network, looped=False).needs([expr])
        low, high = needs.bounds(start, end)(expr)
        return where(choice == 0, needs.values(start)(expr), where(choice < 0, low, high))

    value, low, high = (compiled(body, 3)(STARTS, ENDS, [choice]) for choice in (0, -1, 1))
    np.testing.assert_allclose(value, evaluate(expr, {}, STARTS), rtol=1e-12, atol=1e-13)
    inside = evaluate(expr, {}, np.linspace(STARTS, ENDS, 50))
    slack = 1e-12 * (1 + abs(inside))
    assert (low <= inside + slack).all()
    assert (high >= inside - slack).all()
    assert np.median((high - low)[ENDS - STARTS < 1e-4]) < 1e-3
