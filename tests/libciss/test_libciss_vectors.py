"""libciss decodes every valid vector, and refuses every faulty one."""

import json

import numpy as np
import pytest
import soundfile

from support.libciss_build import HALF_A_STEP, VECTORS, cissdec, internals, refusal


def vectors(*tiers, compressive):
    paths = sorted(path for tier in tiers for path in (VECTORS / tier).glob("*.ciss"))
    chosen = [path for path in paths if path.name.startswith("cs-") == compressive]
    return pytest.mark.parametrize("path", chosen, ids=lambda path: path.stem)


@vectors("common", "uncommon", compressive=False)
def test_a_valid_vector_gives_its_stems_and_digests(path, tmp_path):
    stems, _ = cissdec(path, path.with_suffix(".mix.wav"), tmp_path)
    expected, _ = soundfile.read(path.with_suffix(".stems.wav"), always_2d=True)
    padded = [np.pad(stem, ((0, len(expected) - len(stem)), (0, 0))) for stem in stems.values()]
    np.testing.assert_allclose(np.hstack(padded), expected, rtol=0, atol=HALF_A_STEP)
    digests = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert internals(path)[1] == digests


@vectors("faulty", compressive=False)
def test_a_faulty_vector_is_refused(path, tmp_path):
    message = refusal(path, path.with_name("mix.wav"), tmp_path)
    assert any(verdict in message for verdict in ("is not a valid", "is damaged", "needs a newer"))


@vectors("common", "uncommon", compressive=True)
def test_the_compressive_mode_is_refused_by_name(path, tmp_path):
    assert "compressive mode" in refusal(path, path.with_suffix(".mix.wav"), tmp_path)


def test_the_vectors_reach_every_block_trellis_and_context():
    paths = [path for path in VECTORS.glob("*common/*.ciss") if not path.name.startswith("cs-")]
    segments = [segment for path in paths for segment in internals(path)[0]]
    queues = [numbered for segment in segments for numbered in enumerate(segment["queues"])]
    assert {block for s in segments for block in s["blocks"]} == {2**n for n in range(7, 14)}
    assert {segment["state_bits"] for segment in segments} == set(range(2, 7))
    assert {context for context, queue in queues if queue} == set(range(48))
    symbols = [symbol for _, queue in queues for symbol in queue]
    assert min(symbols) < -31
    assert max(symbols) > 31
