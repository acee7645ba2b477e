"""What a method keeps outside its kernel, for the length of one call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from stochpop.array_types import Floats
from stochpop.errors import StochpopError
from stochpop.methods.engine.faults import Scene

# Is handed the moves of individuals, some at a time, as rows of `micro.layout.MOVE`.
Journal = Callable[[NDArray[Any]], None]


class Workspace:
    stays: Floats | None = None  # see `Block`

    def call(self, kernel: Callable[..., None], *arrays: NDArray[Any]) -> None:
        """The arguments that the stepper declared go before the run loop's `arrays`."""
        kernel(*arrays)

    def explain(self, scene: Scene) -> StochpopError:
        """The cause of a `Fault.OWN`."""
        raise NotImplementedError
