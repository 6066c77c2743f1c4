"""Work on several cores, in threads: the hot loops release the GIL."""

import os
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from itertools import count, islice
from threading import Lock
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from ciss.errors import CissError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a segment in memory, and beyond this many the GIL and the disk set the pace.
_MAX_DEFAULT_THREADS = 8


def thread_count(threads: int | None) -> int:
    """What the user asked for, or else the cores that this process may use."""
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, _MAX_DEFAULT_THREADS)
    if threads < 1:
        raise CissError(f"threads must be at least 1, not {threads}")
    return threads


def ordered_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int,
    is_ready: Callable[[Item], bool] = lambda _: True,
    ahead: int = 0,
) -> Generator[Result, None, None]:
    """A lazy `map` that looks only `threads + 1` items ahead, or `ahead`, so memory stays flat.

    An item does not start until it `is_ready`, which it must be once all before it are handed on.
    """
    with single_threaded_blas():
        if threads == 1:
            yield from map(function, items)
            return
        pool, numbered = ThreadPoolExecutor(threads), enumerate(items)
        waiting: dict[int, Item] = {}
        started: dict[int, Future[Result]] = {}
        try:
            for turn in count():
                room = max(ahead, threads + 1) - len(waiting) - len(started)
                waiting.update(islice(numbered, room))
                if not waiting and not started:
                    return
                while True:
                    running = [future for future in started.values() if not future.done()]
                    for place in [p for p, item in waiting.items() if p == turn or is_ready(item)]:
                        started[place] = pool.submit(function, waiting.pop(place))
                        running.append(started[place])
                    if not waiting or started[turn].done():
                        break
                    wait(running, return_when=FIRST_COMPLETED)
                running.clear()  # or it would keep their results in memory
                yield started.pop(turn).result()
        finally:
            pool.shutdown(cancel_futures=True)


class _BlasLimit:
    """BLAS has one setting for the whole process: the first user sets it, the last restores it."""

    def __init__(self) -> None:
        self._users = 0
        self._limits = ExitStack()
        self._modules_seen = 0
        self._renew_lock()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = Lock()

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            # SciPy has a BLAS of its own, which may have been imported since the first user came.
            if not self._users or self._modules_seen != len(sys.modules):
                self._modules_seen = len(sys.modules)
                self._limits.enter_context(ThreadpoolController().limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limits.close()


single_threaded_blas = _BlasLimit().hold
