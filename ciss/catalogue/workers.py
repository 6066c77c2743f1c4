"""Where a batch's songs are coded: in local processes, or on a Dask cluster.

Both yield outcomes as they come, and both try a song again if its worker dies.
"""

import _thread
import multiprocessing
import signal
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from threading import Thread
from typing import Any

from ciss.audio.names import printable
from ciss.catalogue.song_tree import Outcome, Task, failure
from ciss.errors import CissError, CissWarning
from ciss.interrupts import signals_as_interrupt

Work = Callable[[Task], Outcome]

# Spawned, since a fork would inherit locks that this process's threads may hold.
_SPAWN = multiprocessing.get_context("spawn")
_ATTEMPTS = 2
_CONNECT_SECONDS = 10
_WORKER_DIED = "its worker died each time; it may have run out of memory"


def in_processes(
    work: Work, tasks: Sequence[Task], processes: int
) -> Generator[Outcome, None, None]:
    """Not a `ProcessPoolExecutor`, in which one death fails every song and names no culprit."""
    waiting = deque(tasks)
    attempts: Counter[Task] = Counter()
    workers: dict[Any, BaseProcess] = {}  # by their connections
    busy: dict[Any, Task] = {}
    lifeline, our_end = _SPAWN.Pipe(duplex=False)
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                idle = workers.keys() - busy.keys()
                connection = idle.pop() if idle else _start(work, workers, lifeline)
                busy[connection] = waiting.popleft()
                with suppress(OSError):  # a dead worker is noticed below
                    connection.send(busy[connection])
            ready: list[Any] = wait(list(busy))
            for connection in ready:
                task = busy.pop(connection)
                try:
                    outcome = connection.recv()
                except (EOFError, OSError):
                    workers.pop(connection).join()
                    connection.close()
                    attempts[task] += 1
                    if attempts[task] < _ATTEMPTS:
                        waiting.append(task)
                        continue
                    outcome = failure(task, _WORKER_DIED)
                yield outcome
    finally:
        for connection in (our_end, lifeline, *workers):
            connection.close()
        for process in workers.values():
            process.join()


def on_cluster(work: Work, tasks: Sequence[Task], address: str) -> Generator[Outcome, None, None]:
    """The workers need ciss installed, and must see the files under the same paths."""
    try:
        import distributed
    except ImportError as error:
        raise CissError("--scheduler needs Dask: install ciss with its cluster extra") from error
    dask: Any = distributed  # which is only partly typed
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CissError(printable(f"{address}: no Dask scheduler is there: {error}")) from error

    with client:
        if not client.nthreads():
            message = f"{printable(address)}: has no workers yet; waiting for one"
            warnings.warn(message, CissWarning, stacklevel=2)
        futures = dict(zip(client.map(work, tasks, pure=False), tasks, strict=True))
        for future in dask.as_completed(futures, loop=client.loop):
            task = futures.pop(future)
            try:
                outcome = future.result()
            except dask.KilledWorker:
                outcome = failure(task, _WORKER_DIED)
            except (CancelledError, OSError):
                outcome = failure(task, "the scheduler was lost")
            except Exception as error:  # `work` raises none, so the worker could not run it
                outcome = failure(task, f"its worker could not run ciss: {error!r}")
            future.release()  # or Dask would do the song again when the result's holder dies
            yield outcome


def _start(work: Work, workers: dict[Any, BaseProcess], lifeline: Any) -> Any:
    ours, theirs = _SPAWN.Pipe()
    workers[ours] = _SPAWN.Process(target=_serve, args=(work, theirs, lifeline))
    workers[ours].start()
    theirs.close()
    return ours


def _serve(work: Work, connection: Connection, lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # in case it was being ignored
    with suppress(EOFError, ConnectionError, KeyboardInterrupt), signals_as_interrupt():
        Thread(target=_stop_when_cut, args=(lifeline,), daemon=True).start()
        while True:
            connection.send(work(connection.recv()))


def _stop_when_cut(lifeline: Connection) -> None:
    """Interrupt this worker once the parent lets go or dies, so that it clears its files away.

    `Process.terminate` would give it no chance to on Windows.
    """
    with suppress(EOFError, OSError):
        lifeline.recv()
    _thread.interrupt_main(signal.SIGTERM)
