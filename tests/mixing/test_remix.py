import io

import numpy as np
import pytest
import soundfile

import ciss
from ciss import demo_song
from ciss.audio.track import ArrayTrack
from ciss.audio.views import resampled

RATE_HZ = 16_000


def sdr_db(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2))


@pytest.fixture(scope="module")
def stems():
    return {
        name: resampled(ArrayTrack(stem, demo_song.RATE_HZ), RATE_HZ).read(4 * RATE_HZ, 7 * RATE_HZ)
        for name, stem in demo_song.demo_song().items()
    }


def encoded(stems, mix):
    return ciss.encode(stems, mix=mix, rate_hz=RATE_HZ, sdr=45, tune="sdr", effort=1).data


@pytest.fixture(scope="module")
def mix(stems):
    return sum(stems.values())


@pytest.fixture(scope="module")
def data(stems, mix):
    return encoded(stems, mix)


@pytest.fixture
def mix_path(tmp_path, mix):
    soundfile.write(tmp_path / "mix.wav", mix, RATE_HZ, "PCM_16")
    return tmp_path / "mix.wav"


def mastered(sound):
    """Late, louder, and with a compressor's moving gain."""
    ride = 1.3 + 0.3 * np.sin(np.arange(len(sound)) / 1000)[:, None]
    return np.pad(sound * ride, [(700, 300), (0, 0)]).astype(np.float32)


def test_a_mastered_mix_is_kept_exactly_and_muting_leaves_no_ghost(stems, mix):
    data = encoded(stems, mastered(mix))
    np.testing.assert_array_equal(ciss.remix(data, mastered(mix)), mastered(mix))
    karaoke = ciss.remix(data, mastered(mix), mute=["vocals"])
    assert sdr_db(mastered(stems["vocals"]), mastered(mix) - karaoke) > 30


def test_another_copy_of_the_mix_is_remixed_on_its_own_clock(stems, mix, data):
    def copy_of(sound):
        track = resampled(ArrayTrack(np.pad(0.5 * sound, [(600, 0), (0, 0)]), RATE_HZ), 24_000)
        return track.read(0, track.length)

    with pytest.warns(ciss.CissWarning, match="differs"):
        bass = ciss.remix(data, copy_of(mix), rate_hz=24_000, solo="bass")
    assert sdr_db(copy_of(stems["bass"]), bass) > 30


def test_sound_in_no_stem_survives_mute_but_not_solo(stems, mix):
    data = encoded({"vocals": stems["vocals"]}, mix)
    assert sdr_db(mix - stems["vocals"], ciss.remix(data, mix, mute=["vocals"])) > 25
    assert sdr_db(stems["vocals"], ciss.remix(data, mix, solo=["vocals"])) > 25


def test_the_options_combine(stems, mix, data):
    remixed = ciss.remix(
        data,
        mix,
        solo=["bass", "keys", "drums"],
        mute=["drums"],
        gain_db={"keys": 6.0206},
        pan={"bass": -1},
        volume_db=-20,
    )
    left_bass = stems["bass"].sum(axis=1, keepdims=True) * [0.5**0.5, 0]
    assert sdr_db(0.1 * (left_bass + 2 * stems["keys"]), remixed) > 40


def test_panning_makes_a_mono_mix_stereo(stems):
    bass, keys = stems["bass"][:, :1], stems["keys"][:, :1]
    data = encoded({"bass": bass, "keys": keys}, bass + keys)
    remixed = ciss.remix(data, bass + keys, pan={"keys": 1})
    assert sdr_db(np.hstack([bass, bass + 2**0.5 * keys]), remixed) > 40


@pytest.mark.parametrize("name", ["out.wav", "out.flac"])
def test_an_unchanged_file_has_the_mix_s_samples_and_depth(tmp_path, data, mix_path, name):
    ciss.remix(data, mix_path, output=tmp_path / name)
    assert soundfile.info(tmp_path / name).subtype == "PCM_16"
    np.testing.assert_array_equal(soundfile.read(tmp_path / name)[0], soundfile.read(mix_path)[0])


def test_too_loud_a_remix_stays_float_with_a_warning(tmp_path, data, mix_path):
    stream = io.BytesIO()
    for output in (tmp_path / "loud.wav", stream):
        with pytest.warns(ciss.CissWarning, match="dB above full scale"):
            ciss.remix(data, mix_path, output=output, volume_db=20)
    for written in (tmp_path / "loud.wav", io.BytesIO(stream.getvalue())):
        np.testing.assert_allclose(soundfile.read(written)[0], 10 * soundfile.read(mix_path)[0])


def test_too_loud_a_remix_is_refused_as_flac_with_a_remedy_that_works(tmp_path, data, mix_path):
    output = tmp_path / "loud.flac"
    with pytest.raises(ciss.CissError, match="above full scale") as error:
        ciss.remix(data, mix_path, output=output, volume_db=20)
    assert list(tmp_path.iterdir()) == [mix_path]
    excess_db = float(str(error.value).split("peaks ")[1].split()[0])
    ciss.remix(data, mix_path, output=output, volume_db=20 - excess_db)
    assert np.abs(soundfile.read(output)[0]).max() > 0.98


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mute": ["voice"]}, "'voice'; the stems are: drums, bass, keys, vocals"),
        ({"gain_db": {"bass": float("nan")}}, "gain of bass"),
        ({"pan": {"bass": 2}}, "pan of bass"),
        ({"volume_db": 1e9}, "volume"),
        ({"subtype": "PCM_8"}, "subtype"),
        ({"output": "out.aiff"}, r"\.wav, \.flac, .* or \.ogg"),
    ],
)
def test_bad_options_are_named(data, mix, options, message):
    with pytest.raises(ciss.CissError, match=message):
        ciss.remix(data, mix, **options)


def test_the_mix_is_never_overwritten(data, mix_path):
    with pytest.raises(ciss.CissError, match="is an input"):
        ciss.remix(data, mix_path, output=mix_path, force=True)


def test_damage_is_refused_before_anything_is_streamed(data, mix):
    stream = io.BytesIO()
    with pytest.raises(ciss.CissError, match="damaged"):
        ciss.remix(data[:-9] + bytes(9), mix, output=stream)
    assert not stream.getvalue()
