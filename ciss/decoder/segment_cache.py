"""Segments decoded on demand, and joined into the channels of all stems."""

from collections.abc import Iterator
from contextlib import closing
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.audio.views import resampled
from ciss.decoder.ciss_file import SALVAGE_HINT, CissFile, Span, merged_spans
from ciss.decoder.copy_watch import CopyWatch
from ciss.decoder.decoding_schedule import Schedule, Step
from ciss.decoder.matched_mix import MatchedMix
from ciss.modes.contract import MARGIN, held_segments
from ciss.modes.registry import Mode, load_mode
from ciss.modes.timeline import layout_of
from ciss.parallel import ordered_map
from ciss_bitstream.errors import FormatError, NewerFormatError
from ciss_bitstream.header import TrackRecord

_KEPT_SEGMENTS = 4
_KEPT_SAMPLES = 1 << 23  # if segments are short: each resampled stem reads many of them at once


class DecodedChannels(Track):
    """The channels of all stems side by side, at the coding rate.

    It holds no thread, lock or descriptor between reads, and so survives a fork.
    """

    margin = MARGIN  # by which a segment reaches into each of its neighbours

    def __init__(
        self,
        file: CissFile,
        mix: MatchedMix,
        *,
        threads: int,
        salvage: bool = False,
        iterations: int | None = None,
    ) -> None:
        header = file.header
        super().__init__(
            name=file.label,
            path=file.path,
            rate_hz=header.rate_hz,
            channels=header.stem_channels,
            length=header.length,
            subtype="FLOAT",
        )
        self._file, self._threads, self._salvage = file, threads, salvage
        self._layout = layout_of(header)
        ends = accumulate(stem.channels for stem in file.stems)
        self.rows = {
            stem.name: slice(end - stem.channels, end)
            for stem, end in zip(file.stems, ends, strict=True)
        }
        self._options: dict[str, Any] = {} if iterations is None else {"iterations": iterations}
        self._kept: dict[int, Floats] = {}  # oldest first; replaced whole, so that it needs no lock
        segment_samples = (header.segment_length + 2 * MARGIN) * self.channels
        self._most_kept = max(_KEPT_SEGMENTS, _KEPT_SAMPLES // segment_samples)
        self._references = file.container.references
        self._most_needed = self._references.most_needed
        self._held: dict[int, Floats] = {}  # references, between reads
        self._most_held = held_segments(self._layout.segment_samples, self._most_needed)
        self.lost: set[int] = set()
        self.watch = CopyWatch(file, mix, salvage=salvage)

    def segments_of(self, start: int, stop: int) -> range:
        """The segments that reach into these samples."""
        length = self._layout.segment_length
        last = min((stop - 1 + self.margin) // length, self._layout.segment_count - 1)
        return (
            range(max((start - self.margin) // length, 0), last + 1) if start < stop else range(0)
        )

    def prepare(self, indices: range) -> Iterator[tuple[int, Floats]]:
        """Each segment in turn. They are decoded side by side, and the latest are kept."""
        schedule = Schedule(indices, self._references, self._held | self._kept, self._most_held)
        missing = [index for index in indices if index not in self._kept]
        needed = self._references.decoding_order(missing[: self._threads])
        steps = schedule.steps()
        if missing:
            # Further ahead than usual, to find work that does not wait for a reference.
            threads, ahead = min(self._threads, len(needed)), self._threads + 1 + self._most_needed
            results = ordered_map(self._take, steps, threads, Step.is_ready, ahead)
        else:
            results = (self._take(step) for step in steps)
        with closing(results):
            for index, samples in self.watch.screened(filter(None, results)):
                others = [item for item in self._kept.items() if item[0] != index]
                self._kept = dict([*others, (index, samples)][-self._most_kept :])
                if missing:
                    self._held = schedule.held
                yield index, samples

    def view(self, start: int, stop: int, rows: slice = slice(None)) -> Floats:
        """(channels, samples), not to be written to: it is no copy if one segment covers it."""
        indices = self.segments_of(start, stop)
        parts = (
            self._part(index, samples[rows], start, stop)
            for index, samples in self.prepare(indices)
        )
        if len(indices) == 1:
            [(_, part)] = parts
            return part
        out = np.zeros((len(range(self.channels)[rows]), stop - start), np.float32)
        for first, part in parts:
            out[:, first : first + part.shape[1]] += part
        return out

    def own_samples(self, stem: TrackRecord, span: range) -> Floats:
        """(samples, channels) of a stem at its own rate, not to be written to."""
        if stem.rate_hz != self.rate_hz:
            return self._resampled[stem.name].read(span.start, span.stop)
        return self.view(stem.start + span.start, stem.start + span.stop, self.rows[stem.name]).T

    def precision(self, stem: TrackRecord) -> type[np.float32 | np.float64]:
        """That of `own_samples`."""
        return np.float32

    def lost_seconds(self) -> list[Span]:
        return merged_spans(self._file.span_seconds(index, self.margin) for index in self.lost)

    @cached_property
    def _mode(self) -> Mode:
        return load_mode(self._file.header.mode)

    @cached_property
    def _resampled(self) -> dict[str, Track]:
        return {
            stem.name: resampled(_Stem(self, stem), stem.rate_hz)
            for stem in self._file.stems
            if stem.rate_hz != self.rate_hz
        }

    def _fill(self, out: Floats, start: int) -> None:
        interleave(self.view(start, start + len(out)), out)

    def _part(self, index: int, samples: Floats, start: int, stop: int) -> tuple[int, Floats]:
        """What a segment has of a stretch, and where in the stretch that begins."""
        offset = index * self._layout.segment_length - MARGIN
        return max(offset - start, 0), samples[:, max(start - offset, 0) : stop - offset]

    def _take(self, step: Step) -> tuple[int, Floats] | None:
        slot = step.slot
        if slot.samples is None:
            references = [each.samples for each in slot.references if each.samples is not None]
            slot.samples, slot.references = self._decode(slot.index, references), []
        return (slot.index, slot.samples) if step.is_wanted else None

    def _decode(self, index: int, references: list[Floats]) -> Floats:
        with self._file.naming_faults(index, hint=SALVAGE_HINT):
            try:
                if self.lost.isdisjoint(self._references.of(index)):
                    return self._decode_intact(index, references)
            except FormatError as error:
                if not self._salvage or isinstance(error, NewerFormatError):
                    raise
        self.lost.add(index)
        return self._silence(index)

    def _silence(self, index: int) -> Floats:
        start, stop = self._layout.span(index)
        return np.zeros((self.channels, stop - start + 2 * self.margin), np.float32)

    def _decode_intact(self, index: int, references: list[Floats]) -> Floats:
        segment = self._file.container.segment(index)
        options = dict(self._options)
        if references:
            options["references"] = references
        decode = partial(self._mode.decode_segment, self._layout, index, segment.payload, **options)
        samples = self.watch.decode(index, segment.mix_checksum, decode)
        return samples.astype(np.float32, copy=False)


class _Stem(Track):
    """One stem at the coding rate."""

    def __init__(self, channels: DecodedChannels, stem: TrackRecord) -> None:
        super().__init__(
            name=stem.name,
            path=None,
            rate_hz=channels.rate_hz,
            channels=stem.channels,
            length=-(-stem.length * channels.rate_hz // stem.rate_hz),
            subtype="FLOAT",
        )
        self._all, self._first = channels, stem.start

    def _fill(self, out: Floats, start: int) -> None:
        start += self._first
        interleave(self._all.view(start, start + len(out), self._all.rows[self.name]), out)


def interleave(channels: Floats, out: Floats) -> None:
    """Copy (channels, samples) into (samples, channels); row by row is the faster way."""
    for index, channel in enumerate(channels):
        out[:, index] = channel
