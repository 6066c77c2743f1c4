import io
import json
from contextlib import closing
from http.client import HTTPConnection, IncompleteRead
from threading import Thread

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from ciss.cli import main
from ciss.errors import CissError
from ciss.player.server import PlayerServer
from support.served_song import BLOCK_LENGTH, DAMAGE, NAMES, RATE_HZ, noise_stems, parts_of, serving
from support.small_songs import lay_out_song, read

STEMS = noise_stems()


@pytest.fixture(scope="module")
def server():
    with serving(parts_of(STEMS)) as server:
        yield server


def get(server, path, headers=None):
    with closing(HTTPConnection(*server.server_address)) as connection:
        connection.request("GET", path, headers=headers or {})
        response = connection.getresponse()
        response.body = response.read()
        return response


def test_it_listens_on_loopback_only(server):
    assert server.socket.getsockname()[0] == "127.0.0.1"


def test_a_port_in_use_is_named(server):
    with pytest.raises(CissError, match=f"port {server.server_port}"):
        PlayerServer(server.parts, "song", server.server_port)


def test_the_page_may_load_nothing_from_elsewhere(server):
    page = get(server, "/")
    assert page.headers["Content-Type"].startswith("text/html")
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]


def test_the_blocks_join_into_the_stems(server):
    song = json.loads(get(server, "/song").body)
    assert song["names"] == list(NAMES)
    count = -(-song["length"] // song["block_length"])
    blocks = [np.frombuffer(get(server, f"/audio/{index}").body, "<f4") for index in range(count)]
    parts = np.concatenate([block.reshape(4, 2, -1) for block in blocks], axis=2)
    np.testing.assert_array_equal(parts[:3], STEMS.transpose(0, 2, 1))
    np.testing.assert_allclose(parts[3], 0, atol=1e-6)


def test_waveforms_hold_each_stretch_s_peak(server):
    peaks = json.loads(get(server, "/peaks/1").body)["peaks"]
    step = json.loads(get(server, "/song").body)["peak_length"]
    stretches = STEMS[:, BLOCK_LENGTH : 2 * BLOCK_LENGTH].reshape(3, -1, 2 * step)
    np.testing.assert_allclose(peaks, np.abs(stretches).max(axis=2), rtol=1e-5)


def test_the_download_is_the_remix_unclipped(server):
    samples, rate_hz = soundfile.read(io.BytesIO(get(server, "/remix.wav?gains=0,8,0.5,1").body))
    assert rate_hz == RATE_HZ
    np.testing.assert_allclose(samples, 8 * STEMS[1] + 0.5 * STEMS[2], atol=1e-6)


@pytest.mark.parametrize("gains", ["", "1,1", "1,1,1,x", "1,1,1,nan", "1,1,1,-1", "1,1,1,1e9"])
def test_senseless_gains_are_refused(server, gains):
    assert get(server, f"/remix.wav?gains={gains}").status == 400


@pytest.mark.parametrize("path", ["/audio/5", "/audio/-1", "/../server.py", "/static/main.js"])
def test_nothing_else_is_served(server, path):
    assert get(server, path).status == 404


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:{port}", "Origin": "http://localhost:{port}"}, 200),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),  # a forwarded port
        ({"Host": "127.0.0.1"}, 200),
        ({"Host": "[::1]:9000"}, 200),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9001"}, 403),
        ({"Host": "localhost.example.test:9000"}, 403),
        ({"Host": "192.0.2.1:{port}"}, 403),
        ({"Host": "example.test:{port}"}, 403),
        ({"Host": "127.0.0.1.example.test:{port}"}, 403),
        ({"Host": ""}, 403),
        ({"Origin": "http://example.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_only_its_own_page_is_answered(server, headers, status):
    headers = {name: value.format(port=server.server_port) for name, value in headers.items()}
    assert get(server, "/song", headers).status == status


def test_damage_is_told_in_words_and_stays_local():
    with serving(parts_of(STEMS, damaged=True)) as server:
        response = get(server, "/audio/3")
        assert (response.status, response.body.decode()) == (500, DAMAGE)
        assert get(server, "/audio/0").status == 200
        with pytest.raises(IncompleteRead):
            get(server, "/remix.wav?gains=0,1,1,1")


def test_ciss_play_tells_the_page_of_a_copy_and_of_a_stem_that_cannot_be_muted(
    tmp_path, monkeypatch
):
    mix = read(lay_out_song(tmp_path).with_suffix(".mix.flac"))
    soundfile.write(tmp_path / "copy.ogg", mix, 8000)
    monkeypatch.setattr("ciss.mixing.parts.stems_not_in_mix", lambda _: ("voice",))
    notices = []

    def serve_once(server):
        Thread(target=server.handle_request, daemon=True).start()
        notices.extend(json.loads(get(server, "/song.json").body)["notices"])

    monkeypatch.setattr(PlayerServer, "serve_forever", serve_once)
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, "play song.ciss --mix copy.ogg --no-browser")
    assert result.exit_code == 0, result.output
    copy, mute = notices
    assert copy.startswith("copy.ogg: differs from the mix")
    assert "does not contain voice, so a mute cannot" in mute
    assert result.stderr.count("Warning: copy.ogg") == 2
