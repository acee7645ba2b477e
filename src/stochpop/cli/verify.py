from __future__ import annotations

import argparse

import stochpop
from stochpop.cli import options as shared
from stochpop.cli.compare import add_alpha
from stochpop.cli.output import add_json, show
from stochpop.cli.table_options import add_table_options, table_keywords

_OWN = (
    *("trajectories", "integral", "alpha", "reference_runs"),
    *("layout", "run_column", "time_column", "start"),
)


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    parser.add_argument(
        "--trajectories",
        metavar="FILE",
        help="a table of run, time and each compartment (default: test runs of --method)",
    )
    parser.add_argument(
        "--integral",
        action="append",
        metavar="WHAT=EXPRESSION",
        help="estimate WHAT from a first integral, which may be an output's name; repeatable",
    )
    add_alpha(parser)
    parser.add_argument(
        "--reference-runs",
        type=shared.count,
        metavar="N",
        help="the exact runs that calibrate a grid (default: 4 for each run, 2,000 to 20,000)",
    )
    shared.add_shared(parser, "runs", "seed", "params", "until", "times", *shared.METHOD_OPTIONS)
    shared.add_shared(parser, "threads", "scheduler", "out", "report")
    add_json(parser)
    parser.add_argument("--layout", help="events or grid (default: told from the times)")
    parser.add_argument("--run-column", metavar="NAME", help="the column that names the run")
    parser.add_argument("--time-column", metavar="NAME", help="the column that holds the time")
    parser.add_argument("--start", metavar="TIME", help="when the model's clock reads 0")
    add_table_options(parser)


def execute(options: argparse.Namespace) -> int:
    keywords = shared.keywords_of(options, *_OWN) | table_keywords(options)
    model = shared.model_of(options)
    verification = stochpop.verify(model, progress=shared.shows_progress(), **keywords)
    show(verification, options)
    return 0 if verification.passed else 1
