"""Filling in missing samples: clicks, drop-outs, random sampling (Bilen et al. 2018, IV-C)."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ciss.arrays import Bools, Floats
from ciss.audio.files.opening import Source, open_track
from ciss.audio.names import printable
from ciss.audio.track import Track
from ciss.errors import CissError, CissWarning
from ciss.restore import hr_nmf
from ciss.restore.blocks import Progress, restored_blocks, write_blocks
from ciss.restore.excerpt import Excerpt, Method, longest_run
from ciss.restore.spans import covered, sample_spans

_LONGEST_BRIDGE_SECONDS = 0.08
# Across a longer gap a straight line is a worse first guess than silence.
_LONGEST_LINE_SECONDS = 0.005


def inpaint(
    audio: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    rate_hz: int | None = None,
    gaps: Iterable[tuple[float, float]] = (),
    mask: str | os.PathLike[str] | ArrayLike | None = None,
    method: Literal["nmf", "hr-nmf"] = "nmf",
    band_hz: tuple[float, float] | None = None,
    components: int | None = None,
    iterations: int | None = None,
    threads: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Floats | None:
    """Replace the missing samples of a sound file or an array, and leave the others as they are.

    `gaps` are (start, stop) in seconds, in every channel. `mask` is not zero at missing samples:
    an array of (samples,) or (samples, channels), a .npy file of one, or a lossless sound file.
    The result is float32 (samples, channels), or with `output` a file written in flat memory.

    The method "hr-nmf" carries sustained notes across long `gaps`, and can be limited to the
    (low, high) frequencies `band_hz`. It takes no `mask` and no `components`.
    """
    if method not in ("nmf", "hr-nmf"):
        raise CissError(f"the method must be nmf or hr-nmf, not {method!r}")
    if method == "nmf" and band_hz is not None:
        raise CissError("only the method hr-nmf can be limited to a band")
    if method == "hr-nmf" and (mask is not None or components is not None):
        raise CissError("the method hr-nmf takes gaps, but no mask and no number of components")
    track = open_track(audio, rate_hz=rate_hz)
    spans = sample_spans(gaps, track)
    marks = None if mask is None else _Mask(mask, track)
    if marks is None and not len(spans):
        raise CissError(f"{track.label}: nothing is marked as missing; give gaps or a mask")
    longest = [0]

    def read(start: int, stop: int, channel: int) -> Excerpt:
        missing = covered(spans, start, stop)
        if marks:
            missing |= marks.read(start, stop, channel)
        longest.append(longest_run(missing))
        signal = _first_guess(track.read(start, stop)[:, channel], missing, track.rate_hz)
        return Excerpt(signal, missing, np.zeros(len(signal), np.int8), track.rate_hz)

    if method == "hr-nmf":
        blocks = hr_nmf.bridged_blocks(track, spans, band_hz, iterations, threads, progress)
    else:
        settings = Method(
            20 if components is None else components, 10 if iterations is None else iterations
        )
        blocks = restored_blocks(track, read, settings, threads, progress)
    if output is None:
        restored = np.concatenate(list(blocks))
    else:
        restored, inputs = None, [marks.path] if marks else []
        write_blocks(
            blocks, track, output, subtype=track.subtype, saturate=True, force=force, inputs=inputs
        )
    if max(longest) > _LONGEST_BRIDGE_SECONDS * track.rate_hz:
        warnings.warn(
            f"{track.label}: the sound fades out inside gaps of more than "
            f"{_LONGEST_BRIDGE_SECONDS * 1000:.0f} ms; the method hr-nmf bridges held notes",
            CissWarning,
            stacklevel=2,
        )
    return restored


class _Mask:
    def __init__(self, source: str | os.PathLike[str] | ArrayLike, track: Track) -> None:
        self.path = Path(source) if isinstance(source, str | os.PathLike) else None
        label = printable(self.path or "the mask")
        self._marks: Track | Floats
        if self.path and self.path.suffix.lower() != ".npy":
            self._marks = open_track(self.path)
            shape: tuple[int, ...] = self._marks.length, self._marks.channels
        else:
            try:
                array = np.load(self.path, mmap_mode="r") if self.path else np.asarray(source)
            except OSError as error:
                raise CissError(f"{label}: cannot be read: {error.strerror}") from error
            except (ValueError, EOFError) as error:
                raise CissError(f"{label}: is not an array of numbers") from error
            if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
                raise CissError(f"{label}: is not an array of numbers")
            self._marks = array[:, None] if array.ndim == 1 else array
            shape = self._marks.shape
        if shape not in ((track.length, 1), (track.length, track.channels)):
            raise CissError(
                f"{label}: its (samples, channels) are {shape}, but those of {track.label} are "
                f"{track.length, track.channels}"
            )

    def read(self, start: int, stop: int, channel: int) -> Bools:
        marks = self._marks
        block = marks.read(start, stop) if isinstance(marks, Track) else marks[start:stop]
        return np.asarray(block[:, channel % block.shape[1]] != 0)


def _first_guess(signal: Floats, missing: Bools, rate_hz: int) -> Floats:
    """The signal with nothing left of what stood at the missing samples."""
    known, unknown = np.flatnonzero(~missing), np.flatnonzero(missing)
    guess = np.where(missing, np.float32(0), signal)
    if len(known):
        after = np.searchsorted(known, unknown)
        width = np.diff(known, prepend=-1, append=len(signal))[after]
        near = unknown[width <= _LONGEST_LINE_SECONDS * rate_hz]
        guess[near] = np.interp(near, known, signal[known])
    return guess
