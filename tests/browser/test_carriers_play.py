"""Each carrier is an ordinary song to Chromium, whose decoder also serves for the stems."""

import base64

import numpy as np
import pytest

import ciss
from ciss.audio.files.opening import open_track
from support.carried_songs import KINDS, carried, write_carrier
from support.small_songs import sdr_db

_PLAY_AND_DECODE = """async ([encoded, rateHz]) => {
  const bytes = Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0));
  const audio = new Audio(URL.createObjectURL(new Blob([bytes])));
  const once = (type) => new Promise((resolve, reject) => {
    audio.addEventListener(type, resolve);
    audio.addEventListener("error", () => reject(new Error(audio.error.message)));
  });
  await once("loadedmetadata");
  audio.currentTime = 1;
  await Promise.all([once("ended"), audio.play()]);
  const sound = await new OfflineAudioContext(2, 1, rateHz).decodeAudioData(bytes.buffer);
  return [audio.currentTime, [0, 1].map((channel) => Array.from(sound.getChannelData(channel)))];
}"""


@pytest.mark.filterwarnings("ignore::ciss.CissWarning")  # Chromium's samples are given as a copy
@pytest.mark.parametrize("kind", KINDS)
def test_a_carrier_seeks_plays_to_its_end_and_gives_its_stems(kind, page, tmp_path):
    song, rate_hz = carried(kind), open_track(write_carrier(tmp_path, kind)).rate_hz
    page.mouse.click(1, 1)  # a page may not play before that
    seconds, mix = page.evaluate(_PLAY_AND_DECODE, [base64.b64encode(song.data).decode(), rate_hz])
    assert seconds == pytest.approx(song.report.seconds, abs=0.1)
    decoded = ciss.decode(song.data, np.float32(mix).T, rate_hz=rate_hz)
    found = list(map(sdr_db, song.stems.values(), decoded.values()))
    assert found == pytest.approx([stem.sdr_db for stem in song.report.stems], abs=0.3)
