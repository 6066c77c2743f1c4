"""The syntax of a main-mode payload."""

from dataclasses import dataclass, field
from itertools import accumulate, combinations, pairwise

from reference.container import require
from reference.default_tables import LEVEL_TABLES, RESIDUAL_TABLES
from reference.entropy import Queues, Stream

REGION_EDGES = [0, 32, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144]
REGIONS = 16
ACTIVATION, SPECTRUM, OFFSET = range(3)


@dataclass
class Source:
    channels: int
    base: int | None = None  # None if the source is silent
    angles: dict = field(default_factory=dict)  # by pair of channels, then region
    patterns: list = field(default_factory=list)  # each is [activation, spectrum, *offsets]


class Payload:
    """Everything that a payload says, under the specification's names."""

    def __init__(self, header, number, data):
        start, stop = header.bounds(number)
        stream = Stream(data)
        octave_bits, tile_bits, self.spectrum_step, self.activation_step = stream.fields(3, 3, 5, 5)
        self.bands_per_octave, self.bins_per_tile = 2**octave_bits, 2**tile_bits
        self.blocks = read_blocks(stream, stop - start)
        require(number == 0 or self.blocks[0] >= 1024, "first block too short")
        require(number == header.segments - 1 or self.blocks[-1] >= 1024, "last block too short")
        self.bands = self.tiles(max(self.blocks))

        self.gains = {send: read_smooth(stream, REGIONS, 4096, 2**18) for send in sends(header)}
        self.ride = read_smooth(stream, len(self.blocks), 0, 2**17)
        self.sources = [
            read_source(stream, track.channels) for track in [*header.stems, header.mix]
        ]
        self.read_levels(stream)

        self.state_bits, self.sweeps, self.noise, self.local, self.whole, self.spread = (
            stream.fields(4, 3, 4, 4, 4, 6)
        )
        require(2 <= self.state_bits <= 6, "state_bits")
        self.contours = [read_smooth(stream, REGIONS, 0, 256) for _ in header.stems]
        self.scales = [scale - 16384 for scale in stream.fields(*[15] * len(header.stems))]
        axes = sum(stem.channels for stem in header.stems)
        self.symbols = stream.groups(RESIDUAL_TABLES, axes * (stop - start))
        self.low_bits = stream.bits()

    def tiles(self, block):
        """The lower and upper edge of each tile, in 8192ths."""
        per_octave = min(self.bands_per_octave, block // self.bins_per_tile)
        edges = [0]
        while edges[-1] < block:
            octave = 2 ** edges[-1].bit_length() // 2
            edges.append(edges[-1] + max(1, octave // per_octave))
        return list(pairwise(edge * 8192 // block for edge in edges))

    def read_levels(self, stream):
        lengths = [len(self.blocks), len(self.bands), len(self.bands)]
        tracks = []  # the levels (filled in below), their kind, and their guide or None
        for source in self.sources:
            previous = [None, None]
            for pattern in source.patterns:
                tracks.append((pattern[0], ACTIVATION, previous[0]))
                tracks.append((pattern[1], SPECTRUM, previous[1]))
                tracks += [(offset, OFFSET, pattern[1]) for offset in pattern[2:]]
                previous = pattern
        total = sum(lengths[kind] for _, kind, _ in tracks)
        require(total <= 2**24, "too many levels")

        firsts = stream.numbers(len(tracks))
        queues = Queues(stream.groups(LEVEL_TABLES, total))
        for (levels, kind, guide), first in zip(tracks, firsts, strict=True):
            levels.append(first)
            history = 5
            for i in range(1, lengths[kind]):
                lead = guide[i] - guide[i - 1] if guide else 0
                d = queues.next((3 * kind + (lead > 0) - (lead < 0) + 1) * 6 + history)
                levels.append(levels[-1] + d)
                history = 5 if d == 0 and history in (2, 5) else min(max(d, -2), 2) + 2
            step = self.activation_step if kind == ACTIVATION else self.spectrum_step
            limit = 1024 if kind == ACTIVATION else 512
            require(all(abs(level * step) <= limit for level in levels), "level too large")
        queues.finish()


def region(lower, upper):
    return sum(edge <= (lower + upper) // 2 for edge in REGION_EDGES) - 1


def sends(header):
    """Each is (stem, the stem's channel, the mix's channel)."""
    return [
        (number, i, c)
        for number, stem in enumerate(header.stems)
        for i in range(stem.channels)
        for c in range(header.mix.channels)
        if stem.channels == 1 or i == c
    ]


def read_blocks(stream, samples):
    [frames] = stream.numbers(1)
    require(1 <= frames <= samples // 128, "number of frames")
    exponents = [11 + total for total in accumulate(stream.numbers(frames))]
    require(all(7 <= exponent <= 13 for exponent in exponents), "block size")
    blocks = [2**exponent for exponent in exponents]
    require(sum(blocks) == samples, "blocks do not fill the segment")
    return blocks


def read_smooth(stream, length, resting, limit):
    if stream.fields(1) == [0]:
        return [resting] * length
    [shift] = stream.fields(4)
    require(shift <= 12, "shift of a smooth track")
    values = [resting + total * 2**shift for total in accumulate(stream.numbers(length))]
    require(all(abs(value) <= limit for value in values), "smooth track beyond its limit")
    return values


def read_source(stream, channels):
    if stream.fields(1) == [0]:
        return Source(channels)
    base, patterns = stream.fields(11, 6)
    pairs = combinations(range(channels), 2)
    angles = {pair: read_smooth(stream, REGIONS, 0, 2**15) for pair in pairs}
    empty = [[[] for _ in range(1 + channels)] for _ in range(patterns)]
    return Source(channels, base - 1024, angles, empty)
