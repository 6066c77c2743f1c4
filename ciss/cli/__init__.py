"""The `ciss` command. Its subcommands parse, call the library and print.

They import the library inside their functions, so that `--help` does not wait for numpy.
"""

import atexit
import ctypes
import gc
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from ciss.cli import console
from ciss.errors import CissError, CissWarning
from ciss.interrupts import signals_as_interrupt
from ciss.version import __version__

# In the order of the help. `ciss NAME` is the function NAME in the module ciss.cli.NAME.
_COMMANDS: list[str] = [
    "demo",
    "encode",
    "decode",
    "remix",
    "play",
    "publish",
    "export",
    "embed",
    "extract",
    "info",
    "verify",
    "batch",
    "restore",
    "separate",
]

_EXIT_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
# glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, in bytes.
_MALLOC_OPTIONS = {-1: 1 << 28, -2: 1 << 26, -3: 1 << 25}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"ciss.cli.{cmd_name}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        _collect_less_garbage()
        _keep_freed_memory()
        _start_no_blas_threads()
        with signals_as_interrupt(), _errors_in_words(), _warnings_in_words():
            return super().invoke(ctx)


def _collect_less_garbage() -> None:
    """Searching modules for cycles, as they load and at exit, would slow a short job."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _keep_freed_memory() -> None:
    """glibc hands each segment's arrays back, and faulting them in again costs a tenth of a job."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in _MALLOC_OPTIONS.items():
            mallopt(option, value)


def _start_no_blas_threads() -> None:
    """No job uses them, and they spin for a while on every core once numpy is imported."""
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@contextmanager
def _errors_in_words() -> Iterator[None]:
    try:
        yield
    except CissError as error:
        raise click.ClickException(console.printable(str(error))) from error
    except BrokenPipeError:
        raise  # click ends quietly, as a program in a pipeline should
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        raise click.ClickException(console.printable(cause)) from error
    except MemoryError as error:
        raise click.ClickException("out of memory; fewer --threads need less") from error
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        raise click.exceptions.Exit(_EXIT_INTERRUPTED) from None


@contextmanager
def _warnings_in_words() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", CissWarning)
        warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
        yield


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=console.examples(
        "ciss demo",
        "ciss encode stems/ -o song.opus",
        "ciss decode song.opus -o decoded/",
        "ciss remix song.opus --mute vocals -o karaoke.mp3",
    ),
)
@click.version_option(__version__, prog_name="ciss", message="%(prog)s %(version)s")
def main() -> None:
    """Informed source separation: a song's mix and a small .ciss file give back its stems."""
