"""What a block would cost at a place: a rough count of its bits, and a price on its pre-echo.

Each stem is taken as one channel, and coding as seeing it through Gaussian noise at its coding
error. The mix is one more view of the stems, whose noise is the remainder: so it may tell much,
little or nothing. Time is counted in *cells*, each as long as the shortest block.
"""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast, never_allocates
from ciss.modes.ntf.search.effort import Effort
from ciss.modes.ntf.search.moments import BITS_PER_HALF_NAT
from ciss.modes.ntf.search.noise_target import NoiseTarget
from ciss.modes.ntf.search.rough_log import rough_log2
from ciss.modes.ntf.tiling import LONGEST_BLOCK, Tiling, make_tiling
from ciss.transform.mdct import switched_mdct

_PAD = LONGEST_BLOCK  # silence at both ends, for the windows to reach into
_BANDS_PER_OCTAVE = 4  # in which the sound is followed from cell to cell
_FAINTEST = 0.3  # of the coding error: the power from which a coefficient counts
_OWN_SHARE, _NEIGHBOUR_SHARE = np.float32(0.6), np.float32(0.2)  # in a bin's variance
# A sound masks what follows it. That fades with a time constant of these seconds and these cycles.
_MASKING_S, _MASKING_CYCLES = 0.004, 2.0
_MASKING_CELLS = 32  # after which it is left out
_LEAST_FOLLOWING = 0.5  # an error that follows nothing is steady, so any exponent averages it
_CANCELLED = 0.1  # of a stem's energy: if its channels sum to less, they are in opposite phase
_NEGLIGIBLE_REMAINDER = 1e-7  # of the mix's energy
_RIDGE = 1e-6  # stems may be copies of each other
_MOST_GAIN = 1e6  # by chance, a stem that is all but silent can have any
_TINY = 1e-30


class BlockCosts:
    """The cost of any run of equal blocks in one segment."""

    def __init__(
        self, stems: Sequence[Floats], mix: Floats, target: NoiseTarget, effort: Effort
    ) -> None:
        """`mix` and each stem are (channels, samples)."""
        self._cell, self._decimation = effort.shortest_block, effort.block_decimation
        self._length = mix.shape[1]
        self._sound, self._gains = _downmixes(stems, mix, self._decimation)
        cells = make_tiling(np.full(self._length // self._cell, self._cell), _BANDS_PER_OCTAVE, 1)
        self._finest = self._transform(cells.block_edges)
        self._band_edges = cells.band_edges[cells.band_edges <= LONGEST_BLOCK // self._decimation]
        masked = self._masked_errors(cells, target)
        # A block's error follows its mean power, and is heard against what each cell would mask.
        self._following = max(target.tuning.following, _LEAST_FOLLOWING)
        self._terms = np.array([masked ** (1 / self._following), 1 / masked])

    def bits(self, size: int, offset: int) -> Floats:
        """(blocks,): for blocks of `size` samples, end to end from the sample `offset`."""
        edges = np.arange(offset, self._length + 1, size)
        terms = self._terms[:, :, edges[0] // self._cell : edges[-1] // self._cell]
        by_block = (2, len(self._gains), len(edges) - 1, size // self._cell, -1)
        power, sensitivity = terms.reshape(by_block).mean(axis=3)
        errors = power**self._following
        bits = np.empty(len(edges) - 1)
        _count_bits(
            self._finest if size == self._cell else self._transform(edges),
            self._gains,
            edges // self._decimation + _PAD,
            self._band_edges * size // LONGEST_BLOCK,
            (1 / _FAINTEST / errors).astype(np.float32),
            ((errors * sensitivity - 1) * BITS_PER_HALF_NAT).astype(np.float32),
            np.empty((5, size), np.float32),
            bits,
        )
        return bits

    def _transform(self, edges: Ints) -> Floats:
        """The padded rows, with coefficients in place of the blocks between `edges`."""
        places = edges // self._decimation + _PAD
        reaches = np.full(len(places), (places[1] - places[0]) // 2)
        return switched_mdct(self._sound.copy(), places, reaches)

    def _masked_errors(self, cells: Tiling, target: NoiseTarget) -> Floats:
        """(stems, cells, bands): the error that suits each cell, with what still masks it."""
        stems, bands = len(self._gains), len(self._band_edges) - 1
        bins = self._band_edges * self._cell // LONGEST_BLOCK
        spectra = self._finest[:stems, _PAD:-_PAD].reshape(stems, cells.frame_count, -1)
        averaging = np.repeat(np.diag(1 / np.diff(bins)), np.diff(bins), axis=0)
        power = np.zeros((stems, cells.frame_count, len(cells.band_edges) - 1), np.float32)
        power[:, :, :bands] = np.square(spectra) @ averaging.astype(np.float32)
        edges_hz = cells.band_edges * (target.rate_hz / 2 / LONGEST_BLOCK)
        _mask_forwards(power, (edges_hz[:-1] + edges_hz[1:]) / 2, self._cell / target.rate_hz)
        errors = target.errors(power.reshape(stems, -1), cells).reshape(power.shape)
        return errors[:, :, :bands].astype(np.float64)


def _downmixes(stems: Sequence[Floats], mix: Floats, decimation: int) -> tuple[Floats, Floats]:
    """A padded row for each stem and any remainder; and the stems' gains in the mix, squared.

    Decimation just adds samples up. What aliases still shows where the attacks are.
    """
    sound = np.zeros((len(stems) + 1, mix.shape[1] // decimation + 2 * _PAD), np.float32)
    rows, adding = sound[:, _PAD:-_PAD], np.full(decimation, decimation**-0.5, np.float32)
    for row, track in zip(rows, [*stems, mix], strict=True):
        channels = track.reshape(len(track), -1, decimation) @ adding if decimation > 1 else track
        np.sum(channels, axis=0, out=row)
        row *= len(channels) ** -0.5
        if row @ row < _CANCELLED * (channels[0] @ channels[0]):
            row[:] = channels[0]
    products = (rows @ rows.T).astype(np.float64)
    gram = products[:-1, :-1]
    gains = np.linalg.solve(gram + np.diag(_RIDGE * gram.diagonal() + _TINY), products[-1, :-1])
    gains = gains.clip(-_MOST_GAIN, _MOST_GAIN)
    rows[-1] -= gains.astype(np.float32) @ rows[:-1]
    has_remainder = rows[-1] @ rows[-1] > _NEGLIGIBLE_REMAINDER * products[-1, -1]
    return sound if has_remainder else sound[:-1], np.square(gains).astype(np.float32)


def _mask_forwards(power: Floats, centres_hz: Floats, cell_s: float) -> None:
    """Smooth `power` (stems, cells, bands) in place, so that each cell fades into later ones."""
    fade = np.exp(-cell_s / (_MASKING_S + _MASKING_CYCLES / centres_hz)).astype(np.float32)
    power *= 1 - fade
    for lag in 1 << np.arange(_MASKING_CELLS.bit_length() - 1):  # each pass doubles the tail
        power[:, lag:] += power[:, :-lag] * fade ** np.float32(lag)


@fast
@never_allocates
def _count_bits(
    spectra: Floats,
    gains: Floats,
    edges: Ints,
    band_edges: Ints,
    precision: Floats,
    smear_bits: Floats,
    work: Floats,
    costs: Floats,
) -> None:
    """Fill in `costs` (blocks,), from `spectra` with a row for each stem and for any remainder.

    `precision` and `smear_bits` are (stems, blocks, bands): one over the coding error, and the
    price of a coefficient's error where the block spreads it over quieter cells. `work` is
    scratch, (5, bins).
    """
    size, one, half = np.uint64(edges[1] - edges[0]), np.float32(1), np.float32(0.5)
    # The mix's variance before and after coding, the smear that it mends, and this row's two terms.
    before, after, mended, scale, price = work[0], work[1], work[2], work[3], work[4]
    for block in range(len(costs)):
        bits = np.float32(0)
        for i in range(size):
            before[i], after[i], mended[i] = _TINY, _TINY, 0
        for row in range(len(spectra)):
            row_scale = row_price = np.float32(0)
            gain = gains[row] if row < len(gains) else one
            for band in range(len(band_edges) - 1):
                if row < len(gains):  # the remainder is never coded
                    row_scale, row_price = precision[row, block, band], smear_bits[row, block, band]
                for i in range(np.uint64(band_edges[band]), np.uint64(band_edges[band + 1])):
                    scale[i], price[i] = row_scale, row_price
            values = spectra[row, edges[block] - 1 :]
            for i in range(size):
                low, middle, high = values[i], values[i + np.uint64(1)], values[i + np.uint64(2)]
                power = _OWN_SHARE * middle * middle + _NEIGHBOUR_SHARE * (low * low + high * high)
                ratio = one + power * scale[i]
                error = power / ratio
                smear = error * scale[i] * price[i]
                bits += half * rough_log2(ratio) + smear
                before[i] += gain * power
                after[i] += gain * error
                mended[i] += smear * gain * error
        for i in range(size):
            bits -= half * rough_log2(before[i] / after[i]) + mended[i] / after[i]
        costs[block] = bits
