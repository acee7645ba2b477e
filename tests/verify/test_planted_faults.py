"""From 500 runs of an independent simulator, each fault is found, and its absence too."""

import numpy as np
import pytest
from faulty_simulator import IMMIGRATION, SEIR, SMALL_DECAY, events, on_grid

import stochpop as sp
from stochpop.testing import assert_follows_model

FAULTS = {
    "infection 5% fast": (SEIR, {"scale": [1.05, 1, 1]}, "infection: mean"),
    "incubation 5% fast": (SEIR, {"scale": [1, 1.05, 1]}, "onset: mean"),
    "incubation 5% slow": (SEIR, {"scale": [1, 0.95, 1]}, "onset: mean"),
    "recovery 5% slow": (SEIR, {"scale": [1, 1, 0.95]}, "recovery: mean"),
    "the recovered vanish": (
        SEIR,
        {"changes": [[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 0]]},
        "conserved S + E + I + R",
    ),
    "waits too regular": (SEIR, {"shape": 2}, "onset: variance"),
    "waits too irregular": (SEIR, {"shape": 0.7}, "onset: variance"),
}


def failures(system, frame, layout="events", **options):
    if layout == "grid":
        frame = on_grid(frame, np.linspace(0, system.end, 61))
    result = sp.verify(sp.parse(system.text), trajectories=frame, seed=1, **options)
    assert result.layout == layout
    return {check.name for check in result.failures}


both_layouts = pytest.mark.parametrize("layout", ["events", "grid"])


@both_layouts
@pytest.mark.parametrize("system", [SEIR, IMMIGRATION, SMALL_DECAY])
def test_a_right_simulator_passes(system, layout):
    assert not failures(system, events(system, 500, 1), layout)


@both_layouts
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named(fault, layout):
    system, planted, check = FAULTS[fault]
    assert check in failures(system, events(system, 500, 1, **planted), layout)


@both_layouts
@pytest.mark.parametrize("system", [SEIR, IMMIGRATION])
def test_a_state_recorded_one_event_late(system, layout):
    assert failures(system, events(system, 500, 1, late=True), layout)


def test_late_states_are_found_without_the_first_row():
    frame = events(SEIR, 500, 1, late=True)
    assert "timing of states" in failures(SEIR, frame[frame.time > 0])


@both_layouts
def test_a_wrong_stoichiometry_that_breaks_no_total(layout):
    frame = events(SEIR, 500, 1, changes=[[-1, 0, 1, 0], [0, -1, 1, 0], [0, 0, -1, 1]])
    assert ("possible jumps" if layout == "events" else "onset: mean") in failures(
        SEIR, frame, layout
    )


def test_arrivals_in_pairs_have_the_right_mean_and_the_wrong_noise():
    frame = events(IMMIGRATION, 500, 1, changes=[[2], [-1]], scale=[0.5, 1])
    assert "possible jumps" in failures(IMMIGRATION, frame)
    found = failures(IMMIGRATION, frame, "grid")
    assert "X: variance" in found
    assert "X: mean" not in found


def test_the_quiet_time_after_the_last_event_counts():
    frame = events(SMALL_DECAY, 20_000, 1)
    assert not failures(SMALL_DECAY, frame)
    endless = SMALL_DECAY._replace(text=SMALL_DECAY.text.replace("stop at 10", ""))
    assert not failures(endless, frame)
    assert "death: mean" in failures(SMALL_DECAY, events(SMALL_DECAY, 20_000, 1, scale=1.04))


def test_runs_cut_after_so_many_events():
    assert not failures(IMMIGRATION, events(IMMIGRATION, 2000, 1, most=8))


@both_layouts
def test_runs_of_unequal_length(layout):
    frame = events(IMMIGRATION, 500, 1)
    frame = on_grid(frame, np.arange(21.0)) if layout == "grid" else frame
    result = sp.verify(
        sp.parse(IMMIGRATION.text), trajectories=frame[frame.time <= 10 + frame.run % 10], seed=1
    )
    assert result.passed
    assert result.layout == layout
    assert "only up to time" in result.warnings[0]


def test_grid_runs_that_end_at_extinction_are_tested_whole():
    grid = on_grid(events(SMALL_DECAY, 500, 1), np.arange(11.0))
    ended = grid[(grid.groupby("run").X.shift(fill_value=1) > 0)]
    whole, short = (
        sp.verify(sp.parse(SMALL_DECAY.text), trajectories=each, seed=1) for each in (grid, ended)
    )
    assert len(ended) < len(grid)
    assert short.to_json() == whole.to_json()


def test_the_assertion_helper():
    model = sp.parse(IMMIGRATION.text)
    assert assert_follows_model(model, events(IMMIGRATION, 500, 1)).runs == 500
    with pytest.raises(AssertionError, match=r"arrival: mean +FAILS"):
        assert_follows_model(model, events(IMMIGRATION, 500, 1, scale=[1.05, 1]))
