"""Model files, in the format that their suffix names."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from stochpop.errors import FileError, Place
from stochpop.formats.pop.parser import parse
from stochpop.formats.text import read_text
from stochpop.model import limits
from stochpop.model.model import Model

_MOST_BYTES_A_CHARACTER = 4


class Format(NamedTuple):
    read: Callable[[Path], Model]
    write: Callable[[Model], str] | None = None


def _read_pop(path: Path) -> Model:
    with suppress(OSError, ValueError):
        limits.FILE_SIZE.check(path.stat().st_size // _MOST_BYTES_A_CHARACTER, Place(str(path), 1))
    return parse(read_text(path), str(path), path.parent)


def _write_pop(model: Model) -> str:
    from stochpop.formats.pop.writer import portable_text

    return portable_text(model)


_POP = Format(_read_pop, _write_pop)
FORMATS = {".pop": _POP, ".txt": _POP}


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model. A file whose suffix names no format is read as `.pop`."""
    path = Path(path)
    return FORMATS.get(path.suffix.lower(), _POP).read(path)


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model as one file that needs no other."""
    from stochpop.formats.atomic import replacing

    path = Path(path)
    writers = {suffix: each.write for suffix, each in FORMATS.items() if each.write}
    if path.suffix.lower() not in writers:
        hint = f"End the name with one of: {', '.join(writers)}"
        raise FileError(f"cannot write a model as '{path.name}'", hint=hint)
    text = writers[path.suffix.lower()](model)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
