"""Hale and Jewell 2023. The means are from simulations apart from this engine, each ± 0.002."""

import math

import pytest
from faulty_simulator import System, events

import stochpop as sp

SIR, R0 = "example:hale_jewell_sir", "beta / gamma = r0"


def is_near(found, right):
    return abs(found.mean - right) < 4 * math.hypot(found.se, 0.002)


@pytest.mark.parametrize(
    ("dt", "right", "wrong"),
    [
        (1, 2.147, 2.034),
        (0.25, 2.034, 1.999),
        pytest.param(0.025, 1.999, 2.034, marks=pytest.mark.slow),
    ],
)
def test_chain_binomial(dt, right, wrong):
    times = f"0:100:{max(dt, 0.25)}"
    result = sp.verify(
        SIR,
        method="binomial",
        dt=dt,
        times=times,
        integral=R0,
        runs=2000,
        reference_runs=2000,
        seed=1,
    )
    (estimate,) = result.estimates
    assert estimate.stated == 2
    assert is_near(estimate.found, right)
    assert not is_near(estimate.found, wrong)
    assert next(c.passed for c in result.checks if "integral" in c.name) == (dt == 0.025)


@pytest.mark.slow
def test_exact_runs_miss_the_stated_value_and_still_pass():
    system = System(
        "",
        {"S": 990, "I": 10, "R": 0},
        [[-1, 1, 0], [0, -1, 1]],
        lambda s, i, r: [0.28 * s * i / 1000, 0.14 * i],
        1e9,
    )
    frame = events(system, 1500, 1, most=1700)
    formula = "beta / gamma = N * log(S / initial(S)) / (initial(R) - R)"
    result = sp.verify(
        SIR, trajectories=frame, integral=formula, until=1e9, reference_runs=2000, seed=1
    )
    found = result.estimates[0].found
    assert is_near(found, 2.016)
    assert found.mean - 2 > 2 * found.se
    assert found.mode == pytest.approx(2, rel=0.02)
    assert result.passed


def test_lotka_volterra_modes(tmp_path):
    result = sp.verify(
        "example:lotka_volterra",
        integral=["alpha = a", "gamma = g"],
        runs=300,
        reference_runs=300,
        seed=1,
        report=tmp_path / "page.html",
    )
    assert result.passed
    assert [e.found.mode for e in result.estimates] == pytest.approx([0.2, 0.1], rel=0.1)
    assert "First integrals" in (tmp_path / "page.html").read_text(encoding="utf-8")
