"""Valid models drawn from the whole language: every method keeps the rules on each of them."""

import random

import numpy as np
import pytest

import stochpop as sp
from stochpop.methods.registry import METHODS, find_method

COUNTS = ("A", "B", "G[1]", "G[2]", "Q")
STARTS = ("= 0", "= 1", "= 7", "= 30", "~ poisson(4)", "~ integers(0, 3)", "~ binomial(9, 0.5)")
PARAMS = (
    "= 0.7",
    "= 2 * base",
    "~ gamma(1, 0.5)",
    "~ beta(2, 3) every 0.7",
    "~ uniform(0, 2) every 0.5 correlation -0.4",
    "~ lognormal(base, 0.3) every 0.3 correlation 0.6",
    "~ triangular(0, 1, 2) every 1 correlation 0.5",
)
FACTORS = (
    *("1", "k", "base", "crowding", "({y} > 3)", "1 / (1 + {y})", "min({y}, 2)"),
    *("lookup({y}, [0, 5], [0.2, 1])", "W / (1 + abs(W)) * (W > 0)"),
)
TIMED_FACTORS = ("(1 + sin(3 * t))", "exp(-t)", "(t % 1 < 0.3)", "series([0, 1, 2], [0, 2, 1])")
STAGES = (
    *("erlang(2, 1)", "fixed(0.5)", "exponential(1) servers 2", "uniform(0.5, 2)"),
    *("gamma(1, 0.7)", "fixed(0.33)"),
)
OTHER_FLOWS = (
    "-> {x} @ 3 * {factor}",
    "move[g in group]: G[g] -> G[g + 1] @ G[g] * {factor}",
    "{x} -> Q @ {x} * {factor}",
    "Q -> @ Q * {factor}",
    "0.5 W -> @ {x} * {factor} / 4",
    "{x} -> 0.25 W @ {factor}",
)
SMOOTH_FLOWS = (
    "-> W @ {factor} smooth",
    "W -> @ 2 * {factor} smooth",
    "W -> @ W * {x} / 9 smooth",
    "-> W @ 1 - W smooth",
)
CONDITIONS = ("{x} == 0", "{x} > {y} + 2", "{x} == 5", "W > 2.5", "W <= 0", "k > 1", "sum(G) < 3")
TIMED_CONDITIONS = ("t > 1.23", "sin(4 * t) > 0.5 and {x} > 1", "t == 1")
ACTIONS = (
    *("{x} = {x} + 3", "{x} ~ poisson(5)", "{x} = floor({x} / 2)", "A = B; B = A", "G = 2"),
    *("base = 0.4", "W = W / 2", "W = 3", "Q = binomial(Q, 0.5)"),
)
RULES = ("at 0", "at 0.77", "at 0.2 every 0.6", "at 2", "when {condition}", "when {condition}")
OUTPUTS = (
    *("peak({x} * {factor})", "trough(W)", "integral({x} * {factor})", "average(W)"),
    *("first({condition})", "crossings({condition})", "first(count(main) >= 3)", "initial({x})"),
)


def generated_model(seed):
    choice = random.Random(seed).choice
    timed, smooth = choice([0, 1]), choice([0, 1])

    def filled(templates):
        x, y = choice(COUNTS), choice(COUNTS)
        factor = choice(FACTORS + TIMED_FACTORS * timed).format(y=y)
        condition = choice(CONDITIONS + TIMED_CONDITIONS * timed).format(x=x, y=y)
        return choice(templates).format(x=x, y=y, factor=factor, condition=condition)

    def flow():
        size = choice([1, 1, 2, 3])
        sources, targets = ([choice(COUNTS) for _ in range(size)] for _ in "st")
        rate = filled([f"{sources[0]} * {{factor}}", "2 * {factor}"])
        return f"{' + '.join(sources)} -> {' + '.join(targets[choice([0, 0, 1]) :])} @ {rate}"

    lines = [
        "dim group = 1..2",
        "param base = 0.8",
        f"param k {choice(PARAMS)}",
        *(f"compartment {name} {choice(STARTS)}" for name in ("A", "B", "G[group]", "Q")),
        f"continuous W {choice(['= 0', '= 2.2', '~ normal(1, 1)', '= -1'])}",
        "let crowding = k / (1 + sum(G))",
        f"main: {flow()}",
        *(f"flow{number}: {flow()}" for number in range(choice([0, 1, 2]))),
        *(filled([template]) for template in dict.fromkeys(choice(OTHER_FLOWS) for _ in "12")),
        *(f"smooth{number}: {filled(SMOOTH_FLOWS)}" for number in range(2 * smooth)),
        choice(["", *(f"stage: Q -> B after {stage}" for stage in STAGES)]),
        *(f"{filled(RULES)}: {filled(ACTIONS)}" for _ in range(choice([0, 1, 2]))),
        filled(["", "", "stop when {condition}"]),
        "stop at 2",
        "step 0.1",
        "output events = count(main)",
        "output end = t",
        *(f"output tracked{number} = {filled(OUTPUTS)}" for number in range(2)),
    ]
    return sp.parse("\n".join(lines))


def check_rules(model, method):
    """Returns whether the method could run the model."""
    # While a continuous stock is held at empty, `adaptive` passes on 3e-5 of it in each step.
    limit = 5_000_000 if method.name == "adaptive" else 100_000
    options = {"method": method.name, "level": method.level, "seed": 1, "max_events": limit}
    try:
        many = sp.run(model, runs=70, times="0:2:0.25", threads=1, **options)
    except sp.StochpopError as error:
        assert "limit of" not in str(error), model.text
        return False
    counts = np.array([many.series[name].runs for name in COUNTS])
    assert (many.outputs["end"] <= 2).all(), model.text
    assert (counts >= (0 if method.samples else -1e-9)).all(), model.text
    if method.samples:
        assert (counts == counts.round()).all(), model.text
        # These runs have few neighbours, in other lanes, and record nothing.
        for name, few in sp.run(model, runs=40, threads=2, **options).outputs.items():
            np.testing.assert_allclose(few, many.outputs[name][:40], 1e-9, 1e-9, err_msg=model.text)
    return True


CHECKED = [method for method in METHODS if method.level != "state"]
# Compiling takes most of the time, so the quick test has one method of each family.
QUICK = [m for m in CHECKED if m.label in ("ssa", "poisson", "adaptive", "ode", "micro:ssa")]


@pytest.mark.parametrize("method", QUICK, ids=lambda method: method.label)
def test_the_rules_hold_on_a_generated_model(method):
    assert check_rules(generated_model(2), method)


def test_ode_follows_a_flow_from_two_sources_of_which_one_is_an_empty_stage():
    assert check_rules(generated_model(41), find_method("ode", "macro"))


@pytest.mark.slow
@pytest.mark.parametrize("method", CHECKED, ids=lambda method: method.label)
def test_the_rules_hold_on_many_generated_models(method):
    first = 10 * CHECKED.index(method)
    models = [generated_model(seed) for seed in range(first, first + 10)]
    ran = [check_rules(model, method) for model in models]
    assert ran == [not method.refused(model.network) for model in models]
