"""What a method gives back for some runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

TALLIES = ("events", "steps", "cut_steps", "strained_steps")


class Block(NamedTuple):
    outputs: Floats  # [run, output]
    tallies: Floats  # [run, one of TALLIES]
    series: Floats | None = None  # [run, time, one of the network's `recorded`]
    states: Floats | None = None  # [run, :], from which the runs can be resumed
    warnings: tuple[str, ...] = ()


class Moments(NamedTuple):
    """What a method gives back that finds means and covariances without sampling."""

    mean: Floats  # [output]
    covariance: Floats  # [output, output]
    series_mean: Floats | None = None  # [time, one of the network's `recorded`]
    series_sd: Floats | None = None
    warnings: tuple[str, ...] = ()
