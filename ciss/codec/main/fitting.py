"""Fitting one source's quantised NTF, for the fewest bits of model and residual together.

Multiplicative updates on a coarse grid find the components. Then each track in turn is moved to
where it costs least given all the others: at first freely, at last on its grid of levels. So later
tracks make up for the rounding of earlier ones, and no bits describe what is never coded.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats
from ciss.codec.main.effort import T, Effort
from ciss.codec.main.level_search import Moments, best_scale, search_levels
from ciss.codec.main.levels import ACTIVATION, OFFSET, SPECTRUM, guide_of
from ciss.codec.main.model import LEVELS_PER_OCTAVE, Resolution, SegmentModel, SourceModel, level_values
from ciss.codec.main.tiling import LONGEST_BLOCK, Frames, Tiling, octave_grid
from ciss.jit import fast
from ciss.model.ntf import Ntf, fit_ntf

_COARSE_BANDS_PER_OCTAVE = 16
_TINY = 1e-30


class Evidence(NamedTuple):
    """What a source's model has to explain: float32 (axes, tiles), in units of the model's floor."""

    power: Floats  # with `floor` added
    floor: Floats  # variances far below this need not be told apart
    weight: Floats  # how many coefficients the tile counts for


def fit_sources(model: SegmentModel, evidence: list[Evidence], mix: Floats, effort: Effort) -> SegmentModel:
    """Give the sources, which have their floors and angles, spectra and activations."""
    fits = {}
    for j, (source, seen) in enumerate(zip(model.sources, evidence, strict=True)):
        if start := _coarse_start(seen, model.tiling, effort):
            fits[j] = _Fit(source, seen, model.tiling, model.resolution, *start)
    for sweep in range(effort.free_sweeps + effort.quantised_sweeps):
        if sweep and T.get("post", 0):
            variances = [fits[j]._variance if j in fits else e.floor for j, e in enumerate(evidence)]
            for j, new in enumerate(_given_mix(model, evidence, variances, mix)):
                if j in fits:
                    fits[j]._evidence = new
        for fit in fits.values():
            if sweep < effort.free_sweeps:
                fit.free_sweep()
            else:
                fit.quantised_sweep(first=sweep == effort.free_sweeps)
    return replace(model, sources=tuple(fits[j].source if j in fits else s for j, s in enumerate(model.sources)))


def _given_mix(model, evidence, variances, mix):
    from ciss.model.posterior import posterior
    from ciss.codec.main.model import mixing_matrix
    from ciss.codec.main.stretches import add_products
    tiling = model.tiling
    units = [1e-40 if s.floor is None else 2.0 ** (s.floor / 8) for s in model.sources]
    v = np.concatenate([x.astype(float) * u for x, u in zip(variances, units)])
    c = np.concatenate([e.floor.astype(float) * u for e, u in zip(evidence, units)])
    A = mixing_matrix(model).take(tiling.tile_region, axis=2)
    G, ex = posterior(v, A)
    g = (ex**2).sum(0) / v
    theta = T.get("theta", 0.9)
    w = 1 - theta * g * g
    p = np.concatenate([e.power.astype(float) * u for e, u in zip(evidence, units)])
    if T["post"] == 2:
        mu = np.zeros((len(v), mix.shape[1]), np.float32)
        add_products(G, np.repeat(np.arange(v.shape[1], dtype=np.uint32), np.diff(tiling.tile_edges)), mix, mu)
        N = np.einsum("cnp,np,dnp->cdp", A, c, A)
        m2 = tiling.tile_products(mu, mu) + np.einsum("ncp,cdp,ndp->np", G, N, G)
        p = np.maximum((p - theta * m2 + theta * g * (1 - g) * v) / w, T.get("pmin", 0.0) * v)
    out, r = [], 0
    for e, u in zip(evidence, units):
        n = len(e.power)
        out.append(Evidence((p[r:r + n] / u).astype(np.float32), e.floor, (e.weight * w[r:r + n] * T.get("kappa", 1.0)).astype(np.float32)))
        r += n
    return out


def _coarse_start(evidence: Evidence, tiling: Tiling, effort: Effort) -> tuple[Floats, Floats] | None:
    """Spectra (components, axes, bands) and activations (components, frames), if any will pay."""
    ratio = evidence.power / evidence.floor
    bits_at_stake = float(np.sum(evidence.weight * np.log2(ratio))) / 2
    if bits_at_stake < 40:
        return None
    count = int(np.clip(T.get("kscale",0.03) * np.sqrt(bits_at_stake), 1, effort.components))

    grid = octave_grid(LONGEST_BLOCK // 8, _COARSE_BANDS_PER_OCTAVE)
    power, floor, weight = (
        _coarse_means(part, tiling.frames, tiling.tile_edges, grid)
        for part in (evidence.power, evidence.floor, evidence.weight / np.diff(tiling.tile_edges).astype(np.float32))
    )
    weight *= np.outer(np.diff(tiling.block_edges), np.diff(grid) / LONGEST_BLOCK).astype(np.float32)
    main = np.s_[:1]
    start = _seed_components(power[0], floor[0], weight[0], count)
    model = fit_ntf(
        power[main], start, iterations=effort.iterations, floor=floor[main], weights=weight[main], free="hw"
    )
    band_of = np.searchsorted(grid, tiling.band_edges[:-1], side="right") - 1
    spectra = model.w.T[:, None, :] * (power.sum(axis=1) / power[0].sum(axis=0))
    spectra = np.maximum(spectra[:, :, band_of], 1e-9 * spectra.max(axis=(1, 2), keepdims=True) + 1e-12)
    activations = np.maximum(model.h.T, 1e-9 * model.h.max(axis=0)[:, None] + 1e-12)
    return np.array(spectra, np.float64, order="C"), np.array(activations, np.float64, order="C")


def _seed_components(power: Floats, floor: Floats, weight: Floats, count: int) -> Ntf:
    """Cluster the frames by their log spectra, splitting the widest cluster again and again."""
    logs = np.log(power / floor.mean(axis=0))
    lengths = weight.sum(axis=1)
    points = logs * np.sqrt(weight.mean(axis=0))
    clusters = [np.arange(len(logs))]
    spreads = [1.0]
    while len(clusters) < count and max(spreads) > 0:
        widest = int(np.argmax(spreads))
        members = clusters[widest]
        centred = points[members] - points[members].mean(axis=0)
        direction = centred[np.argmax((centred**2).sum(axis=1))]
        for _ in range(3):
            direction = (centred @ (direction / (np.linalg.norm(direction) + _TINY))) @ centred
        side = centred @ direction > 0
        spreads[widest] = 0
        if side.any() and not side.all():
            clusters[widest], halves = members[side], (members[side], members[~side])
            clusters.append(halves[1])
            spreads[widest], other = (float(points[h].var(axis=0).sum() * lengths[h].sum()) for h in halves)
            spreads.append(other)
    h = np.full((len(logs), len(clusters)), 0.1 / len(clusters), np.float32)
    w = np.empty((logs.shape[1], len(clusters)), np.float32)
    for k, members in enumerate(clusters):
        w[:, k] = np.exp(np.log(power[members] - 0.9 * floor[members]).mean(axis=0))
        h[members, k] = 1
    return Ntf(np.ones((1, len(clusters)), np.float32), w, h)


class _Fit:
    """Coordinate descent, which keeps the variance of every tile up to date."""

    def __init__(
        self,
        source: SourceModel,
        evidence: Evidence,
        tiling: Tiling,
        resolution: Resolution,
        spectra: Floats,
        activations: Floats,
    ) -> None:
        self.source = replace(
            source,
            spectra=np.zeros(spectra.shape, np.int64),
            activations=np.zeros(activations.shape, np.int64),
        )
        self._evidence, self._tiling, self._resolution = evidence, tiling, resolution
        self._spectra, self._activations = spectra, activations
        self._variance = np.empty_like(evidence.floor)

    def free_sweep(self) -> None:
        self._refresh()
        for k in range(len(self._spectra)):
            scale = best_scale(Moments(*self._spectrum_moments(k)), T.get("lim",4))
            self._set(k, self._spectra[k] * scale, self._activations[k])
            scale = best_scale(self._activation_moments(k), T.get("lim",4))
            self._set(k, self._spectra[k], self._activations[k] * scale)

    def quantised_sweep(self, *, first: bool) -> None:
        self._refresh()
        kept = np.ones(len(self._spectra), bool)
        for k in range(len(self._spectra)):
            if first:
                peak = self._spectra[k, 0].max()
                self._spectra[k] /= peak
                self._activations[k] *= peak
            bits = self._quantise_spectrum(k, first) + self._quantise_activation(k)
            if not first and self._worth(k) < T.get("prune",1.0) * bits + 40:
                self._set(k, self._spectra[k], np.zeros_like(self._activations[k]))
                kept[k] = False
        self._spectra, self._activations = self._spectra[kept], self._activations[kept]
        self.source = replace(
            self.source, spectra=self.source.spectra[kept], activations=self.source.activations[kept]
        )

    def _quantise_spectrum(self, k: int, first: bool) -> float:
        step, levels = self._resolution.spectrum_step, self.source.spectra[k]
        moments, octaves = self._spectrum_moments(k), np.log2(self._spectra[k])
        # Once the other axes are offsets from the first, they move with it.
        shared = Moments(*(moments[:, 0] if first else moments.sum(axis=1)))
        guide = guide_of(self.source, SPECTRUM, k)
        levels[0], bits = search_levels(octaves[0], shared, step, SPECTRUM, guide)
        for axis in range(1, len(levels)):
            offsets = octaves[axis] - levels[0] * step / LEVELS_PER_OCTAVE
            guide = guide_of(self.source, OFFSET, k)
            levels[axis], more = search_levels(offsets, Moments(*moments[:, axis]), step, OFFSET, guide)
            bits += more
        absolute = levels.copy()
        absolute[1:] += levels[0]
        self._set(k, level_values(absolute, step), self._activations[k])
        return bits

    def _quantise_activation(self, k: int) -> float:
        step, octaves = self._resolution.activation_step, np.log2(self._activations[k])
        guide = guide_of(self.source, ACTIVATION, k)
        levels, bits = search_levels(octaves, self._activation_moments(k), step, ACTIVATION, guide)
        self.source.activations[k] = levels
        self._set(k, self._spectra[k], level_values(levels, step))
        return bits

    def _part(self, k: int) -> tuple[Floats, Floats]:
        columns = self._tiling.column_means(self._spectra[k])
        return columns.astype(np.float32), self._activations[k].astype(np.float32)

    def _refresh(self) -> None:
        """Start from the floor again, as rounding errors build up."""
        self._variance[:] = self._evidence.floor
        for k in range(len(self._spectra)):
            columns, activation = self._part(k)
            self._swap((columns, 0 * activation), (columns, activation))

    def _set(self, k: int, spectrum: Floats, activation: Floats) -> None:
        old = self._part(k)
        self._spectra[k], self._activations[k] = spectrum, activation
        self._swap(old, self._part(k))

    def _swap(self, old: tuple[Floats, Floats], new: tuple[Floats, Floats]) -> None:
        _swap_component(*old, *new, self._tiling.frames, self._evidence.floor, self._variance)

    def _activation_moments(self, k: int) -> Moments:
        sums = np.zeros((4, self._activations.shape[1]))
        _frame_moments(*self._part(k), self._tiling.frames, self._evidence, self._variance, sums)
        return Moments(*(sums + _TINY))

    def _spectrum_moments(self, k: int) -> Floats:
        """(4, axes, bands). A column's moments go to its bands in proportion to their parts."""
        columns, activation = self._part(k)
        sums = np.zeros((len(columns), 4, columns.shape[1]), np.float32)
        _column_moments(columns, activation, self._tiling.frames, self._evidence, self._variance, sums)
        moments = np.zeros((4, *self._spectra[k].shape))
        _spread(sums, columns, self._tiling.column_bands, self._tiling.band_edges, moments)
        return np.asarray(moments * self._spectra[k] * np.diff(self._tiling.band_edges) + _TINY)

    def _worth(self, k: int) -> float:
        """About how many bits the residual would grow by without this component."""
        share, share_squared, excess, excess_squared = self._activation_moments(k)
        part, excess_part = (np.minimum(a / b, 0.999) for a, b in [(share_squared, share), (excess_squared, excess)])
        nats = excess / (1 - excess_part) + share / part * np.log1p(-part)
        return float(nats.sum() / (2 * np.log(2)))


@fast
def _coarse_means(values: Floats, frames: Frames, tile_edges: Floats, grid: Floats) -> Floats:
    """(axes, tiles) to (axes, frames, bands of `grid`)."""
    means = np.empty((len(values), len(frames.columns), len(grid) - 1), np.float32)
    for axis in range(len(values)):
        for frame in range(len(frames.columns)):
            tile, start = frames.tiles[frame], tile_edges[frames.tiles[frame]]
            scale = LONGEST_BLOCK // (tile_edges[frames.tiles[frame + 1]] - start)
            for band in range(len(grid) - 1):
                total, count = np.float32(0), np.float32(0)
                while True:
                    total += values[axis, tile]
                    count += 1
                    upper = (tile_edges[tile + 1] - start) * scale
                    tile += upper <= grid[band + 1]
                    if upper >= grid[band + 1]:
                        break
                means[axis, frame, band] = total / count
    return means


@fast
def _swap_component(
    old_columns: Floats,
    old_activation: Floats,
    columns: Floats,
    activation: Floats,
    frames: Frames,
    floor: Floats,
    variance: Floats,
) -> None:
    for axis in range(len(variance)):
        for frame in range(len(activation)):
            start, column = np.uint64(frames.tiles[frame]), np.uint64(frames.columns[frame])
            old, new = old_activation[frame], activation[frame]
            for i in range(np.uint64(frames.tiles[frame + 1]) - start):
                rest = variance[axis, start + i] - old * old_columns[axis, column + i]
                rest = max(rest, floor[axis, start + i])
                variance[axis, start + i] = rest + new * columns[axis, column + i]


@fast
def _frame_moments(
    columns: Floats, activation: Floats, frames: Frames, evidence: Evidence, variance: Floats, sums: Floats
) -> None:
    power, weight = evidence.power, evidence.weight
    for axis in range(len(variance)):
        for frame in range(len(activation)):
            start, column = np.uint64(frames.tiles[frame]), np.uint64(frames.columns[frame])
            a = b = c = d = np.float32(0)
            for i in range(np.uint64(frames.tiles[frame + 1]) - start):
                inverse = np.float32(1) / variance[axis, start + i]
                share = activation[frame] * columns[axis, column + i] * inverse + np.float32(1e-12)
                weighted = weight[axis, start + i] * share
                excess = weighted * (power[axis, start + i] * inverse)
                a += weighted
                b += weighted * share
                c += excess
                d += excess * share
            sums[0, frame] += a
            sums[1, frame] += b
            sums[2, frame] += c
            sums[3, frame] += d


@fast
def _column_moments(
    columns: Floats, activation: Floats, frames: Frames, evidence: Evidence, variance: Floats, sums: Floats
) -> None:
    power, weight = evidence.power, evidence.weight
    share, weighted, excess = np.empty((3, columns.shape[1]), np.float32)
    for axis in range(len(variance)):
        for frame in range(len(activation)):
            start, column = np.uint64(frames.tiles[frame]), np.uint64(frames.columns[frame])
            count, level = np.uint64(frames.tiles[frame + 1]) - start, activation[frame]
            for i in range(count):
                inverse = np.float32(1) / variance[axis, start + i]
                part = level * columns[axis, column + i] * inverse + np.float32(1e-12)
                share[i] = part
                weighted[i] = weight[axis, start + i] * part
                excess[i] = power[axis, start + i] * inverse
            for i in range(count):
                sums[axis, 0, column + i] += weighted[i]
                sums[axis, 1, column + i] += weighted[i] * share[i]
            for i in range(count):
                sums[axis, 2, column + i] += weighted[i] * excess[i]
                sums[axis, 3, column + i] += weighted[i] * excess[i] * share[i]


@fast
def _spread(sums: Floats, columns: Floats, column_bands: Floats, band_edges: Floats, out: Floats) -> None:
    for axis in range(len(columns)):
        for column in range(columns.shape[1]):
            first, last = column_bands[0, column], column_bands[1, column]
            scale = 1.0 / (columns[axis, column] * (band_edges[last] - band_edges[first]))
            for moment in range(4):
                for band in range(first, last):
                    out[moment, axis, band] += sums[axis, moment, column] * scale
