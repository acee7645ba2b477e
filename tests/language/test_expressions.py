import math
import pickle

import pytest

from stochpop.errors import ModelError
from stochpop.formats.pop.parser import parse
from stochpop.formats.pop.writer import to_text
from stochpop.model.evaluate import evaluate, start_values
from stochpop.model.expression import Lookup, Name, Number, Time


def value_of(expression):
    model = parse(f"param x = 3\ncompartment X = 1\nlet y = {expression}")
    assert parse(to_text(model)) == model
    return start_values(model.network)["y"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1/10", 0.1),
        ("x^2 + x**2", 18),
        ("-x^2", -9),
        ("-2^2", -4),
        ("(-2)^2", 4),
        ("2^3^2", 512),
        ("(2^3)^2", 64),
        ("2^-1", 0.5),
        ("10 - x - 2", 5),
        ("10 - (x - 2)", 9),
        ("1 + x - 2 + 4 - x - x + 1", 1),
        ("36 / x / 2 * 5 % 7", 2),
        ("-1 % 7", 6),
        ("- - x", 3),
        ("not x > 5 and x < 2 or x == 3", 1),
        ("not (x > 2 or x == 3)", 0),
        ("1 < x < 2", 0),
        ("5 > x > 2", 1),
        ("x and 1 and 0", 0),
        ("if(x != 3, 1, 2)", 2),
        ("min(x, 2, 5) + max(x)", 5),
        ("round(-2.5) + round(0.5)", -2),
        ("1.e1 + .5", 10.5),
        ("lookup(x, [0, 4], [0, 8])", 6),
        ("lookup(x, [0, 4], [1, 8], stepped=true)", 1),
        ("(1 +\n  2)  # comment", 3),
        ("6\u00a0−\u00a02 × x ≤ 0", 1),
    ],
)
def test_value(expression, expected):
    assert value_of(expression) == pytest.approx(expected, abs=1e-15)


@pytest.mark.parametrize(
    ("operator", "expected"), [("+", 9000), ("-", -8994), ("and", 1), ("or", 1), ("<=", 1)]
)
def test_long_chains_stay_shallow(operator, expected):
    model = parse("param x = 3\ncompartment X = 1\nlet y = " + f" {operator} ".join("x" * 3000))
    assert start_values(model.network)["y"] == expected


@pytest.mark.parametrize(
    "expression",
    [
        "(" * 5000 + "x" + ")" * 5000,
        "-" * 3000 + "x",
        "not " * 3000 + "x",
        "x^" * 3000 + "x",
        "x/" * 3000 + "x",
    ],
    ids=["brackets", "minus", "not", "power", "division"],
)
def test_deep_nesting_is_refused(expression, monkeypatch):
    with pytest.raises(ModelError, match="STOCHPOP_MAX_DEPTH"):
        value_of(expression)
    monkeypatch.setenv("STOCHPOP_MAX_DEPTH", "100000")
    with pytest.raises(ModelError, match="more deeply than Python"):
        value_of(expression)


def test_the_deepest_allowed_expression_works_throughout():
    text = "abs(" * 99 + "x" + ")" * 99
    assert value_of(text) == 3
    model = parse(f"compartment x = 1\nlet y = {text}")
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize("form", ["(0 < {} < 9)", "lookup({}, [0, x], [0, 1])"])
def test_forms_that_repeat_an_operand_cannot_explode(form):
    expression = "x"
    for _ in range(40):
        expression = form.format(expression)
    with pytest.raises(ModelError, match="STOCHPOP_MAX_"):
        value_of(expression)


WORDS = (
    "step count param at in after output lambda β when stop dim let every smooth servers for if "
    "correlation compartment continuous observe prior gamma sum E table नमूना"
)


@pytest.mark.parametrize("w", WORDS.split())
def test_any_word_is_an_ordinary_name(w):
    stock = parse(
        f"compartment {w} = 2\n{w}: {w} -> 2 {w} @ {w}\n{w} -> {w} after fixed({w}) servers {w}\n"
        f"-> {w} @ 1\nat 1: {w} = {w}\nwhen {w}: {w} = 0\nstop when {w}\n"
        f"output {w} = count({w}) + {w}\nobserve {w} = {w}"
    )
    assert [flow.targets for flow in stock.network.flows] == [((w, n),) for n in (2, 1, 1)]
    param = parse(
        f"param {w} = 0.5\nparam u ~ normal(0, 1) every {w} correlation {w}\ncontinuous X = 1\n"
        f"-> X @ {w} smooth\nat {w} every {w}: X = {w}\nstep {w}\nstop at {w}"
    )
    assert param.network.step == Name(w)
    index = parse(
        f"dim {w} = 1..3\ncompartment X[{w} in {w}] = {w}\n"
        f"let y = sum(X[{w}] for {w} in {w} if {w})"
    )
    assert start_values(index.network)["y"] == 6
    for model in (stock, param, index):
        assert parse(to_text(model)) == model


def test_literals_fold_and_params_do_not():
    flows = parse("param a = 2\ncompartment X = 1\nX -> @ -3 + 1/4\nX -> @ a * (1/4)").network.flows
    assert flows[0].rate == Number(-2.75)
    assert flows[1].rate == Name("a") * 0.25


@pytest.mark.parametrize("stepped", [False, True])
def test_a_lookup_on_params_equals_one_on_numbers(stepped):
    network = parse(
        "param a = 2\ncompartment X = 1\n"
        f"let fixed = series([0, 2, 3, 7], [5, 2, 4, 1], stepped={stepped})\n"
        f"let moving = lookup(t, [0, a, 3, 7], [5, a, 4, 1], stepped={stepped})"
    ).network
    fixed, moving = (network.definitions[name] for name in ("fixed", "moving"))
    assert fixed == Lookup(Time(), (0, 2, 3, 7), (5, 2, 4, 1), stepped)
    for time in (-1, 0, 1, 2, 2.5, 3, 6, 7, 8, math.inf):
        assert evaluate(moving, {"a": 2.0}, time) == pytest.approx(evaluate(fixed, {}, time))
