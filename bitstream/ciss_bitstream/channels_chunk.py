"""The channels chunk: each track's speakers, and the mono files that a stem was given as."""

from dataclasses import replace

from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import FieldReader, pack_text, pack_varint, require_within
from ciss_bitstream.header import ChannelFile, Header, TrackRecord

CHANNELS_CHUNK = 7
_SPEAKER_BITS = 18
_MAX_ENDING_BYTES = 32


def pack_channels(header: Header) -> bytes:
    """Empty if no track needs the chunk."""
    tracks = (header.mix, *header.stems)
    if all(track.speaker_mask is None and not track.channel_files for track in tracks):
        return b""
    return b"".join(map(_pack_entry, tracks))


def with_channels(header: Header, data: bytes) -> Header:
    """The header with what the chunk adds. Decoding needs none of it, so a fault only drops it."""
    fields = FieldReader(data)
    try:
        mix, *stems = [_parse_entry(fields, track) for track in (header.mix, *header.stems)]
    except FormatError:
        return header
    return replace(header, mix=mix, stems=tuple(stems))


def _pack_entry(track: TrackRecord) -> bytes:
    speakers = 0 if track.speaker_mask is None else track.speaker_mask + 1
    files = [
        pack_text(file.ending) + pack_varint(track.length - file.length)
        for file in track.channel_files
    ]
    return pack_varint(speakers) + pack_varint(bool(files)) + b"".join(files)


def _parse_entry(fields: FieldReader, track: TrackRecord) -> TrackRecord:
    speakers = fields.bounded("a mask of speakers", 0, 1 << _SPEAKER_BITS)
    files = []
    for _ in range(track.channels * fields.bounded("the split flag", 0, 1)):
        ending = fields.blob()
        require_within("the size of an ending", len(ending), 0, _MAX_ENDING_BYTES)
        shortfall = fields.bounded("a channel's shortfall", 0, track.length - 1)
        files.append(ChannelFile(ending.decode("utf-8", "replace"), track.length - shortfall))
    mask = speakers - 1 if speakers else None
    return replace(track, speaker_mask=mask, channel_files=tuple(files))
