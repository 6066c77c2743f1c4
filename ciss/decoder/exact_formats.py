"""The kind of sample in which a lossless stem is written: its own, unless another is asked for."""

import warnings
from pathlib import Path
from typing import cast

from ciss.audio.files.wav import SampleFormat
from ciss.audio.names import printable
from ciss.errors import CissError, CissWarning

_HELD_BY = {
    "PCM_16": ("PCM_8", "PCM_16"),
    "PCM_24": ("PCM_8", "PCM_16", "PCM_24"),
    "FLOAT": ("PCM_8", "PCM_16", "PCM_24", "FLOAT"),
}


def exact_format(own: str, path: Path) -> SampleFormat:
    if path.suffix == ".flac" and own not in _HELD_BY["PCM_24"]:
        raise CissError(
            f"{printable(path)}: cannot hold this stem's {own} samples exactly; "
            "use --format wav, or round them with --subtype PCM_24"
        )
    return cast(SampleFormat, own)


def warn_if_rounded(own: str, subtype: str, path: Path) -> None:
    if own not in _HELD_BY[subtype]:
        message = f"{printable(path)}: is not exact: its {own} samples are rounded to {subtype}"
        warnings.warn(message, CissWarning, stacklevel=4)
