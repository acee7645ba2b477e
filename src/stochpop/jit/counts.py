"""Exact Poisson and binomial draws, from the smallest means to those far past 2^53.

Small means are inverted term by term. Large ones use transformed rejection (PTRS and BTRS,
Hörmann 1993), with probabilities in the saddle-point form of Loader (2000), which keeps its
accuracy where a difference of log-factorials would lose every digit.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from stochpop.jit import maths
from stochpop.jit.control import forever, if_any, while_any
from stochpop.jit.maths import floor, fma, sqrt
from stochpop.jit.memory import mask_variable, real_variable
from stochpop.jit.streams import Stream
from stochpop.jit.values import Mask, Real, maximum, minimum, where

# Below this mean, the terms of an inversion cost less than the rounds of a rejection.
LARGEST_INVERTED_MEAN = 48.0

# Scaling log P(0) by this lifts the total probability just over 1, whatever the rounding.
_SLACK = 1 - 2.0**-47
_MOST_TERMS = 160


def poisson(stream: Stream, mean: Real, lanes: Mask, *, in_step: bool = False) -> Real:
    """A draw for a finite mean >= 0 in the given lanes, and 0 in the others.

    `in_step` promises that every live lane reaches this draw equally often.
    """
    large = lanes & (mean > LARGEST_INVERTED_MEAN)
    small_mean = where(lanes & ~large, mean, 0)
    uniform = stream.uniform(None if in_step else lanes)
    result = real_variable()
    with if_any(small_mean > 0):
        result.set(_invert(uniform, small_mean * -_SLACK, lambda _: small_mean))
    with if_any(large):
        result.set(_poisson_by_rejection(stream, mean, large), large)
    return result.value


def binomial(stream: Stream, trials: Real, chance: Real, lanes: Mask) -> Real:
    """A draw for whole `trials` >= 0 and 0 <= `chance` <= 1 in the given lanes, and 0 elsewhere."""
    n = where(lanes, trials, 0)
    mirrored = chance > 0.5
    p = where(lanes, minimum(chance, 1 - chance), 0)
    large = n * p > LARGEST_INVERTED_MEAN
    uniform = stream.uniform(lanes)
    result = real_variable()
    small_n = where(large, 0, n)
    with if_any(small_n * p > 0):
        odds = p / (1 - p)
        log_none = small_n * maths.log1p(-p) * _SLACK
        inverted = _invert(uniform, log_none, lambda k: maximum((small_n - (k - 1)) * odds, 0))
        result.set(minimum(inverted, n))
    with if_any(large):
        result.set(_binomial_by_rejection(stream, n, p, large), large)
    return where(mirrored, n - result.value, result.value)


def _invert(uniform: Real, log_none: Real, ratio: Callable[[Real], Real]) -> Real:
    """The first k at which the distribution function passes `uniform`.

    `ratio(k)` is k P(k) / P(k - 1). Both the term and the shortfall are carried times k!, which
    spares a division for each term.
    """
    term = real_variable(maths.exp_of_moderate(log_none))
    shortfall = real_variable(uniform - term.value)
    count, k = real_variable(), real_variable(wide=False)
    with forever() as done:
        for _ in range(2):
            count.set(count.value + 1, shortfall.value >= 0)
            k.set(k.value + 1)
            term.set(term.value * ratio(k.value))
            shortfall.set(fma(shortfall.value, k.value, -term.value))
        done.jump_if_any(~(shortfall.value >= 0).any() | (k.value > _MOST_TERMS))
    return count.value


def _poisson_by_rejection(stream: Stream, mean: Real, lanes: Mask) -> Real:
    b = fma(2.53, sqrt(mean), 0.931)
    a = fma(0.02483, b, -0.059)
    height = (1.1239 + 1.1328 / (b - 3.4)) * math.sqrt(2 * math.pi)

    def accepts(k: Real, deviation: Real, level: Real) -> Mask:
        log_density = -_deviance(k, deviation, inverse_mean) - _stirling_error(k)
        return (k >= 1) & (level * height * sqrt(k) <= _exp_of_negative(log_density))

    inverse_mean = 1 / mean
    return _transformed_rejection(stream, mean, 0.43, a, b, accepts, lanes)


def _binomial_by_rejection(stream: Stream, n: Real, p: Real, lanes: Mask) -> Real:
    mean = n * p
    spread = sqrt(mean * (1 - p))
    b = fma(2.53, spread, 1.15)
    a = fma(0.0248, b, fma(0.01, p, -0.0873))
    inverse_mean, inverse_rest = 1 / mean, 1 / (n - mean)

    def density(k: Real, deviation: Real) -> Real:
        """P(k), but for a constant factor."""
        successes = _deviance(k, deviation, inverse_mean) + _stirling_error(k)
        failures = _deviance(n - k, -deviation, inverse_rest) + _stirling_error(n - k)
        return _exp_of_negative(-successes - failures) / sqrt(k * (1 - k / n))

    mode = floor(mean + p)
    height = (2.83 + 5.1 / b) * spread * density(mode, mode - mean)

    def accepts(k: Real, deviation: Real, level: Real) -> Mask:
        return (k >= 1) & (k < n) & (level * height <= density(k, deviation))

    return _transformed_rejection(stream, mean, 0.5, a, b, accepts, lanes)


def _transformed_rejection(
    stream: Stream,
    mean: Real,
    shift: float,
    a: Real,
    b: Real,
    accepts: Callable[[Real, Real, Real], Mask],
    lanes: Mask,
) -> Real:
    """Hörmann's scheme without its squeezes, which save nothing unless every lane passes them.

    Draws of 0 and of all trials are never made: above the inverted means, their chance is below
    1e-20, which no 52-bit uniform number resolves.
    """
    whole = floor(mean)
    fraction = mean - whole
    result, waiting = real_variable(), mask_variable(lanes)
    for trying in while_any(lambda: waiting.value):
        u = stream.open_uniform(trying) - 0.5
        closeness = 1 / (0.5 - abs(u))
        offset = floor(fma(fma(2 * a, closeness, b), u, fraction + shift))
        level = stream.open_uniform(trying) / fma(a, closeness * closeness, b)
        result.set(whole + offset, trying)
        waiting.set(trying & ~accepts(whole + offset, offset - fraction, level))
    return result.value


def _exp_of_negative(x: Real) -> Real:
    return maths.exp_of_moderate(maximum(x, -700))


def _deviance(k: Real, deviation: Real, inverse_mean: Real) -> Real:
    """k log(k / mean) - (k - mean), by its series where the two terms would cancel."""
    x = deviation * inverse_mean
    series = maths.polynomial(x, [(-1) ** n / (n * (n - 1)) for n in range(2, 8)])
    direct = fma(k, maths.log_of_positive(k * inverse_mean), -deviation)
    return where(abs(x) < 0.01, deviation * x * series, direct)


def _stirling_error(k: Real) -> Real:
    """log k! less Stirling's formula."""
    inverse = 1 / k
    return inverse * maths.polynomial(inverse * inverse, [1 / 12, -1 / 360, 1 / 1260])
