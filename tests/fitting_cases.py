"""Models and data that the tests of fits and likelihoods share."""

import json
from pathlib import Path

import pandas as pd
import pytest

import stochpop as sp
from stochpop.cli.main import main

OBSERVED = Path(__file__).parents[2] / "shared/data/observed"
# Gustafsson's 2009 lecture, part III.
COUNTS = [2, 6, 9, 18, 42, 52, 81, 88, 96, 96, 93, 111, 100, 85, 104, 87, 97, 108, 97, 109, 88]
CELLS = pd.DataFrame({"time": range(21), "x": COUNTS})
DEATH = "param k = 0.3\ncompartment X = 40\ndeath: X -> @ k * X\n"
ARRIVALS = "param a = 4\ncompartment X = 0\narrival: -> X @ a\n"
PLAGUE = """
param alpha = 3.39
param beta = 0.0212
compartment S = 254
compartment I = 7
compartment R = 0
S -> I @ beta * S * I
I -> R @ alpha * I
"""


def table(**columns):
    return pd.DataFrame(columns)


def public(name):
    if not (OBSERVED / name).exists():
        pytest.skip("the public data are not beside the project")
    return OBSERVED / name


def says(result, words):
    return any(words in warning for warning in result.warnings)


def command(capsys, folder, name, text, data, options):
    """The JSON that a command prints for a model's text."""
    sp.save(sp.parse(text), folder / "model.pop")
    assert main([name, str(folder / "model.pop"), str(data), *options.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)
