"""A progress bar on standard error, for work that turns out to take a while."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from mcesr_bt.errors import printable

T = TypeVar("T")

DELAY = 1.5  # seconds, so that quick work shows nothing


@dataclass
class Work:
    """Count its steps in `done`. The bar reads that when it draws, so counting costs nothing."""

    total: int | None
    done: int = 0
    step: Work | None = None  # the work of the step that is under way

    def counting(self, steps: Iterable[T]) -> Iterator[T]:
        """These steps, each of which is done when the next is asked for."""
        for step in steps:
            yield step
            self.done += 1

    @property
    def position(self) -> float:
        step = self.step
        return self.done + (step.position / step.total if step and step.total else 0.0)


_current: ContextVar[Work | None] = ContextVar("work", default=None)


@contextmanager
def progress(label: str, total: int | None = None, shown: bool | None = None) -> Iterator[Work]:
    """Show work of `total` steps, or of an unknown number. Within other work, it is one step.

    By default the bar appears after `DELAY`, in a terminal only, and goes when the work is done.
    With `shown=True` it appears at once, counts the steps, and stays.
    """
    work, outer = Work(total), _current.get()
    bar: AbstractContextManager[Any] = nullcontext()
    if outer is not None:
        outer.step = work
    elif shown:
        bar = _bar(label, work, stays=True)
    elif shown is None and _is_terminal(sys.stderr):
        bar = _delayed(_bar(label, work, stays=False))
    token = _current.set(work)
    try:
        with bar:
            yield work
    finally:
        _current.reset(token)
        if outer is not None:
            outer.step = None


def _is_terminal(stream: Any) -> bool:
    return bool(getattr(stream, "isatty", bool)())  # A program with no console has no streams.


def _bar(label: str, work: Work, stays: bool) -> Any:
    from rich import progress as rich

    class Bar(rich.Progress):
        def get_renderables(self) -> Any:
            for task in self.task_ids:
                self.update(task, completed=work.position)
            return super().get_renderables()

    count = rich.MofNCompleteColumn() if stays else rich.TaskProgressColumn()
    clock = rich.TimeRemainingColumn(elapsed_when_finished=True)
    bar = Bar(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        *([count, clock] if work.total else [rich.TimeElapsedColumn()]),
        console=rich.Console(stderr=True),
        refresh_per_second=4,
        transient=not stays,
        # What is printed meanwhile goes above the bar, unless it is meant for a file or a pipe.
        redirect_stdout=_is_terminal(sys.stdout) and _is_terminal(sys.stderr),
    )
    bar.add_task(printable(label), total=work.total)
    return bar


@contextmanager
def _delayed(bar: Any) -> Iterator[None]:
    timer = threading.Timer(DELAY, bar.start)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
