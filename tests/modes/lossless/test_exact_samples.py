"""Every bit comes back, whatever the stems hold, and in few bytes."""

import numpy as np
import pytest
import soundfile

import ciss
from ciss.decoder.decoding import Decoder
from ciss.decoder.stem_files import export_stems
from ciss.inspection.description import describe
from support.small_songs import RATE_HZ, tone, trio

LENGTH = 3000
RNG = np.random.default_rng(0)
NOISE = RNG.uniform(-1, 1, (LENGTH, 2))


def encode(stems, output=None, **options):
    return ciss.encode(stems, output, rate_hz=RATE_HZ, lossless=True, threads=1, **options)


def size_of(stems, **options):
    return encode(stems, **options).size_bytes


def assert_same_bits(found, expected):
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    assert found.tobytes() == expected.tobytes()


AWKWARD = {
    "one sample": np.float32([[0.3]]),
    "silence": np.zeros((LENGTH, 2), np.float32),
    "signed zeros": np.float32(0 * NOISE),
    "a fade through the subnormals": np.float32(NOISE * 0.96 ** np.arange(LENGTH)[:, None]),
    "doubles of every size": NOISE * 2.0 ** RNG.integers(-1080, 32, NOISE.shape),
    "the largest values": np.float32(np.sign(NOISE) * 2**32),
    "clicks": np.float32(NOISE * (RNG.random(NOISE.shape) < 0.002)),
    "one side at a time": np.float32(NOISE * (np.arange(LENGTH)[:, None] // 1024 % 2 == [0, 1])),
    "five channels": np.float32(np.hstack([NOISE, NOISE[:, :1], 0 * NOISE[:, :1], -NOISE[:, :1]])),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_samples_come_back(name):
    stems, mix = {"odd": AWKWARD[name], "plain": tone(110, length=2000)}, tone(330, length=LENGTH)
    decoded = ciss.decode(encode(stems, mix=mix).data, mix)
    for stem, samples in stems.items():
        assert_same_bits(decoded[stem], samples)


def test_files_keep_their_format_rate_length_and_channels(tmp_path):
    subtypes = "PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"
    for number, subtype in enumerate(subtypes):
        samples = np.random.default_rng(number).uniform(
            -1, 1, (LENGTH - 400 * number, 1 + number % 2)
        )
        samples[:2] = [[-1], [1 - 2**-40]]
        soundfile.write(
            tmp_path / f"{subtype}.wav", samples, (8000, 6000)[number % 3 == 1], subtype
        )
    originals = sorted(tmp_path.iterdir())
    encode(originals, tmp_path / "song.ciss")
    export_stems(Decoder(tmp_path / "song.ciss"), tmp_path / "out")
    listed = {stem.subtype for stem in describe(tmp_path / "song.ciss").stems}
    assert listed == {"PCM_8", *subtypes[1:]}
    for path in originals:
        with (
            soundfile.SoundFile(path) as old,
            soundfile.SoundFile(tmp_path / "out" / path.name) as new,
        ):
            assert (new.subtype, new.samplerate) == (old.subtype, old.samplerate)
            assert_same_bits(new.read(), old.read())


def test_a_format_that_would_round_is_refused_unless_asked_for(tmp_path):
    encode({"a": np.float32(NOISE / 3)}, tmp_path / "song.ciss")
    decoder = Decoder(tmp_path / "song.ciss")
    with pytest.raises(ciss.CissError, match="cannot hold this stem's FLOAT samples exactly"):
        export_stems(decoder, tmp_path / "out", file_format="flac")
    with pytest.warns(ciss.CissWarning, match="is not exact"):
        export_stems(decoder, tmp_path / "out", file_format="flac", subtype="PCM_24")


def test_the_sum_gives_one_stem_for_free_and_helps_with_the_others():
    stems = trio(LENGTH)
    assert size_of({"bass": stems["bass"]}) < 150
    assert size_of(stems) < 0.66 * size_of(stems, mix=np.float32(NOISE))


def test_a_master_at_another_level_helps_nearly_as_much():
    stems = trio(LENGTH)
    master = 0.61 * stems["bass"] + 0.83 * stems["keys"][:, ::-1] + 0.4 * stems["voice"]
    assert size_of(stems, mix=master) < 1.25 * size_of(stems)


@pytest.mark.parametrize("bits", [8, 16])
def test_noise_costs_little_more_than_its_bits_however_many_are_wasted(bits):
    noise = np.random.default_rng(1).integers(-(2**31), 2**31, (20000, 1), np.int32)
    stems = {"noise": noise >> 32 - bits << 32 - bits}
    assert size_of(stems, mix=tone(110)) < 1.02 * 20000 * bits / 8 + 200


def test_what_repeats_is_paid_for_once():
    loop, mix = np.int16(NOISE * 2**14), tone(110)
    assert size_of({"a": np.tile(loop, (5, 1))}, mix=mix) < 1.3 * size_of({"a": loop}, mix=mix)
