"""Large models as loops over tables: the same values, from code that does not grow."""

import numpy as np
import pytest

import stochpop as sp
from stochpop.jit.function import Function
from stochpop.model.evaluate import start_values

RAGGED = """
    dim age = 1..{ages}
    param weight[a in age] = 1 / a
    compartment X[a in age] = 1 + (7 * a) % 11
    let older[a in age] = sum(weight[b] * X[b] for b in age if b >= a - 13)
    let most[a in age] = max(weight[b] * X[b] + a for b in age if b >= a - 13)
    let least[a in age] = min(X[b] - weight[b] for b in age if b <= a + 13)
    at[a in age] 0.2: X[a] = X[a] + a
    ageing[a in age]: X[a] -> X[a + 1] @ X[a] * older[a] / (most[a] + least[a]) * {season}
    stop at 0.5
    step 0.1"""


@pytest.mark.parametrize("method", ["ssa", "poisson"])
def test_long_sums_of_any_length_have_their_values(method):
    model = sp.parse(RAGGED.format(ages=82, season=1))
    series = sp.run(model, method=method, runs=3, seed=1, times=[0]).series
    expected = start_values(model.network)
    found = np.array([series[name].mean[0] for name in series])
    assert found == pytest.approx([expected[name] for name in series], rel=1e-13)


@pytest.mark.parametrize(
    ("method", "season"), [("ssa", 1), ("ssa", "(2 + sin(t))"), ("poisson", 1)]
)
def test_the_code_does_not_grow_with_the_strata(method, season, monkeypatch):
    lines, text_of = [], Function.text

    class Counted(Exception):
        """The larger model's code need not be compiled as well."""

    def counted(function):
        text = text_of(function)
        lines.append(text.count("\n"))
        if len(lines) == 2:
            raise Counted
        return text

    def run(ages):
        sp.run(sp.parse(RAGGED.format(ages=ages, season=season)), method=method, runs=2, seed=1)

    monkeypatch.setattr(Function, "text", counted)
    run(82)
    with pytest.raises(Counted):
        run(90)
    assert lines[0] == lines[1]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("X[a] + a", np.arange(2, 14)),
        ("before[a] + 1", 2 ** np.arange(12)),
    ],
)
def test_a_rule_for_each_stratum_sees_what_the_earlier_ones_set(value, expected):
    text = f"""
        dim age = 1..12
        compartment X[age] = 1
        let before[a in age] = sum(X[b] for b in age if b < a)
        at[a in age] 1: X[a] = {value}
        stop at 2"""
    outputs = sp.run(sp.parse(text), runs=1).outputs
    assert [values[0] for values in outputs.values()] == expected.tolist()


def test_thousands_of_outputs_are_shown_as_their_first_and_last():
    result = sp.run(sp.parse("dim k = 1..2000\ncompartment X[i in k] = i\nstop at 1"), runs=2)
    rows = [line.split()[:2] for line in str(result).splitlines()]
    assert rows.index(["X[55]", "55"]) + 1 == rows.index(["(1,940", "more)"])
    assert ["X[2000]", "2,000"] in rows
