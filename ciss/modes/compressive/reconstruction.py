"""The decoder: read the samples, then recover each lane's channels from them and the mix."""

from numbers import Integral

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.errors import CissError
from ciss.modes.compressive.lanes import lanes_of, sampled_span
from ciss.modes.compressive.sample_payload import parse_payload
from ciss.modes.compressive.settings import MAX_STEM_SAMPLES
from ciss.modes.contract import MARGIN, Layout, require_in_range
from ciss.modes.copy_check import CopyCheck
from ciss.parallel import single_threaded_blas
from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import require_within

DEFAULT_ITERATIONS = 8


def decode_segment(
    layout: Layout,
    index: int,
    payload: bytes,
    mix: Track,
    *,
    iterations: int | None = None,
    check: CopyCheck | None = None,
) -> Floats:
    """See `ciss.modes.contract`. More `iterations` of the solver take longer and gain a little.

    A few samples say too little of the mix to add anything to `check`.
    """
    iterations = DEFAULT_ITERATIONS if iterations is None else iterations
    if not isinstance(iterations, Integral) or iterations < 0:
        raise CissError(f"iterations must be a whole number from 0 up, not {iterations!r}")
    longest = MAX_STEM_SAMPLES // len(layout.stem_channels)
    require_within("the length of a segment", layout.segment_length, 1, longest)
    try:
        with np.errstate(all="ignore"):  # forged samples can overflow the solver
            return require_in_range(_recover(layout, index, payload, mix, iterations))
    except FloatingPointError as error:
        raise FormatError("its samples have no solution") from error


def _recover(layout: Layout, index: int, payload: bytes, mix: Track, iterations: int) -> Floats:
    parsed = parse_payload(payload, layout, index)
    # Imported here so that the encoder does not wait for SciPy.
    from ciss.modes.compressive.lane_solver import recover_lane

    lanes = lanes_of(layout)
    start, stop = sampled_span(layout, index)
    mixed = lanes.mix_rotation @ mix.read(start, stop).T
    decoded = np.zeros((len(lanes.stem), stop - start), np.float32)

    for lane in range(max(layout.stem_channels)):
        members = {
            number: channel
            for number in np.flatnonzero(lanes.place == lane).tolist()
            if (channel := parsed.channels[number])
        }
        if not members:
            continue
        total, rest = None, 0.0
        if lane < layout.mix_channels and (relation := parsed.relations[lane]).gain:
            # A mono stem sounds in a surround mix's later lanes too, and is decoded by now.
            total = mixed[lane].astype(np.float64) / relation.gain - lanes.mixing[lane] @ decoded
            rest = relation.rest
        with single_threaded_blas():  # again, for the BLAS that came with the solver
            decoded[list(members)] = recover_lane(
                members,
                total,
                rest,
                segment=index,
                length=stop - start,
                rate_hz=layout.rate_hz,
                iterations=iterations,
                payload_bytes=len(payload),
            )

    for stem, rotation in enumerate(lanes.rotations):
        decoded[lanes.stem == stem] = np.linalg.inv(rotation) @ decoded[lanes.stem == stem]
    _fade_margins(decoded, first=index == 0, last=index == layout.segment_count - 1)
    return decoded


def _fade_margins(decoded: Floats, *, first: bool, last: bool) -> None:
    rise = np.sin(np.pi / 2 * (np.arange(2 * MARGIN) + 0.5) / (2 * MARGIN)) ** 2
    if not first:
        decoded[:, : 2 * MARGIN] *= rise
    if not last:
        decoded[:, -2 * MARGIN :] *= rise[::-1]
