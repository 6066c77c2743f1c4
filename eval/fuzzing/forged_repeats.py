"""Files whose segments refer to each other in any way, with predictions at their limits."""

from functools import partial

import numpy as np
from numpy.random import Generator

from ciss.modes.ntf.repeats.prediction import MAX_TAPS, NO_TAPS, Prediction, StemTaps
from ciss.modes.ntf.repeats.prediction_syntax import MAX_TAP_GAIN
from ciss.modes.ntf.segment_model import SegmentModel, SourceModel, silent_source
from ciss.modes.ntf.tiling import REGIONS
from ciss.modes.timeline import layout_of
from ciss_bitstream import container
from ciss_bitstream.container import Segment
from ciss_bitstream.fields import pack_signed, pack_varint
from ciss_bitstream.header import Header, TrackRecord, pack_header
from ciss_bitstream.references import MAX_NEEDED, REFERENCES_CHUNK
from eval.fuzzing.forged_payloads import forge_main

_ODDS_OF_A_FAULT = 0.15  # in the references: a circle, or one outside the song


def forge_repeats(rng: Generator, mix: TrackRecord) -> bytes:
    """A song as long as `mix`, in the shortest segments."""
    widths = rng.choice([1, 2, 3], rng.integers(1, 4)).tolist()
    stems = tuple(TrackRecord("", mix.rate_hz, mix.length, width, "FLOAT") for width in widths)
    header = Header("main", 1024 * int(rng.choice([1, 1, 3])), mix, 0, stems)
    layout, lists = layout_of(header), _any_lists(rng, header.segment_count)
    payloads = [
        forge_main(rng, layout, index, None, partial(_prediction, rng, len(own)) if own else None)
        for index, own in enumerate(lists)
    ]
    references = [pack_varint(int(rng.choice([2, MAX_NEEDED, MAX_NEEDED, MAX_NEEDED])))]
    for index, own in enumerate(lists):
        references += [pack_varint(len(own)), *(pack_signed(other - index) for other in own)]
    chunks = {
        container.HEADER_CHUNK: pack_header(header),
        container.INDEX_CHUNK: b"".join(pack_varint(len(payload)) for payload in payloads),
        REFERENCES_CHUNK: b"".join(references),
    }
    segments = (container.pack_segment(i, Segment(0, each)) for i, each in enumerate(payloads))
    return container.pack_chunks(chunks.items()) + b"".join(segments)


def _any_lists(rng: Generator, count: int) -> list[list[int]]:
    ranks = rng.permutation(count)
    lists = [set(np.flatnonzero((ranks < rank) & (rng.random(count) < 0.6))) for rank in ranks]
    if rng.random() < _ODDS_OF_A_FAULT:
        lists[rng.integers(count)].add(rng.integers(-1, count + 1))
    return [sorted(map(int, own)) for own in lists]


def _prediction(rng: Generator, references: int, model: SegmentModel) -> Prediction:
    stems = [_taps(rng, references, model) if rng.random() < 0.8 else NO_TAPS for _ in model.stems]
    # A stem's own first axis serves as its masker, bent as it is.
    maskers = [
        SourceModel(stem.floor_level, stem.angles[:0], stem.spectra[:, :1], stem.activations)
        if rng.random() < 0.5
        else silent_source(1, model.tiling)
        for stem in model.stems
    ]
    return Prediction(tuple(stems), tuple(maskers))


def _taps(rng: Generator, references: int, model: SegmentModel) -> StemTaps:
    frames, count = model.tiling.frame_count, rng.choice([1, 2, 3, 300])
    reach, loudest = rng.choice([16, 50_000, 1 << 26]), rng.choice([4, MAX_TAP_GAIN])
    lags = np.column_stack(
        [rng.integers(references, size=count), rng.integers(-reach, reach, count)]
    )
    starts = np.flatnonzero(np.append(True, rng.random(frames - 1) < 0.5))
    taps = rng.integers(MAX_TAPS + 1, size=len(starts))
    gains = rng.integers(-loudest, loudest, (taps.sum(), REGIONS), endpoint=True)
    return StemTaps(
        lags, np.diff(starts, append=frames), taps, rng.integers(count, size=taps.sum()), gains
    )
