"""How long individuals stayed in each compartment, and waited for each station's servers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stochpop.array_types import Floats
from stochpop.display.tables import Section, TextTable
from stochpop.display.values import digits_to_tell_apart, interval, number
from stochpop.ensemble.statistics import student_quantile
from stochpop.methods.block import Stay
from stochpop.model.network import Network

# A stay is the difference of two times, so equal stays differ by rounding.
_ROUNDING = 1e-9


class StaySummary(NamedTuple):
    """The `n` finished stays of all runs together. `ci` bounds their mean.

    Stays that the end of a run cut short are counted apart, with their mean length until then.
    """

    n: int
    mean: float
    sd: float
    ci: tuple[float, float]
    min: float
    max: float
    unfinished: int
    unfinished_mean: float


class StayTotals:
    """Sums in the order of the runs, so that no digit depends on how those were shared out."""

    def __init__(self, rows: int) -> None:
        self._centre = np.full(rows, np.nan)  # a typical length, to keep the squares accurate
        self._sums = np.zeros((1, 9, rows))
        self._shortest, self._longest = np.full(rows, np.inf), np.zeros(rows)

    def add(self, stays: Floats) -> None:
        """`stays` is [run, row, one of Stay]."""
        count, mean, squares, shortest, longest, *unfinished = np.moveaxis(stays, 2, 0)
        has_any = count > 0
        first = mean[has_any.argmax(axis=0), np.arange(mean.shape[1])]
        self._centre = np.where(np.isnan(self._centre) & has_any.any(axis=0), first, self._centre)
        offset = np.where(has_any, mean - self._centre, 0)
        excess = count * offset
        terms = [has_any, count, excess, squares + excess * offset, *unfinished]
        terms += [count**2, count * excess, excess**2]
        self._sums = np.concatenate([self._sums, np.stack(terms, axis=1)]).cumsum(axis=0)[-1:]
        self._shortest = np.minimum(self._shortest, np.where(has_any, shortest, np.inf).min(axis=0))
        self._longest = np.maximum(self._longest, longest.max(axis=0))

    def summary(self, row: int, confidence: float) -> StaySummary:
        runs, n, excess, squares, unfinished, so_far, *products = self._sums[0, :, row].tolist()
        cut_short = int(unfinished), so_far / unfinished if unfinished else math.nan
        if not n:
            nan = math.nan
            return StaySummary(0, nan, nan, (nan, nan), nan, nan, *cut_short)
        offset = excess / n
        mean = float(self._centre[row]) + offset
        sd = math.sqrt(max(squares - n * offset**2, 0) / (n - 1)) if n > 1 else math.nan
        half = math.nan
        if runs > 1:
            # Stays within a run depend on each other, so the error is that of a ratio over runs.
            scatter = max(products[2] - 2 * offset * products[1] + offset**2 * products[0], 0)
            error = math.sqrt(scatter * runs / (runs - 1)) / n
            half = student_quantile(confidence, runs - 1) * error
        sd, half = (0.0 if spread < _ROUNDING * mean else spread for spread in (sd, half))
        extremes = float(self._shortest[row]), float(self._longest[row])
        return StaySummary(int(n), mean, sd, (mean - half, mean + half), *extremes, *cut_short)

    def by_name(
        self, network: Network, confidence: float
    ) -> tuple[dict[str, StaySummary], dict[str, StaySummary]]:
        """The stays by compartment, for those that can be left, and the waits by flow."""
        from stochpop.methods.micro.layout import Layout

        layout = Layout(network)
        stations = enumerate(layout.stations, len(layout.compartments))
        return (
            {layout.compartments[i]: self.summary(i, confidence) for i in layout.can_be_left()},
            {layout.exits[exit].name: self.summary(row, confidence) for row, exit in stations},
        )


def values_in_a_run(network: Network) -> int:
    return len(Stay) * (len(network.stocks) + sum(f.servers is not None for f in network.flows))


def as_json(stays: Mapping[str, StaySummary]) -> dict[str, Any]:
    return {name: summary._asdict() for name, summary in stays.items()}


def from_json(stored: Mapping[str, Any]) -> dict[str, StaySummary]:
    return {name: StaySummary(**f | {"ci": tuple(f["ci"])}) for name, f in stored.items()}


def sections(
    stays: Mapping[str, StaySummary], waits: Mapping[str, StaySummary], confidence: float
) -> list[Section]:
    header = ["finished", "mean", f"{confidence * 100:g}% CI of mean", "sd", "min", "max"]
    shown: list[Section] = [
        TextTable([title, *header, "unfinished"], [[n, *_cells(s)] for n, s in summaries.items()])
        for title, summaries in (("time in", stays), ("wait for", waits))
        if summaries
    ]
    if any(summary.unfinished for summary in (*stays.values(), *waits.values())):
        shown.append("Times that were unfinished when a run ended are left out of these means.")
    return shown


def _cells(s: StaySummary) -> list[str]:
    mean = number(s.mean, digits_to_tell_apart(*s.ci))
    spread = map(number, (s.sd, s.min, s.max))
    return [f"{s.n:,}", mean, interval(*s.ci), *spread, f"{s.unfinished:,}"]
