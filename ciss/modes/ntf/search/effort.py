"""What each level of effort buys. `python -m eval.tuning.effort_ladder` measures them.

The decoder's time follows the number of tiles, and a seek's the segment's length as well. The
other columns cost the encoder alone.
"""

from typing import NamedTuple


class Effort(NamedTuple):
    """How widely the encoder searches, and how finely it may describe a segment."""

    shortest_block: int  # samples
    longest_block: int
    block_shifts: int  # places tried for a block, within its own length
    block_decimation: int  # blocks are chosen on the sound at its rate over this
    bands_per_octave: int  # at most
    bins_per_tile: int  # a block has at most one tile an octave for so many of its bins
    components: int  # at most, for each stem
    root_bits_per_component: int  # a stem starts with the root of its bits over this many
    iterations: int  # of the multiplicative updates that seed the components
    free_sweeps: int  # of coordinate descent, before the model is quantised
    quantised_sweeps: int
    state_bits: int  # of the trellis
    segment_seconds: int  # at most, without repeats: longer ones share a model, but seek slower


EFFORTS = {
    1: Effort(512, 4096, 1, 4,  32, 128,  5, 33,  2,  2,  1, 3,  8),
    2: Effort(512, 4096, 1, 4,  32,  32,  6, 33,  6,  2,  1, 3,  8),
    3: Effort(256, 4096, 1, 2,  64,  32,  8, 33,  8,  2,  2, 3,  8),
    4: Effort(128, 4096, 1, 1,  64,  32, 12, 33, 10,  2,  3, 4,  8),
    5: Effort(128, 4096, 2, 1,  64,  32, 16, 33, 20,  3,  7, 6,  8),
    6: Effort(128, 4096, 2, 1,  64,  16, 20, 33, 30,  4,  9, 6,  8),
    7: Effort(128, 4096, 4, 1,  64,  16, 24, 30, 40,  5, 12, 6, 12),
    8: Effort(128, 8192, 4, 1, 128,  16, 32, 27, 50,  8, 18, 6, 16),
    9: Effort(128, 8192, 8, 1, 128,  16, 40, 23, 80, 16, 36, 6, 21),
}  # fmt: skip


def for_maskers(effort: Effort) -> Effort:
    """A masker only shapes the noise, so the fit of a low effort will do, on the same tiles."""
    return EFFORTS[2]._replace(
        bands_per_octave=effort.bands_per_octave, bins_per_tile=effort.bins_per_tile
    )
