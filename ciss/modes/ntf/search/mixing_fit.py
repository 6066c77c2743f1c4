"""How the stems make up the mix: a gain for each send and region, and a gain envelope."""

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.modes.contract import Layout
from ciss.modes.ntf.payload_syntax import MAX_ENVELOPE, MAX_GAIN
from ciss.modes.ntf.segment_model import ENVELOPE_PER_OCTAVE, GAIN_UNIT, Mixing, plain_mixing, sends
from ciss.modes.ntf.smooth_tracks import quantise_smooth
from ciss.modes.ntf.spectra import undo_envelope
from ciss.modes.ntf.tiling import REGIONS, Tiling, edges_of

_BITS_PER_SQUARED_ERROR = 1 / (2 * np.log(2))  # at unit variance
_NEGLIGIBLE_BITS = 200  # of a remainder
_LEAST_HELP_BITS = 500  # of a mix, beyond what its gain envelope could explain by chance
_CHANCE_BITS_PER_FRAME = 4
_NEIGHBOURS = 4
_TINY = 1e-30


def fit_mixing(
    stems: Floats, mix: Floats, floor: Floats, tiling: Tiling, layout: Layout
) -> tuple[Mixing, Floats]:
    """The mixing, and the remainder that it leaves. A mix that tells nothing gets gains of zero.

    `stems` and `mix` are coefficients; `floor` (tiles,) is the power that is too faint to matter.
    """

    def bits(spectra: Floats) -> float:
        excess = tiling.tile_products(spectra, spectra) / floor
        return float(np.sum(np.log2(1 + excess) @ tiling.tile_bins) / 2)

    plain, total = plain_mixing(layout, tiling), np.zeros_like(mix)
    for source, target in sends(layout):
        total[target] += stems[source]
    if bits(mix - total) < _NEGLIGIBLE_BITS:
        return plain, np.zeros_like(mix)

    fit = _Regression(stems, mix, total, floor, tiling, layout)
    for _ in range(2):
        fit.refit_envelope()
        fit.refit_gains()
    remainder = fit.levelled - fit.total
    chance = _CHANCE_BITS_PER_FRAME * tiling.frame_count
    if bits(fit.levelled) - bits(remainder) < _LEAST_HELP_BITS + chance:
        return Mixing(0 * plain.gains, plain.envelope), np.zeros_like(mix)
    return Mixing(fit.gains, fit.envelope), remainder


class _Regression:
    """Least squares for envelope and gains in turn, weighted by the inverse of what they left."""

    def __init__(
        self,
        stems: Floats,
        mix: Floats,
        total: Floats,
        floor: Floats,
        tiling: Tiling,
        layout: Layout,
    ) -> None:
        self._stems, self._mix, self._floor, self._tiling = stems, mix, floor, tiling
        self._sends = np.array(sends(layout))
        self._region_of = np.repeat(tiling.tile_region.astype(np.uint8), tiling.tile_bins)
        self._by_region = np.argsort(self._region_of, kind="stable")
        self._region_edges = edges_of(np.bincount(self._region_of, minlength=REGIONS))
        self._sorted_stems = stems.take(self._by_region, axis=1)
        mixed, summed = (np.square(part, dtype=float).sum() + _TINY for part in (mix, total))
        octaves = np.clip(np.log2(mixed / summed) / 2, -24, 24)
        self._set_envelope(np.full(tiling.frame_count, round(octaves * ENVELOPE_PER_OCTAVE)))
        self.total = np.zeros_like(mix)  # so that the first weights come from the mix itself
        self.refit_gains()

    def refit_envelope(self) -> None:
        weighted, starts = self._weights() * self.total, self._tiling.block_edges[:-1]
        miss, energy = (
            np.add.reduceat((weighted * part).sum(axis=0), starts)
            for part in (self.levelled - self.total, self.total)
        )
        # Gains are cheapest at one, so the gain envelope takes over what they have in common.
        common = np.average(np.abs(self.gains) / GAIN_UNIT, weights=self._certainty + _TINY)
        change = np.clip(1 + miss / (energy + 10), 1 / 4, 4) * np.clip(common, 1 / 4, 4)
        curvature = energy * _BITS_PER_SQUARED_ERROR * (np.log(2) / ENVELOPE_PER_OCTAVE) ** 2
        ideal = self.envelope + np.log2(change) * ENVELOPE_PER_OCTAVE
        self._set_envelope(quantise_smooth(ideal, curvature, 0, MAX_ENVELOPE))
        self.total *= np.float32(1 / np.clip(common, 1 / 4, 4))

    def refit_gains(self) -> None:
        ideal, self._certainty = np.ones((2, len(self._sends), REGIONS))
        for channel, weights in enumerate(self._weights()):
            (rows,) = np.nonzero(self._sends[:, 1] == channel)
            weights, wanted = weights[self._by_region], self.levelled[channel, self._by_region]
            for region in range(REGIONS):
                span = slice(*self._region_edges[region : region + 2])
                parts = self._sorted_stems[self._sends[rows, 0], span]
                weighted = parts * weights[span]
                gram = (weighted @ parts.T).astype(np.float64)
                ridge = np.diag(1e-3 + 1e-6 * gram.diagonal())  # stems may be silent, or copies
                miss = weighted @ (wanted[span] - parts.sum(axis=0))
                ideal[rows, region] += np.linalg.solve(gram + ridge, miss)
                self._certainty[rows, region] = gram.diagonal()
        curvatures = self._certainty * _BITS_PER_SQUARED_ERROR / GAIN_UNIT**2
        tracks = zip(ideal * GAIN_UNIT, curvatures, strict=True)
        self.gains = np.array([quantise_smooth(*track, GAIN_UNIT, MAX_GAIN) for track in tracks])
        self.total = np.zeros_like(self._mix)
        for (source, target), gains in zip(self._sends, self.gains / GAIN_UNIT, strict=True):
            self.total[target] += self._stems[source] * gains.astype(np.float32)[self._region_of]

    def _set_envelope(self, envelope: Ints) -> None:
        self.envelope, self.levelled = envelope, self._mix.copy()
        undo_envelope(self.levelled, envelope, self._tiling)

    def _weights(self) -> Floats:
        """Over several tiles, lest a weight depend much on the very coefficient that it weighs."""
        left = self.levelled - self.total
        power = self._tiling.tile_products(left, left)
        padded = np.pad(power, [(0, 0), (_NEIGHBOURS, _NEIGHBOURS)], mode="edge")
        shifts = range(2 * _NEIGHBOURS + 1)
        local = np.mean([padded[:, shift : shift + power.shape[1]] for shift in shifts], axis=0)
        return np.repeat(1 / (local + self._floor), self._tiling.tile_bins, axis=1)
