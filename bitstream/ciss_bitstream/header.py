"""What a file says about its song, and the limits within which it may say it."""

from dataclasses import dataclass
from functools import cached_property

from ciss_bitstream.errors import FormatError, NewerFormatError
from ciss_bitstream.fields import FieldReader, pack_signed, pack_text, pack_varint, require_within

LOSSY_MODES = ("main", "cs")
MODES = (*LOSSY_MODES, "lossless")
SUBTYPES = ("PCM_16", "PCM_24", "FLOAT")

MAX_STEMS = 64
MAX_CHANNELS = 8
MIN_RATE_HZ = 1000
MAX_RATE_HZ = 384_000
MAX_RATE_RATIO = 48
MAX_SECONDS = 24 * 3600
MAX_NAME_BYTES = 1024
# The listener must hold the mix, so this ties the work that a tiny file can demand to real audio.
MAX_SECONDS_BEYOND_MIX = 600
SEGMENT_UNIT = 1024
MAX_SEGMENT_LENGTH = 1 << 21
MAX_SEGMENT_SAMPLES = 1 << 25  # over the channels of all stems
MAX_SEGMENTS = 1 << 20

# A track's flags byte. Below these bits are the channels less one (3 bits) and the subtype (2).
_ABOVE_FULL_SCALE = 0x20
_OWN_RATE = 0x40
_OWN_LENGTH = 0x80


@dataclass(frozen=True)
class ChannelFile:
    """A mono file that was one channel of a stem, such as bass.L.wav. The ending is untrusted."""

    ending: str  # what followed the stem's name, before the suffix
    length: int


@dataclass(frozen=True)
class TrackRecord:
    """A stem or the mix, as the encoder was given it. The name is untrusted."""

    name: str
    rate_hz: int
    length: int
    channels: int
    subtype: str
    above_full_scale: bool = False
    # From the channels chunk:
    speaker_mask: int | None = None  # as in WAV; None for the usual speakers
    channel_files: tuple[ChannelFile, ...] = ()  # none, or one for each channel
    start: int = 0  # on the timeline, from the starts chunk

    @property
    def seconds(self) -> float:
        return self.length / self.rate_hz


@dataclass(frozen=True)
class Header:
    """Cannot be made outside the limits, so that they bind writers and readers alike."""

    mode: str
    segment_length: int
    mix: TrackRecord
    mix_delay: int  # how late the mix is against the stems, in samples at the coding rate
    stems: tuple[TrackRecord, ...]

    def __post_init__(self) -> None:
        check_tracks(self.mix, self.stems)
        farthest = MAX_SECONDS * self.rate_hz
        require_within("the mix's delay", self.mix_delay, -farthest, farthest)
        longest = min(MAX_SEGMENT_LENGTH, MAX_SEGMENT_SAMPLES // self.stem_channels)
        require_within("the length of a segment", self.segment_length, SEGMENT_UNIT, longest)
        if self.segment_length % SEGMENT_UNIT:
            raise FormatError(f"the length of a segment is not a multiple of {SEGMENT_UNIT}")
        require_within("the number of segments", self.segment_count, 1, MAX_SEGMENTS)

    @cached_property
    def rate_hz(self) -> int:
        return coding_rate_hz(self.stems)

    @cached_property
    def length(self) -> int:
        """Of the timeline."""
        return max(stem.start + coded_length(stem, self.rate_hz) for stem in self.stems)

    @cached_property
    def song_length(self) -> int:
        """Of the longest stem, at the coding rate."""
        return max(coded_length(stem, self.rate_hz) for stem in self.stems)

    @property
    def seconds(self) -> float:
        return self.song_length / self.rate_hz

    @property
    def stem_channels(self) -> int:
        return sum(stem.channels for stem in self.stems)

    @property
    def segment_count(self) -> int:
        return -(-self.length // self.segment_length)

    def bitrate_kbps(self, size_bytes: int) -> float:
        """The rate per stem of a file of this size."""
        return size_bytes * 8 / 1000 / self.seconds / len(self.stems)


def coding_rate_hz(stems: tuple[TrackRecord, ...]) -> int:
    return max(stem.rate_hz for stem in stems)


def coded_length(stem: TrackRecord, rate_hz: int) -> int:
    return -(-stem.length * rate_hz // stem.rate_hz)


def check_tracks(mix: TrackRecord, stems: tuple[TrackRecord, ...]) -> None:
    require_within("the number of stems", len(stems), 1, MAX_STEMS)
    tracks = (*stems, mix)
    for track in tracks:
        name_bytes = len(track.name.encode("utf-8", "replace"))
        require_within("the size of a name in bytes", name_bytes, 0, MAX_NAME_BYTES)
        unnamed = "the mix" if track is mix else "a stem"
        of_track = f"of '{track.name}'" if track.name else f"of {unnamed}"
        require_within(f"the number of channels {of_track}", track.channels, 1, MAX_CHANNELS)
        require_within(f"the sample rate {of_track}", track.rate_hz, MIN_RATE_HZ, MAX_RATE_HZ)
        require_within(f"the length {of_track}", track.length, 1, MAX_SECONDS * track.rate_hz)
    rates = [track.rate_hz for track in tracks]
    if max(rates) > MAX_RATE_RATIO * min(rates):
        raise FormatError(
            f"sample rates of {min(rates)} and {max(rates)} Hz are more than "
            f"{MAX_RATE_RATIO} times apart"
        )
    for stem in stems:
        allowed = mix.length + MAX_SECONDS_BEYOND_MIX * mix.rate_hz
        if stem.length * mix.rate_hz > allowed * stem.rate_hz:
            raise FormatError(
                f"'{stem.name}' outlasts the mix by more than {MAX_SECONDS_BEYOND_MIX} s"
            )


def pack_header(header: Header) -> bytes:
    fields = [
        pack_varint(MODES.index(header.mode)),
        pack_varint(header.segment_length // SEGMENT_UNIT),
        pack_signed(header.mix_delay),
        pack_varint(len(header.stems)),
    ]
    previous = None
    for track in (header.mix, *header.stems):
        fields.append(_pack_track(track, previous))
        previous = track
    return b"".join(fields)


def parse_header(data: bytes) -> Header:
    fields = FieldReader(data)
    mode = fields.varint()
    if mode >= len(MODES):
        raise NewerFormatError(f"it is coded in mode {mode}")
    segment_length = fields.varint() * SEGMENT_UNIT
    mix_delay = fields.signed()
    stem_count = fields.bounded("the number of stems", 1, MAX_STEMS)
    tracks = [_parse_track(fields, None)]
    for _ in range(stem_count):
        tracks.append(_parse_track(fields, tracks[-1]))
    if fields.remaining:
        raise FormatError("the header goes on after its last stem")
    return Header(MODES[mode], segment_length, tracks[0], mix_delay, tuple(tracks[1:]))


def _pack_track(track: TrackRecord, previous: TrackRecord | None) -> bytes:
    flags = track.channels - 1 | SUBTYPES.index(track.subtype) << 3
    if track.above_full_scale:
        flags |= _ABOVE_FULL_SCALE
    sizes = b""
    if previous is None or track.rate_hz != previous.rate_hz:
        flags |= _OWN_RATE
        sizes += pack_varint(track.rate_hz)
    if previous is None or track.length != previous.length:
        flags |= _OWN_LENGTH
        sizes += pack_varint(track.length)
    return bytes([flags]) + sizes + pack_text(track.name)


def _parse_track(fields: FieldReader, previous: TrackRecord | None) -> TrackRecord:
    flags = fields.byte()
    subtype = require_within("a sample format", flags >> 3 & 3, 0, len(SUBTYPES) - 1)
    # The first track has nothing to inherit, and the limits refuse these zeros.
    rate_hz, length = (previous.rate_hz, previous.length) if previous else (0, 0)
    if flags & _OWN_RATE:
        rate_hz = fields.varint()
    if flags & _OWN_LENGTH:
        length = fields.varint()
    return TrackRecord(
        name=fields.text(),
        rate_hz=rate_hz,
        length=length,
        channels=(flags & 7) + 1,
        subtype=SUBTYPES[subtype],
        above_full_scale=bool(flags & _ABOVE_FULL_SCALE),
    )
