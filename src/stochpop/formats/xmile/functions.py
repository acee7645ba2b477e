"""XMILE's built-in functions, and those that Stella commonly adds."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence

from stochpop.formats.dynamics.functions import (
    COMMON,
    THREE,
    material_delay,
    of_order,
    pipeline_delay,
    pulse,
    smooth,
    step,
)
from stochpop.formats.dynamics.translator import Function, Translator
from stochpop.model.expression import ONE, ZERO, Expr, Name, Number, call, product, total


def _safe_quotient(
    translator: Translator, above: Expr, below: Expr, otherwise: Expr = ZERO
) -> Expr:
    below = translator.repeatable(below)
    return call("if", call("==", below, 0), otherwise, above / below)


def _ramp(translator: Translator, slope: Expr, start: Expr, end: Expr | None = None) -> Expr:
    time = translator.system.time
    return slope * call("max", 0, (call("min", time, end) if end else time) - start)


def _trend(translator: Translator, value: Expr, time: Expr, initial: Expr = ZERO) -> Expr:
    """The fractional rate of change, judged by how far a first-order smooth lags behind."""
    value, time = translator.repeatable(value), translator.repeatable(time)
    average = smooth(translator, value, time, ONE, value / (1 + initial * time))
    return _safe_quotient(translator, value - average, average * time)


def _forecast(
    translator: Translator, value: Expr, time: Expr, horizon: Expr, initial: Expr = ZERO
) -> Expr:
    value = translator.repeatable(value)
    return value * (1 + _trend(translator, value, time, initial) * horizon)


def _draw(translator: Translator, family: str, seed: Expr | None, *arguments: Expr) -> Expr:
    if seed is not None:
        translator.system.note("seeds in the file's equations are not used; --seed fixes all draws")
    return translator.draw(family, *arguments)


def _draw_of_one(family: str) -> Function:
    return lambda translator, mean, seed=None: _draw(translator, family, seed, mean)


def _draw_of_two(family: str) -> Function:
    return lambda translator, a, b, seed=None: _draw(translator, family, seed, a, b)


FUNCTIONS: dict[str, Function] = {
    **COMMON,
    "inf": lambda _: Number(sys.float_info.max),
    "starttime": lambda translator: Number(translator.system.clock.start),
    "stoptime": lambda translator: Number(translator.system.clock.stop),
    "safediv": _safe_quotient,
    "step": step,
    "pulse": pulse,
    "ramp": _ramp,
    "delay": pipeline_delay,
    "delay1": of_order(material_delay, ONE),
    "delay3": of_order(material_delay, THREE),
    "delayn": material_delay,
    "smth1": of_order(smooth, ONE),
    "smth3": of_order(smooth, THREE),
    "smthn": smooth,
    "trend": _trend,
    "forcst": _forecast,
    "random": _draw_of_two("uniform"),
    "uniform": _draw_of_two("uniform"),
    "normal": _draw_of_two("normal"),
    "lognormal": _draw_of_two("lognormal"),
    "exprnd": _draw_of_one("exponential"),
    "poisson": _draw_of_one("poisson"),
}


def _mean(_: Translator, values: Sequence[Expr]) -> Expr:
    return total(values) / len(values)


def _deviation(translator: Translator, values: Sequence[Expr]) -> Expr:
    mean: Name = translator.keep("mean", "auxiliary", _mean(translator, values))
    return call("sqrt", _mean(translator, [(value - mean) ** 2 for value in values]))


# These take whole arrays.
REDUCTIONS: dict[str, Callable[[Translator, Sequence[Expr]], Expr]] = {
    "sum": lambda _, values: total(values),
    "prod": lambda _, values: product(values),
    "min": lambda _, values: call("min", *values),
    "max": lambda _, values: call("max", *values),
    "size": lambda _, values: Number(float(len(values))),
    "mean": _mean,
    "stddev": _deviation,
}
