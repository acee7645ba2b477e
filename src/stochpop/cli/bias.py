from __future__ import annotations

import argparse

import stochpop
from stochpop.cli import options as shared
from stochpop.cli.output import add_json, show


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_shared(parser, "runs", "seed", "params", "until", *shared.METHOD_OPTIONS)
    parser.add_argument(
        "--tolerance",
        type=shared.number,
        metavar="SHARE",
        help="the relative error that is negligible (default 0.05)",
    )
    shared.add_shared(parser, "confidence", "threads", "scheduler", "out", "report")
    add_json(parser)


def execute(options: argparse.Namespace) -> int:
    keywords = shared.keywords_of(options, "tolerance")
    result = stochpop.bias(shared.model_of(options), progress=shared.shows_progress(), **keywords)
    show(result, options)
    return 0
