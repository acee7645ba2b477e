from __future__ import annotations

import argparse
from typing import Any

import stochpop
from stochpop.cli import options as shared
from stochpop.cli.output import add_json, show
from stochpop.errors import OptionError


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_varying(
        parser,
        "NAME=VALUES",
        "START:STOP:STEP or A,B,C; LOW:HIGH with --sobol; just NAME with --elasticities",
    )
    add(
        "--baseline",
        action="append",
        metavar="NAME=VALUE",
        help="the point that the others are compared with (default: the first)",
    )
    add("--elasticities", action="store_true", help="the effect of a small change in each param")
    add(
        "--change",
        type=shared.number,
        metavar="SHARE",
        help="that change (default 0.05; 0.001 for a deterministic method)",
    )
    add("--sobol", action="store_true", help="each name's share of the variance over the ranges")
    add(
        "--samples",
        type=shared.count,
        metavar="N",
        help="drawn from the ranges (default 1,024, with 100 runs at each point)",
    )
    add("--out", metavar="FILE", help="save the statistics as .csv, .parquet or .nc")


def add_varying(parser: argparse.ArgumentParser, form: str, explanation: str) -> None:
    """The options that `optimize` has too."""
    shared.add_model(parser)
    parser.add_argument("--vary", action="append", metavar=form, help=f"{explanation}; repeatable")
    parser.add_argument(
        "--whole", action="append", metavar="NAME", help="take only whole values from its range"
    )
    shared.add_shared(parser, "runs", "seed", "params", "until", *shared.METHOD_OPTIONS)
    shared.add_shared(parser, "confidence", "threads", "scheduler", "report")
    add_json(parser)


def by_name(option: str, texts: list[str] | None) -> dict[str, Any]:
    """What follows the = of each NAME=..., or None."""
    found: dict[str, Any] = {}
    for text in texts or ():
        name, value = text.rsplit("=", 1) if "=" in text else (text, None)
        if (name := name.strip()) in found:
            raise OptionError(f"{option} names '{name}' twice")
        found[name] = value
    return found


def _baseline(texts: list[str]) -> dict[str, float]:
    try:
        return {name: shared.number(v or "") for name, v in by_name("--baseline", texts).items()}
    except ValueError:
        raise OptionError("cannot read --baseline", hint="Write it as NAME=NUMBER.") from None


def execute(options: argparse.Namespace) -> int:
    keywords = shared.keywords_of(options, "elasticities", "change", "sobol", "samples", "whole")
    result = stochpop.sweep(
        shared.model_of(options),
        by_name("--vary", options.vary),
        baseline=options.baseline and _baseline(options.baseline),
        progress=shared.shows_progress(),
        **keywords,
    )
    show(result, options)
    return 0
