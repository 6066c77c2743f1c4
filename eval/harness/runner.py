"""What the scripts share: work in several processes, and errors without a traceback."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from typing import TypeVar

import click
from threadpoolctl import threadpool_limits

from ciss.audio.names import printable
from ciss.errors import CissError

Item = TypeVar("Item")
Result = TypeVar("Result")

jobs_option = click.option(
    "-j", "--jobs", type=click.IntRange(min=1), metavar="N", help="Processes.  [default: cores]"
)


def in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int
) -> Iterator[Result]:
    """Results as they are finished."""
    if jobs == 1 or len(items) < 2:
        yield from (_on_one_core(function, item) for item in items)
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(_on_one_core, function, item) for item in items]):
            yield future.result()
    except BaseException:
        # The pool would otherwise go on with the items that it has already handed out.
        for process in multiprocessing.active_children():
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def errors_in_words() -> Iterator[None]:
    try:
        yield
    except (CissError, OSError) as error:
        raise click.ClickException(printable(str(error))) from error


def _on_one_core(function: Callable[[Item], Result], item: Item) -> Result:
    with threadpool_limits(1):
        return function(item)
