"""The page of `compare`."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochpop.analysis.comparing.comparison import UTILITY_NOTE, Comparison
from stochpop.array_types import Floats
from stochpop.display import plots
from stochpop.report import panels
from stochpop.report.page import Page, Part, Section, command_line

_POINTS_ON_A_CURVE = 300


def page(result: Comparison) -> Page:
    arguments = dict(result.arguments)
    arguments["no_search"] = not arguments.pop("search")
    steps: list[Part] = [result.steps_table(), _steps(result)] if result.ladders else []
    return Page(
        result.model,
        finding=result.finding,
        study=result.heading,
        sections=[
            Section("Tests", [result.tests_table(), result.legend]),
            Section("Distributions", _distributions(result)),
            Section("The largest step that agrees", steps),
            Section("Time taken", [result.timing_table()]),
            Section("Utility range", [result.utility_table(), UTILITY_NOTE] * bool(result.utility)),
        ],
        command=command_line("compare", result.model, **arguments),
        warnings=result.warnings,
        tone="good" if result.consistent else "bad",
    )


def _distributions(result: Comparison) -> list[Part]:
    failed = [test.output for test in result.tests if not test.consistent]
    names = list(dict.fromkeys([*failed, *result.baseline.values]))
    figure, axes = plots.panels(names[: panels.MOST_PANELS])
    for name, panel in zip(names, axes, strict=False):
        _cumulative(panel, result.baseline.values[name], result.baseline.label, plots.DATA, 2.5)
        for number, trial in enumerate(result.trials):
            colour = plots.COLOURS[number % len(plots.COLOURS)]
            _cumulative(panel, trial.values[name], trial.label, colour, 1.1)
        panel.set_ylabel("share of runs up to this value")
        plots.legend(panel)
    return [figure, *panels.left_out(len(names), "outputs")]


def _cumulative(panel: Axes, values: Floats, label: str, colour: str, width: float) -> None:
    finite = np.sort(values[np.isfinite(values)])
    if finite.size:
        points = np.unique(np.append(finite[:: 1 + len(finite) // _POINTS_ON_A_CURVE], finite[-1]))
        shares = np.searchsorted(finite, points, side="right") / len(values)
        curve = np.append(points[0], points), np.append(0, shares)
        panel.step(*curve, where="post", color=colour, lw=width, label=label)


def _steps(result: Comparison) -> Figure:
    figure, (panel,) = plots.panels([f"Distance from {result.baseline.label}"])
    for number, ladder in enumerate(result.ladders):
        steps, distances = zip(*(rung[:2] for rung in ladder.rungs), strict=True)
        colour = plots.COLOURS[number % len(plots.COLOURS)]
        panel.plot(steps, distances, "o-", color=colour, label=ladder.method)
    panel.axhline(result.resolution, color=plots.DATA, ls=":", label="sure to be seen")
    tried = sorted({rung.dt for ladder in result.ladders for rung in ladder.rungs})
    ticks = tried[:: 1 + len(tried) // 6]
    panel.set(xscale="log", xlabel="step", ylabel="largest d", ylim=(0, None))
    panel.set_xticks(ticks, [f"{step:.3g}" for step in ticks])
    panel.minorticks_off()
    plots.legend(panel)
    return figure
