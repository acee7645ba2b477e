import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stochpop.examples.catalog import example
from stochpop.formats.pop.parser import parse
from stochpop.model import structure
from stochpop.model.expression import ONE, Number
from stochpop.model.lower import lower
from stochpop.model.network import Flow, Network, Stock
from stochpop.model.state_count import state_count


def network_of(flows, **counts):
    lines = [f"compartment {name} = {count}" for name, count in counts.items()]
    return lower(parse("\n".join([*lines, *flows])))


def chain(entities, length):
    counts = {f"X{i}": 0 if i else entities for i in range(length)}
    return network_of([f"X{i} -> X{i + 1} @ X{i}" for i in range(length - 1)], **counts)


def test_sizes_of_gustafsson_and_sternad_2010():
    assert state_count(chain(10, 3)) == (66, True)
    assert structure.count_states(chain(100, 20)) == 4_910_371_215_196_105_953_021
    strata = lower(example("sir_sex_age"))
    assert state_count(strata) == (math.comb(104, 4) ** 6, True)
    assert structure.count_individuals(strata) == 600


@pytest.mark.parametrize(
    ("flows", "expected"),
    [
        (["A -> @ B", "B -> @ A"], (24, False)),
        (["A -> B @ A", "-> A @ 1"], (None, False)),
        (["A -> 2 B @ A", "B -> A @ B"], (None, False)),
        (["A -> B @ A", "at 1 every 1: A = A + 1"], (None, False)),
        (["at 1 every 1: A = A - min(A, 2); B = B + min(A, 2)"], (9, True)),
        (["A -> B @ A", "at 1: A = A + 2"], (66, False)),
    ],
)
def test_bounds(flows, expected):
    assert state_count(network_of(flows, A=5, B=3)) == expected


def test_a_random_start_with_a_fixed_total():
    lines = ["compartment I ~ integers(0, 3)", "S -> I @ S"]
    assert state_count(network_of(lines, S="10 - I")) == (11, True)
    assert state_count(network_of(lines, S=10)) == (math.comb(15, 2), False)


def test_totals_are_non_negative_and_minimal():
    enzyme = network_of(["E + S -> C @ 1", "C -> E + P @ 1"], E=1, S=1, C=0, P=0)
    assert structure.conserved_totals(enzyme) == [
        (("E", 1), ("C", 1)),
        (("S", 1), ("C", 1), ("P", 1)),
    ]
    pairs = network_of(["A + 2 B -> @ 1"], A=1, B=1)
    assert structure.conserved_totals(pairs) == [(("A", 2), ("B", -1))]


def test_events_that_break_a_total():
    events = ["at 1: A = A - min(A, 2); B = B + min(A, 2)", "at 2: A = 0"]
    network = network_of(["A -> B @ A", *events], A=5, B=0)
    (conserved,) = structure.conserved_totals(network)
    assert structure.events_breaking(conserved, network) == [network.events[1]]


def test_single_compartment_stages():
    assert structure.single_compartment_stages(lower(example("sir"))) == ["I"]
    assert structure.single_compartment_stages(lower(example("sir_sex_age"))) == []


sides = st.dictionaries(st.sampled_from("ABCDE"), st.sampled_from([1.0, 2.0]), max_size=2)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(sides, sides), min_size=1, max_size=4))
def test_totals_span_the_null_space_and_bounds_hold(pairs):
    flows = tuple(Flow("f", tuple(a.items()), tuple(b.items()), ONE) for a, b in pairs)
    network = Network(stocks=tuple(Stock(name, Number(2.0)) for name in "ABCDE"), flows=flows)
    changes = structure.stoichiometry(network)
    totals = [
        [dict(t).get(name, 0) for name in "ABCDE"] for t in structure.conserved_totals(network)
    ]
    assert len(totals) == np.linalg.matrix_rank(totals) == 5 - np.linalg.matrix_rank(changes)
    assert not (totals @ changes).any()
    bound = structure.count_states(network)
    reached, pending = set(), [(2.0,) * 5]
    while pending and bound is not None:
        if (counts := pending.pop()) not in reached and min(counts) >= 0:
            reached.add(counts)
            pending += map(tuple, counts + changes.T)
            assert len(reached) <= bound
