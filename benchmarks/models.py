"""The small models that are timed, each with its end time."""

from __future__ import annotations

import stochpop as sp


def sir(people: float, first_cases: float, until: float = 250) -> sp.Model:
    return sp.parse(f"""
        compartment S = {people - first_cases}
        compartment I = {first_cases}
        compartment R = 0
        S + I -> 2 I @ {0.2 / people} * S * I
        I -> R @ 0.1 * I
        stop at {until}""")


LOTKA_VOLTERRA = sp.parse("""
    compartment prey = 1000
    compartment predators = 1000
    prey -> 2 prey @ 10 * prey
    prey + predators -> 2 predators @ 0.01 * prey * predators
    predators -> @ 10 * predators
    stop at 3""")

DIMERISATION = sp.parse("""
    compartment gene = 1
    compartment mRNA = 0
    compartment protein = 0
    compartment dimer = 0
    gene -> gene + mRNA @ 25 * gene
    mRNA -> mRNA + protein @ 1000 * mRNA
    2 protein -> dimer @ 0.001 * protein * (protein - 1)
    mRNA -> @ 0.1 * mRNA
    protein -> @ protein
    stop at 2""")

SMALL = {
    "SIR of 10,000": (sir(10_000, 10), 250),
    "Vilar": (sp.example("vilar"), 200),
    "Lotka-Volterra": (LOTKA_VOLTERRA, 3),
    "dimerisation": (DIMERISATION, 2),
}
