"""The individuals: a record for each, and for each compartment a roster of those in it.

A *person* is the position of a record. Records are used again, but identities are not.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum

from stochpop.jit.control import count_up, if_any
from stochpop.jit.memory import Buffer, Index, int_variable
from stochpop.jit.streams import Stream
from stochpop.jit.values import Int, Real, minimum
from stochpop.methods.micro.layout import NONE
from stochpop.methods.micro.memory import Memory, Problem, Shelf


class Field(IntEnum):
    """The words of a record. Only a model with queues has those after the dial."""

    IDENTITY = 0
    ENTERED = 1
    PLACE = 2  # in the roster; in a free record, the next free one
    DIAL = 3  # for the earliest of the exits that need no server
    AHEAD = 4
    BEHIND = 5
    SERVICES = 6  # for each station of the queue: a dial, and the time still to be served


class People:
    def __init__(self, memory: Memory, compartments: int, record_words: int) -> None:
        self._memory, self._compartments, self._words = memory, compartments, record_words
        self._sizes = Buffer.scratch(compartments)
        self._free, self._used, self._born, self._alive = (
            int_variable(wide=False) for _ in range(4)
        )

    def clear(self) -> None:
        self._free.set(NONE)
        for counter in (self._used, self._born, self._alive):
            counter.set(0)
        for compartment in count_up(0, self._compartments):
            self._sizes[compartment] = Int.of(0)

    def record(self, person: Int) -> Buffer:
        """Valid until the next `expect`."""
        return self._memory.shelf(Shelf.PEOPLE) + person

    def size(self, compartment: Index) -> Int:
        return self._sizes.integer(compartment)

    def expect(self, newcomers: Real) -> Int:
        """The number as an integer, once it is known to be within the limit.

        Room for their records is made at once, which spares copying the shelf as it fills.
        """
        room = (self._memory.most_individuals - self._alive.value).to_real()
        self._memory.fail(newcomers > room, Problem.CROWDED)
        count = newcomers.to_int()
        self._memory.reserve(Shelf.PEOPLE, (self._alive.value + count) * self._words)
        return count

    def create(self) -> Int:
        """One of those who are expected."""
        person = int_variable(self._free.value, wide=False)
        with if_any(person.value == NONE):
            person.set(self._used.value)
            self._used.set(self._used.value + self._words)
            self.record(person.value)[Field.PLACE] = Int.of(NONE)
        record = self.record(person.value)
        self._free.set(record.integer(Field.PLACE))
        record[Field.IDENTITY] = self._born.value
        self._born.set(self._born.value + 1)
        self._alive.set(self._alive.value + 1)
        return person.value

    def release(self, person: Int) -> None:
        self.record(person)[Field.PLACE] = self._free.value
        self._free.set(person)
        self._alive.set(self._alive.value - 1)

    def enrol(self, person: Int, compartment: Int, time: Real) -> None:
        place, record = self.size(compartment), self.record(person)
        self._memory.reserve(compartment + Shelf.ROSTERS, place + 1)[place] = person
        self._sizes[compartment] = place + 1
        record[Field.PLACE], record[Field.ENTERED] = place, time

    def strike_off(self, person: Int, compartment: Int) -> None:
        roster, last = self._roster(compartment), self.size(compartment) - 1
        place, moved = self.record(person).integer(Field.PLACE), roster.integer(last)
        roster[place] = moved
        self.record(moved)[Field.PLACE] = place
        self._sizes[compartment] = last

    def anyone(self, compartment: Int, stream: Stream) -> Int:
        size = self.size(compartment)
        place = (stream.uniform(None) * size.to_real()).to_int()
        return self._roster(compartment).integer(minimum(place, size - 1))

    def members(self, compartment: Int) -> Iterator[Int]:
        for place in count_up(0, self.size(compartment)):
            yield self._roster(compartment).integer(place)

    def _roster(self, compartment: Int) -> Buffer:
        return self._memory.shelf(compartment + Shelf.ROSTERS)
