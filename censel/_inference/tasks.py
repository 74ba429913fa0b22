"""Long work: threads, a progress bar, and stopping promptly on Ctrl-C."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from censel._frontend.limits import affordable_workers
from censel._inference.effort import WORK_FOR_THREADS, evaluation_cost

if TYPE_CHECKING:  # the module is imported only when threads are needed
    from concurrent.futures import Future

State = TypeVar("State")
Item = TypeVar("Item")
Result = TypeVar("Result")

BAR_DELAY = 2.0
"""The seconds of work before a progress bar appears, so that short calls print nothing."""

_POLL_SECONDS = 0.2
"""How long the calling thread waits for the others at a time. Windows cannot interrupt an endless
wait, and the bar is redrawn in between."""

_BYTES_PER_ROW = 40
_BYTES_PER_TERM = 8
"""A workspace holds about the first for ordering each row, and a double for each of its terms."""


class _Abandoned(Exception):
    """Ends a worker whose caller has gone."""


def _is_watched() -> bool:
    """Say whether somebody is looking: standard error is a terminal, or this is a notebook."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    isatty = getattr(sys.stderr, "isatty", None)  # standard error can be None, or any object
    return isatty is not None and bool(isatty())


def _new_bar(**options: Any) -> Any:
    """Make a tqdm bar that leaves no thread, lock or text behind."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no thread outlives a call

        def refresh(self, nolock: bool = False, lock_args: Any = None) -> Any:
            with self.get_lock():  # tqdm itself keeps its lock if Ctrl-C comes while it draws
                return super().refresh(nolock=True)

    Bar.set_lock(threading.RLock())  # the default lock fixes multiprocessing's start method
    return Bar(leave=False, miniters=0, **options)


class Progress:
    """A count of the steps that any thread has taken.

    The thread that made it draws a bar, once the work has lasted and if there is a ``label``. The
    bar shows ``unit`` after the count.
    """

    def __init__(self, label: str | None, total: int | None, unit: str) -> None:
        self._label = label
        self._total = total
        self._unit = unit
        self._draw_from = time.monotonic() + BAR_DELAY
        self._owner = threading.get_ident()
        self._bar: Any = None
        self.done = 0
        self.closed = False

    def advance(self, steps: int = 1) -> None:
        """Count some steps. This ends a worker that is still running after `close`."""
        if self.closed:
            raise _Abandoned
        self.done += steps
        if time.monotonic() >= self._draw_from and threading.get_ident() == self._owner:
            self._draw()

    def _draw(self) -> None:
        if self._bar is None:
            if self._label is None or not _is_watched():
                self._draw_from = math.inf
                return
            self._bar = _new_bar(
                desc=self._label, total=self._total, initial=self.done, unit=self._unit
            )
        self._bar.update(self.done - self._bar.n)

    def close(self) -> None:
        """Wipe the bar, and tell any remaining workers to stop."""
        self.closed = True
        if self._bar is not None:
            self._bar.close()


_current: ContextVar[Progress | None] = ContextVar("censel_progress", default=None)
"""The count of the public call that is under way, which its workers inherit."""


@contextmanager
def progress(label: str | None) -> Iterator[None]:
    """Count the evaluations made inside, unless an enclosing call already does.

    Without a label they are steps of something larger, and no bar is shown for them.
    """
    if label is not None and _current.get() is not None:
        yield
        return
    meter = Progress(label, total=None, unit=" evaluations")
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
    """Threads, each with a workspace of its own that is made when first needed.

    A task's result must depend on its item alone, so that the number of workers changes nothing.

    Parameters
    ----------
    make
        Makes one workspace.
    workers
        The most threads to use, counting the caller's. Fewer are used if memory is short.
    rows, size
        The numbers of rows and equations, from which time and memory are estimated.
    """

    def __init__(self, make: Callable[[], State], workers: int, rows: int, size: int) -> None:
        self._make = make
        self._cost = evaluation_cost(rows, size)
        workspace_bytes = rows * (_BYTES_PER_ROW + _BYTES_PER_TERM * size)
        self._workers = affordable_workers(workers, workspace_bytes)
        self._states: dict[int, State] = {}

    def state(self, worker: int = 0) -> State:
        """Return a worker's workspace, by default that of the calling thread."""
        if worker not in self._states:
            self._states[worker] = self._make()
        return self._states[worker]

    def map(
        self, task: Callable[[State, Item], Result], items: Sequence[Item], evaluations: float
    ) -> list[Result]:
        """Call ``task(workspace, item)`` for each item. A call takes about ``evaluations`` of U."""
        workers = min(self._workers, len(items))
        if workers > 1 and self._cost * evaluations * len(items) >= WORK_FOR_THREADS:
            try:
                return self._map_in_threads(task, items, workers)
            except MemoryError:  # the workspaces were larger than foreseen, but one may still fit
                self._workers = 1
                self._states.clear()
        return [task(self.state(), item) for item in items]

    def _map_in_threads(
        self, task: Callable[[State, Item], Result], items: Sequence[Item], workers: int
    ) -> list[Result]:
        from concurrent.futures import ThreadPoolExecutor

        results: list[Any] = [None] * len(items)
        queue = list(enumerate(items))
        turns = iter(queue)  # all threads share it, and it ends as soon as the list is cleared

        def work(worker: int) -> None:
            try:
                for position, item in turns:
                    results[position] = task(self.state(worker), item)
            finally:
                queue.clear()  # after a failure, the others take nothing more

        # A pool for each call leaves no thread behind for a fork to lose.
        pool = ThreadPoolExecutor(
            max_workers=workers - 1,
            thread_name_prefix="censel",
            initializer=_current.set,
            initargs=(_current.get(),),
        )
        try:
            try:
                others = {pool.submit(work, worker) for worker in range(1, workers)}
            except RuntimeError as error:
                raise MemoryError("The system cannot start another thread.") from error
            work(0)  # a new thread's allocator would not reuse the memory that the fit freed
            _wait_for(others)
        except BaseException as error:
            queue.clear()
            # The caller tries again after a MemoryError, and needs the others' memory for that.
            pool.shutdown(wait=isinstance(error, MemoryError))
            raise
        pool.shutdown()
        return results


def _wait_for(pending: set[Future[None]]) -> None:
    """Wait until the other threads finish, and raise the first error of any of them."""
    from concurrent.futures import FIRST_EXCEPTION, wait

    while pending:
        finished, pending = wait(pending, timeout=_POLL_SECONDS, return_when=FIRST_EXCEPTION)
        for future in finished:
            future.result()
        checkpoint(steps=0)  # this draws the others' steps
