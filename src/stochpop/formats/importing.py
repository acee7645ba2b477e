"""What the importers of other tools' formats share."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from stochpop.formats.pop.writer import statements_text
from stochpop.model.limits import within_the_stack
from stochpop.model.model import Model
from stochpop.model.syntax import Statement

_RESERVED = ("t", "and", "or", "not")
_COMMENT_WIDTH = 98


class ImportOptions(NamedTuple):
    # Entities for each unit of amount.
    scale: float | None = None
    # Whether a system-dynamics model's flows become counted ones.
    counted: bool = False


class Names:
    """Valid identifiers for foreign names. No two are the same, and none is in `taken`."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*_RESERVED, *taken}
        self._repeats: dict[str, int] = {}

    def fresh(self, wish: str) -> str:
        """A name as near to the wish as is valid and free: `Birth Rate` gives `Birth_Rate`."""
        name = stem = identifier(wish)
        while name in self._taken:
            self._repeats[stem] = self._repeats.get(stem, 1) + 1
            name = f"{stem}_{self._repeats[stem]}"
        self._taken.add(name)
        return name

    def is_free(self, name: str) -> bool:
        return name not in self._taken

    def for_all(self, wishes: Iterable[str]) -> dict[str, str]:
        """A name for each distinct wish. Those that are valid and free keep their spelling."""
        needs_change = {wish: wish in self._taken or wish != identifier(wish) for wish in wishes}
        return {
            wish: self.fresh(wish) for wish in sorted(needs_change, key=needs_change.__getitem__)
        }


def identifier(text: str) -> str:
    text = unicodedata.normalize("NFC", text)
    if not text.isidentifier():
        kept = "".join(letter if f"a{letter}".isidentifier() else " " for letter in text)
        text = "_".join(kept.split())
    # The language reads some letters, such as the middle dot, as operators.
    text = re.sub("[·ˆ\u200c\u200d]", "_", text) or "unnamed"
    return text if re.match(r"[^\W\d]", text) else f"_{text}"


def imported_model(
    statements: Iterable[Statement], name: str, notes: Iterable[str] = (), title: str = ""
) -> Model:
    """A model whose text is its statements, below the title and the notes as comments."""
    statements, notes = tuple(statements), tuple(notes)
    paragraphs = [" ".join(paragraph.split()) for paragraph in (title, *notes)]
    comments = "".join(
        f"# {line}\n" for each in paragraphs for line in textwrap.wrap(each, _COMMENT_WIDTH)
    )
    with within_the_stack():
        text = comments + "\n" * bool(comments) + statements_text(statements)
    return Model(statements, text, name, notes=notes)
