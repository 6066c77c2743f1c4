"""Opus read in place, so that an excerpt of a long song does not wait for all of it to be decoded.

A decoder that starts in mid-stream forgets where it started within a fraction of a second, and
from then on gives the very samples of one that ran from the beginning. Two starts that agree show
that this has happened.
"""

import os
from functools import lru_cache
from pathlib import Path

import numpy as np
import soundfile

from ciss.arrays import Floats
from ciss.audio.files.findings import FileFaultError, Findings
from ciss.audio.files.ogg_checks import examine_ogg
from ciss.audio.files.opening import name_of, open_track
from ciss.audio.files.sndfile_tracks import open_sound
from ciss.audio.track import Track
from ciss.errors import CissError

_BLOCK_SAMPLES = 1 << 18
_KEPT_BLOCKS = 16
# Tried in turn. After the last, any difference that is left lies far below hearing.
_LEAD_SAMPLES = (30_000, 120_000, 480_000, 2_000_000, 8_000_000)
_COMPARED_SAMPLES = 4800
_SILENCE = 1e-20


def open_opus(path: Path) -> Track:
    """As `open_track`, which still takes all but a long, intact stream of mono or stereo."""
    try:
        with path.open("rb") as file:
            is_plain = examine_ogg(file, 0, os.fstat(file.fileno()).st_size) == Findings()
        with open_sound(path) as sound:
            if is_plain and sound.channels <= 2 and sound.frames > 2 * _BLOCK_SAMPLES:
                return _SeekingOpus(path, sound.samplerate, sound.channels, sound.frames)
    except (FileFaultError, soundfile.LibsndfileError, OSError):
        pass  # `open_track` names the fault
    return open_track(path)


class _SeekingOpus(Track):
    def __init__(self, path: Path, rate_hz: int, channels: int, length: int) -> None:
        super().__init__(
            name=name_of(path),
            path=path,
            rate_hz=rate_hz,
            channels=channels,
            length=length,
            subtype="FLOAT",
            stored_as="LOSSY",
        )
        self._location = path.absolute()
        self._block = lru_cache(_KEPT_BLOCKS)(self._decode_block)

    def _fill(self, out: Floats, start: int) -> None:
        stop = start + len(out)
        for offset in range(start - start % _BLOCK_SAMPLES, stop, _BLOCK_SAMPLES):
            part = self._block(offset)[max(start - offset, 0) : stop - offset]
            out[max(offset - start, 0) :][: len(part)] = part

    def _decode_block(self, start: int) -> Floats:
        stop, compared = min(start + _BLOCK_SAMPLES, self.length), max(start - _COMPARED_SAMPLES, 0)
        for lead in _LEAD_SAMPLES:
            samples, _ = self._decode(max(start - lead, 0), compared, stop)
            if lead >= start:
                break
            # What is left in digital silence depends on the sound before it, however long ago.
            later, heard_sound = self._decode(start - 2 * lead // 3, compared, start)
            if heard_sound and np.array_equal(samples[: len(later)], later):
                break
        return samples[start - compared :]

    def _decode(self, first: int, start: int, stop: int) -> tuple[Floats, bool]:
        """The samples from `start` up to `stop`, by a decoder that begins at `first`; and whether
        it met any sound before `start`."""
        heard_sound = False
        try:
            with open_sound(self._location) as sound:
                if first:
                    sound.seek(first)
                for place in range(first, start, _BLOCK_SAMPLES):
                    lead = sound.read(min(_BLOCK_SAMPLES, start - place), "float32")
                    heard_sound |= bool(np.abs(lead).max(initial=0) > _SILENCE)
                samples = sound.read(stop - start, "float32", always_2d=True)
                if len(samples) == stop - start:
                    return samples, heard_sound
        except soundfile.LibsndfileError:
            pass
        except OSError as error:
            raise CissError(f"{self.label}: cannot be read: {error.strerror}") from error
        raise CissError(f"{self.label}: is damaged or truncated before {stop / self.rate_hz:.2f} s")
