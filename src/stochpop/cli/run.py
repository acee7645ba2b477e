from __future__ import annotations

import argparse

import stochpop
from stochpop.cli import options as shared
from stochpop.cli.output import add_json, show


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_shared(parser, "runs", "seed", "params", "until", "times", *shared.METHOD_OPTIONS)
    shared.add_shared(parser, "confidence", "threads", "scheduler", "report")
    parser.add_argument("--out", metavar="FILE", help="save every run as .csv, .parquet or .nc")
    parser.add_argument(
        "--histories", metavar="FILE", help="at --level micro, save every move as .csv or .parquet"
    )
    add_json(parser)


def execute(options: argparse.Namespace) -> int:
    keywords = shared.keywords_of(options, "histories")
    keywords["keep"] = None if options.report else 0
    result = stochpop.run(shared.model_of(options), progress=shared.shows_progress(), **keywords)
    show(result, options)
    return 0
