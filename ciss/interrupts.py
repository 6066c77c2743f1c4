"""Every polite way of ending a process unwinds it, so that unfinished files are cleared away."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ciss.jit.listeners import before_compiling

# Ctrl-C, `kill`, a terminal that closes, and Windows's Ctrl-Break.
_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def signals_as_interrupt() -> Iterator[None]:
    """The first signal raises KeyboardInterrupt. Later ones would only cut the clearing short.

    A signal that is being ignored, as under `nohup`, stays so.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        if not interrupted:
            interrupted = True
            raise KeyboardInterrupt

    def stop_compiling() -> None:  # or other threads would carry on for many seconds
        if interrupted:
            raise KeyboardInterrupt

    numbers = [getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)]
    handlers = {
        number: signal.signal(number, interrupt)
        for number in numbers
        if signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        with before_compiling(stop_compiling):
            yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
