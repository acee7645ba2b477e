import math

import pytest
from fitting_cases import CELLS, PLAGUE, command, public

from stochpop.cli.main import main

LOGISTIC = "param b = 0.1\nparam c = 0.0003\ncompartment x = 2\n-> x @ b * x\nx -> @ c * x^2"
SCHOOL = """
param beta = 2
param gamma = 0.5
param size = 5
compartment S = 762
compartment I = 1
S -> I @ beta * S * I / 763
I -> @ gamma * I
observe in_bed ~ negbinomial(mean=I, size=size)
"""
MEASLES = """
param Beta = 3.788052948
compartment S = 22362
compartment I = 1
S -> I @ Beta * S * I / 38000
recovery: I -> @ 2 * I
observe cases ~ negbinomial(mean=0.0578516364 * new(recovery), size=10)
"""
PELTS = """
param alpha = 1
param beta = 0.05
param gamma = 1
param delta = 0.05
param spread = 0.5
continuous u = 30
continuous v = 4
-> u @ (alpha - beta * v) * u smooth
-> v @ (delta * u - gamma) * v smooth
let lift = sqrt(1 + spread^2)  # so that u and v are the medians, as in Carpenter's study
observe Hare ~ lognormal(mean=lift * u, sd=spread * lift * u)
observe Lynx ~ lognormal(mean=lift * v, sd=spread * lift * v)
"""


def values(found):
    return [estimate["value"] for estimate in found["estimates"].values()]


def test_the_lectures_cells(capsys, tmp_path):
    CELLS.to_csv(data := tmp_path / "cells.csv", index=False)
    found = command(capsys, tmp_path, "fit", LOGISTIC, data, "--estimate b --estimate c")
    assert values(found) == pytest.approx([0.853109, 0.00866091], rel=2e-6)
    assert found["sse"] == pytest.approx(947.05, abs=0.005)
    assert (found["loglik"], found["warnings"]) == (None, [])
    options = ["--estimate", "b", "c", "--set", "b=0.01", "--max-iterations", "1"]
    assert main(["fit", "example:logistic", str(data), *options]) == 2
    printed = capsys.readouterr()
    assert "did not converge" in printed.err and not printed.out


def test_boarding_school(capsys, tmp_path):
    data, options = public("influenza_england_1978_school.csv"), "--start 1978-01-21 --estimate "
    squares = command(capsys, tmp_path, "fit", SCHOOL, data, options + "beta gamma")
    assert values(squares) == pytest.approx([1.66923, 0.443447], rel=1e-5)
    assert squares["sse"] == pytest.approx(4121.94, abs=0.005)
    unused, biased = squares["warnings"]
    assert "'convalescent' is not used" in unused and "is biased" in biased
    likeliest = command(capsys, tmp_path, "fit", SCHOOL, data, options + "beta,gamma,size --by mle")
    assert values(likeliest) == pytest.approx([1.72664, 0.541046, 11.974], rel=5e-5)
    assert likeliest["loglik"] == pytest.approx(-60.8350, abs=5e-5)


def test_eyam(capsys, tmp_path):
    found = command(capsys, tmp_path, "loglik", PLAGUE, public("eyam_1666.csv"), "--exact")
    assert (found["loglik"], found["se"]) == (pytest.approx(-40.95857, abs=5e-6), 0)


@pytest.mark.slow
def test_eyam_maximum(capsys, tmp_path):
    options = "--estimate alpha beta --by mle --exact"
    found = command(capsys, tmp_path, "fit", PLAGUE, public("eyam_1666.csv"), options)
    assert found["loglik"] == pytest.approx(-40.51799, abs=5e-6)
    assert values(found) == pytest.approx([3.20385, 0.0196024], rel=1e-4)


@pytest.mark.parametrize(("change", "agrees"), [("", True), ("--set Beta=3.9", False)])
def test_consett(capsys, tmp_path, change, agrees):
    options = f"--method binomial --dt 1/7 --until 42 --seed 1 --particles 2000 {change}"
    data = public("Measles_Consett_1948.csv")
    found = command(capsys, tmp_path, "loglik", MEASLES, data, options)
    assert (abs(found["loglik"] + 104.27) < 4 * math.hypot(found["se"], 0.04)) == agrees


@pytest.mark.slow
def test_lynx_and_hare(capsys, tmp_path):
    options = "--start 1900 --by mle --estimate alpha beta gamma delta spread u v"
    found = command(capsys, tmp_path, "fit", PELTS, public("hudson-bay-lynx-hare.csv"), options)
    # The reference is a posterior mean under priors, and so only near the maximum.
    assert values(found)[:4] == pytest.approx([0.55, 0.028, 0.80, 0.024], rel=0.05)
