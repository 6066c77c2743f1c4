"""A segment of the stems becomes a lossless payload."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.audio.track import Track
from ciss.modes.lossless.fine_bits import pack_fine_bits
from ciss.modes.lossless.pass_syntax import FRAME_SAMPLES, CodedChannel, Pass, pack_payload
from ciss.modes.lossless.planes import (
    digest,
    first_planes,
    starting_planes,
    stem_stretch,
    stem_views,
    take_out,
)
from ciss.modes.lossless.search.frame_choice import choose_frames, whole_steps
from ciss.modes.lossless.search.predictor_choice import (
    EFFORTS,
    Effort,
    choose_predictor,
    code_residuals,
)
from ciss.modes.lossless.search.send_fit import fit_sends
from ciss_bitstream.header import Header

_GLANCE_STRIDE = 8


@dataclass(frozen=True)
class _Group:
    """The channels of one pass."""

    planes: range
    length: int
    is_in_step: bool  # with the mix: whether it has the same rate


def encode_exactly(
    header: Header, index: int, stems: Sequence[Track], mix: Track, effort: int
) -> bytes:
    """The payload. The tracks are as they were given, each at its own rate."""
    planes = starting_planes(header, index, mix)
    views = stem_views(header, index, planes)
    for record, stem, view in zip(header.stems, stems, views, strict=True):
        stretch = stem_stretch(header, record, index)
        view[:] = stem.read_exact(stretch.start, stretch.stop).T
    sends = _sends(header, planes)
    known, passes = list(range(header.mix.channels)), []
    for group in _groups(header, views):
        passes.append(_code_pass(planes, group, known, sends, EFFORTS[effort]))
        known += group.planes
    return pack_payload([digest(view) for view in views], passes)


def _sends(header: Header, planes: Floats) -> Ints:
    """(planes, mix's channels). A stem at another rate than the mix cannot be taken out of it."""
    sends = np.zeros((len(planes), header.mix.channels), np.int64)
    in_step = [
        range(first, first + stem.channels)
        for stem, first in zip(header.stems, first_planes(header), strict=True)
        if stem.rate_hz == header.mix.rate_hz
    ]
    if rows := [plane for stem in in_step for plane in stem]:
        sends[rows] = fit_sends(
            planes[: header.mix.channels], planes[rows], list(map(len, in_step))
        )
    return sends


def _groups(header: Header, stems: list[Floats]) -> Iterator[_Group]:
    """In the order of coding. The dearest stem comes last, where an exact sum gives it for free."""
    firsts = first_planes(header)

    def rank(number: int) -> tuple[bool, float]:
        return len(stems[number]) == header.mix.channels, _rough_bits(stems[number])

    for number in sorted(range(len(stems)), key=rank):
        stem, channel = stems[number], 0
        is_in_step = header.stems[number].rate_hz == header.mix.rate_hz
        holds_sound = [row.view(np.int64).any() for row in stem]  # even if that is only -0
        while channel < len(stem):
            is_pair = holds_sound[channel : channel + 2] == [True, True]
            width = 2 if is_pair and not np.array_equal(stem[channel], stem[channel + 1]) else 1
            if holds_sound[channel]:
                first = firsts[number] + channel
                yield _Group(range(first, first + width), stem.shape[1], is_in_step)
            channel += width


def _rough_bits(stem: Floats) -> float:
    """Enough to rank stems by: their curvature in each frame, in bits above a 24-bit step."""
    stride = _GLANCE_STRIDE
    curvature = np.abs(stem[:, 2::stride] - 2 * stem[:, 1:-1:stride] + stem[:, :-2:stride])
    starts = np.arange(0, curvature.shape[1], FRAME_SAMPLES // stride)
    means = np.add.reduceat(curvature, starts, axis=1) * (stride / FRAME_SAMPLES)
    return float(np.log2(1 + means * 2.0**23).sum())


def _code_pass(
    planes: Floats, group: _Group, known: list[int], sends: Ints, effort: Effort
) -> Pass:
    """Code the group, given the `known` planes, and take it out of the rest."""
    first, length = group.planes.start, group.length
    samples = planes[first : group.planes.stop, :length]
    frames = [choose_frames(planes, plane, length, known) for plane in group.planes]
    originals = samples.copy()
    samples[:] = [whole_steps(*pair) for pair in zip(originals, frames, strict=True)]
    # The two channels of the mix in which the group is loudest.
    loudest = np.argsort(-np.abs(sends[group.planes]).sum(axis=0), kind="stable")[:2]
    rest_planes = sorted(loudest.tolist()) if group.is_in_step else []
    predictor = choose_predictor(planes, first, frames, length, rest_planes, effort)
    streams = code_residuals(predictor, planes, first, frames, length)
    samples[:] = originals

    channels = []
    for plane, row, each, (coded, raw) in zip(group.planes, samples, frames, streams, strict=True):
        own_sends = tuple(sends[plane].tolist())
        channels.append(CodedChannel(each, own_sends, coded, raw, pack_fine_bits(row, each)))
        take_out(planes, plane, own_sends)
    return Pass(first, predictor, tuple(channels))
