"""Code for many similar things: written out for a small model, and as loops for a large one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from stochpop.jit.control import count_up
from stochpop.jit.memory import Buffer, Index
from stochpop.jit.values import Real
from stochpop.model.expression import Call, Draw, Expr, Lookup, Name, Number

Row = TypeVar("Row")

# A row with more numbers than this stands alone, so that its long sums become loops of their own.
_LONGEST_GROUPED_ROW = 400


@dataclass(frozen=True, slots=True, eq=False)
class Slot(Expr):
    """A name that differs from one pass of a loop to the next."""

    index: Index
    drifts: bool


@dataclass(frozen=True, slots=True, eq=False)
class Tabled(Expr):
    """A number that differs from one pass of a loop to the next."""

    value: Real


class Batch(Generic[Row]):
    """Rows of indices, numbers and expressions, over which a `for` loop emits code.

    Unrolled, the loop's body sees each row as it is. Looped, it sees one row for each *shape* of
    row, inside a compiled loop that reads the ints, floats and names from a table. Rows then come
    in the order of their shapes, unless they are `ordered`. Strings, bools and None are part of the
    shape. The body must therefore keep running results in a `Variable` or an `Array`.
    """

    def __init__(
        self,
        rows: Iterable[Row],
        slots: Mapping[str, int],
        drifting: frozenset[str],
        *,
        looped: bool,
        ordered: bool = False,
    ) -> None:
        self._slots, self._drifting = slots, drifting
        self._groups: list[tuple[Row, list[list[float]]]] = []
        by_shape: dict[object, list[list[float]]] = {}
        for row in rows:
            numbers: list[float] = []
            shape = self._shape(row, numbers) if looped else None
            if not looped or len(numbers) > _LONGEST_GROUPED_ROW or shape not in by_shape:
                if ordered:
                    by_shape.clear()
                by_shape[shape] = []
                self._groups.append((row, by_shape[shape]))
            by_shape[shape].append(numbers)

    def __bool__(self) -> bool:
        return bool(self._groups)

    def __iter__(self) -> Iterator[Row]:
        for first, table in self._groups:
            if len(table) == 1:
                yield first
                continue
            columns = list(zip(*table, strict=True))
            for position in count_up(0, len(table)):
                yield self._filled(first, iter(_read(column, position) for column in columns))

    def _shape(self, item: Any, numbers: list[float]) -> object:
        kind = type(item)
        if kind is int or kind is float:
            numbers.append(item)
            return kind
        if kind is Name:
            numbers.append(self._slots[item.name])
            return item.name in self._drifting
        if kind is Number:
            numbers.append(float(item.value))
            return Number
        if isinstance(item, tuple):
            return tuple([self._shape(field, numbers) for field in item])
        if kind in (Call, Draw, Lookup):
            fixed, open_children = _split(item)
            return (fixed, *[self._shape(child, numbers) for child in open_children])
        return (kind, item)

    def _filled(self, item: Any, numbers: Iterator[Any]) -> Any:
        kind = type(item)
        if kind is int or kind is float:
            return next(numbers)
        if kind is Name:
            return Slot(next(numbers), item.name in self._drifting)
        if kind is Number:
            return Tabled(Real.of(next(numbers)))
        if isinstance(item, tuple):
            fields = [self._filled(field, numbers) for field in item]
            return kind(fields) if kind is tuple else kind(*fields)
        if kind in (Call, Draw, Lookup):
            filled = tuple(self._filled(child, numbers) for child in _split(item)[1])
            return item.with_children(filled + item.children[len(filled) :])
        return item


def _split(node: Call | Draw | Lookup) -> tuple[object, tuple[Expr, ...]]:
    """What of a node decides its code, and the leading children that may come from a table."""
    if isinstance(node, Lookup):
        return (node.xs, node.ys, node.stepped), node.children
    if isinstance(node, Draw):
        return (node, ()) if node.family == "empirical" else (node.family, node.arguments)
    if node.function == "^" and isinstance(node.arguments[1], Number):
        return ("^", node.arguments[1].value), node.arguments[:1]
    return node.function, node.arguments


def _read(column: tuple[float, ...], position: Index) -> object:
    if column.count(column[0]) == len(column):
        return column[0]
    table = Buffer.table(column)
    return table.integer(position) if isinstance(column[0], int) else table.real(position)
