"""Combinations of constructs, and extremes of scale, in which a method can easily go wrong."""

import math

import numpy as np
import pytest
from agreement import assert_mean, simulate


def test_a_leap_is_limited_by_a_watched_counter():
    text = """
        compartment X = 0
        f: -> X @ 1000
        stop at 10
        output reached = first(count(f) >= 500)"""
    reached = simulate(text, "adaptive", 2000, epsilon=0.003).outputs["reached"]
    assert reached.mean() == pytest.approx(0.5, rel=0.01)
