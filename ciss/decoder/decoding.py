"""From a .ciss file and its mix to the stems, each at its own rate and length."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from numbers import Integral

import numpy as np

from ciss.arguments import is_finite_number
from ciss.arrays import Floats
from ciss.audio.files.opening import Source
from ciss.audio.names import as_stored, printable
from ciss.decoder.carried_mix import open_own_mix, wants_own_mix
from ciss.decoder.ciss_file import CissFile, FileSource, Span, format_spans, merged_spans
from ciss.decoder.matched_mix import MatchedMix
from ciss.decoder.mix_lookup import open_mix
from ciss.decoder.segment_cache import DecodedChannels, interleave
from ciss.errors import CissError, CissWarning
from ciss.parallel import single_threaded_blas, thread_count
from ciss_bitstream.header import TrackRecord

Progress = Callable[[float], None]


def decode(
    source: FileSource,
    mix: Source | None = None,
    *,
    rate_hz: int | None = None,
    stems: Iterable[str] | None = None,
    start: float = 0.0,
    duration: float | None = None,
    salvage: bool = False,
    iterations: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Floats]:
    """The stems of a .ciss file (a path or bytes) by name, as float32 (samples, channels).

    `mix` is a file, or an array at `rate_hz` (default: the rate of the encoder's mix). With none,
    a sound file that has stems inside gives its own, and a .ciss file's is looked for beside it.
    `stems` picks some by name, and `start` and `duration` an excerpt, in seconds.
    `salvage` turns damaged stretches into silence, with a `CissWarning`.
    `iterations` sets the solver's work on a file of mode cs.

    Lossless stems of 32-bit integers or doubles come as float64, since float32 would round them.
    """
    decoder = Decoder(
        source,
        mix,
        rate_hz=rate_hz,
        stems=stems,
        salvage=salvage,
        iterations=iterations,
        threads=threads,
    )
    first, last = decoder.excerpt(start, duration)
    decoder.check_segments(first, last)
    decoded = decoder.read(first, last, progress)
    decoder.report_losses(first, last)
    return decoded


class Decoder:
    """Places are counted in samples at the coding rate, the highest of the stems' rates."""

    def __init__(
        self,
        source: FileSource,
        mix: Source | None = None,
        *,
        rate_hz: int | None = None,
        stems: Iterable[str] | None = None,
        salvage: bool = False,
        iterations: int | None = None,
        threads: int | None = None,
    ) -> None:
        self.threads = thread_count(threads)
        self.file = CissFile(source)
        self.header = self.file.header
        self.stems = _chosen_stems(self.file, stems)
        self._salvage = salvage
        if not salvage:
            self.file.check_size()
        iterations = _checked_iterations(self.file, iterations)
        with single_threaded_blas():
            own = wants_own_mix(self.file, mix)
            mix = open_own_mix(self.file, salvage=salvage) if own else mix
            self.mix = open_mix(self.file, mix, rate_hz, own=own)
        self.channels = _open_channels(self.file, self.mix, self.threads, salvage, iterations)
        self._latest_start = max(stem.start for stem in self.stems)

    def excerpt(self, start: float, duration: float | None) -> tuple[int, int]:
        """The places at which an excerpt, given in seconds, starts and stops."""
        header = self.header
        if not is_finite_number(start) or start < 0:
            raise CissError(f"start must be 0 or more seconds, not {start!r}")
        if duration is not None and not (is_finite_number(duration) and duration > 0):
            raise CissError(f"duration must be more than 0 seconds, not {duration!r}")
        if start >= header.seconds:
            raise CissError(
                f"{self.file.label}: ends at {header.seconds:.2f} s, "
                f"before the start at {start:g} s"
            )
        first = min(round(start * header.rate_hz), header.song_length - 1)
        seconds = header.seconds if duration is None else min(duration, header.seconds)
        return first, min(first + max(round(seconds * header.rate_hz), 1), header.song_length)

    def own_span(self, stem: TrackRecord, start: int, stop: int) -> range:
        """The stem's own samples that lie between two places."""
        first, last = (-(-place * stem.rate_hz // self.header.rate_hz) for place in (start, stop))
        return range(min(first, stem.length), min(last, stem.length))

    def read(self, start: int, stop: int, progress: Progress | None = None) -> dict[str, Floats]:
        shapes = {s.name: (len(self.own_span(s, start, stop)), s.channels) for s in self.stems}
        self._check_memory(4 * sum(length * channels for length, channels in shapes.values()))
        arrays: dict[str, Floats] = {
            s.name: np.empty(shapes[s.name], self.channels.precision(s)) for s in self.stems
        }
        filled = dict.fromkeys(arrays, 0)
        for pieces in self.stream(start, stop, progress):
            for name, piece in pieces.items():
                interleave(piece.T, arrays[name][filled[name] : filled[name] + len(piece)])
                filled[name] += len(piece)
        return arrays

    def stream(
        self, start: int, stop: int, progress: Progress | None = None
    ) -> Iterator[dict[str, Floats]]:
        """Consecutive pieces of each stem: views, (samples, channels), not to be written to."""
        indices, length = self._segments_of(start, stop), self.header.segment_length
        # The resampler reads ahead, so let it trail the decoding by a segment.
        resamples = any(stem.rate_hz != self.header.rate_hz for stem in self.stems)
        lag, margin = self._latest_start + (length if resamples else 0), self.channels.margin
        for done, (index, _) in enumerate(self.channels.prepare(indices), 1):
            # First the overlap with the segment before, then the part that needs no copy.
            for edge in (index * length + margin - lag, (index + 1) * length - margin - lag):
                if start < min(edge, stop):
                    yield self._pieces(start, min(edge, stop))
                    start = min(edge, stop)
            if progress:
                progress(done / len(indices))
        if start < stop:
            yield self._pieces(start, stop)

    def check_segments(self, start: int, stop: int) -> None:
        """Refuse damage before long work, rather than at its end."""
        if not self._salvage:
            self.file.check_segments(self._segments_of(start, stop))

    def check_mix(self, progress: Progress | None = None) -> None:
        """Refuse another edit of the mix now. That decodes wherever the mix is a copy."""
        indices = range(self.header.segment_count)
        unsure = [index for index in indices if not self.channels.watch.holds(index)]
        span = range(unsure[0], unsure[-1] + 1) if unsure else range(0)
        for done, _ in enumerate(self.channels.prepare(span), 1):
            if progress:
                progress(done / len(span))

    def report_losses(self, start: int, stop: int) -> list[Span]:
        """Warn of what salvage could not recover between two places, and list it."""
        lost = self.channels.lost_seconds()
        if self.channels.lost.issuperset(self._segments_of(start, stop)):
            raise CissError(f"{self.file.label}: nothing is intact from {format_spans(lost)}")
        if lost:
            message = f"{self.file.label}: is damaged; silence stands in for {format_spans(lost)}"
            warnings.warn(message, CissWarning, stacklevel=3)
        watch = self.channels.watch
        unmatched = watch.silenced_seconds()
        if refusal := watch.refusal():
            silence = f"silence stands in for {format_spans(unmatched)}"
            outcome = silence if unmatched else "every part was found at another place"
            warnings.warn(f"{refusal}; {outcome}", CissWarning, stacklevel=3)
        return merged_spans([*lost, *unmatched])

    def _segments_of(self, start: int, stop: int) -> range:
        return self.channels.segments_of(start, stop + self._latest_start if start < stop else stop)

    def _pieces(self, start: int, stop: int) -> dict[str, Floats]:
        return {
            stem.name: self.channels.own_samples(stem, self.own_span(stem, start, stop))
            for stem in self.stems
        }

    def _check_memory(self, size_bytes: int) -> None:
        # Where memory is overcommitted, an allocation succeeds and the process is killed later.
        if hasattr(os, "sysconf"):
            memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
            if 0 < memory_bytes < size_bytes:
                raise CissError(
                    f"{self.file.label}: its stems take {size_bytes / 1e9:.0f} GB, more than this "
                    "machine's memory; read them in blocks with ciss.open"
                )


def _open_channels(
    file: CissFile, mix: MatchedMix, threads: int, salvage: bool, iterations: int | None
) -> DecodedChannels:
    if file.header.mode == "lossless":
        from ciss.decoder.exact_channels import ExactChannels

        return ExactChannels(file, mix, threads=threads, salvage=salvage)
    return DecodedChannels(file, mix, threads=threads, salvage=salvage, iterations=iterations)


def _chosen_stems(file: CissFile, names: Iterable[str] | None) -> tuple[TrackRecord, ...]:
    if names is None:
        return file.stems
    by_name = {stem.name: stem for stem in file.stems}
    typed = [names] if isinstance(names, str) else names
    wanted = list(dict.fromkeys(as_stored(name, by_name) for name in typed))
    unknown = [name for name in wanted if name not in by_name]
    if unknown or not wanted:
        problem = f"there is no stem named {unknown[0]!r}" if unknown else "no stem was chosen"
        raise CissError(printable(f"{file.label}: {problem}; the stems are: {', '.join(by_name)}"))
    return tuple(by_name[name] for name in wanted)


def _checked_iterations(file: CissFile, iterations: int | None) -> int | None:
    if iterations is None:
        return None
    if not isinstance(iterations, Integral) or iterations < 0:
        raise CissError(f"iterations must be a whole number from 0 up, not {iterations!r}")
    if file.header.mode == "cs":
        return int(iterations)
    message = f"{file.label}: is not of mode cs, so iterations has no effect"
    warnings.warn(message, CissWarning, stacklevel=4)
    return None
