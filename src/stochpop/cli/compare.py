from __future__ import annotations

import argparse

import stochpop
from stochpop.cli import options as shared
from stochpop.cli.output import add_json, show


def steps(text: str) -> str | list[float]:
    return text if ":" in text else [shared.number(part) for part in text.split(",")]


def add_alpha(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--alpha",
        type=shared.number,
        metavar="LEVEL",
        help="the chance of a false alarm, over all tests together (default 0.01)",
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    parser.add_argument(
        "--methods",
        "--method",
        metavar="A,B",
        help="such as poisson,micro:ssa,binomial@0.1 (default: the usual ones that run the model)",
    )
    parser.add_argument("--level", help="of the methods that name none: macro, micro or state")
    parser.add_argument("--reference", metavar="METHOD", help="what to test against (default ssa)")
    parser.add_argument("--dt", type=steps, metavar="STEPS", help="one step, or several: 1,0.5,0.1")
    parser.add_argument(
        "--no-search",
        dest="search",
        action="store_false",
        help="do not look for the largest step that agrees",
    )
    add_alpha(parser)
    shared.add_shared(parser, "runs", "seed", "params", "until", "times", "integrator", "threshold")
    shared.add_shared(parser, "epsilon", "phases", "max_events", "threads", "scheduler")
    shared.add_shared(parser, "out", "report")
    add_json(parser)


def execute(options: argparse.Namespace) -> int:
    keywords = shared.keywords_of(options, "methods", "reference", "search", "alpha")
    model = shared.model_of(options)
    comparison = stochpop.compare(model, progress=shared.shows_progress(), **keywords)
    show(comparison, options)
    return 0 if comparison.consistent else 1
