from __future__ import annotations

import argparse

import stochpop
from stochpop.cli import options as shared
from stochpop.cli.output import show
from stochpop.cli.sweep import add_varying, by_name


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--minimize", metavar="OUTPUT", help="seek the least mean of this output")
    parser.add_argument("--maximize", metavar="OUTPUT", help="seek its greatest mean")
    add_varying(parser, "NAME=LOW:HIGH", "the range of a param or an initial value")
    shared.add_shared(parser, "out")


def execute(options: argparse.Namespace) -> int:
    result = stochpop.optimize(
        shared.model_of(options),
        by_name("--vary", options.vary),
        progress=shared.shows_progress(),
        **shared.keywords_of(options, "minimize", "maximize", "whole"),
    )
    show(result, options)
    return 0
