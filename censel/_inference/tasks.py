"""Long work: threads, a progress bar, and stopping promptly on Ctrl-C."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

from censel._frontend.limits import affordable_workers
from censel._inference.effort import THREADS_FROM, cost

State = TypeVar("State")
Item = TypeVar("Item")
Result = TypeVar("Result")

BAR_DELAY = 2.0  # seconds of work before a bar appears


class _Abandoned(Exception):
    """Ends a worker whose caller has gone."""


def _watched() -> bool:
    """Whether somebody is looking: standard error is a terminal, or this is a notebook."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return bool(getattr(sys.stderr, "isatty", bool)())


def _new_bar(**options: Any) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no thread outlives a call

        def refresh(self, nolock: bool = False, lock_args: Any = None) -> Any:
            with self.get_lock():  # tqdm itself keeps its lock if Ctrl-C comes while it draws
                return super().refresh(nolock=True)

    Bar.set_lock(threading.RLock())  # the default lock fixes multiprocessing's start method
    return Bar(leave=False, miniters=0, **options)


class Progress:
    """Counts any thread's steps. The one that made it shows them, once the work has lasted."""

    def __init__(self, label: str | None, total: int | None, unit: str) -> None:
        self._label, self._total, self._unit = label, total, unit
        self._due = time.monotonic() + BAR_DELAY
        self._owner = threading.get_ident()
        self._bar: Any = None
        self.done = 0
        self.closed = False

    def advance(self, steps: int = 1) -> None:
        if self.closed:
            raise _Abandoned
        self.done += steps
        if time.monotonic() >= self._due and threading.get_ident() == self._owner:
            self._draw()

    def _draw(self) -> None:
        if self._bar is None:
            if self._label is None or not _watched():
                self._due = float("inf")
                return
            self._bar = _new_bar(
                desc=self._label, total=self._total, initial=self.done, unit=self._unit
            )
        self._bar.update(self.done - self._bar.n)

    def close(self) -> None:
        self.closed = True
        if self._bar is not None:
            self._bar.close()


_current: ContextVar[Progress | None] = ContextVar("censel_progress", default=None)


@contextmanager
def progress(label: str | None) -> Iterator[None]:
    """Count the evaluations made inside, unless an enclosing call already does.

    Without a label they are steps of something larger, and no bar is shown for them.
    """
    if label is not None and _current.get() is not None:
        yield
        return
    meter = Progress(label, None, " evaluations")
    token = _current.set(meter)
    try:
        yield
    finally:
        _current.reset(token)
        meter.close()


def checkpoint(steps: int = 1) -> None:
    """Count evaluations. A worker stops here if its caller was interrupted."""
    meter = _current.get()
    if meter is not None:
        meter.advance(steps)


class Workers(Generic[State]):
    """Workspaces, made when first needed, and the threads that use them.

    A task's result must depend on its item alone, so that the number of workers changes nothing.
    A workspace holds ``size`` equations of so many ``rows``.
    """

    def __init__(self, make: Callable[[], State], workers: int, rows: int, size: int) -> None:
        self._make, self._cost = make, cost(rows, size)
        self._workers = affordable_workers(workers, rows * (40 + 8 * size))
        self._states: dict[int, State] = {}

    def state(self, worker: int = 0) -> State:
        if worker not in self._states:
            self._states[worker] = self._make()
        return self._states[worker]

    def map(
        self, task: Callable[[State, Item], Result], items: Sequence[Item], evaluations: float
    ) -> list[Result]:
        """The task for each item, which takes about so many ``evaluations``."""
        worthwhile = self._cost * evaluations * len(items) >= THREADS_FROM
        workers = min(self._workers, len(items)) if worthwhile else 1
        if workers > 1:
            try:
                return self._map_in_threads(task, items, workers)
            except MemoryError:  # the workspaces were larger than foreseen, but one may still fit
                self._workers = 1
                self._states.clear()
        return [task(self.state(), item) for item in items]

    def _map_in_threads(
        self, task: Callable[[State, Item], Result], items: Sequence[Item], workers: int
    ) -> list[Result]:
        from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

        results: list[Any] = [None] * len(items)
        queue = list(enumerate(items))
        turns = iter(queue)

        def work(worker: int) -> None:
            try:
                for position, item in turns:
                    results[position] = task(self.state(worker), item)
            finally:
                queue.clear()  # after a failure, the others take nothing more

        # A pool for each call leaves no thread behind for a fork to lose.
        pool = ThreadPoolExecutor(workers - 1, "censel", _current.set, (_current.get(),))
        try:
            try:
                pending = {pool.submit(work, worker) for worker in range(1, workers)}
            except RuntimeError as error:
                raise MemoryError("The system cannot start another thread.") from error
            work(0)  # a new thread's allocator would not reuse the memory that the fit freed
            while pending:  # with a timeout, since Windows cannot interrupt an endless wait
                finished, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                checkpoint(0)  # to show the others' steps
        except BaseException as error:
            queue.clear()
            # The caller tries again after a MemoryError, and needs the others' memory for that.
            pool.shutdown(wait=isinstance(error, MemoryError))
            raise
        pool.shutdown()
        return results
