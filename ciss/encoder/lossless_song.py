"""What surrounds the lossless mode in an encode: checks before it, and the proof after it.

Every encode imports this, so the mode itself is imported only where it is used.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ciss.audio.folders.gathering import Song
from ciss.audio.names import printable
from ciss.audio.track import Track
from ciss.errors import CissError
from ciss.modes.contract import CodedSegment
from ciss.parallel import ordered_map
from ciss_bitstream.header import SEGMENT_UNIT, Header

# Longer segments learn and repeat more. Shorter ones are quicker to seek in, and take less memory.
_SEGMENT_LENGTH = 1 << 18
_DOUBLING_EFFORT = 7
_SEGMENT_SAMPLES = 1 << 22  # over the channels of all stems


def require_lossless_mix(song: Song) -> None:
    if song.mix is not None and song.mix.stored_as == "LOSSY":
        raise CissError(
            f"{song.mix.label}: is lossy, and decoders of it differ, but lossless stems need the "
            "mix's exact samples; give a lossless mix, or leave it out to get the stems' sum"
        )


def sample_formats(stems: Sequence[Track]) -> tuple[str, ...]:
    return tuple("FLOAT" if stem.stored_as == "LOSSY" else stem.stored_as for stem in stems)


def segment_length(stems: Sequence[Track], effort: int) -> int:
    """Segments are made nearly equal, since a short last one would have no time to learn."""
    longest = min(
        _SEGMENT_LENGTH << (effort >= _DOUBLING_EFFORT),
        _SEGMENT_SAMPLES // sum(stem.channels for stem in stems),
    )
    length = max(stem.length for stem in stems)
    return SEGMENT_UNIT * math.ceil(length / max(round(length / longest), 1) / SEGMENT_UNIT)


def exact_segments(
    header: Header, stems: Sequence[Track], mix: Track, effort: int, threads: int
) -> Iterator[CodedSegment]:
    """In order. The tracks are as they were given, each at its own rate."""
    from ciss.modes.lossless.search.exact_encoder import encode_exactly

    def encode(index: int) -> CodedSegment:
        return CodedSegment(index, encode_exactly(header, index, stems, mix, effort), model_bytes=0)

    return ordered_map(encode, range(header.segment_count), min(threads, header.segment_count))


def prove_exact(
    written: Path | bytes, mix: Path | Track, stems: Sequence[Track], threads: int
) -> Iterator[float]:
    """Decode as a listener will, and compare with the stems. Yields the fraction done."""
    from ciss.decoder.decoding import Decoder

    try:
        decoder = Decoder(written, mix, threads=threads)
        places, total = [0] * len(stems), sum(stem.length for stem in stems)
        for pieces in decoder.stream(0, decoder.header.length):
            for number, (stem, piece) in enumerate(zip(stems, pieces.values(), strict=True)):
                original = stem.read_exact(places[number], places[number] + len(piece))
                if not np.array_equal(original.view(np.int64), piece.astype(float).view(np.int64)):
                    raise CissError(f"{stem.label}: does not come back as it is now")
                places[number] += len(piece)
            yield sum(places) / total
        if places != [stem.length for stem in stems]:
            raise CissError("the stems do not come back whole")
    except CissError as error:
        raise CissError(f"the file fails its proof, so nothing is written: {error}") from error


def lossless_notes(song: Song) -> Iterator[str]:
    mix_rate_hz = song.mix.rate_hz if song.mix else max(stem.rate_hz for stem in song.stems)
    for stem in song.stems:
        name = printable(stem.name)
        if stem.stored_as == "LOSSY":
            yield f"{name} is a lossy file; it is kept as it decodes here, which takes more room"
        if stem.rate_hz != mix_rate_hz:
            yield f"{name} is not at the mix's rate, so the mix does not help to code it"
