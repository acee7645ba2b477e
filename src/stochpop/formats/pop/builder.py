"""Models built in Python. The builder writes `.pop` text, so both ways mean the same."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Self

import numpy as np

from stochpop.errors import ModelError
from stochpop.formats.pop.parser import parse
from stochpop.model.distributions import FAMILIES
from stochpop.model.model import Model
from stochpop.model.syntax import number_text

Expression = str | float
Value = Expression | Iterable[Any]
Assignments = str | Mapping[str, Value]


class ModelBuilder:
    """Each method adds one statement and returns the builder; `build` checks them all.

    An expression is a number, or a string in the model language. A name may carry dimensions, as
    in `"S[a in age]"`; its value may then also be a list or an array, or a dict or pandas object
    whose labels are matched to those of the dimensions.
    """

    def __init__(self, name: str = "<built>", folder: str | os.PathLike[str] | None = None) -> None:
        self._name, self._folder = name, folder
        self._lines: list[str] = []

    def __repr__(self) -> str:
        return f"<ModelBuilder {self._name}: {len(self._lines)} lines>"

    def build(self) -> Model:
        return parse("\n".join(self._lines) + "\n", self._name, self._folder)

    def comment(self, text: str) -> Self:
        self._lines += [f"# {line}".rstrip() for line in text.splitlines()]
        return self

    def include(self, text: str) -> Self:
        """Add statements that are written in the model language."""
        self._lines += text.splitlines()
        return self

    def dim(self, name: str, *labels: Any) -> Self:
        """`dim("sex", "male", "female")` or `dim("patch", range(1, 101))`."""
        match labels:
            case [range(step=1) as numbers]:
                return self._add("dim", name, "=", f"{numbers.start}..{numbers.stop - 1}")
            case [str(text)] if ".." in text or "," in text:
                return self._add("dim", name, "=", text)
        flat = [label for each in labels for label in (each if _is_list(each) else [each])]
        return self._add("dim", name, "=", ", ".join(map(_label, flat)))

    def param(
        self,
        name: str,
        value: Value,
        *,
        every: Expression | None = None,
        correlation: Expression | None = None,
    ) -> Self:
        """A constant, or a draw such as `"uniform(1, 3)"`, which `every` repeats."""
        redraws = (*_clause("every", every), *_clause("correlation", correlation))
        return self._add("param", name, "=" if every is None else "~", value, *redraws)

    def compartment(self, name: str, initial: Value = 0) -> Self:
        return self._add("compartment", name, "=", initial)

    def continuous(self, name: str, initial: Value = 0) -> Self:
        return self._add("continuous", name, "=", initial)

    def let(self, name: str, value: Value) -> Self:
        return self._add("let", name, "=", value)

    def flow(
        self,
        change: str,
        rate: Expression | None = None,
        *,
        name: str | None = None,
        smooth: bool = False,
        after: str | None = None,
        servers: Expression | None = None,
    ) -> Self:
        """`flow("S -> I", "p * S * I", name="infection")` or `flow("I -> R", after="fixed(4)")`."""
        if (rate is None) == (after is None):
            hint = 'Write flow("S -> I", "b * S * I") or flow("I -> R", after="fixed(4)").'
            raise ModelError(f"the flow '{change}' needs either a rate or 'after'", hint=hint)
        law = (*_clause("@", rate), *_clause("after", after), *_clause("servers", servers))
        return self._add(f"{name}: {change}" if name else change, *law, *["smooth"] * smooth)

    def at(
        self, time: Expression, assignments: Assignments, *, every: Expression | None = None
    ) -> Self:
        """`at(30, {"b": "b / 2"})` or `at(30, "b = b / 2")`."""
        return self._event(("at", time, *_clause("every", every)), assignments)

    def when(self, condition: str, assignments: Assignments) -> Self:
        return self._event(("when", condition), assignments)

    def stop_at(self, time: Expression) -> Self:
        return self._add("stop at", time)

    def stop_when(self, condition: str) -> Self:
        return self._add("stop when", condition)

    def step(self, length: Expression) -> Self:
        return self._add("step", length)

    def output(self, name: str, value: Value | None = None) -> Self:
        """A result of each run: by default, the final value of what has the same name."""
        return self._add("output", name, "=", name if value is None else value)

    def observe(self, column: str, value: str) -> Self:
        """A column of data: a distribution such as `"poisson(I)"`, or a plain expression."""
        function, bracket, _ = _text(value).partition("(")
        is_drawn = bracket and function.strip() in FAMILIES
        return self._add("observe", column, "~" if is_drawn else "=", value)

    def prior(self, name: str, distribution: str) -> Self:
        return self._add("prior", name, "~", distribution)

    def _event(self, trigger: tuple[Value, ...], assignments: Assignments) -> Self:
        if isinstance(assignments, Mapping):
            assignments = "; ".join(f"{key} = {_text(value)}" for key, value in assignments.items())
        return self._add(" ".join(map(_text, trigger)) + ":", assignments)

    def _add(self, *parts: Value) -> Self:
        self._lines.append(" ".join(map(_text, parts)))
        return self


def _clause(word: str, value: Expression | None) -> tuple[Expression, ...]:
    return () if value is None else (word, value)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | set | frozenset)


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        if "#" in re.sub(r'"[^"]*"', "", value):
            message = f"'#' would hide the rest of the statement in: {value}"
            raise ModelError(message, hint="Add a comment with the method 'comment'.")
        return " ".join(line.strip() for line in value.splitlines())
    if isinstance(value, Real) and math.isfinite(value):
        return number_text(float(value))
    if hasattr(value, "iloc"):
        rows = value.to_numpy().reshape(len(value), -1)
        return _table(rows, rows=value.index, columns=getattr(value, "columns", None))
    if isinstance(value, Mapping):
        return _table([[each] for each in value.values()], rows=value.keys())
    if _is_list(value):
        return f"[{', '.join(map(_text, value))}]"
    hint = "Give a finite number, a list of them, or a string in the model language."
    raise ModelError(f"{value!r} cannot be part of a model", hint=hint)


def _table(values: Iterable[Any], **labels: Iterable[Any] | None) -> str:
    # A pandas RangeIndex from 0 is what stands in for labels where there are none.
    named = [
        f"{key}=[{', '.join(map(_label, each))}]"
        for key, each in labels.items()
        if each is not None and getattr(each, "start", None) != 0
    ]
    return f"table({', '.join([_text(values), *named])})"


def _label(label: object) -> str:
    if isinstance(label, tuple):
        label = ",".join(map(str, label))
    if not isinstance(label, str):
        return _text(label)
    return label if label.isidentifier() and label not in ("and", "or", "not") else f'"{label}"'
