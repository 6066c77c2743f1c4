"""Hearing of compilations, which take long enough to be worth a word."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[], None]] = []


@contextmanager
def before_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """`listener` is called in whichever thread is about to compile, and may raise to stop it."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce_compilation() -> None:
    for listener in tuple(_listeners):
        listener()
