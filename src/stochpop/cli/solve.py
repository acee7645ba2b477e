"""What are the exact probabilities?"""

from __future__ import annotations

import json
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from stochpop.errors import FileError

_OPTIONS = ("times", "until", "stationary", "tolerance", "max_states", "phases")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model file, or example:NAME")
    add(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a new value",
    )
    add("--until", type=float, metavar="TIME", help="the end time")
    add("--times", help="also solve at these times: 0:50:1 or 0,1,5")
    add("--stationary", action="store_true", help="solve for the long run")
    add("--tolerance", type=float, help="the most probability to cut off (default 1e-9)")
    add("--max-states", type=float, metavar="N", help="the most states to hold (default 5e6)")
    add("--phases", type=int, metavar="N", help="phases for a stage that is not Erlang")
    add("--json", action="store_true", help="print one JSON object")
    add("--out", metavar="FILE", help="save the distributions as .csv, .parquet or .nc")
    add("--plot", metavar="FILE", help="draw the distributions as .png, .svg or .pdf")


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name, float(value)
    except ValueError:
        raise ArgumentTypeError(f"write NAME=NUMBER, not '{text}'") from None


def main(arguments: Namespace) -> int:
    from stochpop.analysis.solution_export import check_destination
    from stochpop.analysis.solve import solve
    from stochpop.formats.atomic import check_writable, replacing

    if arguments.out:
        check_destination(arguments.out)
    if arguments.plot:
        if Path(arguments.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
            hint = "End the name with .png, .svg or .pdf."
            raise FileError(f"cannot write '{arguments.plot}'", hint=hint)
        check_writable(arguments.plot)
    given = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    solution = solve(arguments.model, params=dict(arguments.set), **given)
    if arguments.out:
        solution.save(arguments.out)
    if arguments.plot:
        with replacing(arguments.plot) as temporary:
            solution.plot().savefig(temporary)
    print(json.dumps(solution.to_json(), allow_nan=False) if arguments.json else solution)
    for warning in solution.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return 0
