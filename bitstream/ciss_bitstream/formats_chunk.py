"""The formats chunk: how each stem of a lossless file held its samples."""

from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import require_within
from ciss_bitstream.header import Header

FORMATS_CHUNK = 8
SAMPLE_FORMATS = ("PCM_8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")


def pack_formats(sample_formats: tuple[str, ...]) -> bytes:
    return bytes(map(SAMPLE_FORMATS.index, sample_formats))


def parse_formats(data: bytes | None, header: Header) -> tuple[str, ...]:
    """A format for each stem, or none if the file is not lossless. `data` is None if absent."""
    if header.mode != "lossless":
        if data is not None:
            raise FormatError("it has a formats chunk, but is not lossless")
        return ()
    if data is None or len(data) != len(header.stems):
        raise FormatError("it does not give a sample format for each stem")
    last = len(SAMPLE_FORMATS) - 1
    return tuple(SAMPLE_FORMATS[require_within("a sample format", code, 0, last)] for code in data)
