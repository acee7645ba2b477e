from __future__ import annotations

import argparse

import stochpop
from stochpop.cli import options as shared
from stochpop.cli.output import add_json, show


def add_options(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_shared(parser, "params", "phases")
    add_json(parser)


def execute(options: argparse.Namespace) -> int:
    show(stochpop.describe(shared.model_of(options), **shared.keywords_of(options)), options)
    return 0
