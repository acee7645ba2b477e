"""A table of text, laid out for a terminal or for a page."""

from __future__ import annotations

import os
import sys
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_MOST_ROWS = 60
_LAST_ROWS = 5
_WIDEST_LINE = 100


def shown_rows(count: int, most: int = _MOST_ROWS) -> list[int]:
    """Which rows of a table are left when it is `shortened`."""
    if count <= most:
        return list(range(count))
    return [*range(most - _LAST_ROWS), *range(count - _LAST_ROWS, count)]


class TextTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: tuple[int, ...] = (0,)  # the columns that hold words, and so are aligned to the left

    def shortened(self, most: int = _MOST_ROWS) -> TextTable:
        """With the middle rows left out, and counted, if there are too many."""
        if len(self.rows) <= most:
            return self
        gap = [f"({len(self.rows) - most:,} more)"] + [""] * (len(self.header) - 1)
        rows = [self.rows[number] for number in shown_rows(len(self.rows), most)]
        return self._replace(rows=[*rows[:-_LAST_ROWS], gap, *rows[-_LAST_ROWS:]])

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

        def padded(column: int, cell: str) -> str:
            room = " " * (widths[column] - _width(cell))
            return cell + room if column in self.words else room + cell

        return "\n".join(
            "  ".join(padded(*cell) for cell in enumerate(line)).rstrip() for line in lines
        )

    def html(self) -> str:
        from html import escape

        def row(cells: Sequence[str], tag: str) -> str:
            sides = ("left" if column in self.words else "right" for column in range(len(cells)))
            pairs = zip(sides, cells, strict=True)
            inner = "".join(f'<{tag} style="text-align:{s}">{escape(c)}</{tag}>' for s, c in pairs)
            return f"<tr>{inner}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


Section = str | TextTable


def as_text(sections: Sequence[Section]) -> str:
    return "\n\n".join(_fitted(s) if isinstance(s, str) else s.shortened().text() for s in sections)


def wrapped(text: str, heading: str = "") -> str:
    """A paragraph that fits the terminal, indented under its heading."""
    from textwrap import fill

    return fill(
        text,
        max(min(_terminal_width() or _WIDEST_LINE, _WIDEST_LINE), len(heading) + 20),
        initial_indent=heading,
        subsequent_indent=" " * len(heading),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _fitted(text: str) -> str:
    """A terminal would break a long line in the middle of a word."""
    if not (width := _terminal_width()):
        return text
    return "\n".join(wrapped(line) if len(line) > width else line for line in text.split("\n"))


def _terminal_width() -> int:
    try:
        return os.get_terminal_size(sys.stdout.fileno()).columns
    except (OSError, ValueError, AttributeError):
        return 0


def as_html(sections: Sequence[Section], warnings: Sequence[str] = ()) -> str:
    """For a notebook."""
    from html import escape

    parts = (
        f"<p>{escape(s)}</p>" if isinstance(s, str) else s.shortened().html() for s in sections
    )
    notes = (f"<p><strong>Warning:</strong> {escape(warning)}</p>" for warning in warnings)
    return f"<div>{''.join([*parts, *notes])}</div>"


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)
