"""How the header places the mix among the stems. The encoder and the decoder must agree on it."""

from ciss.audio.matching.signature import checksum
from ciss.audio.track import Track
from ciss.audio.views import resampled, shifted
from ciss.modes.contract import Layout
from ciss_bitstream.header import Header


def layout_of(header: Header) -> Layout:
    return Layout(
        rate_hz=header.rate_hz,
        length=header.length,
        segment_length=header.segment_length,
        stem_channels=tuple(stem.channels for stem in header.stems),
        mix_channels=header.mix.channels,
    )


def on_timeline(mix: Track, header: Header) -> Track:
    """The mix at the coding rate, and in step with the stems."""
    return shifted(resampled(mix, header.rate_hz), -header.mix_delay)


def mix_stretch(header: Header, index: int) -> tuple[int, int]:
    """Where a segment lies in the mix as it was given, which it may overhang."""
    start = index * header.segment_length
    stop = min(start + header.segment_length, header.length)
    first, last = (
        (place + header.mix_delay) * header.mix.rate_hz // header.rate_hz for place in (start, stop)
    )
    return first, last


def mix_checksum(mix: Track, header: Header, index: int) -> int:
    """Taken before resampling, which does not give the same bits on every machine."""
    start, stop = mix_stretch(header, index)
    return checksum(mix.read(max(start, 0), min(stop, header.mix.length)))
