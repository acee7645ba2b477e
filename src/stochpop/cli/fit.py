from __future__ import annotations

import argparse

import stochpop
from stochpop.cli import options as shared
from stochpop.cli.loglik import add_data_options, data_keywords
from stochpop.cli.output import show

_COUNTS = {
    "resample": "refit to N stochastic runs, for intervals that include their randomness",
    "starts": "for lsq and mle (default 5, or 1 with --exact)",
    "max_iterations": "from each start (default 200)",
    "chains": "for pmcmc (default 4)",
    "draws": "kept from each chain (default 1,000)",
    "warmup": "steps of each chain before those (default: half as many, and at least 300)",
}


def share(text: str) -> float:
    """A number, also when written as 25%."""
    return shared.number(text[:-1]) / 100 if text.endswith("%") else shared.number(text)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--estimate",
        nargs="+",
        action="extend",
        metavar="NAME[=LOW:HIGH]",
        help="params and initial values (default: those with a prior)",
    )
    add("--by", metavar="WAY", help="lsq (least squares; default), mle or pmcmc")
    add("--holdout", type=share, metavar="N", help="score on the last N times, or a share of them")
    for name, meaning in _COUNTS.items():
        add("--" + name.replace("_", "-"), type=shared.count, metavar="N", help=meaning)
    add("--out", metavar="FILE", help="save the draws, the refits or else the residuals")
    shared.add_shared(parser, "confidence")
    add_data_options(
        parser,
        "ode (default) or euler for lsq and mle; a sampling method (default ssa) for "
        "--resample; either kind for pmcmc",
    )


def execute(options: argparse.Namespace) -> int:
    keywords = data_keywords(options, "estimate", "by", "holdout", *_COUNTS)
    show(stochpop.fit(shared.model_of(options), options.data, **keywords), options)
    return 0
