"""Markdown tables. A cell that could not be measured shows a dash."""

import math
import re
from collections.abc import Iterable, Sequence

from ciss.audio.names import printable


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column holds names, which are kept as plain text; the others hold numbers."""
    lines = [header, ["---"] + ["--:"] * (len(header) - 1)]
    lines += [[_plain_text(name), *cells] for name, *cells in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def number(value: float, form: str = ".1f") -> str:
    return "–" if math.isnan(value) else format(value, form)


def _plain_text(name: str) -> str:
    # An underscore inside a word is not markup.
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(name))
