"""The transition matrix, which grows as the runs reach its edge.

Nothing is truncated: a run that comes to a state whose row is not yet known waits while the search
goes on from there. A row lists its transitions in the order of the flows, so a run does not depend
on how the states came to be numbered.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochpop.array_types import Floats
from stochpop.display.values import large_count
from stochpop.errors import OptionError
from stochpop.markov.generator import reaches_few_states
from stochpop.markov.limits import Budget, Mask, TooLargeError
from stochpop.markov.rules import Rules
from stochpop.markov.space import StateSpace, explore
from stochpop.methods.engine.prepare import Prepared
from stochpop.model.expression import ZERO, names_in
from stochpop.model.limits import Limit
from stochpop.model.network import Network, Stock
from stochpop.model.structure import count_states

STATES = Limit("STOCHPOP_MAX_STATES", 2_000_000, "the limit for --level state is {}")

BAD_STATE = 2**62  # in place of the number of a state in which a rate is not valid
_NEVER = 2**62
_NUMBERS_IN_A_SEARCH = 20_000


class State(IntEnum):
    """The words of a state's entry. Its row is known from the matrix's `EDITION` on."""

    EDITION = 0
    FIRST = 1
    END = 2
    TOTAL_RATE = 3


class Transition(IntEnum):
    RATES_SO_FAR = 0  # in its row, up to and with itself
    TARGET = 1
    FLOW = 2


class Edition(NamedTuple):
    """The rows of this edition and the earlier ones never change, so they are read with no lock."""

    number: int
    states: NDArray[np.int64]
    transitions: NDArray[np.int64]


def too_large(size: str) -> TooLargeError:
    return TooLargeError(
        f"{size} states, and {STATES.complaint.format(f'{STATES.value:,}')}",
        hint="--level macro and --level micro give the same results without listing the states. "
        f"Or make the counts smaller with --set, or set the environment variable {STATES.variable} "
        "higher.",
    )


def within_the_limit(network: Network) -> Network:
    size = count_states(network)
    if size is None or size <= STATES.value:
        return network
    with suppress(OptionError):
        if reaches_few_states(network, STATES.value):
            return network
    raise too_large(f"the model has up to {large_count(size)}")


def chain_of(prepared: Prepared) -> Network:
    """Only the flows. A state holds the stocks, and the params in rates that are not constant."""
    network = prepared.network
    rates = [flow.rate for flow in network.flows]
    formulas = network.formulas_for(rates)
    read = {name for expr in (*rates, *(f.value for f in formulas)) for name in names_in(expr)}
    varying = [p.name for p in network.parameters if p.name in read - prepared.shared]
    return Network(
        parameters=tuple(p for p in network.parameters if p.name in prepared.shared),
        stocks=tuple(Stock(name, ZERO) for name in (*(s.name for s in network.stocks), *varying)),
        formulas=tuple(formulas),
        flows=network.flows,
    )


class Matrix:
    """Shared by all threads."""

    def __init__(self, chain: Network) -> None:
        self._rules, self._lock = Rules(chain, Budget()), threading.Lock()
        self.names = self._rules.names
        self._numbers: dict[bytes, int] = {}
        self._states = np.empty((0, len(State)), np.int64)
        self._transitions = np.empty((0, len(Transition)), np.int64)
        self._edition = self._used = 0

    def locate(self, row: Floats) -> tuple[int, Edition]:
        """The number of a state, and an edition that holds its row."""
        rows = row[None] + 0.0
        with self._lock:
            number = self._numbers.get(rows.tobytes())
            if number is None or self._states[number, State.EDITION] == _NEVER:
                number = self._search_from(rows) if self._are_valid(rows)[0] else BAD_STATE
            return number, Edition(self._edition, self._states, self._transitions)

    def _are_valid(self, rows: Floats) -> Mask:
        with np.errstate(all="ignore"):
            rates = self._rules.rates_in(rows)
            valid: Mask = (rates >= 0).all(axis=1) & (rates.sum(axis=1) < np.inf)
        return valid

    def _search_from(self, start: Floats) -> int:
        allowance = max(1, _NUMBERS_IN_A_SEARCH // max(1, len(self._rules.rates)) ** 2)

        def outside(rows: Floats) -> Mask:
            # A rule may keep every run from a state with a bad rate, so that is no error yet.
            nonlocal allowance
            numbers = np.array([self._numbers.get(key, -1) for key in _keys(rows)], np.intp)
            inside = self._are_valid(rows)
            inside[numbers >= 0] &= self._states[numbers[numbers >= 0], State.EDITION] == _NEVER
            inside &= np.cumsum(inside) <= allowance
            allowance -= int(inside.sum())
            return ~inside

        space = explore(self._rules, start, _NEVER, outside)
        numbers = self._number(space.states)
        self._add_rows(space, numbers)
        return int(numbers[space.entered_at[0]])

    def _number(self, rows: Floats) -> NDArray[np.intp]:
        known, keys = self._numbers, _keys(rows)
        before = len(known)
        if before + sum(key not in known for key in keys) > STATES.value:
            raise too_large(f"the runs and their next steps reach more than {STATES.value:,}")
        self._states = _with_room(self._states, before + len(keys))
        self._states[before : before + len(keys), State.EDITION] = _NEVER
        return np.array([known.setdefault(key, len(known)) for key in keys], np.intp)

    def _add_rows(self, space: StateSpace, numbers: NDArray[np.intp]) -> None:
        rates = np.zeros((len(space), len(self._rules.rates) + 1))
        rates[space.sources, space.flows] = space.rates
        so_far = rates.cumsum(axis=1)
        first, self._used = self._used, self._used + len(space.sources)
        self._transitions = _with_room(self._transitions, self._used)
        self._transitions[first : self._used] = _words(
            [so_far[space.sources, space.flows], numbers[space.targets], space.flows]
        )
        self._edition += 1
        offsets, editions = first + space.offsets, np.full(len(space), self._edition)
        entries = _words([editions, offsets[:-1], offsets[1:], so_far[:, -1]])
        self._states[numbers[~space.border]] = entries[~space.border]


def _keys(rows: Floats) -> list[bytes]:
    if not rows.shape[1]:
        return [b""] * len(rows)
    keys: list[bytes] = (
        np.ascontiguousarray(rows + 0.0).view(f"V{8 * rows.shape[1]}")[:, 0].tolist()
    )
    return keys


def _words(columns: Sequence[NDArray[Any]]) -> NDArray[np.int64]:
    return np.column_stack([np.ascontiguousarray(column).view(np.int64) for column in columns])


def _with_room(table: NDArray[np.int64], rows: int) -> NDArray[np.int64]:
    """A thread that still reads the old table finds in it all that its edition holds."""
    if rows <= len(table):
        return table
    larger = np.empty((2 * rows, table.shape[1]), np.int64)
    larger[: len(table)] = table
    return larger
