"""The distribution families: their arguments, what those must satisfy, and their means."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from stochpop.model.expression import Draw, Expr, call, rewrite, total


class Family(NamedTuple):
    arguments: tuple[str, ...]
    mean: Callable[..., Expr]
    valid: Callable[..., Expr]
    requirement: str
    whole: bool = False


def _all(*conditions: Expr) -> Expr:
    return call("min", *conditions)


def _positive(value: Expr) -> Expr:
    return call(">", value, 0)


def _ordered(*values: Expr | float) -> Expr:
    return _all(*(call("<=", values[i], values[i + 1]) for i in range(len(values) - 1)))


def _whole(value: Expr) -> Expr:
    return call("==", value, call("floor", value))


_POSITIVE_WITH_SPREAD = Family(
    ("mean", "sd"),
    lambda mean, sd: mean,
    lambda mean, sd: _all(_positive(mean), _ordered(0, sd)),
    "mean > 0 and sd >= 0",
)

FAMILIES: dict[str, Family] = {
    "uniform": Family(("low", "high"), lambda low, high: (low + high) / 2, _ordered, "low <= high"),
    "integers": Family(
        ("low", "high"),
        lambda low, high: (low + high) / 2,
        lambda low, high: _all(_ordered(low, high), _whole(low), _whole(high)),
        "whole numbers with low <= high",
        whole=True,
    ),
    "normal": Family(
        ("mean", "sd"), lambda mean, sd: mean, lambda mean, sd: _ordered(0, sd), "sd >= 0"
    ),
    "lognormal": _POSITIVE_WITH_SPREAD,
    "gamma": _POSITIVE_WITH_SPREAD,
    "erlang": Family(
        ("k", "mean"),
        lambda k, mean: mean,
        lambda k, mean: _all(_positive(k), _whole(k), _positive(mean)),
        "a whole k >= 1 and mean > 0",
    ),
    "exponential": Family(("mean",), lambda mean: mean, _positive, "mean > 0"),
    "weibull": Family(
        ("shape", "mean"),
        lambda shape, mean: mean,
        lambda shape, mean: _all(_positive(shape), _positive(mean)),
        "shape > 0 and mean > 0",
    ),
    "beta": Family(
        ("a", "b"),
        lambda a, b: a / (a + b),
        lambda a, b: _all(_positive(a), _positive(b)),
        "a > 0 and b > 0",
    ),
    "triangular": Family(
        ("low", "mode", "high"),
        lambda low, mode, high: (low + mode + high) / 3,
        _ordered,
        "low <= mode <= high",
    ),
    "poisson": Family(
        ("mean",), lambda mean: mean, lambda mean: _ordered(0, mean), "mean >= 0", whole=True
    ),
    "binomial": Family(
        ("n", "p"),
        lambda n, p: n * p,
        lambda n, p: _all(_ordered(0, n), _whole(n), _ordered(0, p, 1)),
        "a whole n >= 0 and 0 <= p <= 1",
        whole=True,
    ),
    "negbinomial": Family(
        ("mean", "size"),
        lambda mean, size: mean,
        lambda mean, size: _all(_ordered(0, mean), _positive(size)),
        "mean >= 0 and size > 0",
        whole=True,
    ),
    "bernoulli": Family(
        ("p",), lambda p: p, lambda p: _ordered(0, p, 1), "0 <= p <= 1", whole=True
    ),
    "fixed": Family(("value",), lambda value: value, lambda v: call("==", v, v), "a number"),
    "empirical": Family(
        ("values",),
        lambda *values: total(values) / len(values),
        lambda *values: _positive(call("+", len(values), 0)),
        "at least one value",
    ),
}


def is_discrete(draw: Draw) -> bool:
    return FAMILIES[draw.family].whole or draw.family in ("fixed", "empirical")


def mean_of(draw: Draw) -> Expr:
    return FAMILIES[draw.family].mean(*draw.arguments)


def validity_of(draw: Draw) -> Expr:
    """The condition under which the arguments define a distribution."""
    return FAMILIES[draw.family].valid(*draw.arguments)


def with_means(expr: Expr) -> Expr:
    """The expression with the mean in place of each draw."""
    return rewrite(expr, lambda node: mean_of(node) if isinstance(node, Draw) else node)
