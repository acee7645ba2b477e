"""Branches and loops in compiled code.

All lanes take the same path. A block runs if any lane needs it, so what it changes must be masked.
The Python body of each `with` or `for` runs once, to emit the block.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stochpop.jit.function import current
from stochpop.jit.memory import Index, int_variable
from stochpop.jit.values import Int, Mask


class Label:
    """A place in the code, to which other places can jump before or after it is placed."""

    def __init__(self) -> None:
        self._name = current().new_label()

    def place(self) -> None:
        current().statement(f"br label %{self._name}\n{self._name}:")

    def jump(self) -> None:
        self.jump_if_any(Mask.of(True))

    def jump_if_any(self, mask: Mask, *, rarely: bool = False) -> None:
        _branch(mask, self, onward := Label(), rarely)
        current().statement(f"{onward._name}:")


def _branch(mask: Mask, yes: Label, no: Label, rarely: bool) -> None:
    weights = ", !prof !0" if rarely else ""
    test = mask.any().parts[0]
    current().statement(f"br i1 {test}, label %{yes._name}, label %{no._name}{weights}")


@contextmanager
def if_any(mask: Mask, *, rarely: bool = False) -> Iterator[None]:
    """Run the block if the mask holds in some lane. `rarely` moves it out of the hot path."""
    inside, after = Label(), Label()
    _branch(mask, inside, after, rarely)
    current().statement(f"{inside._name}:")
    yield
    after.place()


@contextmanager
def forever() -> Iterator[Label]:
    """Repeat the block until it jumps to the label, which stands after the loop."""
    top, after = Label(), Label()
    top.place()
    yield after
    top.jump()
    after.place()


def while_any(condition: Callable[[], Mask], *, rarely: bool = False) -> Iterator[Mask]:
    """Repeat the block while the condition holds in some lane. Yields those lanes."""
    top = Label()
    top.place()
    lanes = condition()
    with if_any(lanes, rarely=rarely):
        yield lanes
        top.jump()


def count_up(start: Index, stop: Index) -> Iterator[Int]:
    index = int_variable(start, wide=False)
    for _ in while_any(lambda: index.value < stop):
        yield index.value
        index.set(index.value + 1)


def each_lane(mask: Mask) -> Iterator[Int]:
    """The numbers of the lanes in which the mask holds, one at a time."""
    remaining = int_variable(mask.bits(), wide=False)
    for _ in while_any(lambda: remaining.value != 0):
        yield remaining.value.trailing_zeros()
        remaining.set(remaining.value & (remaining.value - 1))
