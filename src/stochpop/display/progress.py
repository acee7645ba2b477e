"""A progress bar on standard error, for work that turns out to be long."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

# True for a bar, False for none, or a function that is told (done, total) now and then.
Progress = bool | Callable[[float, float], None]

_SECONDS_BEFORE_A_BAR = 0.5


@contextmanager
def following(progress: Progress, label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields the function to call with the amount that is done."""
    if callable(progress):
        yield lambda done: progress(done, total)
        return
    started = time.monotonic()
    with ExitStack() as stack:
        update: Callable[[float], None] | None = None

        def report(done: float) -> None:
            nonlocal update
            if update is None and progress and time.monotonic() - started > _SECONDS_BEFORE_A_BAR:
                update = stack.enter_context(_bar(label, total))
            if update:
                update(done)

        yield report


@contextmanager
def _bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)
