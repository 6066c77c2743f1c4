"""What each level of effort buys. None of it changes how a file is read."""

import os
from dataclasses import dataclass

T = eval("dict(%s)" % os.environ.get("TUNE", ""))


@dataclass(frozen=True)
class Effort:
    blocks: tuple[int, ...]  # the sizes tried
    block_shifts: int  # places tried for a block, in each of its lengths
    components: int  # at most, for each stem
    iterations: int  # of multiplicative updates
    free_sweeps: int
    quantised_sweeps: int
    state_bits: int  # of the trellis
    segment_seconds: int


_ALL_BLOCKS = (256, 512, 1024, 2048, 4096, 8192)

EFFORTS = {
    1: Effort((1024, 2048), 1, 4, 6, 1, 1, 2, 12),
    2: Effort((512, 1024, 2048, 4096), 1, 5, 8, 1, 1, 2, 12),
    3: Effort((512, 1024, 2048, 4096), 1, 6, 8, 1, 2, 3, 12),
    4: Effort(_ALL_BLOCKS, 1, 8, 10, 2, 2, 3, 12),
    5: Effort(_ALL_BLOCKS, 1, 10, 12, 1, 3, 3, 12),
    6: Effort(_ALL_BLOCKS, 2, 12, 20, 4, 3, 4, 12),
    7: Effort(_ALL_BLOCKS, 2, 16, 30, 6, 4, 5, 12),
    8: Effort(_ALL_BLOCKS, 4, 20, 40, 8, 5, 6, 21),
    9: Effort(_ALL_BLOCKS, 4, 24, 50, 12, 6, 7, 21),
}
