"""A lossless payload and the mix become a segment's samples."""

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.modes.lossless.fine_bits import restore_fine_bits
from ciss.modes.lossless.pass_syntax import COPIED, FRAME_SAMPLES, Pass, parse_payload
from ciss.modes.lossless.planes import digest, starting_planes, stem_views, take_out
from ciss.modes.lossless.residual_coder import parse_residuals
from ciss.modes.lossless.sample_prediction import apply_predictor
from ciss_bitstream.container import Head
from ciss_bitstream.errors import DamageError, FormatError

_MAX_AMPLITUDE = 2.0**32


def decode_exactly(head: Head, index: int, payload: bytes, mix: Track) -> Floats:
    """The planes of the stems' channels. Every stem's digest has been checked."""
    header = head.header
    planes = starting_planes(header, index, mix)
    stems = stem_views(header, index, planes)
    digests = run_passes(payload, planes, stems)
    for record, stem, expected in zip(header.stems, stems, digests, strict=True):
        if digest(stem) != expected:
            raise DamageError(f"the samples of '{record.name}' fail their digest")
    for record, stem, sample_format in zip(header.stems, stems, head.sample_formats, strict=True):
        if stem.size and not all(_fits(channel, sample_format) for channel in stem):
            raise FormatError(f"'{record.name}' has samples that {sample_format} cannot hold")
    return planes[header.mix.channels :]


def run_passes(payload: bytes, planes: Floats, stems: list[Floats]) -> list[int]:
    """Fill `stems`, which are views of `planes`, and return the digests that they should have."""
    channels = [channel for stem in stems for channel in stem]
    mix_channels = len(planes) - len(channels)
    digests, passes = parse_payload(payload, mix_channels, [stem.shape for stem in stems])
    for each in passes:
        _run_pass(each, planes, len(channels[each.first_plane - mix_channels]))
    return digests


def _run_pass(coded: Pass, planes: Floats, length: int) -> None:
    numbered = list(enumerate(coded.channels, coded.first_plane))
    for plane, channel in numbered:
        for frame in np.flatnonzero(channel.frames.kind == COPIED).tolist():
            span = slice(frame * FRAME_SAMPLES, min((frame + 1) * FRAME_SAMPLES, length))
            planes[plane, span] = planes[channel.frames.source[frame], span] + 0.0  # drops -0
    steps = np.array([channel.frames.steps for channel in coded.channels])
    if steps.any():
        residuals = np.zeros((len(steps), length), np.int64)
        for channel, row in zip(coded.channels, residuals, strict=True):
            parse_residuals(channel.coded, channel.raw_bits, channel.frames, row)
        apply_predictor(
            coded.predictor, planes, coded.first_plane, steps, residuals, encoding=False
        )
    for plane, channel in numbered:
        restore_fine_bits(planes[plane, :length], channel.frames, channel.fine_bits)
        take_out(planes, plane, channel.sends)


def _fits(samples: Floats, sample_format: str) -> bool:
    if not -_MAX_AMPLITUDE <= samples.min() <= samples.max() <= _MAX_AMPLITUDE:
        return False
    if sample_format == "DOUBLE":
        return True
    if sample_format == "FLOAT":
        return np.array_equal(samples.astype(np.float32), samples)
    if samples.min() < -1 or samples.max() >= 1:
        return False
    scaled = samples * 2.0 ** (int(sample_format.removeprefix("PCM_")) - 1)
    # Bits are compared, since an integer has no -0.
    return np.array_equal(scaled.astype(np.int32).astype(float).view(int), scaled.view(int))
