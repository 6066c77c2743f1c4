"""Forged lossless files, whose mix checksums and digests hold, so that all of the decoder runs."""

from collections.abc import Callable
from contextlib import suppress
from random import Random

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import ArrayTrack
from ciss.modes.lossless import pass_syntax as syntax
from ciss.modes.lossless.exact_decoder import run_passes
from ciss.modes.lossless.pass_syntax import CodedChannel, Frames, Pass, Predictor, Reference
from ciss.modes.lossless.planes import digest, first_planes, starting_planes, stem_views
from ciss.modes.lossless.residual_coder import pack_residuals
from ciss.modes.timeline import mix_checksum
from ciss_bitstream.container import Head, Segment, pack_file
from ciss_bitstream.errors import FormatError
from ciss_bitstream.formats_chunk import SAMPLE_FORMATS
from ciss_bitstream.header import Header, TrackRecord

_RATE_HZ = 8000
_MUTATED_SHARE = 0.25
_WILD_SHARE = 0.5  # of files, whose fields may be at their limits


def forge_lossless(random: Random, mutated: Callable[[bytes], bytes]) -> tuple[bytes, Floats]:
    """A file and its mix. `mutated` spoils some bytes."""
    rng = np.random.default_rng(random.getrandbits(64))

    def track(rate_hz: int) -> TrackRecord:
        length, channels = random.choice((1, 7, 1024, 1025, 2500)), random.choice((1, 1, 2, 2, 3))
        return TrackRecord(random.choice("ab"), rate_hz, length, channels, "FLOAT")

    rates_hz = (_RATE_HZ,) * 5 + (3001, 11025)
    header = Header(
        mode="lossless",
        segment_length=1024 * random.choice((1, 2, 3)),
        mix=track(random.choice(rates_hz)),
        mix_delay=random.choice((0, 0, 1, -999, 5000)),
        stems=tuple(track(random.choice(rates_hz)) for _ in range(random.randint(1, 3))),
    )
    formats = tuple(random.choice(("DOUBLE",) * 20 + SAMPLE_FORMATS) for _ in header.stems)
    is_wild = random.random() < _WILD_SHARE
    level = random.choice((0, 1e-44, 1e-20, 1, 2.0**31)) if is_wild else 0.1
    samples = np.float32(level * rng.uniform(-1, 1, (header.mix.length, header.mix.channels)))
    mix, segments = ArrayTrack(samples, header.mix.rate_hz), []
    for index in range(header.segment_count):
        planes = starting_planes(header, index, mix)
        stems = stem_views(header, index, planes)
        forger = _Forger(random, rng, len(planes), header.mix.channels, is_wild)
        passes = [
            forger.one_pass(first + channel, random.randint(1, min(len(stem) - channel, 2)), stem)
            for first, stem in zip(first_planes(header), stems, strict=True)
            for channel in range(0, len(stem), 2)
        ]
        random.shuffle(passes)
        body = syntax.pack_payload([], passes)
        body = mutated(body) if random.random() < _MUTATED_SHARE else body
        with suppress(FormatError):
            run_passes(syntax.pack_payload([0] * len(stems), []) + body, planes, stems)
        payload = syntax.pack_payload([digest(stem) for stem in stems], []) + body
        segments.append(Segment(mix_checksum(mix, header, index), payload))
    return pack_file(Head(header, sample_formats=formats), segments), np.asarray(samples)


class _Forger:
    def __init__(
        self, random: Random, rng: np.random.Generator, planes: int, sends: int, is_wild: bool
    ) -> None:
        self._random, self._rng = random, rng
        self._planes, self._sends, self._is_wild = planes, sends, is_wild

    def one_pass(self, first_plane: int, channels: int, stem: Floats) -> Pass:
        references = tuple(
            Reference(
                self._random.randrange(self._planes),
                self._pick((0, 7, -1030), (-1, 1024, 1 << 21, -1 << 21)),
                self._pick((8, 16), (32,)),
            )
            for _ in range(self._random.randint(0, 3))
        )
        predictor = Predictor(
            own_taps=self._pick((8, 16), (32,)),
            long_taps=self._pick((0, 16, 256), (1024,)),
            block_samples=self._random.choice((64, 128, 256)),
            forgetting=self._pick((8, 52), (0, 255)),
            references=references,
        )
        coded = tuple(self._channel(stem.shape[1]) for _ in range(channels))
        return Pass(first_plane, predictor, coded)

    def _channel(self, length: int) -> CodedChannel:
        rows = [self._frame() for _ in range(syntax.frame_count(length))]
        frames = Frames(*np.array(rows, np.int64).reshape(-1, len(Frames._fields)).T.copy())
        # Dense residuals nearly always make the predictor blow up, which ends the case early.
        is_loud = self._rng.random(length) < self._random.choice((0, 0.002, 0.002, 1))
        residuals = is_loud * self._rng.integers(self._pick((3, 1000), (1 << 36,)), size=length)
        sends = [
            self._pick((0, syntax.UNITY_SEND), (-1, syntax.MAX_SEND)) for _ in range(self._sends)
        ]
        fine_bits = self._rng.bytes(9 * length)
        return CodedChannel(frames, tuple(sends), *pack_residuals(residuals, frames), fine_bits)

    def _frame(self) -> tuple[int, ...]:
        kind = self._random.choice((syntax.SILENT, syntax.COPIED, *[syntax.PREDICTED] * 3))
        signed_zeros = self._random.random() < 0.2
        if kind != syntax.PREDICTED:
            return kind, signed_zeros, self._random.randrange(self._planes), 0, 0, 0
        exponent = self._pick((-15, -23), (syntax.MIN_EXPONENT, -60, 0, 32))
        depth = self._pick((0, 0, 8), (1, 1024, exponent + 1074))
        return (
            kind,
            signed_zeros,
            0,
            exponent,
            min(depth, exponent + 1074),
            self._pick((24,), (1, 53)),
        )

    def _pick(self, usual: tuple[int, ...], extreme: tuple[int, ...]) -> int:
        return self._random.choice(usual + extreme if self._is_wild else usual)
