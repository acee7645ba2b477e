"""Exact values that owe nothing to stochpop, for models too large to solve many times over."""

from __future__ import annotations

import math

import numpy as np
from scipy import integrate, optimize


def mean_outbreak(susceptible: int, infectious: int, risk: float, days: float = 4) -> float:
    """The mean number infected in an SIR model, by following its jump chain event by event."""
    infected = np.arange(susceptible + 1)
    spreads = risk * (susceptible - infected) / (risk * (susceptible - infected) + 1 / days)
    chances, mean = (infected == 0) * 1.0, 0.0
    for events in range(2 * susceptible + infectious + 1):
        is_over = infectious + 2 * infected == events
        mean += (chances * infected)[is_over].sum()
        chances[is_over] = 0
        chances = chances * (1 - spreads) + np.roll(chances * spreads, 1)
    return mean


def deterministic_outbreak(
    susceptible: float, infectious: float, risk: float, days: float = 4
) -> float:
    """The root of the final-size equation."""
    if not infectious:
        return 0.0
    return optimize.brentq(
        lambda z: z + susceptible * math.expm1(-risk * days * (z + infectious)), 0, susceptible
    )


def mean_growth(interval: float, step: float | None = None) -> float:
    """E x(10) for growth at x / tau, with tau uniform on (1, 3) and redrawn at this interval."""

    def factor(tau: float) -> float:
        return math.exp(interval / tau) if step is None else (1 + step / tau) ** (interval / step)

    return (integrate.quad(factor, 1, 3)[0] / 2) ** (10 / interval)


def logistic_fit(counts: list[int]) -> tuple[float, float, float]:
    """b, c and the sum of squares, from the closed form of the logistic curve."""
    times = np.arange(len(counts))

    def curve(time, b, c):
        return b / (c + (b / counts[0] - c) * np.exp(-b * time))

    (b, c), _ = optimize.curve_fit(curve, times, counts, p0=(1, 0.01), xtol=1e-13, ftol=1e-13)
    return b, c, float(((curve(times, b, c) - counts) ** 2).sum())
