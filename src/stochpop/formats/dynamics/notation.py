"""Flat expressions to written ones, and the expressions of an array's elements to one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from stochpop.model.expression import Call, Draw, Expr, Lookup, Name, Number, Time
from stochpop.model.syntax import Chain, Listing, Named, Reference

_RANKS = {"+": 0, "-": 0, "*": 1, "/": 1, "%": 1, "and": 2, "or": 3}
_REDUCTIONS = {"+": "sum", "min": "min", "max": "max"}

# The name of an index, and the label that it stands for in each element of an array.
Axes = Sequence[tuple[Name, Sequence[Expr]]]


def written(
    expr: Expr, spelling: Mapping[str, Expr], arrays: Mapping[tuple[Expr, ...], Name]
) -> Expr:
    """`spelling` gives each variable as it is written, and `arrays` the name for all of one."""
    parts = tuple(written(child, spelling, arrays) for child in expr.children)
    match expr:
        case Name(key):
            return spelling[key]
        case Lookup(_, xs, ys, stepped):
            points = [Listing(tuple(map(Number, values))) for values in (xs, ys)]
            flag = [Named(Name("stepped"), Name("true"))] if stepped else []
            return Call("lookup", (*parts, *points, *flag))
        case Time():
            return Name("t")
        case Call("neg") if isinstance(parts[0], Number):
            return Number(0.0 - parts[0].value)
        case Draw(family):
            return Call(family, parts)
        case Call(function, arguments) if function in _REDUCTIONS and arguments in arrays:
            return Call(_REDUCTIONS[function], (arrays[arguments],))
        case Call(function) if function in _RANKS:
            return _chain(function, parts)
    return expr.with_children(parts)


def _chain(operator: str, parts: Sequence[Expr]) -> Expr:
    """The operands in a row, as the parser gives them, so that `a * b / c` gets no brackets."""
    operands, operators = [parts[0]], []
    match parts[0]:
        case Chain(earlier, (first, *_) as between) if _RANKS[first] == _RANKS[operator]:
            operands, operators = list(earlier), list(between)
        case Call(first, earlier) if _RANKS.get(first) == _RANKS[operator]:
            operands, operators = list(earlier), [first] * (len(earlier) - 1)
    for part in parts[1:]:
        match operator, part:
            case "+", Call("neg", (subtracted,)):
                operands.append(subtracted)
                operators.append("-")
            case "+" | "-", Number(value) if value < 0:
                operands.append(Number(-value))
                operators.append("-" if operator == "+" else "+")
            case _:
                operands.append(part)
                operators.append(operator)
    if len(operators) == 1 or set(operators) in ({"+"}, {"*"}):
        return Call(operators[0], tuple(operands))
    return Chain(tuple(operands), tuple(operators))


def unified(exprs: Sequence[Expr], axes: Axes) -> Expr | None:
    """One expression that gives each of these at its element's indices, if there is one."""
    first = exprs[0]
    if all(expr == first for expr in exprs):
        return first
    if not first.children or any(_form(expr) != _form(first) for expr in exprs):
        return None
    parts = []
    for column in zip(*(expr.children for expr in exprs), strict=True):
        part = unified(column, axes)
        if part is None and isinstance(first, Reference):
            part = next((index for index, labels in axes if tuple(labels) == column), None)
        if part is None:
            return None
        parts.append(part)
    if isinstance(first, Reference):
        return Reference(first.name, tuple(parts))
    if isinstance(first, Chain):
        return Chain(tuple(parts), first.operators)
    return first.with_children(tuple(parts)) if isinstance(first, Call) else None


def _form(expr: Expr) -> object:
    match expr:
        case Call(head) | Reference(head) | Chain(_, head):
            return type(expr), head, len(expr.children)
    return None
