"""What the commands share: options, progress bars and printing.

Results go to standard output; progress, warnings and errors to standard error.
"""

import json
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, Protocol, TypeVar

import click

from ciss.audio.names import printable
from ciss.jit.listeners import before_compiling

__all__ = ["printable"]

# The library checks paths itself, so that Python and the command line give the same messages.
PATH = click.Path(path_type=Path, readable=False)

force_option = click.option("-f", "--force", is_flag=True, help="Overwrite existing outputs.")
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
threads_option = click.option(
    "--threads", type=click.IntRange(min=1), metavar="N", help="Use at most N cores."
)
mix_option = click.option(
    "--mix",
    type=PATH,
    metavar="FILE",
    help="The song's mix.  [default: inside the song's file, or found beside it]",
)

TRACK_HEADINGS = ("Length", "Rate", "Channels", "Samples")

_PROGRESS_STEPS = 1000
_ERASE_LINE = "\r\x1b[K"


Command = TypeVar("Command", bound=Callable[..., Any])


class _Sound(Protocol):
    @property
    def rate_hz(self) -> int: ...
    @property
    def length(self) -> int: ...
    @property
    def channels(self) -> int: ...
    @property
    def subtype(self) -> str: ...


class _Sized(Protocol):
    @property
    def size_bytes(self) -> int: ...


def option_group(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several options as one decorator, for commands that share them."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def examples(*commands: str) -> str:
    """The epilog of a command's help."""
    return "\b\nExamples:\n" + "\n".join(f"  {command}" for command in commands)


def say(line: str = "") -> None:
    """Print one line, which may hold names from untrusted files."""
    click.echo(_encodable(printable(line)))


def warn(message: str) -> None:
    _interject(f"Warning: {printable(message)}")


def print_table(rows: Sequence[Sequence[str]], *, text_columns: int = 1) -> None:
    """Print the first `text_columns` flush left and the others, which hold numbers, flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = [
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        say("  ".join(padded).rstrip())


def print_fields(fields: Sequence[tuple[str, str]]) -> None:
    print_table(fields, text_columns=2)


def print_json(document: Any) -> None:
    """Print strict JSON: paths become strings, and infinity becomes null."""
    click.echo(json.dumps(_plain(document), indent=2, allow_nan=False))


def format_size(size_bytes: int) -> str:
    if size_bytes < 1000:
        return f"{size_bytes} B"
    return f"{size_bytes / 1e3:.1f} kB" if size_bytes < 1e6 else f"{size_bytes / 1e6:.2f} MB"


def format_song_size(side_bytes: int, seconds: float, carrier: _Sized | None) -> str:
    if carrier is None:
        return f"{format_size(side_bytes)} for {seconds:.1f} s"
    whole = format_song_size(carrier.size_bytes, seconds, None)
    return f"{whole}, of which the stems take {format_size(side_bytes)}"


def format_delay(seconds: float) -> str:
    return f"{abs(seconds) * 1000:.2f} ms {'late' if seconds > 0 else 'early'}"


def track_cells(track: _Sound) -> list[str]:
    """The cells under TRACK_HEADINGS."""
    channels = {1: "mono", 2: "stereo"}.get(track.channels, f"{track.channels} channels")
    return [f"{track.length / track.rate_hz:.2f} s", f"{track.rate_hz} Hz", channels, track.subtype]


@contextmanager
def progress_bar(label: str, *, quiet: bool = False) -> Iterator[Callable[[float], None]]:
    """Wrap a long job, and yield its `progress` callback. The bar shows on a terminal only.

    A first run says that it compiles.
    """
    hidden = quiet or not sys.stderr.isatty()
    with (
        nullcontext() if quiet else before_compiling(_announce_compilation),
        click.progressbar(
            length=_PROGRESS_STEPS, label=label, file=sys.stderr, hidden=hidden
        ) as bar,
    ):
        yield lambda fraction: bar.update(max(0, round(fraction * _PROGRESS_STEPS) - bar.pos))


@cache  # once in a process
def _announce_compilation() -> None:
    _interject("Compiling for this machine. This happens once; later runs start fast.")


def _interject(line: str) -> None:
    """Print to standard error, over any progress bar."""
    click.echo((_ERASE_LINE if sys.stderr.isatty() else "") + line, err=True)


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
