"""The conformance vectors, and ciss held against them. As a script, it checks them all."""

import json
import warnings
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile

import ciss
from ciss.audio.track import ArrayTrack
from ciss.modes.compressive.lanes import sampled_span
from ciss.modes.compressive.places import sample_times
from ciss.modes.compressive.sample_payload import parse_payload
from ciss.modes.contract import Layout
from ciss.modes.lossless.exact_decoder import decode_exactly
from ciss.modes.lossless.planes import stem_stretch
from ciss.modes.ntf import contexts
from ciss.modes.ntf.payload_syntax import read_model, read_quantiser
from ciss.modes.ntf.repeats.prediction_syntax import read_prediction
from ciss.modes.ntf.residuals import ResidualDecoder
from ciss.modes.ntf.stretches import stretches
from ciss_bitstream.container import Container
from ciss_bitstream.entropy import SymbolReader
from ciss_bitstream.tables import Table, frequencies
from reference.digests import Digests

ROOT = Path(__file__).parents[2] / "bitstream" / "vectors"
HALF_A_STEP = 2.0**-16
TABLES_DIGEST = "a5993029"


@dataclass(frozen=True)
class Vector:
    tier: str
    name: str
    expected: dict | str  # the digests, or the fault

    def __str__(self):
        return f"{self.tier}/{self.name}"

    def path(self, suffix):
        return ROOT / self.tier / (self.name + suffix)

    @property
    def data(self):
        return self.path(".ciss").read_bytes()

    @property
    def mix(self):
        path = ROOT / "faulty" / "mix.wav" if self.tier == "faulty" else self.path(".mix.wav")
        return soundfile.read(path, always_2d=True)[0]

    @property
    def has_sound(self):
        return not self.name.startswith("cs-")

    def error_of(self, stems):
        """The largest difference of any sample from the expected one."""
        expected = soundfile.read(self.path(".stems.wav"), always_2d=True)[0]
        found = np.hstack([np.pad(x, [(0, len(expected) - len(x)), (0, 0)]) for x in stems])
        assert found.shape == expected.shape
        return np.abs(found - expected).max()


@cache
def tier(name):
    listing = json.loads((ROOT / name / "expected.json").read_text())
    return [Vector(name, *entry) for entry in listing.items()]


VALID = tier("common") + tier("uncommon")
FAULTY = tier("faulty")


def tables_digest(frequencies_of):
    """Over every width with every shape, and every zero and skew several times."""
    digests = Digests()
    for n in range(1261):
        table = n % 97 - 48, n // 7 % 65 - 32, n % 65 - 24, n % 6
        digests.add("tables", frequencies_of(*table), "<i8")
    return digests.result()["tables"]


def digests_by_ciss(vector):
    container = Container.from_bytes(vector.data)
    header, digests = container.head.header, Digests()
    if header.mode == "lossless":
        return lossless_digests(container, ArrayTrack(vector.mix, header.mix.rate_hz))
    channels = tuple(stem.channels for stem in header.stems)
    layout = Layout(
        header.rate_hz, header.length, header.segment_length, channels, header.mix.channels
    )
    add = add_main_mode if header.mode == "main" else add_compressive_mode
    for index in range(header.segment_count):
        references = container.references.of(index)
        options = {"references": len(references)} if references else {}
        add(digests, layout, index, container.segment(index).payload, **options)
    return digests.result()


def lossless_digests(container, mix):
    header, crc = container.head.header, 0
    for index in range(header.segment_count):
        planes = iter(decode_exactly(container.head, index, container.segment(index).payload, mix))
        for stem in header.stems:
            for _ in range(stem.channels):
                crc = zlib.crc32(next(planes)[: len(stem_stretch(header, stem, index))], crc)
    return {"samples": f"{crc:08x}"}


def add_main_mode(digests, layout, index, payload, references=0):
    start, stop = layout.span(index)
    reader = SymbolReader(payload)
    model = read_model(reader, layout, index)
    quantiser = read_quantiser(reader, len(layout.stem_channels))
    maskers = read_prediction(reader, model, references).maskers if references else ()
    axes = sum(layout.stem_channels)
    residuals = ResidualDecoder(reader, axes, stop - start, quantiser.state_bits)
    for stretch in stretches(model, quantiser, layout.rate_hz, maskers):
        klt = stretch.klt
        values = residuals.dequantise(klt.variance, stretch.frame_tiles, stretch.edges)
        digests.add("symbols", values.T, "<i8")
        digests.add("variances", klt.variance.T, "<f8")
        digests.add("bases", klt.bases[np.repeat(klt.sizes > 1, klt.sizes.astype(int) ** 2)], "<f4")


def add_compressive_mode(digests, layout, index, data):
    payload = parse_payload(data, layout, index)
    start, stop = sampled_span(layout, index)
    reals, places, indices = [], [], []
    for number, channel in enumerate(payload.channels):
        if channel:
            reals.append(channel.step)
            places += list(sample_times(stop - start, len(channel.indices), index, number))
            indices += list(channel.indices)
    for relation in payload.relations if data else []:
        reals += [relation.gain, relation.rest]
    digests.add_samples(reals, places, indices)


def decoded_by_ciss(vector, **options):
    """A warning would mean that the signature or a mix checksum is no longer understood."""
    with warnings.catch_warnings(action="error", category=ciss.CissWarning):
        return list(ciss.decode(vector.data, vector.mix, **options).values())


def check_tables():
    assert tables_digest(lambda *parts: frequencies(Table(*parts))) == TABLES_DIGEST


def surroundings(own, shared):
    """FORMAT.md's `around`, for all bins."""
    m = np.pad(own, [(0, 0), (2, 2)])
    neighbours = 5 / 16 * (m[:, 1:-3] + m[:, 3:-1]) + 1 / 8 * (m[:, :-4] + m[:, 4:])
    return 3 / 4 * own + neighbours + 3 / 8 * shared + 2


def halved(memory):
    return (memory[..., 0::2] + memory[..., 1::2]) * 0.5


def level_of(guess):
    return min(max(int(guess.view(np.uint32)) // 2**22 - 245, 0), 95)


def check_contexts():
    """A wrong last bit here changes one context in millions, so no small vector would show it."""
    rng = np.random.default_rng(0)
    before = rng.random((2, 2, 1024), np.float32) * 9
    memory, row = contexts.new_memory(1), contexts.new_row()
    memory[:, :, 2:1026] = before
    variance = (rng.random(256, np.float32) * 9 + 1).astype(np.float64)
    contexts.start_frame(memory, 1024, 256)
    contexts.start_row(row, variance, np.arange(257), *memory)

    own, shared = halved(halved(before))
    around, single = surroundings(own * (1 / 2), shared * (3 / 8)), variance.astype(np.float32)
    np.testing.assert_array_equal(row.around[:, :256], around)
    np.testing.assert_array_equal(row.scale[:256], 1 / np.sqrt(single + 0.5))
    np.testing.assert_array_equal(row.sums[1, :256], 0.75 * single / (single + 1))
    for seen, expected in around.T:
        assert contexts.carry(seen, expected) == seen * (3 / 4) + expected
        ratio = seen / expected
        at_edge = 3 / ratio / ratio
        assert contexts.classify(at_edge, seen, expected) == (level_of(at_edge * ratio * ratio), 0)


def check_valid(vector):
    assert digests_by_ciss(vector) == vector.expected, vector
    if vector.has_sound:
        allowed = 0 if vector.name.startswith("lossless-") else HALF_A_STEP
        assert vector.error_of(decoded_by_ciss(vector, threads=1)) <= allowed, vector


def check_faulty(vector):
    with (
        warnings.catch_warnings(action="ignore", category=ciss.CissWarning),
        pytest.raises(ciss.CissError, match=r"is not a valid|is damaged|needs a newer"),
    ):
        ciss.decode(vector.data, vector.mix, threads=1)


if __name__ == "__main__":
    check_tables()
    check_contexts()
    for each in VALID:
        check_valid(each)
    for each in FAULTY:
        check_faulty(each)
    print(len(VALID) + len(FAULTY), "vectors hold")
