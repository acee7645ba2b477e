"""Stochastic population models: write one once, run it by any method, and fit it to data.

>>> import stochpop as sp
>>> result = sp.run("example:sir", seed=1)
>>> result.outputs["infected"].shape
(10000,)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stochpop.errors import FileError, ModelError, OptionError, RunError, StochpopError
from stochpop.version import __version__

if TYPE_CHECKING:
    from stochpop.analysis.bias import bias
    from stochpop.analysis.compare import compare
    from stochpop.analysis.describe import describe
    from stochpop.analysis.solve import solve
    from stochpop.analysis.sweep import sweep
    from stochpop.analysis.verify import verify
    from stochpop.ensemble.result import Result
    from stochpop.ensemble.run import run
    from stochpop.ensemble.storage import load_result
    from stochpop.examples.catalog import example
    from stochpop.formats.files import load, save
    from stochpop.formats.pop.builder import ModelBuilder
    from stochpop.formats.pop.parser import parse
    from stochpop.inference.fit import fit
    from stochpop.inference.loglik import loglik
    from stochpop.inference.optimize import optimize
    from stochpop.markov.generator import generator
    from stochpop.model.model import Model

# Each name is imported when it is first used, so that a command loads only what it needs.
_HOMES = {
    "Model": "model.model",
    "ModelBuilder": "formats.pop.builder",
    "Result": "ensemble.result",
    "describe": "analysis.describe",
    "example": "examples.catalog",
    "load": "formats.files",
    "load_result": "ensemble.storage",
    "parse": "formats.pop.parser",
    "run": "ensemble.run",
    "save": "formats.files",
    "solve": "analysis.solve",
    "generator": "markov.generator",
    "optimize": "inference.optimize",
    "sweep": "analysis.sweep",
    "loglik": "inference.loglik",
    "fit": "inference.fit",
    "verify": "analysis.verify",
    "compare": "analysis.compare",
    "bias": "analysis.bias",
}

__all__ = [
    "FileError",
    "Model",
    "ModelBuilder",
    "ModelError",
    "OptionError",
    "Result",
    "RunError",
    "StochpopError",
    "__version__",
    "bias",
    "compare",
    "describe",
    "example",
    "fit",
    "generator",
    "load",
    "load_result",
    "loglik",
    "optimize",
    "parse",
    "run",
    "save",
    "solve",
    "sweep",
    "verify",
]


def __dir__() -> list[str]:
    return __all__


def _import(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stochpop' has no attribute '{name}'")
    return getattr(import_module(f"stochpop.{_HOMES[name]}"), name)


if not TYPE_CHECKING:
    __getattr__ = _import
