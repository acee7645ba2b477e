"""Lists and tables as the values of names with dimensions."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from stochpop.errors import ModelError, Place
from stochpop.model.arguments import arguments_of
from stochpop.model.expression import Call, Expr
from stochpop.model.scope import Dimension, combinations
from stochpop.model.syntax import Listing, label_of, place_of
from stochpop.model.templates import Context


def entries_of(value: Expr, name: str, context: Context) -> Sequence[Expr] | None:
    """One expression for each element, or None if the value is one expression for all."""
    dimensions = list(context.variables.values())
    if not dimensions:
        return None
    if isinstance(value, Listing):
        return _flattened(value, name, dimensions, context.place)
    if isinstance(value, Call) and value.function == "table":
        return _table(value, name, dimensions, context)
    return None


def _shape(dimensions: Sequence[Dimension]) -> str:
    return " by ".join(f"{dimension.name} ({len(dimension)})" for dimension in dimensions)


def _flattened(
    listing: Listing, name: str, dimensions: Sequence[Dimension], place: Place | None
) -> Sequence[Expr]:
    items, place = listing.items, listing.place or place
    rows = [item for item in items if isinstance(item, Listing)]
    if len(rows) == len(items) and len(dimensions) > 1:
        needed, noun = len(dimensions[0]), "rows"
        if len(rows) == needed:
            return [entry for row in rows for entry in _flattened(row, name, dimensions[1:], place)]
    else:
        needed, noun = combinations(dimensions), "values"
        if len(items) == needed:
            return items
    raise ModelError(
        f"'{name}' needs {needed} {noun} here, but has {len(items)}",
        place,
        f"This list is for {_shape(dimensions)}, with the last index fastest.",
    )


def _table(call: Call, name: str, dimensions: Sequence[Dimension], context: Context) -> list[Expr]:
    given = arguments_of(call, ("values",), ("rows", "columns"))
    grid = [_items(row, call) for row in _items(given["values"], call)]
    rows, columns = (
        [_compact(label_of(item) or "") for item in _items(given[key], call)]
        if key in given
        else []
        for key in ("rows", "columns")
    )
    height, width = len(grid), len(grid[0])
    if any(len(row) != width for row in grid):
        raise ModelError("the table's rows differ in length", call.place, "Fill every cell.")
    if len(rows) not in (0, height) or len(columns) not in (0, width):
        raise ModelError("the table's labels do not fit it", call.place, "Label each row or none.")
    across = list(dimensions[-1].labels)
    down = [",".join(row) for row in itertools.product(*(d.labels for d in dimensions[:-1]))]
    standing_vector = len(dimensions) == 1 and width == 1
    if standing_vector or (
        set(across) != set(down)
        and (rows or columns)
        and set(rows or across) == set(across)
        and set(columns or down) == set(down)
    ):
        grid, rows, columns = list(zip(*grid, strict=True)), columns, rows
    if (len(grid), len(grid[0])) != (len(down), len(across)):
        raise ModelError(
            f"the table has {height} by {width} values, but '{name}' needs "
            + (f"{len(down)} by {len(across)}" if len(dimensions) > 1 else f"{len(across)}"),
            call.place,
            f"'{name}' is {_shape(dimensions)}; the columns are for the last dimension.",
        )
    row_order = _order(rows if len(dimensions) > 1 else [], down, call, context)
    column_order = _order(columns, across, call, context)
    return [grid[row][column] for row in row_order for column in column_order]


def _items(expr: Expr, call: Call) -> Sequence[Expr]:
    if not isinstance(expr, Listing):
        hint = 'Write table("file.csv") or table([[1, 2], [3, 4]]).'
        raise ModelError("'table' needs a list here", place_of(expr, call.place), hint)
    return expr.items


def _compact(label: str) -> str:
    return "".join(label.split())


def _order(found: list[str], wanted: list[str], call: Call, context: Context) -> Sequence[int]:
    """For each wanted label, where the table has it."""
    if not set(found) <= set(wanted) and len({label.casefold() for label in wanted}) == len(wanted):
        spelling = {label.casefold(): label for label in wanted}
        found = [spelling.get(label.casefold(), label) for label in found]
    positions = {label: position for position, label in enumerate(found)}
    missing = [label for label in wanted if label not in positions]
    if not missing:
        return [positions[label] for label in wanted]
    if len(missing) < len(wanted):
        hint = f"Its labels are {', '.join(found[:12])}{', ...' * (len(found) > 12)}."
        raise ModelError(f"the table has no label '{missing[0]}'", call.place, hint)
    if found:
        context.scope.warnings.append(
            f"{call.place}: the table's labels ('{found[0]}', ...) are not those of the dimension "
            f"('{wanted[0]}', ...), so its values are taken in the order in which they stand"
        )
    return range(len(wanted))
