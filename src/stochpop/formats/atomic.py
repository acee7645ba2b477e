"""Writing a file so that a failure or an interruption leaves the old one as it was."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stochpop.errors import FileError
from stochpop.formats.text import reason


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty file with the same suffix, which becomes `path` if the block succeeds."""
    with _reporting(path):
        if _is_stream(path):
            yield Path(path)
            return
        target = _target(path)
        temporary = _create_beside(target, Path(path).suffix)
        try:
            yield temporary
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            with suppress(OSError):
                temporary.unlink()


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the error that `replacing` would raise after the work is done."""
    with _reporting(path):
        if not _is_stream(path):
            _create_beside(_target(path), "").unlink()


def require_apart(path: str | os.PathLike[str] | None, *inputs: object) -> None:
    """Refuse to write results over a file that they are computed from."""
    for source in inputs:
        with suppress(OSError, ValueError):
            if path and isinstance(source, str | os.PathLike) and os.path.samefile(path, source):
                hint = "Choose another name."
                raise FileError(f"cannot write '{path}': this study reads it", hint=hint)


def spreadsheet_text(name: str) -> str:
    """A name for a CSV cell, marked so that a spreadsheet does not run it as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


@contextmanager
def _reporting(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot write '{path}': {reason(error)}") from None


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """A pipe or a device must be written in place: renaming would destroy it."""
    return Path(path).is_fifo() or Path(path).is_char_device()


def _target(path: str | os.PathLike[str]) -> Path:
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise FileError(f"cannot write '{path}': it is a folder")
    if not target.parent.is_dir():
        raise FileError(f"cannot write '{path}': there is no folder '{target.parent}'")
    if target.exists() and not os.access(target, os.W_OK):
        raise FileError(f"cannot write '{path}': it is read-only")
    return target


def _create_beside(target: Path, suffix: str) -> Path:
    # Unlike tempfile, this gives a new file the permissions that the user's umask asks for.
    temporary = target.with_name(f".stochpop-{os.urandom(6).hex()}{suffix}")
    temporary.touch(mode=0o600 if target.exists() else 0o666, exist_ok=False)
    return temporary
