"""The SIR model as a modeller would write it by hand, in plain Numba. Each returns the final R."""

import numba
import numpy as np


@numba.njit
def exact(runs, people, first_cases, until):
    recovered = np.empty(runs)
    for run in range(runs):
        s, i, t = people - first_cases, first_cases, 0.0
        while i > 0:
            infection, recovery = 0.2 / people * s * i, 0.1 * i
            t += np.random.exponential() / (infection + recovery)
            if t > until:
                break
            if np.random.random() * (infection + recovery) < infection:
                s, i = s - 1, i + 1
            else:
                i -= 1
        recovered[run] = people - s - i
    return recovered


@numba.njit
def poisson(runs, people, first_cases, steps, dt):
    recovered = np.empty(runs)
    for run in range(runs):
        s, i = people - first_cases, first_cases
        for _ in range(steps):
            if i == 0:
                break
            infections = min(np.random.poisson(0.2 / people * s * i * dt), s)
            recoveries = min(np.random.poisson(0.1 * i * dt), i)
            s, i = s - infections, i + infections - recoveries
        recovered[run] = people - s - i
    return recovered


@numba.njit
def binomial(runs, people, first_cases, steps, dt):
    recovered = np.empty(runs)
    recovery = -np.expm1(-0.1 * dt)
    for run in range(runs):
        s, i = people - first_cases, first_cases
        for _ in range(steps):
            if i == 0:
                break
            infections = np.random.binomial(s, -np.expm1(-0.2 / people * i * dt))
            recoveries = np.random.binomial(i, recovery)
            s, i = s - infections, i + infections - recoveries
        recovered[run] = people - s - i
    return recovered
