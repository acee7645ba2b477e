"""From a model as written to the flat network that methods read."""

from __future__ import annotations

import math
from collections.abc import Mapping

from stochpop.errors import OptionError
from stochpop.model.model import Model
from stochpop.model.network import Network


def lower(model: Model, params: Mapping[str, float] | None = None) -> Network:
    """Expand the dimensions and check the model, with `params` set as by `--set`.

    Stages stay as flows of the kind `delayed`.
    """
    if not params:
        return model.network
    values = {str(name).strip(): _finite(name, value) for name, value in params.items()}
    return model.expanded(values)


def _finite(name: str, value: float) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise OptionError(f"'{name}' must be set to a finite number, not {value!r}")
