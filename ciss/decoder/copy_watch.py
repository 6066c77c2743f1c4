"""Holding each segment's mix against the encoder's, and warning of a copy or refusing an edit."""

import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ciss.arrays import Bools, Floats
from ciss.audio.track import Track
from ciss.audio.views import buffered
from ciss.decoder.ciss_file import CissFile, Span, merged_spans
from ciss.decoder.matched_mix import MatchedMix
from ciss.errors import CissError, CissWarning
from ciss.modes.contract import MARGIN
from ciss.modes.copy_check import CopyCheck
from ciss.modes.timeline import mix_checksum, mix_stretch, on_timeline
from ciss_bitstream.errors import DamageError

# A segment's samples, given the mix on the timeline and the keyword `check` if that is a copy.
DecodeWith = Callable[..., Floats]

_MIX_READ_AHEAD = 1 << 14  # beyond a segment, as far as a mode's frames reach
# Evidence comes and goes, so salvage also leaves out this much around it.
_DOUBT_SECONDS = 0.5


class CopyWatch:
    """Threads share it without a lock: each segment writes only entries of its own."""

    def __init__(self, file: CissFile, mix: MatchedMix, *, salvage: bool) -> None:
        self._file, self._mix, self._salvage = file, mix, salvage
        self._header = file.header
        self.differs = not (mix.match.identical or mix.is_trusted)
        self._warned = False
        # By segment. Spans are samples of the timeline.
        self._checks: dict[int, CopyCheck] = {}
        self._mismatches: dict[int, list[range]] = {}
        self._silenced: dict[int, list[range]] = {}

    def decode(self, index: int, checksum: int, decode_with: DecodeWith) -> Floats:
        """A segment's samples, with silence where no alignment of the copy matches it."""
        samples, wrong = self._attempt(self._mix, index, checksum, decode_with)
        first = index * self._header.segment_length - MARGIN
        if any(other in self._silenced for other in self._file.container.references.of(index)):
            # What it is predicted from is wrong, so its own evidence is worth nothing.
            self._silenced[index] = [range(first, first + samples.shape[1])]
            return np.zeros_like(samples)
        if not wrong:
            return samples
        self._mismatches[index] = wrong
        is_wrong = self._mask(wrong, first, samples.shape[1])
        for alignment in self._mix.other_alignments:
            if is_wrong.any():
                others, wrong = self._attempt(alignment, index, checksum, decode_with)
                np.copyto(samples, others, where=is_wrong)
                is_wrong &= self._mask(wrong, first, len(is_wrong))
        if is_wrong.any():
            samples[:, is_wrong] = 0
            edges = first + np.flatnonzero(np.diff(is_wrong, prepend=False, append=False))
            self._silenced[index] = [range(*pair) for pair in edges.reshape(-1, 2).tolist()]
        return samples

    def screened(self, segments: Iterator[tuple[int, Floats]]) -> Iterator[tuple[int, Floats]]:
        """Pass on decoded segments, in order, up to the first that must be refused."""
        for index, samples in segments:
            if not self._salvage and (index in self._mismatches or index in self._silenced):
                if index not in self._mismatches:  # so the mismatch itself may be yet to come
                    any(later in self._mismatches for later, _ in segments)
                raise CissError(f"{self.refusal()}; decode --salvage recovers what does match")
            if not (self._warned or self._mismatches or self._mix.match.other_delays):
                self._warn()
            yield index, samples

    def refusal(self) -> str | None:
        """Why the copy is another edit, as far as the segments decoded so far show."""
        if not self._mismatches:
            return None
        index = min(self._mismatches)
        place = max(min(span.start for span in self._mismatches[index]), 0)
        unsure = " or before" if index - 1 in self._silenced else ""
        return (
            f"{self._mix.copy.label}: is another edit or version of the mix of {self._file.label}: "
            f"it stops matching at {place / self._header.rate_hz:.1f} s{unsure}"
        )

    def silenced_seconds(self) -> list[Span]:
        rate_hz, length = self._header.rate_hz, self._header.length
        spans = (span for spans in list(self._silenced.values()) for span in spans)
        return merged_spans(
            (max(span.start, 0) / rate_hz, min(span.stop, length) / rate_hz) for span in spans
        )

    def holds(self, index: int) -> bool:
        """Whether a segment's mix is known to be right. A damaged one has nothing to say."""
        try:
            checksum = self._file.container.segment(index).mix_checksum
        except DamageError:
            return True
        return self._is_as_coded(self._mix, self._mix.original, index, checksum)

    def _is_as_coded(self, mix: MatchedMix, track: Track, index: int, checksum: int) -> bool:
        # Sixteen bits agree by chance now and then, so a lossy copy is not asked.
        may_be_exact = abs(mix.match.gain) == 1 and not mix.match.noise
        return mix.is_trusted or (
            may_be_exact and mix_checksum(track, self._header, index) == checksum
        )

    def _attempt(
        self, mix: MatchedMix, index: int, checksum: int, decode_with: DecodeWith
    ) -> tuple[Floats, list[range]]:
        header, track = self._header, mix.original
        if track.rate_hz == header.rate_hz:
            start, stop = mix_stretch(header, index)
            track = buffered(track, start - _MIX_READ_AHEAD, stop + _MIX_READ_AHEAD)
        if self._is_as_coded(mix, track, index, checksum):
            return decode_with(on_timeline(track, header)), []
        self.differs = True
        check = mix.new_check()
        samples = decode_with(on_timeline(track, header), check=check)
        self._checks.setdefault(index, check)
        if mix is not self._mix:
            return samples, check.mismatches
        # Whole windows of the signature tell the time less well than the mode does.
        cuts = [] if mix.match.cut_at is None else [range(mix.match.cut_at, mix.match.cut_at + 1)]
        found = check.mismatches + self._ending_in(index, cuts)
        return samples, found or self._ending_in(index, mix.match.mismatches)

    def _ending_in(self, index: int, spans_of_mix: Iterable[range]) -> list[range]:
        length, segment_length = self._header.length, self._header.segment_length
        return [
            span
            for span in map(self._mix.to_timeline, spans_of_mix)
            if span.start < length and (min(span.stop, length) - 1) // segment_length == index
        ]

    def _mask(self, spans: list[range], first: int, length: int) -> Bools:
        doubt, mask = round(_DOUBT_SECONDS * self._header.rate_hz), np.zeros(length, bool)
        for span in spans:
            mask[max(span.start - doubt - first, 0) : max(span.stop + doubt - first, 0)] = True
        return mask

    def _warn(self) -> None:
        if self.differs:
            message = self._mix.caveat(list(self._checks.copy().values()))
        elif self._mix.match.swapped:
            message = (
                f"{self._mix.copy.label}: has left and right swapped; undoing that costs nothing"
            )
        else:
            return
        self._warned = True
        warnings.warn(message, CissWarning, stacklevel=1)
