"""libciss decodes every valid vector, and refuses every faulty one."""

import json
import zlib

import numpy as np
import pytest
import soundfile

from ciss.audio.files.opening import open_track
from support.libciss_build import HALF_A_STEP, VECTORS, cissdec, internals, refusal
from support.small_songs import sdr_db

CARRIERS = json.loads((VECTORS / "carriers" / "expected.json").read_text())
EXAMPLE = VECTORS / "uncommon" / "worked-example.ciss"
REFUSALS = ("is not a valid", "is damaged", "needs a newer")


def mode_of(path):
    return next((mode for mode in ("cs", "lossless") if path.name.startswith(f"{mode}-")), "main")


def paths(tiers, *modes):
    return sorted(path for path in VECTORS.glob(f"{tiers}/*.ciss") if mode_of(path) in modes)


def vectors(tiers, *modes):
    return pytest.mark.parametrize("path", paths(tiers, *modes), ids=lambda path: path.stem)


def found_and_expected(path, folder, side_data=None):
    """A vector's stems, both with their channels side by side and padded to the longest."""
    stems, said = cissdec(side_data or path, path.with_suffix(".mix.wav"), folder)
    assert not said
    expected, _ = soundfile.read(path.with_suffix(".stems.wav"), always_2d=True)
    padded = [np.pad(stem, ((0, len(expected) - len(stem)), (0, 0))) for stem in stems.values()]
    return np.hstack(padded), expected


@vectors("*common", "main")
def test_a_valid_vector_gives_its_stems_and_digests(path, tmp_path):
    np.testing.assert_allclose(*found_and_expected(path, tmp_path), rtol=0, atol=HALF_A_STEP)
    assert internals(path)[1] == json.loads((path.parent / "expected.json").read_text())[path.stem]


@vectors("*common", "lossless")
def test_a_lossless_vector_gives_every_bit(path, tmp_path):
    found, expected = found_and_expected(path, tmp_path)
    np.testing.assert_array_equal(found.view(np.uint64), expected.view(np.uint64))


@vectors("faulty", "main", "lossless")
def test_a_faulty_vector_is_refused(path, tmp_path):
    message = refusal(path, path.with_name("mix.wav"), tmp_path)
    assert any(verdict in message for verdict in REFUSALS), message


@vectors("*common", "cs")
def test_the_compressive_mode_is_refused_by_name(path, tmp_path):
    assert "compressive mode" in refusal(path, path.with_suffix(".mix.wav"), tmp_path)


@pytest.mark.parametrize("name", [name for name in CARRIERS if not name.startswith("song.")])
def test_side_data_is_found_in_just_the_carriers_that_hold_it(name, tmp_path):
    data, carrier = EXAMPLE.read_bytes(), VECTORS / "carriers" / name
    if CARRIERS[name] == {"bytes": len(data), "crc": f"{zlib.crc32(data):08x}"}:
        found, expected = found_and_expected(EXAMPLE, tmp_path, carrier)
        np.testing.assert_allclose(found, expected, rtol=0, atol=HALF_A_STEP)
    else:
        message = refusal(carrier, EXAMPLE.with_suffix(".mix.wav"), tmp_path)
        is_empty = isinstance(CARRIERS[name], dict) and CARRIERS[name]["bytes"] == 0
        assert ("holds no side data" in message) == is_empty, message


@pytest.mark.parametrize("name", [name for name in CARRIERS if name.startswith("song.")])
def test_a_carrier_decodes_against_its_own_sound(name, tmp_path):
    track = open_track(VECTORS / "carriers" / name)
    soundfile.write(tmp_path / "mix.wav", track.read(0, track.length), track.rate_hz, "FLOAT")
    stems, said = cissdec(VECTORS / "carriers" / name, tmp_path / "mix.wav", tmp_path / "stems")
    originals, _ = soundfile.read(VECTORS / "carriers" / "song.stems.wav")
    edges = np.cumsum([stem.shape[1] for stem in stems.values()])[:-1]
    found = list(map(sdr_db, np.hsplit(originals, edges), stems.values()))
    assert found == pytest.approx(CARRIERS[name]["sdr_db"], abs=0.3)
    assert not said


def test_the_vectors_reach_every_block_trellis_and_context():
    segments = [segment for path in paths("*common", "main") for segment in internals(path)[0]]
    queues = [numbered for segment in segments for numbered in enumerate(segment["queues"])]
    assert {block for s in segments for block in s["blocks"]} == {2**n for n in range(7, 14)}
    assert {segment["state_bits"] for segment in segments} == set(range(2, 7))
    assert {context for context, queue in queues if queue} == set(range(48))
    symbols = [symbol for _, queue in queues for symbol in queue]
    assert min(symbols) < -31
    assert max(symbols) > 31
