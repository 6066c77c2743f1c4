"""`ciss separate` and its Python function, as users meet them."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile
from click.testing import CliRunner

from ciss import CissError, CissWarning
from ciss.cli import main
from ciss.cli import separate as command
from ciss.separate import inputs, methods, separate

RATE, LENGTH = 4000, 12000
LEFT, RIGHT = np.array([0.96, 0.28]), np.array([0.28, 0.96])


def notes(seed):
    """Harmonic notes with rests."""
    rng = np.random.default_rng(seed)
    pitch = np.repeat(rng.choice([150, 190, 225], 12), LENGTH // 12)
    phase = 2 * np.pi * np.cumsum(pitch) / RATE
    gate = np.repeat(rng.permutation(12) % 3 > 0, LENGTH // 12)
    return 0.1 * gate * sum(np.sin(k * phase) / k for k in range(1, 7))


def hiss(seed):
    return 0.06 * np.random.default_rng(seed).normal(size=LENGTH)


DRY = np.array([notes(0), hiss(0)])
IMAGES = DRY[..., None] * np.array([LEFT, RIGHT])[:, None]
MIX = IMAGES.sum(axis=0)
FILTERS = np.random.default_rng(0).normal(size=(2, 60, 2)) * np.geomspace(0.4, 0.01, 60)[:, None]
ROOM = scipy.signal.fftconvolve(DRY[..., None], FILTERS, axes=1)[:, :LENGTH]
VOICE = {"name": "voice", "excitation": {"spectra": "harmonic", "components": 0}}
VOICE["excitation"]["pitch_hz"] = [140, 240]
STEADY = {"name": "hiss", "excitation": {"components": 1, "free": ["weights"]}}
WAYS = {
    "nmf-em": {"sources": 2},
    "nmf-mu": {"sources": 2},
    "flexible": {"model": {"source": [VOICE, STEADY]}},
    "generic": {"examples": {"voice": notes(1), "hiss": [hiss(1), hiss(2)]}},
    "generic-joint": {"examples": {"voice": notes(1)}},
    "ctf-lasso": {"filters": list(FILTERS)},
    "vem": {"filters": list(FILTERS)},
}


def sdr(reference, estimate):
    return 10 * np.log10(np.sum(reference**2) / np.sum((reference - estimate) ** 2))


def run(mix, **options):
    return separate(mix, rate_hz=RATE, **{"iterations": 10, **options})


@pytest.fixture
def ciss(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("voices").mkdir()
    Path("voices/notes.txt").write_text("not sound")
    sounds = {"mix": MIX, "mono": MIX[:, 0], "twin": MIX[:, [0, 0]], "room": ROOM.sum(axis=0)}
    sounds |= {"near": FILTERS[0], "far": FILTERS[1], "voices/a": notes(1), "zero": 0 * MIX}
    for name, sound in sounds.items():
        soundfile.write(f"{name}.wav", sound, RATE, "FLOAT")
    return lambda line: CliRunner().invoke(main, ["separate", *shlex.split(line)])


@pytest.mark.parametrize("method", WAYS)
def test_each_method_gives_images_that_sum_to_the_mix(method):
    images, seen = ROOM if "filters" in WAYS[method] else IMAGES, []
    found = run(images.sum(axis=0), method=method, progress=seen.append, **WAYS[method])
    np.testing.assert_allclose(sum(found.values()), images.sum(axis=0), atol=1e-5)
    assert min(map(sdr, images, found.values())) > (6 if method == "nmf-mu" else 10)
    assert seen == sorted(seen)
    assert seen[-1] == pytest.approx(1)


@pytest.mark.parametrize("method", WAYS)
@pytest.mark.parametrize(
    "mix",
    [
        np.zeros((300, 2)),
        np.eye(2),
        1e-20 * MIX[:2000],
        1e9 * np.pad(MIX[-3000:], [(900, 0), (0, 0)]),
    ],
    ids=["silent", "two samples", "faint", "loud after silence"],
)
def test_odd_mixes_stay_finite(method, mix):
    found = run(mix, method=method, iterations=2, **WAYS[method])
    np.testing.assert_allclose(sum(found.values()), mix, atol=1e-4 * abs(mix).max())


@pytest.mark.parametrize("method", ["nmf-em", "ctf-lasso"])
def test_dry_undoes_the_panning_or_the_room(method):
    mix = MIX if method == "nmf-em" else ROOM.sum(axis=0)
    found = run(mix, dry=True, iterations=40, **WAYS[method])
    assert min(map(sdr, DRY[..., None], found.values())) > 10


@pytest.mark.parametrize("order", [1, -1])
def test_each_name_goes_to_the_source_that_fits_its_model(order):
    found = run(MIX, model={"source": [VOICE, STEADY][::order]})
    assert sdr(IMAGES[0], found["voice"]) > 15


@pytest.mark.parametrize("pan", [{}, {"pan": 0}])
def test_a_wrong_model_of_two_sources_in_one_place_does_not_blow_up(pan):
    mix = DRY.sum(axis=0)[:, None] + 0.02 * np.stack([hiss(1), hiss(2)], axis=1)
    found = run(mix, model={"source": [{"mixing": "instantaneous", **pan}] * 2}, iterations=30)
    assert max(image.std() for image in found.values()) < mix.std()


def test_close_microphones_are_not_taken_for_panning():
    rumble = scipy.signal.lfilter([1], [1, -0.995], DRY[1])
    delayed = scipy.signal.lfilter([0.7, 0.3], [1], rumble)
    with pytest.raises(CissError, match="an unknown room"):
        run(np.stack([rumble, delayed], axis=1), sources=2, dry=True)


def test_pans_place_the_sources_and_can_be_fixed():
    sources = [{"name": "hiss"}, {"name": "voice", "pan": -0.6, "fixed_mixing": True}]
    voice = run(MIX, model={"source": sources})["voice"]
    assert sdr(IMAGES[0], voice) > 15
    assert voice[:, 1].std() / voice[:, 0].std() == pytest.approx(np.tan(0.1 * np.pi), rel=0.005)


def test_a_mono_mix_is_split_by_sound_and_a_known_silence_is_kept():
    voice = {**VOICE, "silent_s": [[0, 1]]}
    truth = DRY[0] * (np.arange(LENGTH) > RATE)
    found = run(truth + DRY[1], model={"source": [voice, STEADY]})["voice"][:, 0]
    assert abs(found[: RATE * 9 // 10]).max() < 1e-6
    assert sdr(truth, found) > 6


def test_a_filter_at_another_rate_keeps_its_gain():
    filters = np.pad(FILTERS, [(0, 0), (100, 100), (0, 0)])
    mix = scipy.signal.fftconvolve(DRY[..., None], filters, axes=1).sum(axis=0)[:LENGTH]
    given = inputs.Inputs(mix, RATE)
    doubled = scipy.signal.resample_poly(filters[0], 2, 1) / 2
    with pytest.warns(CissWarning, match="resampled from 8000 Hz"):
        tracks = given.open_filters([inputs.open_track(doubled, rate_hz=2 * RATE)])
    assert sdr(filters[0].T, given.read_filters(tracks)[0]) > 15


def test_the_method_overrides_and_says_what_it_leaves_unused():
    with pytest.warns(CissWarning, match="nmf-em does not use --filter"):
        found = run(MIX, sources=2, filters=list(FILTERS), method="nmf-em")
    assert sdr(IMAGES[0], found["source1"]) > 15
    assert set(command.METHODS) == set(WAYS) == set().union(*methods.METHODS.values())


def test_the_command_writes_files_that_sum_to_the_mix(ciss):
    result = ciss("mix.wav --example ../v=voices --iterations 2 --json")
    report = json.loads(result.stdout)
    paths = [Path(source["path"]) for source in report["sources"]]
    assert report["method"] == "generic"
    assert paths == [Path("mix-sources/.._v.wav"), Path("mix-sources/rest.wav")]
    np.testing.assert_allclose(sum(soundfile.read(path)[0] for path in paths), MIX, atol=1e-5)
    assert "already exists" in ciss("mix.wav --example ../v=voices").stderr


def test_dry_sources_take_their_filters_names_but_never_their_place(ciss):
    line = "room.wav --filter near.wav --filter far.wav --dry --iterations 2"
    assert "ctf-lasso" in ciss(line).stdout
    assert soundfile.info("room-sources/far.wav").channels == 1
    assert "near.wav: is an input" in ciss(f"{line} -o . --force").stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_file_finds_its_examples_beside_it(ciss, encoding):
    text = (
        '[[source]]\r\nname = "hiss"\r\n[[source]]\r\nname = "voix é"\r\nexamples = ["a.wav"]\r\n'
    )
    Path("voices/model.toml").write_bytes(text.encode(encoding))
    assert ciss("mix.wav --model voices/model.toml --iterations 5").exit_code == 0
    assert sdr(IMAGES[0], soundfile.read("mix-sources/voix é.wav")[0]) > 10


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mix.wav", "say what is known"),
        ("gone.wav --sources 2", "gone.wav"),
        ("mono.wav --sources 2", "mono.wav: is mono"),
        ("twin.wav --sources 2", "twin.wav: has one and the same signal"),
        ("mix.wav --sources 1", "from 2 to 16"),
        ("mix.wav --sources 2 --method vem", "vem needs --filter"),
        ("mix.wav --sources 2 --method nmf-mu --rank full", "--rank does not apply"),
        ("room.wav --sources 2 --dry", "an unknown room cannot be undone"),
        ("mix.wav --filter near.wav --filter mono.wav", "mono.wav: has 1 channel(s)"),
        ("mix.wav --filter near.wav --filter zero.wav", "zero.wav: is silent"),
        ("mix.wav --filter near.wav --filter far.wav --sources 3", "--filter gives 2"),
        ("mix.wav --example voices", "is not NAME=PATH"),
        ("mix.wav --example a=zero.wav", "zero.wav: is silent"),
        ("mix.wav --example a=voices --rank 1", "do not apply to the method generic"),
        ("mix.wav --model gone.toml", "gone.toml: cannot be read"),
        ("mix.wav --model mix.wav", "is not UTF-8"),
        ("mix.wav --model voices/notes.txt", "notes.txt: not valid TOML"),
    ],
)
def test_an_impossible_request_says_what_is_wrong(ciss, line, message):
    result = ciss(f"{line} -o out")
    assert result.exit_code != 0
    assert message in result.stderr
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"mixng": 1}, "source 2: unknown key 'mixng'; did you mean 'mixing'?"),
        ({"components": 4}, "it belongs under [source.excitation]"),
        ({"name": "source1"}, "two sources are called 'source1'"),
        ({"rank": True}, 'rank must be one of 1, "full"'),
        ({"pan": float("nan")}, "pan must be a number from -1 to 1"),
        ({"fixed_mixing": True}, "fixed_mixing needs a pan"),
        ({"silent_s": [0, 1]}, "a list of [start, stop]"),
        ({"examples": "a.wav"}, "a list in square brackets"),
        ({"filter": "smooth"}, "filter: must be a table"),
        ({"filter": {"components": 2.5}}, "a whole number"),
        ({"filter": {"free": ["patterns"]}}, 'which are "activations", "weights"'),
        ({"excitation": {"states": "hmm", "decay_ms": 9}}, "cannot be combined"),
        ({"excitation": {"pitch_hz": [80, 90]}}, 'needs spectra = "harmonic"'),
    ],
)
def test_a_mistaken_model_says_what_is_wrong(source, message):
    with pytest.raises(CissError) as refusal:
        run(MIX, model={"source": [{}, source]})
    assert message in str(refusal.value)


def test_a_job_past_the_limit_is_refused_unread():
    hour = np.broadcast_to(np.float32("nan"), (3600 * 48000, 2))
    with pytest.raises(CissError, match=r"lasts 3600 s.* the limit is \d+ s"):
        separate(hour, sources=3, rate_hz=48000)


def test_the_codec_and_the_help_import_none_of_this():
    code = (
        "import sys, ciss, ciss.cli.separate; assert 'numpy' not in sys.modules; "
        "ciss.encode, ciss.decode; assert 'ciss.separate' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
