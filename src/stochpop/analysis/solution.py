"""The result of `solve`."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stochpop.errors import OptionError, did_you_mean
from stochpop.markov.limits import SAMPLE_INSTEAD, Floats, TooLargeError
from stochpop.markov.outputs import Distribution, Outcome
from stochpop.markov.solver import Solver
from stochpop.model.model import Model

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

_PERCENTILES = (2.5, 50, 97.5)


class Series(NamedTuple):
    """The mean and sd of a compartment or a let, at each recorded time."""

    mean: Floats
    sd: Floats


class Solution:
    """Exact results: `outputs` by name, and `series` by name at the `times`.

    `states` is the size of the state space and `lost` the probability that truncation cut off.
    `unsolved` says why any output is absent.
    """

    def __init__(
        self, model: Model, settings: Mapping[str, Any], times: Floats, solver: Solver
    ) -> None:
        self.model = model
        self.settings = dict(settings)
        self.times = times
        self.states = solver.states
        self.lost = solver.lost
        self.outputs: dict[str, Outcome] = solver.outputs
        self.unsolved = solver.unsolved
        self.series = {
            name: Series(np.array([o.mean for o in found]), np.array([o.sd for o in found]))
            for name, found in solver.series.items()
            if len(times)
        }
        self.warnings = [*solver.network.warnings] + [
            f"'{name}' is left out: {cause}. {SAMPLE_INSTEAD}"
            for name, cause in self.unsolved.items()
        ]
        self._solver = solver

    def distribution(self, name: str, time: float | None = None) -> pd.Series[float]:
        """The probability of each value of an output, or of a series at one of the `times`.

        For `t` and `first()`, each point of a grid holds the interval that ends there, and `inf`
        the tail. The value NaN stands for the runs in which the output is missing.
        """
        import pandas as pd

        values, probabilities = self._law(name, time)
        return pd.Series(probabilities, pd.Index(values, name=name), name="probability")

    def _law(self, name: str, time: float | None) -> Distribution:
        if time is None and name in self.outputs:
            return self._solver.distribution(name)
        if time is None and name in self.unsolved:
            raise OptionError(f"'{name}' is not solved: {self.unsolved[name]}", hint=SAMPLE_INSTEAD)
        known = self._solver.series
        if name not in known:
            wanted = "output" if time is None else "recorded series"
            hint = did_you_mean(name, known if time is not None else [*self.outputs, *known])
            raise OptionError(f"there is no {wanted} '{name}'", hint=hint)
        index = 0
        if time is not None or len(self.times):
            at = np.isclose(self.times, np.nan if time is None else time, rtol=1e-12, atol=0)
            if not at.any():
                raise OptionError(f"give one of the solved times for '{name}', not {time}")
            index = int(np.argmax(at))
        law = known[name][index].distribution
        assert law is not None
        return law

    def summary(self) -> pd.DataFrame:
        """A row for each output. Percentiles are given where they need no further solving."""
        import pandas as pd

        rows = {name: _statistics(outcome) for name, outcome in self.outputs.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("output")

    def laws(self) -> dict[str, Distribution]:
        """The distribution of every output that has one. The rest get a warning."""
        found, warnings = {}, []
        for name in self.outputs:
            try:
                found[name] = self._law(name, None)
            except (OptionError, TooLargeError) as error:
                warnings.append(f"the distribution of '{name}' is left out: {error.message}")
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        return found

    def to_xarray(self) -> xr.Dataset:
        """Means, sds and the outputs' distributions, with the model and the settings."""
        from stochpop.analysis.solution_export import as_dataset

        return as_dataset(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what `to_xarray` holds to a `.csv`, `.parquet` or `.nc` file."""
        from stochpop.analysis.solution_export import save

        save(self, path)

    def plot(self) -> Figure:
        """A panel for each output's distribution, and for each series its mean and sd."""
        from stochpop.analysis.solution_export import plot

        return plot(self)

    def is_a_time(self, output: str) -> bool:
        """Whether an output's distribution is given on a grid of times."""
        return self._solver.is_a_time(output)

    def _heading(self) -> str:
        kind = "stationary" if self.settings["stationary"] else "exact"
        lost = f", probability cut off {self.lost:.2g}" if self.lost else ""
        return f"{self.model.name}: {kind} solution on {self.states:,} states{lost}"

    def _tables(self) -> list[pd.DataFrame]:
        import pandas as pd

        tables = []
        if self.outputs:
            table = self.summary().dropna(axis="columns", how="all").rename_axis(None)
            tables.append(table if table["missing"].any() else table.drop(columns="missing"))
        if self.series:
            columns = {
                (name, key): values
                for name, series in self.series.items()
                for key, values in series._asdict().items()
            }
            tables.append(pd.DataFrame(columns, [f"t = {time:g}" for time in self.times]))
        return tables

    def __str__(self) -> str:
        tables = [table.to_string(float_format=_shown, na_rep="") for table in self._tables()]
        return "\n\n".join([self._heading(), *tables])

    def __repr__(self) -> str:
        return f"<Solution {self._heading()}>"

    def _repr_html_(self) -> str:
        tables = [table.to_html(float_format=_shown, na_rep="") for table in self._tables()]
        notes = [f"<p>Warning: {escape(warning)}</p>" for warning in self.warnings]
        return f"<div><p>{escape(self._heading())}</p>{''.join(tables + notes)}</div>"

    def to_json(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "states": self.states,
            "lost": self.lost,
            "stationary": self.settings["stationary"],
            "outputs": {
                name: {"mean": _finite(o.mean), "sd": _finite(o.sd), "missing": o.missing}
                for name, o in self.outputs.items()
            },
        }
        if len(self.times):
            found["times"] = self.times.tolist()
            found["series"] = {
                name: {key: list(map(_finite, values)) for key, values in series._asdict().items()}
                for name, series in self.series.items()
            }
        return found | {"warnings": list(self.warnings)}


def _shown(value: float) -> str:
    return f"{value:.8g}"


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _statistics(outcome: Outcome) -> dict[str, float]:
    percentiles = np.full(len(_PERCENTILES), np.nan)
    if outcome.distribution is not None and outcome.missing < 1:
        values, probabilities = outcome.distribution
        below = np.cumsum(probabilities[~np.isnan(values)])
        wanted = np.array(_PERCENTILES) / 100 * below[-1]
        percentiles = values[np.searchsorted(below, wanted - 1e-12)]
    return {
        "mean": outcome.mean,
        "sd": outcome.sd,
        **{f"{p}%": value for p, value in zip(_PERCENTILES, percentiles, strict=True)},
        "missing": outcome.missing,
    }
