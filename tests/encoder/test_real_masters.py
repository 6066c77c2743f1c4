import numpy as np
import pytest

import ciss
from support.played_songs import RATE_HZ, SECONDS, band, encode, late, mean_sdr_db, stretched

pytestmark = pytest.mark.filterwarnings("error::ciss.CissWarning")
STEMS = band()
MIX = sum(STEMS.values())


def mastered(mix):
    return np.tanh(2 * mix) / 2


@pytest.mark.parametrize("seconds", [-60, 7.85, 60])
def test_a_master_of_loops_is_found_a_minute_off(seconds):
    """Only a few seconds of voice tell the bar that it is in."""
    stems = {name: np.tile(stem[: 2 * RATE_HZ], (40, 1)) for name, stem in STEMS.items()}
    stems["voice"] = np.pad(STEMS["voice"][: 6 * RATE_HZ], [(66 * RATE_HZ, 8 * RATE_HZ), (0, 0)])
    delay, mix = round(seconds * RATE_HZ), mastered(sum(stems.values()))
    mix = late(mix, delay) if delay > 0 else mix[-delay:]
    report = ciss.encode(stems, mix=mix, rate_hz=RATE_HZ, mode="cs", density=0.001)
    assert report.mix.delay_seconds == seconds


@pytest.mark.parametrize(
    ("mix", "warning", "unmutable"),
    [
        (0 * MIX, "is silent, so tells nothing", "bass, keys, voice"),
        (sum(band(seed=1).values()), "does not contain the stems", "bass, keys, voice"),
        (stretched(MIX, SECONDS * RATE_HZ + 19), r"drifts .* 19\d.* ppm slow", None),
        (mastered(MIX - STEMS["keys"]), "does not contain keys,", "keys"),
    ],
    ids=["silent", "another song", "drifting", "lacks a stem"],
)
@pytest.mark.filterwarnings("ignore:the remix peaks")
def test_a_mix_of_little_use_gets_a_warning_and_so_does_a_mute(mix, warning, unmutable):
    with pytest.warns(ciss.CissWarning, match=warning):
        report = encode(STEMS, mix)
    if unmutable:
        with pytest.warns(ciss.CissWarning, match=f"does not contain {unmutable}, so a mute"):
            ciss.remix(report.data, mix, mute=list(STEMS))
    if unmutable == "keys":
        ciss.remix(report.data, mix, mute=["voice"])


def test_a_stem_that_the_mix_holds_late_is_lined_up_and_comes_back_as_given():
    mix = mastered(MIX - STEMS["keys"] + late(STEMS["keys"], 37)[: len(MIX)])
    report, in_step = encode(STEMS, mix), encode(STEMS, mastered(MIX))
    assert report.notes == ("in the mix, keys is 37 samples late against the other stems",)
    assert in_step.notes == ()
    decoded = ciss.decode(report.data, mix)
    assert mean_sdr_db(STEMS, decoded) > np.mean([stem.sdr_db for stem in in_step.stems]) - 0.5
    with ciss.open(report.data, mix) as reader:
        assert reader.length == len(MIX)
        reader.seek(47_000)
        np.testing.assert_array_equal(reader.read(2000)["keys"], decoded["keys"][47_000:49_000])
