"""The committed WebAssembly and its ES module, under node. `make test-wasm` runs only these."""

import json
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

import ciss
from ciss.audio.files.opening import open_track
from ciss_bitstream.container import Container
from ciss_bitstream.errors import FormatError
from support.node_scripts import STATIC, load_sound, run_node, save_sound
from support.small_songs import RATE_HZ, read, sdr_db
from support.vectors import FAULTY, HALF_A_STEP, ROOT, VALID

HERE = Path(__file__).parent
CARRIERS = json.loads((ROOT / "carriers" / "expected.json").read_text())


@pytest.mark.long
def test_the_source_builds_the_committed_files(tmp_path):
    def digests(page):
        return {path.name: sha256(path.read_bytes()).hexdigest() for path in page.rglob("*.wasm")}

    folder = ROOT.parent / "libciss" / "wasm"
    subprocess.run(
        ["make", "-C", folder, f"PYTHON={sys.executable}", f"PAGE={tmp_path}"], check=True
    )
    assert digests(tmp_path) == digests(STATIC), "run make wasm, and commit the result"


def mix_rate_hz(vector):
    """As in Python, the mix is taken to have the rate of the file's own record."""
    try:
        return Container.from_bytes(vector.data).head.header.mix.rate_hz
    except FormatError:
        return RATE_HZ


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder, job = tmp_path_factory.mktemp("vectors"), {}
    for number, vector in enumerate(VALID + FAULTY):
        rate_hz = mix_rate_hz(vector)
        mix = save_sound(folder / f"mix{number}", vector.mix, rate_hz)
        job[str(vector)] = {"path": str(vector.path(".ciss")), "mix": mix}
    for name, expected in CARRIERS.items():
        path = ROOT / "carriers" / name
        # The files that test a layout hold no sound.
        mix = open_track(path if "sdr_db" in expected else ROOT / "uncommon/worked-example.mix.wav")
        saved = save_sound(folder / name, mix.read(0, mix.length), mix.rate_hz)
        job[name] = {"path": str(path), "mix": saved}
    return run_node(HERE / "decode_files.js", folder, job)


@pytest.mark.parametrize("vector", VALID, ids=str)
def test_it_decodes_all_but_the_compressive_mode(outcomes, vector):
    outcome = outcomes[str(vector)]
    if vector.has_sound:
        stems = [load_sound(stem) for stem in outcome["stems"]]
        assert vector.error_of(stems) <= HALF_A_STEP
        if outcome["file"]["lossless"]:
            exact = ciss.decode(vector.data, vector.mix).values()
            for found, expected in zip(stems, exact, strict=True):
                np.testing.assert_array_equal(found, expected.astype(np.float32))
        names = [stem.name for stem in Container.from_bytes(vector.data).head.header.stems]
        assert [stem["name"] for stem in outcome["file"]["stems"]] == names
    else:
        assert outcome["code"] == "unsupported"
        assert "compressive" in outcome["message"]


@pytest.mark.parametrize("vector", FAULTY, ids=str)
def test_it_refuses(outcomes, vector):
    refusals = {"invalid", "damaged", "newer"} if vector.has_sound else {"unsupported"}
    assert outcomes[str(vector)]["code"] in refusals


@pytest.mark.parametrize(("name", "expected"), CARRIERS.items(), ids=CARRIERS)
def test_it_finds_the_side_data_in_a_carrier(outcomes, name, expected):
    outcome = outcomes[name]
    if "sdr_db" in expected:
        originals = np.hsplit(read(ROOT / "carriers" / "song.stems.wav"), 3)
        found = list(map(sdr_db, originals, map(load_sound, outcome["stems"])))
        assert found == pytest.approx(expected["sdr_db"], abs=0.3)
    elif expected == CARRIERS["two-pieces.opus"]:  # all of the side data is there
        assert outcome["file"] == outcomes["uncommon/worked-example"]["file"]
    else:
        assert outcome["code"] in {"invalid", "damaged"}


@pytest.fixture(scope="module")
def calls(coded, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calls")
    (folder / "song.ciss").write_bytes(coded.data)
    late = 0.5 * np.pad(coded.mix, [(300, 0), (0, 0)])
    noise = np.random.default_rng(0).uniform(-1, 1, coded.mix.shape)
    mixes = {"late": late, "noise": noise}
    job = {name: save_sound(folder / name, mix, RATE_HZ) for name, mix in mixes.items()}
    return run_node(HERE / "call_module.js", folder, job)


def test_a_late_quiet_copy_is_lined_up(calls, coded):
    assert calls["match"]["delay"] == 300
    assert calls["match"]["gain"] == pytest.approx(2, rel=0.01)
    bass = coded.decoded["bass"]
    assert sdr_db(bass[5000:9000], load_sound(calls["onTimeline"])) > 40
    assert sdr_db(bass[4700:8700], load_sound(calls["inMix"])) > 40


def test_a_read_that_throws_can_be_tried_again(calls):
    assert calls["failures"]["a read throws"] == "not yet"
    np.testing.assert_array_equal(load_sound(calls["retried"]), load_sound(calls["onTimeline"]))


def test_misuse_is_named(calls):
    assert calls["failures"] == {
        "a read throws": "not yet",
        "another song": "wrong-mix",
        "a fractional start": "bad-argument",
        "no such stem": "bad-argument",
        "a closed decoder": "bad-argument",
    }
