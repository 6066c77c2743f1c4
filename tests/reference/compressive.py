"""What is normative in the compressive mode: the samples' places and values."""

import struct
from itertools import accumulate

from reference.container import Fields, ceil_div, read_file, require
from reference.digests import Digests
from reference.entropy import Queues, Stream

CLASS_TABLE = (0, 0, -3, 0)
ZEROS = [19, 15, 11, 6, 1, -3, -6, -8, -10, -13, -15]
WIDTHS = [-24, -24, -12, -8, -4, 1, 6, 11, 15, 19, 23]
SHAPES = [4, 4, 4, 4, 4, 4, 4, 5, 5, 5, 5]
SAMPLE_TABLES = list(zip(ZEROS, [0] * 11, WIDTHS, SHAPES, strict=True))


def read_digests(data):
    """The digests of a whole file. Its sound is not normative."""
    header, payloads = read_file(data)
    digests = Digests()
    for number, payload in enumerate(payloads):
        digests.add_samples(*read_payload(header, number, payload))
    return digests.result()


def read_payload(header, number, data):
    """The reals, the samples' places and their indices, each in the payload's order."""
    require(header.segment_length * len(header.stems) <= 2**22, "segment too large")
    if not data:
        return [], [], []
    start, stop = header.bounds(number)
    span = stop - start + 1024
    fields = Fields(data)

    reals, counts, in_lane = [], [], [0] * 8
    for lane in [k for stem in header.stems for k in range(stem.channels)]:
        code = fields.varint()
        counts.append(max(code - 1, 0))
        in_lane[lane] += counts[-1]
        if code:
            reals.append(read_real(fields))
            require(2**-64 <= reals[-1] <= 2**40, "step")
    require(max(counts) <= span, "too many samples in a channel")
    require(max(in_lane) <= 4 * span, "too many samples in a lane")
    for _ in range(header.mix.channels):
        gain, rest = read_real(fields), read_real(fields)
        require(gain == 0 or 2**-32 <= abs(gain) <= 2**32, "gain")
        require(0 <= rest <= 16, "rest")
        reals += [gain, rest]

    sizes = [ceil_div(n, 32) for n in counts]
    blocks = iter(read_blocks(fields, sum(sizes)) if any(counts) else [])
    fields.finish()
    places, indices = [], []
    for channel, (n, size) in enumerate(zip(counts, sizes, strict=True)):
        places += [place(span, n, number, channel, i) for i in range(n)]
        indices += [index for _ in range(size) for index in next(blocks)][:n]
    return reals, places, indices


def read_real(fields):
    return struct.unpack(">f", fields.take(2) + bytes(2))[0]


def place(span, n, segment, channel, i):
    cell = span * 2**32 // n
    low, high = i * cell >> 32, (i + 1) * cell >> 32
    h = ((512 * segment + channel + 1) * 0x9E3779B9 + i) % 2**32
    h = (h ^ h >> 16) * 0x85EBCA6B % 2**32
    h = (h ^ h >> 13) * 0xC2B2AE35 % 2**32
    h ^= h >> 16
    return low + ((high - low) * h >> 32)


def read_blocks(fields, count):
    stream = Stream(fields.blob())
    [differences] = stream.groups([CLASS_TABLE], count)
    require(len(differences) == count, "too few classes")
    classes = list(accumulate(differences))
    require(all(0 <= k <= 67 for k in classes), "class")
    shifts = [max(k - 10, 0) // 2 for k in classes]

    highs = Queues(stream.groups(SAMPLE_TABLES, 32 * count))
    blocks = [
        [highs.next(k - 2 * shift - 1) * 2**shift - 2**shift // 2 if k else 0 for _ in range(32)]
        for k, shift in zip(classes, shifts, strict=True)
    ]
    highs.finish()
    for p in range(max(shifts)):
        for block, shift in zip(blocks, shifts, strict=True):
            plane = int.from_bytes(fields.take(4), "big") if shift > p else 0
            for i in range(32):
                block[i] += (plane >> (31 - i) & 1) * 2**p
    require(all(abs(index) <= 2**30 for block in blocks for index in block), "index too large")
    return blocks
