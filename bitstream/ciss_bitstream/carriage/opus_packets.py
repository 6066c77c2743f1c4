"""The framing of an Opus packet (RFC 6716, section 3 and appendix B): its length and padding.

A packet is a table-of-contents byte, the sizes of its frames, the frames, and any padding. The
byte's low two bits are its code: 0 is one frame, 1 two of one size, 2 two of any sizes, and 3 as
many as a second byte says. Only code 3 can be padded.
"""

from ciss_bitstream.fields import FieldReader

_CODE = 0x03
_VARIABLE, _PADDED, _COUNT = 0x80, 0x40, 0x3F  # the second byte of code 3
_SECOND_BYTES = (1, 2, _VARIABLE | 2)  # what codes 0 to 2 would be in code 3
_MORE_PADDING, _PADDING_STEP = 255, 254
_TWO_BYTE_SIZES = 252
# The samples of a frame at 48 kHz, by the top five bits of the first byte: SILK, hybrid and CELT.
_FRAME_SAMPLES = (480, 960, 1920, 2880) * 3 + (480, 960) * 2 + (120, 240, 480, 960) * 4


def packet_samples(packet: bytes) -> int:
    """How long a packet lasts, at 48 kHz."""
    first, second, _ = _read_start(FieldReader(packet))
    return _FRAME_SAMPLES[first >> 3] * (second & _COUNT)


def with_padding(packet: bytes, streams: int, padding: bytes) -> bytes:
    """The same frames, with `padding` in place of any that ended the packet.

    A packet of several `streams` is one for each, and the last of those gets the padding.
    """
    fields = FieldReader(packet)
    for _ in range(streams - 1):
        _skip_self_delimited(fields)
    earlier = packet[: fields.position]
    first, second, old_padding_bytes = _read_start(fields)
    frames = fields.take(fields.remaining - old_padding_bytes)
    start = bytes([first | _CODE, second & ~_PADDED | (_PADDED if padding else 0)])
    if padding:
        steps, rest = divmod(len(padding) - 1, _PADDING_STEP)
        start += bytes([_MORE_PADDING]) * steps + bytes([rest + 1])
    return earlier + start + frames + padding


def _read_start(fields: FieldReader) -> tuple[int, int, int]:
    """The first byte, the second as code 3 would have it, and the bytes of padding."""
    first = fields.byte()
    second = fields.byte() if first & _CODE == _CODE else _SECOND_BYTES[first & _CODE]
    padding_bytes = 0
    if second & _PADDED:
        while (value := fields.byte()) == _MORE_PADDING:
            padding_bytes += _PADDING_STEP
        padding_bytes += value
    return first, second, padding_bytes


def _skip_self_delimited(fields: FieldReader) -> None:
    _, second, padding_bytes = _read_start(fields)
    count = second & _COUNT
    if second & _VARIABLE:
        frame_bytes = sum(_read_size(fields) for _ in range(count))
    else:
        frame_bytes = count * _read_size(fields)
    fields.take(frame_bytes + padding_bytes)


def _read_size(fields: FieldReader) -> int:
    size = fields.byte()
    return size if size < _TWO_BYTE_SIZES else size + 4 * fields.byte()
