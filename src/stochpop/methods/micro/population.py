"""Individuals on the move.

All who move at one instant first depart, and are then *in transit* until they all arrive. So nobody
is moved twice in one step, and newcomers draw their times in the state that the event has left.
"""

from __future__ import annotations

from enum import IntEnum

from stochpop.jit.control import count_up, if_any
from stochpop.jit.memory import Buffer, Index, int_variable
from stochpop.jit.values import Int, Real
from stochpop.methods.engine.lanes import Lanes
from stochpop.methods.micro.clocks import Clock, Clocks
from stochpop.methods.micro.layout import NONE, Layout
from stochpop.methods.micro.memory import Memory, Shelf
from stochpop.methods.micro.people import Field, People
from stochpop.methods.micro.queues import Queues, dials_of, record_words
from stochpop.methods.micro.sojourns import Lottery, Sojourns
from stochpop.methods.micro.stays import StayTable


class _Journey(IntEnum):
    PERSON = 0
    SOURCE = 1
    TARGET = 2
    CAUSE = 3


class Population:
    def __init__(self, run: Lanes, layout: Layout) -> None:
        self._run, self._layout = run, layout
        self.memory = memory = Memory(run)
        self.people = People(memory, len(layout.compartments), record_words(layout))
        self.clocks, self._sojourns = Clocks(memory), Sojourns(run, layout, memory)
        self._stays = StayTable(memory.stays, layout.stay_rows)
        parts = (self.people, self.clocks, self._sojourns, self._stays)
        self.queues = Queues(run, layout, memory, *parts) if layout.stations else None
        self._has_free_exits = len(layout.exits) > len(layout.stations)
        self._slots = Buffer.table([run.frame.slots[name] for name in layout.compartments])
        self._dials, self._stages = Buffer.table(dials_of(layout)), Buffer.table(layout.stages)
        self.in_transit = int_variable(wide=False)

    def start(self) -> None:
        self._stays.start()
        for part in (self.people, self.clocks, self.queues):
            if part:
                part.clear()
        for compartment in count_up(0, len(self._layout.compartments)):
            count = self._run.frame.values[self._slots.integer(compartment)]
            for _ in count_up(0, self.people.expect(count)):
                person = self.people.create()
                self._note(person, Int.of(NONE), compartment, Int.of(self._layout.start))
                self._enter(person, compartment)

    def finish(self) -> None:
        for compartment in count_up(0, len(self._layout.compartments)):
            for person in self.people.members(compartment):
                self._stays.add_unfinished(compartment, self._stayed(person))
        if self.queues:
            self.queues.count_those_waiting()

    def first_due(self) -> tuple[Int, Int]:
        """The person whose time is up, and the exit. Clocks of theirs that tie draw lots."""
        due, dial, exit = self.clocks.at(0)
        person = dial - self._dials.integer(exit)
        if not self.queues:
            return person, exit
        lottery, record = Lottery(self._run, exit), self.people.record(person)

        def offer(other: Index) -> None:
            with if_any(record.integer(other) > 0):
                rival = self.clocks.at(record.integer(other))
                lottery.offer(rival.exit, rival.due == due)

        if self._has_free_exits:
            offer(Field.DIAL)
        for other in self.queues.dials(self._stages.integer(exit)):
            offer(other)
        return person, lottery.winner.value

    def depart(self, person: Int, source: Int, target: Index, cause: Int) -> None:
        self._stays.add_finished(source, self._stayed(person))
        self.people.strike_off(person, source)
        if self._has_free_exits:
            place = self.people.record(person).integer(Field.DIAL)
            with if_any(place != NONE):
                self.clocks.stop(place)
        if self.queues:
            self.queues.leave(person, source)
        self._set_out(person, source, target, cause)

    def depart_at_random(self, count: Int, source: Int, target: Index, cause: Int) -> None:
        for _ in count_up(0, count):
            self.depart(self.people.anyone(source, self._run.stream), source, target, cause)

    def create(self, count: Real, target: Int, cause: Int) -> None:
        for _ in count_up(0, self.people.expect(count)):
            self._set_out(self.people.create(), Int.of(NONE), target, cause)

    def redirect(self, journey: Int, target: Int) -> None:
        self.memory.shelf(Shelf.TRANSIT)[journey * len(_Journey) + _Journey.TARGET] = target

    def arrive(self) -> None:
        for number in count_up(0, self.in_transit.value):
            journey = self.memory.shelf(Shelf.TRANSIT) + number * len(_Journey)
            person, source, target, cause = (journey.integer(field) for field in _Journey)
            self._note(person, source, target, cause)
            with if_any(target == NONE):
                self.people.release(person)
            with if_any(target != NONE):
                self._enter(person, target)
        self.in_transit.set(0)

    def _set_out(self, person: Int, source: Int, target: Index, cause: Int) -> None:
        start = self.in_transit.value * len(_Journey)
        journey = self.memory.reserve(Shelf.TRANSIT, start + len(_Journey)) + start
        for field, value in zip(_Journey, (person, source, target, cause), strict=True):
            journey[field] = Int.of(value)
        self.in_transit.set(self.in_transit.value + 1)

    def _enter(self, person: Int, compartment: Int) -> None:
        self.people.enrol(person, compartment, self._run.time.value)
        if self._has_free_exits:
            self.people.record(person)[Field.DIAL] = Int.of(NONE)
            time, exit = self._sojourns.first_exit(compartment)
            with if_any(exit != NONE):
                self.clocks.start(Clock(self._sojourns.due(time), person + Field.DIAL, exit))
        if self.queues:
            self.queues.join(person, compartment)

    def _stayed(self, person: Int) -> Real:
        return self._run.time.value - self.people.record(person).real(Field.ENTERED)

    def _note(self, person: Int, source: Int, target: Int, cause: Int) -> None:
        identity, time = self.people.record(person).integer(Field.IDENTITY), self._run.time.value
        self.memory.note_move(self._stays.run.value, time, identity, source, target, cause)
