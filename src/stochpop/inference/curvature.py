"""The shape of the cost around its minimum, which tells how surely each value is known."""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochpop.array_types import Floats
from stochpop.inference.objective import Objective

Mask = NDArray[np.bool_]

# Second differences use steps over which the log-likelihood falls by about this much.
_FALL_IN_A_STEP = 1e-3
_LONGEST_STEP = 0.3
_LEAST_INFORMATION = 1e-7
# Below these, an eigenvalue of the scaled information is lost in the error of the differences.
_FLAT_FOR_SQUARES, _FLAT_FOR_LIKELIHOODS = 1e-9, 3e-5


class Curvature(NamedTuple):
    covariance: Floats  # of the coordinates; NaN for those that are bound, idle or tangled
    bound: Mask  # at one of their bounds
    idle: Mask  # without effect on the cost
    tangled: Mask  # the cost stays level when these change together
    gain: float  # in log-likelihood, that one more Newton step promises

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlations(self) -> Floats:
        return np.clip(self.covariance / np.outer(self.errors, self.errors), -1, 1)


def curvature_at(objective: Objective, point: Floats, cost: float) -> Curvature:
    space = objective.space
    bound = np.minimum(point - space.lows, space.highs - point) < 1e-5
    if objective.by_squares:
        slopes = objective.slopes(objective.residuals, point)
        information = 2 * slopes.T @ slopes / objective.unit(cost)
        gradient = 2 * slopes.T @ objective.residuals(point) / objective.unit(cost)
    else:
        information = _second_differences(objective, point, cost, np.flatnonzero(~bound).tolist())
        gradient = objective.slopes(objective.cost, point)
    # Where the model fails close by, the fit is held as by a bound.
    bound |= ~np.isfinite(np.diag(information))
    idle = ~bound & (np.abs(np.diag(information)) < _LEAST_INFORMATION)
    free = ~bound & ~idle
    scales = np.sqrt(np.abs(np.diag(information)[free]))
    scaled = information[np.ix_(free, free)] / np.outer(scales, scales)
    sizes, directions = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0))
    is_flat = sizes < (_FLAT_FOR_SQUARES if objective.by_squares else _FLAT_FOR_LIKELIHOODS)
    inverse = directions[:, ~is_flat] / sizes[~is_flat] @ directions[:, ~is_flat].T
    inverse /= np.outer(scales, scales)
    covariance, tangled = np.full(information.shape, np.nan), np.zeros_like(free)
    covariance[np.ix_(free, free)] = inverse
    tangled[free] = np.linalg.norm(directions[:, is_flat], axis=1) > 0.01
    covariance[tangled] = covariance[:, tangled] = np.nan
    is_saddle = sizes.min(initial=0) < -0.02
    gain = math.inf if is_saddle else float(gradient[free] @ inverse @ gradient[free]) / 2
    return Curvature(covariance, bound, idle, tangled, gain)


def _second_differences(
    objective: Objective, point: Floats, cost: float, free: list[int]
) -> Floats:
    def rise(step: Floats) -> float:
        return objective.cost(point + step) + objective.cost(point - step) - 2 * cost

    space, axes = objective.space, np.eye(len(point))
    room = np.minimum(np.minimum(point - space.lows, space.highs - point), _LONGEST_STEP)
    steps, rises = np.ones(len(point)), np.zeros(axes.shape)
    for i in free:
        better = min(0.003, room[i])
        for _ in range(6):
            steps[i], rises[i, i] = better, rise(better * axes[i])
            factor = math.sqrt(2 * _FALL_IN_A_STEP / max(abs(rises[i, i]), 1e-300))
            better = min(steps[i] * max(factor, 0.03), room[i])
            if 0.4 < better / steps[i] < 2.5:
                break
    with np.errstate(invalid="ignore"):
        for i, j in combinations(free, 2):
            across = rise(steps[i] * axes[i] + steps[j] * axes[j])
            rises[i, j] = rises[j, i] = (across - rises[i, i] - rises[j, j]) / 2
    return rises / np.outer(steps, steps)
