"""Each carrier is an ordinary song to Chromium, whose decoder also serves for the stems."""

import base64

import numpy as np
import pytest

import ciss
from ciss.audio.files.opening import open_track
from ciss.demo_song import RATE_HZ
from support.carried_songs import KINDS, demo_excerpt, encode_each_kind
from support.small_songs import sdr_db

_PLAY_AND_DECODE = """async ([encoded, rateHz]) => {
  const bytes = Uint8Array.fromBase64(encoded);
  const audio = new Audio(URL.createObjectURL(new Blob([bytes])));
  const once = (type) => new Promise((resolve, reject) => {
    audio.addEventListener(type, resolve);
    audio.addEventListener("error", () => reject(new Error(audio.error.message)));
  });
  await once("loadedmetadata");
  audio.currentTime = 2;
  await Promise.all([once("ended"), audio.play()]);
  const sound = await new OfflineAudioContext(2, 1, rateHz).decodeAudioData(bytes.buffer);
  const planes = await new Blob([sound.getChannelData(0), sound.getChannelData(1)]).bytes();
  return [audio.currentTime, planes.toBase64()];
}"""


@pytest.fixture(scope="module")
def songs(tmp_path_factory):
    stems = demo_excerpt()
    return stems, encode_each_kind(stems, tmp_path_factory.mktemp("carriers"), RATE_HZ)


@pytest.mark.filterwarnings("ignore::ciss.CissWarning")  # Chromium's samples are given as a copy
@pytest.mark.parametrize("kind", KINDS)
def test_a_carrier_seeks_plays_to_its_end_and_gives_its_stems(kind, songs, page):
    stems, report = songs[0], songs[1][kind]
    encoded, rate_hz = base64.b64encode(report.path.read_bytes()), open_track(report.path).rate_hz
    page.mouse.click(1, 1)  # a page may not play before that
    seconds, mix = page.evaluate(_PLAY_AND_DECODE, [encoded.decode(), rate_hz])
    assert seconds == pytest.approx(report.seconds, abs=0.1)
    samples = np.frombuffer(base64.b64decode(mix), np.float32).reshape(2, -1).T
    decoded = ciss.decode(report.path, samples, rate_hz=rate_hz)
    found = list(map(sdr_db, stems.values(), decoded.values()))
    assert found == pytest.approx([stem.sdr_db for stem in report.stems], abs=0.3)
