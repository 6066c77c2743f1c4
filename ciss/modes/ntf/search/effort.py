"""What each level of effort buys."""

from typing import NamedTuple


class Effort(NamedTuple):
    shortest_block: int
    longest_block: int
    block_shifts: int  # places tried for a block, within its own length
    bands_per_octave: int
    bins_per_tile: int
    components: int  # at most, for each stem
    iterations: int  # of multiplicative updates
    free_sweeps: int
    quantised_sweeps: int
    state_bits: int  # of the trellis
    segment_seconds: int  # at most; longer ones share a model over more sound, but seek slower


EFFORTS = {
    1: Effort(1024, 2048, 1, 32, 64, 4, 6, 1, 1, 2, 8),
    2: Effort(512, 2048, 1, 32, 32, 5, 6, 1, 1, 2, 8),
    3: Effort(256, 4096, 1, 64, 32, 6, 8, 1, 1, 2, 8),
    4: Effort(256, 4096, 1, 64, 32, 10, 10, 1, 2, 3, 8),
    5: Effort(128, 4096, 2, 64, 32, 16, 20, 3, 7, 5, 8),
    6: Effort(256, 4096, 4, 64, 16, 16, 30, 3, 7, 5, 8),
    7: Effort(256, 8192, 4, 64, 16, 20, 40, 3, 8, 6, 12),
    8: Effort(256, 8192, 4, 128, 16, 20, 40, 3, 10, 6, 21),
    9: Effort(256, 8192, 4, 128, 16, 24, 50, 4, 14, 6, 21),
}
