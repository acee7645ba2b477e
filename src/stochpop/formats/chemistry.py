"""What SBML and BioNetGen have in common: amounts that stand for counts, and named functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from stochpop.model.expression import Expr, call

_ROUNDING = 1e-9
# Rounding a scaled amount by more than this share of it is worth a remark.
_COARSE = 0.01


def _asinh(x: Expr) -> Expr:
    size = call("log", call("abs", x) + call("sqrt", x**2 + 1))
    return call("if", call("<", x, 0), -size, size)


# Functions that the language lacks. Some read their argument more than once.
HYPERBOLIC: dict[str, Callable[[Expr], Expr]] = {
    "sinh": lambda x: (call("exp", x) - call("exp", -x)) / 2,
    "cosh": lambda x: (call("exp", x) + call("exp", -x)) / 2,
    "asinh": _asinh,
    "acosh": lambda x: call("log", x + call("sqrt", x**2 - 1)),
    "atanh": lambda x: call("log", (1 + x) / (1 - x)) / 2,
}


def is_whole(value: float) -> bool:
    return math.isfinite(value) and abs(value - round(value)) <= _ROUNDING


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return ", ".join(f"'{name}'" for name in names[:3]) + more


def counting_notes(starts: Mapping[str, float], scale: float | None) -> list[str]:
    """What to say of the species that are counted, given their starts before any rounding."""
    fractions = {n: x for n, x in starts.items() if math.isfinite(x) and not is_whole(x)}
    if scale is None and fractions:
        name, value = next(iter(fractions.items()))
        return [
            f"'{name}' starts at {value:g}, so this model is in concentrations or fractions. The "
            "deterministic methods run it as it is; the others need --scale N, the number of "
            "entities in one unit of amount"
        ]
    if coarse := [n for n, x in fractions.items() if abs(x - round(x)) > _COARSE * abs(x)]:
        return [f"at this scale, rounding changes the start of {listed(coarse)} by more than 1%"]
    return []
