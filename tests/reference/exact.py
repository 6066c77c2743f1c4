"""The exact sections, from a payload to each tile's basis. Python's floats are IEEE doubles."""

from dataclasses import dataclass
from itertools import combinations
from math import floor, frexp, ldexp, sqrt

from reference.payload import REGIONS, region


@dataclass(frozen=True)
class Tile:
    bins: range
    region: int
    variances: list  # v: by axis, the remainder's too
    steps: list  # by axis of the stems
    uncertain: list  # the axes
    members: list  # the axes
    basis: list  # by member, twice
    lambdas: list  # by component


def pow2(x):
    f = x - floor(x)
    return ldexp(1 + f - 11 / 32 * f * (1 - f), floor(x))


def lg(x):
    mantissa, exponent = frexp(x)
    f = 2 * mantissa - 1
    return exponent - 1 + (f + 11 / 32 * f * (1 - f))


def total(terms):
    """Σ. Since Python 3.12, sum() rounds in another way."""
    result = 0.0
    for term in terms:
        result += term
    return result


def dot(xs, ys):
    return total(x * y for x, y in zip(xs, ys, strict=True))


def turn(cos, sin, x, y):
    return cos * x + sin * y, cos * y - sin * x


def tile_spectra(payload, source, tiles):
    """U, by pattern, axis and tile."""
    bands = [
        [(b, top - foot) for b, (foot, top) in enumerate(payload.bands) if lower <= foot < upper]
        for lower, upper in tiles
    ]

    def means(spectrum, offset):
        pairs = zip(spectrum, offset, strict=True)
        w = [pow2((level + extra) * payload.spectrum_step / 8) for level, extra in pairs]
        return [
            total(w[b] * width for b, width in own) / (upper - lower)
            for own, (lower, upper) in zip(bands, tiles, strict=True)
        ]

    return [
        [means(spectrum, offset) for offset in [[0] * len(spectrum), *offsets]]
        for _, spectrum, *offsets in source.patterns
    ]


def source_variances(payload, source, frame, spectra, tile):
    """v, by axis."""
    variances = []
    for axis in range(source.channels):
        v = 1.0
        for (activation, *_), u in zip(source.patterns, spectra, strict=True):
            v += u[axis][tile] * pow2(activation[frame] * payload.activation_step / 8)
        variances.append(0.0 if source.base is None else v * pow2(source.base / 8))
    return variances


def rotation(source, place):
    """The source's rotation in a region, by axis and channel."""
    channels = range(source.channels)
    rows = [[float(axis == i) for i in channels] for axis in channels]
    for (a, b), angles in source.angles.items():
        t = angles[place] / 16384
        cos, sin = (1 - t * t) / (1 + t * t), 2 * t / (1 + t * t)
        for i in channels:
            rows[a][i], rows[b][i] = turn(cos, sin, rows[a][i], rows[b][i])
    return rows


def mixing(payload, place):
    """A in a region, by channel of the mix and axis."""
    *stems, remainder = payload.sources
    matrix = [[] for _ in range(remainder.channels)]
    for number, stem in enumerate(stems):
        for axis in rotation(stem, place):
            for c, row in enumerate(matrix):
                i = 0 if stem.channels == 1 else c
                gains = payload.gains.get((number, i, c))
                row.append(axis[i] * (gains[place] / 4096) if gains else 0.0)
    for axis in rotation(remainder, place):
        for c, row in enumerate(matrix):
            row.append(axis[c])
    return matrix


def step_shapes(payload, contour, powers, tiles, rate):
    """A stem's shape in each tile of a frame, from its p in each."""
    contours = [contour[region(*tile)] for tile in tiles]
    if payload.local == 0 and payload.whole == 0:
        return [pow2(value / 2 / 2) for value in contours]

    unit_hz = rate / 2 / 8192
    edges_hz = [(lower * unit_hz, upper * unit_hz) for lower, upper in tiles]
    widths = [(upper - lower) / (24.7 + 0.054 * (lower + upper)) for lower, upper in edges_hz]
    uptakes = [width / (width + payload.spread / 16) for width in widths]

    rising, falling, loudness = powers[0], powers[-1], 2.0**-200
    near = []
    for p, uptake in zip(powers, uptakes, strict=True):
        rising = rising * (1 - uptake) + p * uptake
        near.append(rising)
    for t in reversed(range(len(tiles))):
        falling = falling * (1 - uptakes[t]) + powers[t] * uptakes[t]
        near[t] += falling
        loudness += powers[t] * widths[t]
    whole = payload.whole / 16 * lg(loudness)
    return [
        pow2(0.5 * (value / 2 + whole + payload.local / 16 * lg(power + 2.0**-200)))
        for value, power in zip(contours, near, strict=True)
    ]


def raised(variances, axes):
    extra = 2.0**-40 * max(variances[:axes])
    return [*variances[:axes], *(v + extra for v in variances[axes:])]


def explained(matrix, variances, axes):
    """E, by channel of the mix and axis."""
    d = [sqrt(v) for v in raised(variances, axes)]
    rows = []
    for gains in matrix:
        q = [gain * deviation for gain, deviation in zip(gains, d, strict=True)]
        for earlier in rows:
            overlap = dot(q, earlier)
            q = [x - overlap * y for x, y in zip(q, earlier, strict=True)]
        scale = 1 / sqrt(dot(q, q) + 2.0**-900)
        rows.append([x * scale for x in q])
    return [[x * deviation for x, deviation in zip(q, d, strict=True)] for q in rows]


def jacobi(m, sweeps):
    """Diagonalises `m` in place, and returns the basis."""
    members = range(len(m))
    basis = [[float(a == b) for b in members] for a in members]
    for _ in range(sweeps):
        for a, b in combinations(members, 2):
            gap, off = 0.5 * (m[a][a] - m[b][b]), m[a][b]
            tan = (off if gap >= 0 else -off) / (abs(gap) + sqrt(gap * gap + off * off) + 2.0**-900)
            m[a][a] += tan * off
            m[b][b] -= tan * off
            m[a][b] = m[b][a] = 0.0
            cos = 1 / sqrt(1 + tan * tan)
            sin = tan * cos
            for k in members:
                if k not in (a, b):
                    m[a][k], m[b][k] = m[k][a], m[k][b] = turn(cos, sin, m[a][k], m[b][k])
                basis[a][k], basis[b][k] = turn(cos, sin, basis[a][k], basis[b][k])
    return basis


def klt(matrix, variances, steps, sweeps):
    """A tile's uncertain axes, members, basis and λ."""
    e = explained(matrix, variances, len(steps))
    marginals = []
    for s, step in enumerate(steps):
        v = variances[s]
        for row in e:
            v -= row[s] * row[s]
        marginals.append(v / (step * step))
    uncertain = [s for s, marginal in enumerate(marginals) if marginal > 1 / 8]
    members = sorted(uncertain, key=lambda s: (-marginals[s], s))[:16]

    def covariance(s, t):
        value = 0.0
        for row in e:
            value -= (row[s] * (1 / steps[s])) * (row[t] * (1 / steps[t]))
        return value

    m = [[marginals[s] if s == t else covariance(s, t) for t in members] for s in members]
    basis = jacobi(m, sweeps)
    lambdas = [marginal if marginal > 1 / 8 else 0.0 for marginal in marginals]
    for a, s in enumerate(members):
        lambdas[s] = m[a][a]
    return uncertain, members, basis, lambdas


def frames(payload, rate):
    """Yields the list of each frame's tiles."""
    matrices = [mixing(payload, place) for place in range(REGIONS)]
    spectra = {
        block: [tile_spectra(payload, source, payload.tiles(block)) for source in payload.sources]
        for block in set(payload.blocks)
    }
    for frame, block in enumerate(payload.blocks):
        edges = payload.tiles(block)
        by_source = [
            [source_variances(payload, source, frame, u, t) for t in range(len(edges))]
            for source, u in zip(payload.sources, spectra[block], strict=True)
        ]
        by_axis = []
        for stem, (contour, scale) in enumerate(zip(payload.contours, payload.scales, strict=True)):
            shapes = step_shapes(payload, contour, [total(v) for v in by_source[stem]], edges, rate)
            own = [shape * pow2(scale / 256) for shape in shapes]
            by_axis += [own] * payload.sources[stem].channels

        tiles = []
        for t, (lower, upper) in enumerate(edges):
            bins = range(lower * block // 8192, upper * block // 8192)
            place = region(lower, upper)
            variances = [v for source in by_source for v in source[t]]
            steps = [own[t] for own in by_axis]
            found = klt(matrices[place], variances, steps, payload.sweeps)
            tiles.append(Tile(bins, place, variances, steps, *found))
        yield tiles
