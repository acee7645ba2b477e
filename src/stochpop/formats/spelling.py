"""Flat expressions as the statements that the parser would make of their text."""

from __future__ import annotations

import math
from collections.abc import Iterable

from stochpop.errors import Place
from stochpop.model.expression import Call, Draw, Expr, Name, Number, Time
from stochpop.model.syntax import Chain, Comprehension, Declaration, Reference, Term, Transfer

_RANKS = {"+": 0, "-": 0, "*": 1, "/": 1, "%": 1, "and": 2, "or": 3}


def declaration(kind: str, name: str, value: Expr, place: Place) -> Declaration:
    return Declaration(kind, Reference(Name(name, place)), as_parsed(value, place))


def transfer(
    name: str,
    sources: Iterable[tuple[str, float]],
    targets: Iterable[tuple[str, float]],
    rate: Expr,
    place: Place,
) -> Transfer:
    left, right = (
        tuple(Term(amount, Reference(Name(stock, place))) for stock, amount in side)
        for side in (sources, targets)
    )
    return Transfer(Reference(Name(name, place)), left, right, as_parsed(rate))


def as_parsed(expr: Expr, place: Place | None = None) -> Expr:
    """`place` is given to each function, for the errors in its arguments."""
    match expr:
        case Name():
            return expr
        case Time():
            return Name("t")
        case Number(value) if not math.isfinite(value):
            sign = 0.0 if math.isnan(value) else math.copysign(1, value)
            return Call("/", (Number(sign), Number(0.0)))
        case Comprehension(body, bindings):
            return Comprehension(as_parsed(body), bindings)
        case Call(function, arguments) | Draw(function, arguments):
            parts = tuple([as_parsed(argument, place) for argument in arguments])
            if function == "neg" and isinstance(parts[0], Number):
                return Number(0.0 - parts[0].value)
            return _row(function, parts) if function in _RANKS else Call(function, parts, place)
    return expr


def _row(operator: str, parts: tuple[Expr, ...]) -> Expr:
    """The operands in a row, so that `a * b / c` gets no brackets."""
    operators = (operator,) * (len(parts) - 1)
    match parts[0]:
        case Chain(operands, earlier) if _RANKS[earlier[0]] == _RANKS[operator]:
            parts, operators = operands + parts[1:], earlier + operators
        case Call(first, operands) if _RANKS.get(first) == _RANKS[operator]:
            parts, operators = operands + parts[1:], (first,) * (len(operands) - 1) + operators
    if len(operators) == 1 or set(operators) in ({"+"}, {"*"}):
        return Call(operator, parts)
    return Chain(parts, operators)
