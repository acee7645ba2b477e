"""Individuals: a queue against SimPy, and the memory of an epidemic among a million."""

from __future__ import annotations

import json
import random
import subprocess
import sys
from collections.abc import Iterator

import numpy as np
import simpy
from harness import Ratio, best_times, require_same_mean

import stochpop as sp

ARRIVAL_RATE, SERVICE_TIME, END = 0.8, 1.0, 5000
QUEUE = f"""
compartment Q = 0
arrival: -> Q @ {ARRIVAL_RATE}
service: Q -> after fixed({SERVICE_TIME}) servers 1
stop at {END}
output area = integral(Q)
"""
SIMPY_RUNS, OUR_RUNS = 20, 1000

EPIDEMIC = """
compartment S = 999990
compartment I = 10
compartment R = 0
S -> I @ S * I / 1e6
I -> R after gamma(4, 2)
output R = R
"""
# The peak that the system reports for a child includes that of its parent, but VmHWM does not.
MEASURE_PEAK = """
import json, resource, sys
import stochpop as sp
result = sp.run(sp.parse(sys.argv[1]), level="micro", runs=3, seed=1, threads=1)
if sys.platform == "linux":
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([peak, result.outputs["R"].min()]))
"""


def simpy_run(seed: int) -> tuple[float, int]:
    """The time spent in the system by all customers, and their arrivals and departures."""
    environment, draws = simpy.Environment(), random.Random(seed)
    server = simpy.Resource(environment)
    arrivals: list[float] = []
    departures: list[float] = []

    def customer():
        with server.request() as turn:
            yield turn
            yield environment.timeout(SERVICE_TIME)
        departures.append(environment.now)

    def source():
        while True:
            yield environment.timeout(draws.expovariate(ARRIVAL_RATE))
            arrivals.append(environment.now)
            environment.process(customer())

    environment.process(source())
    environment.run(until=END)
    area = sum(departures) + END * (len(arrivals) - len(departures)) - sum(arrivals)
    return area, len(arrivals) + len(departures)


def queue_speed() -> Ratio:
    model, kept = sp.parse(QUEUE), {}

    def theirs() -> None:
        kept["simpy"] = np.array([simpy_run(seed) for seed in range(SIMPY_RUNS)])

    def ours() -> None:
        kept["ours"] = sp.run(model, level="micro", runs=OUR_RUNS, seed=1, threads=1)

    seconds = best_times(3, simpy=theirs, ours=ours)
    require_same_mean("SimPy", kept["simpy"][:, 0], kept["ours"].outputs["area"])
    their_speed = kept["simpy"][:, 1].sum() / seconds["simpy"]
    our_speed = kept["ours"].events / seconds["ours"]
    detail = f"{our_speed:,.0f} against {their_speed:,.0f} arrivals and departures a second"
    return Ratio("M/D/1 queue: micro against SimPy", our_speed / their_speed, 30, detail=detail)


def epidemic_memory() -> Ratio:
    command = [sys.executable, "-c", MEASURE_PEAK, EPIDEMIC]
    peak, infected = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    if infected < 950_000:
        raise SystemExit(f"the epidemic reached only {infected:,.0f}")
    detail = "the whole process, on one thread"
    return Ratio("A million individuals: peak MB", peak / 1e6, 200, at_least=False, detail=detail)


def measure() -> Iterator[Ratio]:
    yield queue_speed()
    yield epidemic_memory()
