"""`verify`: do these trajectories, from any simulator, follow this model?"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from stochpop.analysis.exact_runs import sampling_settings
from stochpop.analysis.significance import DEFAULT_ALPHA, holm
from stochpop.analysis.verifying import layout as layouts
from stochpop.analysis.verifying import rules
from stochpop.analysis.verifying.check import Check
from stochpop.analysis.verifying.events import Stays, event_checks
from stochpop.analysis.verifying.grids import Scorer, Scores, distribution_checks, score_test
from stochpop.analysis.verifying.integrals import Estimate, Integral
from stochpop.analysis.verifying.layout import Grid
from stochpop.analysis.verifying.paths import Paths, from_series, read_paths
from stochpop.analysis.verifying.rates import Rates
from stochpop.analysis.verifying.simulation import Simulation, Standard
from stochpop.analysis.verifying.verification import Verification
from stochpop.display.progress import Progress
from stochpop.ensemble.findings_file import check_destination
from stochpop.ensemble.options import (
    DEFAULT_RUNS,
    Times,
    chosen_seed,
    real_number,
    time_grid,
    whole_number,
)
from stochpop.ensemble.pool import open_pool
from stochpop.ensemble.reporting import check_report_path
from stochpop.ensemble.study import network_of
from stochpop.errors import FileError, OptionError
from stochpop.examples.catalog import resolve
from stochpop.formats.atomic import require_apart
from stochpop.formats.tables import TableOptions
from stochpop.methods.registry import find_method
from stochpop.model.model import Model

if TYPE_CHECKING:
    import pandas as pd

    from stochpop.ensemble.result import Result

_FEWEST_RUNS_ON_A_GRID = 30
_RUNS_IN_A_PICTURE = 1000
_TRIMMED_ESTIMATES = 0.025  # A ratio's tails are heavy where its divisor passes 0.


def verify(
    model: Model | str | os.PathLike[str],
    *,
    trajectories: str | os.PathLike[str] | pd.DataFrame | Result | None = None,
    integral: str | Sequence[str] = (),
    alpha: float = DEFAULT_ALPHA,
    seed: int | None = None,
    params: Mapping[str, float] | None = None,
    until: float | None = None,
    reference_runs: int | None = None,
    method: str | None = None,
    level: str | None = None,
    runs: int | None = None,
    times: Times | None = None,
    dt: float | None = None,
    integrator: str | None = None,
    threshold: float | None = None,
    epsilon: float | None = None,
    phases: int | None = None,
    max_events: int | None = None,
    layout: str | None = None,
    run_column: str | None = None,
    time_column: str | None = None,
    start: float | str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    out: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress = False,
) -> Verification:
    """Test whether runs follow a model. Right runs fail with a probability of at most `alpha`.

    `trajectories` has the columns run, time, and one for each compartment, with a row for each
    event or for each time of a grid. Without it, `runs` runs of `method` are made and tested.
    Each `integral` is like `"beta / gamma = N * log(S / initial(S)) / (initial(R) - R)"`.
    """
    check_report_path(report)
    check_destination(out)
    require_apart(out, trajectories)
    model, seed = resolve(model), chosen_seed(seed)
    alpha = real_number("alpha", alpha, above=1e-8, below=1)
    grid = None if (given_times := time_grid(times)) is None else np.union1d(0, given_times)
    stepping = {"dt": dt, "integrator": integrator, "threshold": threshold, "epsilon": epsilon}
    stepping |= {"phases": phases}
    simulating = {"method": method, "level": level, "runs": runs, "times": grid, **stepping}
    options = TableOptions(date_order, decimal, encoding, sheet)
    reading: dict[str, Any] = {
        "layout": layout,
        "run_column": run_column,
        "time_column": time_column,
    }
    reading |= {"start": start, **options._asdict()}
    _refuse_unused(*((reading, "without") if trajectories is None else (simulating, "with")))
    rates = Rates(network_of(model, params, until, grid))
    if not rates.jumps:
        raise OptionError("no flow of this model changes a compartment, so there is no test")
    texts = [integral] if isinstance(integral, str) else list(integral)
    integrals = [Integral(text, model, params) for text in texts]
    arguments: dict[str, Any]
    arguments = {"trajectories": trajectories, "integral": texts, "alpha": alpha, "seed": seed}
    arguments |= {"params": params, "until": until, "reference_runs": reference_runs}
    arguments |= {"max_events": max_events, **simulating, **reading}

    with open_pool(threads, scheduler) as pool:
        simulation = Simulation(rates, seed, pool, progress, max_events)
        if trajectories is None:
            label = method or "ssa" if level is None else f"{level}:{method or 'ssa'}"
            count = whole_number("runs", DEFAULT_RUNS if runs is None else runs)
            paths, checks = _own_runs(simulation, label, stepping, grid, count)
        else:
            paths = read_paths(trajectories, rates.stocks, options, run_column, time_column, start)
            checks = []
        layout = "grid" if trajectories is None else _layout_of(paths, layout)
        result = Verification(
            model, arguments, paths.name, layout, paths.runs, seed, alpha, rates.stocks
        )
        _Examination(result, paths, simulation, integrals, reference_runs).carry_out()
    result.checks = _judged([*result.checks, *checks], alpha)
    result.warnings = list(dict.fromkeys([*rates.network.warnings, *result.warnings]))
    return result.saved(out).reported(report)


def _refuse_unused(options: Mapping[str, Any], word: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise OptionError(f"--{name.replace('_', '-')} has no meaning {word} --trajectories")


def _layout_of(paths: Paths, layout: str | None) -> str:
    if layout not in (None, *layouts.LAYOUTS):
        raise OptionError(f"--layout must be events or grid, not '{layout}'")
    return layout or layouts.detected_layout(paths)


def _own_runs(
    simulation: Simulation, label: str, options: Mapping[str, Any], times: Any, runs: int
) -> tuple[Paths, list[Check]]:
    if (times is not None and len(times) < 2) or simulation.rates.end_time == 0:
        raise OptionError("the runs must last, and be recorded, beyond time 0")
    settings = sampling_settings(label, max_events=simulation.max_events, **options)
    grid, settings = simulation.own_runs(settings, times, runs)
    name = find_method(settings.method, settings.level).label
    name += "" if settings.dt is None else f" at a step of {settings.dt:g}"
    paths = from_series(name, grid.times, grid.series)
    paths.warnings = grid.warnings
    if settings.method != "ssa":
        return paths, []
    return paths, list(simulation.integrated_rate_checks(settings, grid.times, runs))


def _judged(checks: list[Check], alpha: float) -> list[Check]:
    tests = [check for check in checks if check.p is not None]
    pairs = zip(tests, holm([check.p or 0.0 for check in tests]), strict=True)
    judged = [check._replace(adjusted_p=p, passed=p > alpha) for check, p in pairs]
    return [*(check for check in checks if check.p is None), *judged]


class _Examination:
    """Chooses the checks that the layout and the model allow, and adds them to the result."""

    def __init__(
        self,
        result: Verification,
        paths: Paths,
        simulation: Simulation,
        integrals: list[Integral],
        reference_runs: int | None,
    ) -> None:
        self.result, self.paths, self.simulation = result, paths, simulation
        self.rates, self.integrals = simulation.rates, integrals
        usual = max(2000, min(4 * paths.runs, 20_000), paths.runs)
        wanted = usual if reference_runs is None else reference_runs
        self.reference_runs = whole_number("reference_runs", wanted, 2)

    def carry_out(self) -> None:
        result, paths, rates = self.result, self.paths, self.rates
        result.warnings += paths.warnings
        if paths.times[paths.firsts].any():
            if self.integrals:
                raise FileError(f"a first integral needs each run of {paths.name} from time 0")
            result.warnings.append("some runs have no row for time 0, to show the initial state")
        if rates.is_moved_by_events:
            result.warnings.append("interventions move counts, so no jump is held impossible")
        if not rates.counted.all():
            result.warnings.append("continuous stocks are read for the rates, but not tested")
        result.checks += rules.state_rules(paths, rates)
        if result.layout == "events":
            self._events()
            return
        if not rates.is_moved_by_events:
            result.checks.append(rules.possible_changes(paths, rates))
        self._grid(layouts.as_grid(paths, rates))

    def _events(self) -> None:
        result, paths, rates = self.result, self.paths, self.rates
        if not rates.counted.all():
            raise OptionError(
                "a list of events does not show how `continuous` stocks move between them",
                hint="Record the runs on a grid of times.",
            )
        kinds, watch = rules.jump_kinds(paths, rates), layouts.watch_of(paths, rates)
        result.warnings += watch.warnings
        if not rates.is_moved_by_events:
            result.checks.append(rules.possible_events(paths, rates, kinds))
        if rates.hiding:
            self._grid(layouts.sampled_grid(paths, watch, rates.end_time))
            result.basis = (
                f"The model has {rates.hiding[0]}, so the rates between events are not known, "
                f"and the runs are read at even times. {result.basis}"
            )
            return
        result.checks += event_checks(Stays(paths, rates, kinds, watch))
        result.basis = "Expected values are the model's rates, integrated along these runs."
        if not rates.has_fixed_start and not paths.times[paths.firsts].any():
            ours, exact = (
                paths.states[paths.firsts, None],
                self.simulation.starts(self.reference_runs),
            )
            result.checks += distribution_checks(rates, np.zeros(1), ours, exact)
        if self.integrals:
            self._calibrated(layouts.sampled_grid(paths, watch, rates.end_time))
        else:
            with suppress(FileError):  # It is wanted only for a picture.
                self._keep(layouts.sampled_grid(paths, watch, rates.end_time))

    def _grid(self, grid: Grid) -> None:
        result = self.result
        scorer, ours, standard = self._calibrated(grid)
        result.checks += scorer.checks(ours, standard.scores)
        result.basis = (
            "Expected values are the model's rates, integrated along these runs and calibrated by "
            f"{self.reference_runs:,} exact runs on the same grid."
        )
        if self.paths.runs < _FEWEST_RUNS_ON_A_GRID:
            result.warnings.append("so few runs on a grid show only a gross fault")

    def _calibrated(self, grid: Grid) -> tuple[Scorer, Scores, Standard]:
        result, times = self.result, grid.times
        parameters = self.simulation.typical_parameters(times)
        scorer = Scorer(self.rates, times, self.integrals, parameters)
        ours, standard = scorer(grid.series), self.simulation.standard(scorer, self.reference_runs)
        self._keep(grid)
        result.exact_series, result.reference_runs = standard.series, self.reference_runs
        result.warnings += [*grid.warnings, *standard.warnings]
        for column, integral in enumerate(self.integrals):
            means = ours.estimates[:, column], standard.scores.estimates[:, column]
            self._estimate(integral, *means, from_series("", times, standard.series))
        return scorer, ours, standard

    def _estimate(self, integral: Integral, ours: Any, theirs: Any, exact_paths: Paths) -> None:
        found, exact = integral.over(self.paths), integral.over(exact_paths)
        ours, theirs = ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]
        if not (len(ours) and len(theirs)):
            raise OptionError(f"the first integral for {integral.name} has no value in any run")
        exact = exact._replace(mean=float(theirs.mean()))
        self.result.estimates.append(Estimate(integral.name, integral.stated, found, exact))
        p = score_test(ours, theirs, _TRIMMED_ESTIMATES)
        detail = f"mean estimate on the grid; stated {integral.stated:.6g}"
        name = f"{integral.name}: first integral"
        self.result.checks.append(Check(name, exact.mean, float(ours.mean()), p, detail))

    def _keep(self, grid: Grid) -> None:
        self.result.grid = Grid(grid.times, grid.series[:_RUNS_IN_A_PICTURE].copy())
