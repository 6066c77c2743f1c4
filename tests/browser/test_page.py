import re

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect
from scipy.signal import correlate

import ciss
from ciss.decoder.decoding import Decoder
from ciss.mixing.parts import decoded_parts
from support.page_driving import find, listen, load, point_on_ruler, press
from support.served_song import BLOCK_LENGTH, DAMAGE, RATE_HZ, TAG, noise_stems, parts_of, serving

STEMS = noise_stems()
RIGHT = STEMS[:, :, 1]
SECONDS = STEMS.shape[1] / RATE_HZ


@pytest.fixture(scope="module")
def server():
    with serving(parts_of(STEMS), title=TAG, notices=[TAG]) as server:
        yield server


@pytest.fixture
def mixer(page, server):
    load(page, server.url)
    return page


def point_at(page, seconds):
    return point_on_ruler(page, seconds / SECONDS)


def test_mute_solo_and_faders_change_the_sound(mixer):
    mixer.get_by_role("button", name="Play").click()
    find(listen(mixer, 0.1), RIGHT.sum(axis=0))
    mixer.get_by_role("button", name="Mute bass").click()
    find(listen(mixer, 0.1), RIGHT[0] + RIGHT[2])
    mixer.get_by_role("button", name="Solo drums").click()
    mixer.get_by_label("Level of drums").fill("-6")
    find(listen(mixer, 0.1), RIGHT[0] * 10 ** (-6 / 20))


def test_a_click_seeks(mixer):
    mixer.mouse.click(*point_at(mixer, 13.05))
    expect(mixer.locator("#now")).to_have_text("0:13.0")
    press(mixer, "Space")
    assert 13 < find(listen(mixer, 0.1), RIGHT.sum(axis=0)) / RATE_HZ < 16


def test_no_sample_is_lost_between_blocks(mixer):
    mixer.mouse.click(*point_at(mixer, BLOCK_LENGTH / RATE_HZ - 1))
    press(mixer, "Space")
    heard = listen(mixer, 1)
    assert 0 < BLOCK_LENGTH - find(heard, RIGHT.sum(axis=0)) < len(heard)


def test_a_dragged_loop_repeats_exactly(mixer):
    mixer.mouse.move(*point_at(mixer, 8))
    mixer.mouse.down()
    mixer.mouse.move(*point_at(mixer, 8.4))  # in the next block
    mixer.mouse.up()
    expect(mixer.get_by_role("button", name="Loop")).to_have_attribute("aria-pressed", "true")
    press(mixer, "Space")
    heard = listen(mixer, 1)
    period = 1000 + correlate(heard, heard)[len(heard) + 999 :].argmax()
    assert period / RATE_HZ == pytest.approx(0.4, abs=0.03)
    np.testing.assert_allclose(heard[period:], heard[:-period], atol=1e-4)
    expect(mixer.locator("#now")).to_have_text(re.compile(r"0:08\.[0-4]"))


def test_it_stops_at_the_end(mixer):
    mixer.mouse.click(*point_at(mixer, SECONDS - 0.2))
    press(mixer, "Space")
    expect(mixer.locator("#now")).to_have_text("0:20.0")
    expect(mixer.get_by_role("button", name="Play")).to_be_visible()


def test_the_keyboard_sets_the_remix_that_is_downloaded(mixer):
    press(mixer, "ArrowRight", "ArrowRight", "Shift+ArrowLeft")
    expect(mixer.locator("#now")).to_have_text("0:09.0")
    press(mixer, "s", "r", "3", "ArrowDown", "-", "-")
    with mixer.expect_download() as download:
        press(mixer, "d")
    samples, _ = soundfile.read(download.value.path())
    np.testing.assert_allclose(samples, STEMS[0] + 10 ** (-2 / 20) * STEMS[1], atol=1e-6)


def test_clipping_shows_and_one_click_cures_it(mixer):
    mixer.get_by_label("Master volume").fill("12")
    press(mixer, "Space")
    listen(mixer, 0.2)
    mixer.get_by_role("button", name="CLIP").click()
    assert 4 <= float(mixer.get_by_label("Master volume").input_value()) <= 5.5


def test_names_show_as_typed_and_nothing_comes_from_elsewhere(page, server):
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    page.set_viewport_size({"width": 320, "height": 600})
    load(page, server.url)
    expect(page.locator(".lane .name").last).to_have_text(TAG)
    expect(page.get_by_role("heading")).to_have_text(TAG)
    expect(page.get_by_label("Warnings")).to_have_text(TAG)
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert {url[: len(server.url)] for url in urls} == {server.url}


def test_a_decoding_error_shows_in_words_and_the_rest_plays(page):
    with serving(parts_of(STEMS, damaged=True)) as server:
        load(page, server.url)
        expect(page.get_by_role("alert")).to_have_text(DAMAGE)
        page.mouse.click(*point_at(page, 15))
        press(page, "Space")
        expect(page.get_by_role("button", name="Play")).to_be_visible()
        press(page, "Home", "Space")
        find(listen(page, 0.1), RIGHT.sum(axis=0))


def test_a_real_file_plays_and_its_damage_is_named(page):
    stems = {"voice": STEMS[0, : 3 * RATE_HZ], "band": STEMS[1, : 3 * RATE_HZ]}
    mix = sum(stems.values())
    data = ciss.encode(stems, rate_hz=RATE_HZ, mix=mix, effort=1).data
    with serving(decoded_parts(Decoder(data, mix))) as server:
        load(page, server.url)
        press(page, "m", "Space")
        find(listen(page, 0.1), ciss.remix(data, mix, mute="voice")[:, 1])
    with serving(decoded_parts(Decoder(data[:-9] + bytes(9), mix))) as server:
        load(page, server.url)
        expect(page.get_by_role("alert")).to_contain_text("is damaged at 0.00 to 3.00 s")


@pytest.mark.parametrize("channels", [3, 5, 7, 8])
def test_a_surround_mix_is_heard_with_its_centre_and_each_side_in_place(page, channels):
    stem = np.random.default_rng(3).uniform(-0.1, 0.1, (3 * RATE_HZ, channels)).astype(np.float32)
    half = 0.5**0.5
    right = {
        3: [0, 1, half],
        5: [0, 1, half, 0, half],
        7: [0, 1, half, half, half, 0, half],
        8: [0, 1, half, half, 0, half, 0, half],
    }[channels]
    with serving(parts_of([stem])) as server:
        load(page, server.url)
        press(page, "Space")
        find(listen(page, 0.1), stem @ right)
