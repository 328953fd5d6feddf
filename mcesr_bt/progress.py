"""A progress bar on standard error, for work that turns out to take a while."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stderr,
    redirect_stdout,
)
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from mcesr_bt.errors import printable

T = TypeVar("T")

DELAY = 1.5  # seconds, so that quick work shows nothing
REFRESH = 0.25  # seconds
ERASE_LINE = "\r\x1b[2K"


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

    By default the bar appears after `DELAY`, in a terminal and from the main thread only, and goes
    when the work is done. With `shown=True` it appears at once, counts the steps, and stays.
    """
    work, outer = Work(total), _current.get()
    bar: AbstractContextManager[Any] = nullcontext()
    if outer is not None:
        outer.step = work
    elif shown:
        bar = _drawn(_bar(label, work, stays=True), 0.0)
    elif shown is None and _is_main_thread() and _is_terminal(sys.stderr):
        bar = _drawn(_bar(label, work, stays=False), DELAY)
    token = _current.set(work)
    try:
        with bar:
            yield work
    finally:
        _current.reset(token)
        if outer is not None:
            outer.step = None


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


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
        console=rich.Console(file=sys.stderr, stderr=True),
        auto_refresh=False,
        transient=not stays,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task(printable(label), total=work.total)
    return bar


class _Screen:
    """Draws a bar below what the program prints, and never over a line that is unfinished."""

    def __init__(self, bar: Any) -> None:
        self._bar, self._lock, self._is_mid_line = bar, threading.RLock(), False

    def draw(self) -> None:
        with self._lock:
            if not self._is_mid_line:
                self._bar.start()
                self._bar.refresh()

    def write(self, stream: Any, text: str) -> int:
        with self._lock:
            if text and self._bar.live.is_started and not self._is_mid_line:
                self._bar.console.file.write(ERASE_LINE)
                self._bar.console.file.flush()
            count = stream.write(text)
            if text:
                self._is_mid_line = not text.endswith("\n")
            return count

    def close(self) -> None:
        with self._lock:
            if self._bar.live.is_started:
                if self._is_mid_line:
                    self._bar.console.file.write("\n")
                self._bar.stop()


class _Stream:
    """A terminal's stream, whose text goes through the screen."""

    def __init__(self, stream: Any, screen: _Screen) -> None:
        self._stream, self.write = stream, partial(screen.write, stream)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _drawn(bar: Any, delay: float) -> Iterator[None]:
    screen, is_over = _Screen(bar), threading.Event()

    def keep_drawing() -> None:
        is_over.wait(delay)
        while not is_over.is_set():
            screen.draw()
            is_over.wait(REFRESH)

    with ExitStack() as stack:
        # Now, and by one thread only: swaps that do not nest would put back the wrong stream.
        if _is_main_thread() and _is_terminal(sys.stderr):
            stack.enter_context(redirect_stderr(_Stream(sys.stderr, screen)))
            if _is_terminal(sys.stdout):
                stack.enter_context(redirect_stdout(_Stream(sys.stdout, screen)))
        stack.callback(screen.close)
        if not delay:
            screen.draw()
        thread = threading.Thread(target=keep_drawing, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(is_over.set)
        yield
