"""The segments of a lossless file, decoded on demand."""

from functools import cached_property

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import BEYOND_FLOAT32, Track
from ciss.audio.views import resampled
from ciss.decoder.ciss_file import CissFile
from ciss.decoder.exact_watch import ExactWatch
from ciss.decoder.matched_mix import MatchedMix
from ciss.decoder.segment_cache import DecodedChannels, interleave
from ciss.modes.lossless.exact_decoder import decode_exactly
from ciss.modes.lossless.planes import stem_stretch
from ciss_bitstream.header import TrackRecord


class ExactChannels(DecodedChannels):
    """A segment is its planes, in which each stem keeps its own rate, and nothing overlaps.

    `own_samples` is exact. As a track, this is still all channels at the coding rate, for mixing.
    """

    margin = 0
    watch: ExactWatch

    def __init__(self, file: CissFile, mix: MatchedMix, *, threads: int, salvage: bool) -> None:
        super().__init__(file, mix, threads=threads, salvage=salvage)
        self.watch = ExactWatch(file, mix, salvage=salvage)
        self._formats = dict(zip(self.rows, file.head.sample_formats, strict=True))

    def precision(self, stem: TrackRecord) -> type[np.float32 | np.float64]:
        return np.float64 if self._formats[stem.name] in BEYOND_FLOAT32 else np.float32

    def own_samples(self, stem: TrackRecord, span: range) -> Floats:
        header = self._file.header
        out = np.empty((stem.channels, len(span)), self.precision(stem))
        first, last = (
            place * header.rate_hz // (stem.rate_hz * header.segment_length)
            for place in (span.start, span.stop - 1)
        )
        for index, planes in self.prepare(range(first, last + 1) if span else range(0)):
            held = stem_stretch(header, stem, index)
            start, stop = max(span.start, held.start), min(span.stop, held.stop)
            part = planes[self.rows[stem.name], start - held.start : stop - held.start]
            out[:, start - span.start : stop - span.start] = part
        return out.T

    def view(self, start: int, stop: int, rows: slice = slice(None)) -> Floats:
        step = self._file.header.segment_length * self._most_kept // 2  # read by each stem in turn
        out = np.empty((self.channels, stop - start), np.float32)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            for track, own_rows in zip(self._on_timeline, self.rows.values(), strict=True):
                out[own_rows, first - start : last - start] = track.read(first, last).T
        return out[rows]

    @cached_property
    def _on_timeline(self) -> list[Track]:
        return [resampled(_ExactStem(self, stem), self.rate_hz) for stem in self._file.stems]

    def _decode_intact(self, index: int, references: list[Floats]) -> Floats:
        segment = self._file.container.segment(index)
        mix = self.watch.exact_mix(index, segment.mix_checksum)
        if mix is None:
            return self._silence(index)
        return decode_exactly(self._file.head, index, segment.payload, mix)


class _ExactStem(Track):
    """One stem at its own rate."""

    def __init__(self, channels: ExactChannels, stem: TrackRecord) -> None:
        super().__init__(
            name=stem.name,
            path=None,
            rate_hz=stem.rate_hz,
            channels=stem.channels,
            length=stem.length,
            subtype="FLOAT",
        )
        self._all, self._stem = channels, stem

    def _fill(self, out: Floats, start: int) -> None:
        interleave(self._all.own_samples(self._stem, range(start, start + len(out))).T, out)
