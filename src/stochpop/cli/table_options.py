"""The options that settle how a data file is read."""

from __future__ import annotations

import argparse
from typing import Any

_OPTIONS = {
    "date_order": ("ORDER", "dmy, mdy or ymd, where the dates leave it open"),
    "decimal": ("MARK", "point or comma, where the numbers leave it open"),
    "encoding": ("NAME", "of a text file that is not Unicode, such as cp1250"),
    "sheet": ("NAME", "the sheet of a workbook, by its name or its number"),
}


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file")
    for name, (metavar, meaning) in _OPTIONS.items():
        group.add_argument("--" + name.replace("_", "-"), metavar=metavar, help=meaning)


def table_keywords(options: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in _OPTIONS if (value := getattr(options, name)) is not None}
