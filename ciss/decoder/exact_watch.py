"""A lossless file takes the very samples of its mix, or nothing."""

from collections.abc import Iterator

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.audio.views import buffered
from ciss.decoder.ciss_file import CissFile, Span, merged_spans
from ciss.decoder.copy_watch import CopyWatch
from ciss.decoder.matched_mix import MatchedMix
from ciss.errors import CissError
from ciss.modes.timeline import mix_checksum, mix_stretch


class ExactWatch(CopyWatch):
    """A delay, a swap or an inversion is undone, since that gives back the samples."""

    def __init__(self, file: CissFile, mix: MatchedMix, *, salvage: bool) -> None:
        super().__init__(file, mix, salvage=salvage)
        if mix.copy.stored_as == "LOSSY" and not mix.match.identical:
            raise CissError(self._complaint("is a lossy copy of the mix"))
        self.differs = False
        self._unmatched: set[int] = set()

    def exact_mix(self, index: int, checksum: int) -> Track | None:
        """The encoder's mix, good for this segment only; or None if the copy does not hold it."""
        track = self._find(index, checksum)
        if track is None:
            self.differs = True
            self._unmatched.add(index)
        return track

    def screened(self, segments: Iterator[tuple[int, Floats]]) -> Iterator[tuple[int, Floats]]:
        for index, samples in segments:
            if index in self._unmatched and not self._salvage:
                raise CissError(self._refusal_at(index))
            yield index, samples

    def refusal(self) -> str | None:
        return self._refusal_at(min(self._unmatched)) if self._unmatched else None

    def silenced_seconds(self) -> list[Span]:
        return merged_spans(map(self._file.span_seconds, self._unmatched.copy()))

    def _is_as_coded(self, mix: MatchedMix, track: Track, index: int, checksum: int) -> bool:
        return mix_checksum(track, self._header, index) == checksum

    def _find(self, index: int, checksum: int) -> Track | None:
        for mix in (self._mix, *self._mix.other_alignments):
            track = buffered(mix.original, *mix_stretch(self._header, index))
            if self._is_as_coded(mix, track, index, checksum):
                return track
        return None

    def _refusal_at(self, index: int) -> str:
        start, stop = self._file.span_seconds(index)
        place = f"between {start:.2f} and {stop:.2f} s"
        return self._complaint(f"differs from the encoder's mix{self._mix.findings()} {place}")

    def _complaint(self, fault: str) -> str:
        return (
            f"{self._mix.copy.label}: {fault}, and the lossless stems of {self._file.label} "
            "need its exact samples"
        )
