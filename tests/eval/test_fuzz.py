"""A short run of the fuzzer, and the faults that long runs have found."""

from collections import Counter
from contextlib import suppress
from random import Random

import numpy as np
import pytest
import soundfile

pytest.importorskip("resource", reason="the fuzzer's caps need a Unix")

import ciss
from ciss.audio.track import ArrayTrack
from ciss.modes import compressive, ntf
from ciss.modes.compressive.sample_payload import Channel, Payload, Relation, pack_payload
from ciss.modes.contract import Layout, require_in_range
from ciss_bitstream.errors import FormatError
from eval.fuzzing import fuzz
from eval.fuzzing.forgeries import forge, valid_cases


@pytest.fixture(scope="module")
def valid():
    return valid_cases()


def test_forged_files_give_a_finite_result_or_our_own_error(valid):
    outcomes = Counter()
    for number in range(40):
        random = Random(number)
        kind, case = forge(random, valid)
        outcomes[kind, fuzz.read_every_way(case, random)] += 1
    # Or the forgeries would stop at the checksums, and test nothing.
    assert min(outcomes[kind, True] for kind in ("head_bytes", "payload_fields", "other_song")) > 0
    assert outcomes["payload_bytes", False] > 0


def test_forged_carriers_give_a_finite_result_or_our_own_error():
    randoms = map(Random, range(150))
    assert {fuzz.read_every_way(forge(random, [])[1], random) for random in randoms} == {
        True,
        False,
    }


def test_the_fuzzer_notices_samples_that_are_not_finite(valid, monkeypatch):
    monkeypatch.setattr(
        "ciss.modes.ntf.segment_decoder.require_in_range", lambda sound: sound * np.nan
    )
    with pytest.raises(AssertionError, match="not finite"):
        fuzz.read_every_way(valid[0], Random(0))


@pytest.mark.filterwarnings("error")
def test_samples_that_overflow_the_solver_give_no_nan_or_warning():
    """A huge mono stem sounds in the third lane too, and dwarfs that lane's own samples."""
    layout = Layout(44100, 8192, 8192, stem_channels=(1, 3, 3), mix_channels=3)
    huge = Channel(2.0**40, np.array([-1 << 29]))
    noise = Channel(1, np.random.default_rng(0).integers(-(1 << 26), 1 << 26, 100))
    bare = Channel(2.0**-64, np.zeros(0, int))
    relations = [Relation(0, 0), Relation(0, 0), Relation(gain=1, rest=1e-40)]
    payload = pack_payload(Payload([huge, None, None, noise, None, None, bare], relations))
    mix = ArrayTrack(np.zeros((1, 3), np.float32), 44100)
    with suppress(FormatError):  # whether it overflows depends on the machine's rounding
        assert np.isfinite(compressive.decode_segment(layout, 0, payload, mix)).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, 2e38, -2e38])
def test_a_segment_that_could_overflow_when_added_to_the_next_is_refused(value):
    with pytest.raises(FormatError, match="out of range"):
        require_in_range(np.float32([[0, value, 0]]))


def test_short_segments_are_not_decoded_again_for_each_resampled_stem(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    for name, rate_hz in [("a", 32000), ("b", 8000), ("c", 8000), ("d", 8000)]:
        soundfile.write(tmp_path / f"{name}.wav", rng.normal(0, 0.1, rate_hz // 4), rate_hz)
    monkeypatch.setattr(ntf, "segment_length", lambda *_: 1024)
    report = ciss.encode(tmp_path, effort=1)
    decoded, decode_segment = Counter(), ntf.decode_segment

    def counted(layout, index, *rest):
        decoded[index] += 1
        return decode_segment(layout, index, *rest)

    monkeypatch.setattr(ntf, "decode_segment", counted)
    ciss.decode(report.data, report.mix.samples, threads=1)
    assert len(decoded) == 8
    assert max(decoded.values()) <= 2
