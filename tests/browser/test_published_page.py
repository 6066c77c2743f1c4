"""The page of `ciss publish`, from a plain file server, against `ciss remix`."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect
from scipy.signal import correlate

import ciss
from eval.harness.static_host import hosting
from support.page_driving import listen, load, point_on_ruler, press
from support.served_song import TAG
from support.small_songs import read, sdr_db, tone
from support.vectors import VALID

SECONDS = 7  # two blocks of the page
# What each kind of song must reach against ciss remix. Decoders of a lossy mix differ a little.
SAME_DB, ALIKE_DB = 80, 60


def stems_at(rate_hz):
    shape = {"length": SECONDS * rate_hz, "rate_hz": rate_hz}
    return {
        "voice": tone(520, pans=(1, 0.8), **shape),
        "bass": tone(110, pans=(1,), **shape),
        TAG: tone(330, pans=(0.5, 1), **shape),
    }


def encode(path, rate_hz=16_000, **options):
    ciss.encode(stems_at(rate_hz), path, rate_hz=rate_hz, effort=1, threads=1, **options)
    return path


def beside_its_master(folder, suffix, delay):
    """A limited mix, in which a stem's image is not the stem, with its start moved."""
    master = np.tanh(3 * sum(stems_at(16_000).values())) / 2
    mix = folder / f"song{suffix}"
    soundfile.write(
        mix, np.vstack([tone(200, length=max(delay, 0)), master[max(-delay, 0) :]]), 16_000
    )
    return encode(folder / "song.ciss", mix=mix)


def beside_a_late_mp3(folder):
    """The listener's copy, not the encoder's mix."""
    song = encode(folder / "song.ciss", 32_000)
    mix = song.with_suffix(".mix.flac")
    soundfile.write(folder / "song.mp3", np.pad(read(mix), [(777, 0), (0, 0)]), 32_000)
    mix.unlink()
    return song


def in_surround(folder):
    """The fold to stereo is tested with ciss play, so only the front pair sounds."""
    stems = {name: np.zeros((len(stem), 6)) for name, stem in stems_at(16_000).items()}
    for wide, stem in zip(stems.values(), stems_at(16_000).values(), strict=True):
        wide[:, :2] = stem
    ciss.encode(stems, folder / "song.flac", rate_hz=16_000, effort=1, threads=1)
    return folder / "song.flac"


SONGS = {
    "Opus": (lambda folder: encode(folder / "song.opus", 44_100), ALIKE_DB),
    "MP3": (lambda folder: encode(folder / "song.mp3", 32_000), ALIKE_DB),
    "AAC": (lambda folder: encode(folder / "song.m4a", 32_000), ALIKE_DB),
    "lossless FLAC": (lambda folder: encode(folder / "song.flac", lossless=True), SAME_DB),
    "a late copy in MP3": (beside_a_late_mp3, ALIKE_DB),
    "surround FLAC": (in_surround, SAME_DB),
    "a master in WAV": (lambda folder: beside_its_master(folder, ".wav", 16_000), SAME_DB),
    "a master in AIFF": (lambda folder: beside_its_master(folder, ".aiff", -4000), SAME_DB),
}


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """Gives a kind's file, its site and the site's address, which is not the host's root."""
    root, made = tmp_path_factory.mktemp("host"), {}

    def publish(kind):
        if kind not in made:
            song = SONGS[kind][0](tmp_path_factory.mktemp("song"))
            site = ciss.publish(song, output=root / kind, title=TAG).parent
            made[kind] = song, site, f"{url}{kind}/"
        return made[kind]

    with hosting(root) as url:
        yield publish


def locate(heard, song, least_db):
    """Where in `song` these samples begin. They must match it there."""
    errors = correlate(song**2, np.ones_like(heard), "valid") - 2 * correlate(song, heard, "valid")
    start = errors.argmin()
    assert sdr_db(song[start : start + len(heard)], heard) > least_db
    return start


def save_remix(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Download remix").click()
    return read(download.value.path())


@pytest.mark.parametrize("kind", SONGS)
def test_a_muted_stem_is_heard_and_saved_as_ciss_remix_gives_it(page, published, kind):
    song, _, url = published(kind)
    expected, least_db = ciss.remix(song, mute="voice"), SONGS[kind][1]
    assert sdr_db(expected, ciss.remix(song)) < 10
    load(page, url)
    page.get_by_role("button", name="Mute voice").click()
    page.mouse.click(*point_on_ruler(page, 0.2))
    press(page, "l", "Space")
    locate(listen(page, 0.2), np.tile(expected[:, 1], 2), least_db)
    press(page, "Space")
    assert sdr_db(expected, save_remix(page)) > least_db
    expect(page.get_by_role("alert")).to_be_hidden()


def test_a_file_with_repeats_gives_what_ciss_remix_gives(page, tmp_path):
    [vector] = [each for each in VALID if each.name == "repeats-in-a-mastered-mix"]
    song, mix = vector.path(".ciss"), vector.path(".mix.wav")
    ciss.publish(song, mix, output=tmp_path)
    with hosting(tmp_path) as url:
        load(page, url)
        press(page, "ArrowDown", "s")
        saved = save_remix(page)
    second = ciss.open(song, mix).names[1]
    assert sdr_db(ciss.remix(song, mix, solo=second), saved) > SAME_DB


def test_a_seek_into_opus_gives_the_same_sound(page, published):
    song, _, url = published("Opus")
    load(page, url)
    page.mouse.click(*point_on_ruler(page, 0.82))
    press(page, "s", "Space")
    start = locate(listen(page, 0.1), ciss.remix(song, solo="voice")[:, 1], ALIKE_DB)
    assert start > 0.82 * SECONDS * 48_000


def test_opus_plays_without_webcodecs(page, published):
    song, _, url = published("Opus")
    page.add_init_script("delete window.AudioDecoder")
    load(page, url)
    press(page, "m")
    assert sdr_db(ciss.remix(song, mute="voice"), save_remix(page)) > ALIKE_DB


def test_it_plays_in_a_phone_sized_frame_of_another_site_and_asks_no_other_host(
    page, published, tmp_path
):
    song, _, url = published("Opus")
    (tmp_path / "index.html").write_text(f'<iframe src="{url}" width="320" height="480"></iframe>')
    asked = []
    page.context.on("request", lambda request: asked.append(request.url))
    with hosting(tmp_path) as outer:
        outer = outer.replace("127.0.0.1", "localhost")
        page.goto(outer)
    frame = page.frames[1]
    frame.get_by_role("button", name=f"Mute {TAG}").click()
    frame.get_by_role("button", name="Loop").click()
    frame.get_by_role("button", name="Play").click()
    locate(listen(frame, 0.2), np.tile(ciss.remix(song, mute=TAG)[:, 1], 2), ALIKE_DB)
    expect(frame.get_by_role("heading")).to_have_text(TAG)
    assert frame.locator("img").count() == 0
    assert frame.evaluate("document.documentElement.scrollWidth") == 320
    assert f"{url}libciss/ciss.wasm" in asked
    assert [each for each in asked if not each.startswith((url, outer))] == []


def damage(path):
    path.write_bytes(path.read_bytes()[:-9] + bytes(9))


def replace_with_noise(path):
    soundfile.write(path, np.random.default_rng(0).uniform(-1, 1, (8 * 16_000, 2)), 16_000)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("song.ciss", damage, "song.ciss: is damaged"),
        ("song.wav", replace_with_noise, "mix"),
        ("song.wav", lambda path: path.write_text("text"), "song.wav: this browser cannot decode"),
        ("song.wav", Path.unlink, "song.wav could not be loaded"),
        ("libciss/ciss.wasm", Path.unlink, "ciss.wasm: the server answered 404"),
        ("published/stems-worker.js", Path.unlink, "the decoder could not be loaded"),
    ],
)
def test_a_spoilt_site_says_so_and_plays_nothing(page, published, tmp_path, name, spoil, message):
    site = shutil.copytree(published("a master in WAV")[1], tmp_path / "site")
    spoil(site / name)
    with hosting(site) as url:
        load(page, url)
        page.mouse.click(*point_on_ruler(page, 0.9))
        press(page, "Space")
        expect(page.get_by_role("alert")).to_contain_text(message)
        expect(page.get_by_role("button", name="Play")).to_be_visible()


def test_the_module_s_example_runs_as_written(page, published):
    _, _, url = published("a master in WAV")
    manual = (Path(__file__).parents[2] / "docs" / "publish.md").read_text("utf-8")
    page.goto(f"{url}published/")  # the host's listing: a page with no security policy
    page.set_content(f'<base href="{url}">')
    with page.expect_console_message(lambda message: message.type == "log") as logged:
        page.add_script_tag(content=re.search(r"```js\n(.*?)```", manual, re.S)[1], type="module")
    assert logged.value.text == f"voice {5 * 16_000}"
