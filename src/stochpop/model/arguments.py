"""Arguments of a call, given by position or by name."""

from __future__ import annotations

from collections.abc import Sequence

from stochpop.errors import ModelError, did_you_mean
from stochpop.model.expression import Call, Expr
from stochpop.model.syntax import Named, place_of


def arguments_of(
    call: Call, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Expr]:
    """The arguments by name, in the order of `required` and then of `optional`."""
    names, function = [*required, *optional], call.function
    usage = f"Write {function}({', '.join(required)})."
    found: dict[str, Expr] = {}
    for position, argument in enumerate(call.arguments):
        place = place_of(argument, call.place)
        if isinstance(argument, Named):
            name, argument = argument.name.name, argument.value
            if name not in names:
                hint = f"{did_you_mean(name, names) or ''} {usage}".strip()
                raise ModelError(f"'{function}' has no argument '{name}'", place, hint)
        elif position < len(names):
            name = names[position]
        else:
            raise ModelError(f"too many arguments for '{function}'", call.place, usage)
        if name in found:
            raise ModelError(f"'{name}' is given twice to '{function}'", place, usage)
        found[name] = argument
    for name in required:
        if name not in found:
            raise ModelError(f"'{function}' lacks its argument '{name}'", call.place, usage)
    return {name: found[name] for name in names if name in found}
