"""Bounces, submixes and previews are told from stems by what they hold."""

import numpy as np
import pytest

from ciss.audio.files.opening import open_track
from ciss.audio.views import resampled

STEMS = ["bass", "drums", "keys", "vox"]


def late(sound, samples):
    return np.pad(sound, [(samples, 0), (0, 0)])


def limited(sound):
    return np.tanh(4 * sound) / 2


BOUNCES = {
    "exact": lambda total: total,
    "limited": limited,
    "inverted": lambda total: -total,
    "mono": lambda total: total.mean(axis=1),
    "latency": lambda total: late(limited(total), 64)[: len(total)],
    "count-in": lambda total: late(total, 9001),
    "cut-intro": lambda total: total[2000:],
}


@pytest.mark.parametrize("make", BOUNCES.values(), ids=BOUNCES)
def test_a_bounce_by_any_name_is_the_mix(put, sort, band, make):
    names, mix, said = sort(put({**band, "Night Drive": make(sum(band.values()))}))
    assert (names, mix) == (STEMS, "Night Drive")
    assert said.startswith("Night Drive.wav is taken as the mix: it is the sum of the stems")


def test_a_bounce_at_another_rate(put, sort, band):
    track = resampled(open_track(sum(band.values()), rate_hz=8000), 12000)
    put({"Title": track.read(0, track.length)}, 12000)
    assert sort(put(band))[:2] == (STEMS, "Title")


def test_of_all_that_a_studio_delivers_only_the_stems_are_stems(put, sort, band):
    total = sum(band.values())
    extras = {
        "A.mp3": total,
        "B": total,
        "C": total - band["vox"],
        "D": band["bass"] + band["drums"] / 2,
        "E.ogg": total[9000:17000],
        "acapella": band["vox"],
    }
    names, mix, said = sort(put(band | extras))
    assert (names, mix) == (STEMS, "B")
    assert "C.wav is left out: it is the sum of bass.wav, drums.wav, keys.wav\n" in said
    assert "D.wav is left out: it is the sum of bass.wav, drums.wav\n" in said
    assert "E.ogg is left out: it is an excerpt, from 1.1 s, of the sum of the stems" in said
    assert "!" not in said


def test_a_bounce_of_two_stems_and_one_without_the_click(put, sort, band):
    folder = put({"song": band["bass"], "vox": band["vox"], "Title": band["bass"] + band["vox"]})
    assert sort(folder)[:2] == (["song", "vox"], "Title")
    assert sort(put({"click": band["keys"]}))[:2] == (["click", "song", "vox"], "Title")


def test_a_bounce_gives_way_to_a_given_mix(put, sort, band):
    total = sum(band.values())
    names, mix, said = sort(put({**band, "Title": total}), mix=total, rate_hz=8000)
    assert (names, mix) == (STEMS, "mix")
    assert "Title.wav is left out" in said


def test_a_mix_in_a_subfolder_is_only_that_of_the_subfolder(put, sort, band):
    kit = {"drums/kick": band["bass"], "drums/snare": band["drums"]}
    folder = put({**kit, "drums/mix": sum(kit.values()), "vox": band["vox"]})
    assert sort(folder)[:2] == (["kick", "snare", "vox"], None)


STEMS_TOO = {
    "equal": lambda band, own: {"x": band["vox"]},
    "three-equal": lambda band, own: {"x": band["vox"], "y": band["vox"] / 2},
    "doubled": lambda band, own: {"x": late(band["vox"], 160)},
    "near-doubles": lambda band, own: {
        "x": band["vox"] + own / 9,
        "y": band["vox"] - own[::-1] / 9,
    },
    "sample-of-one": lambda band, own: {"x": band["vox"][8000:20000]},
    "bleed": lambda band, own: {"x": own + sum(band.values()) / 5},
    "silent": lambda band, own: {"x": 0 * own, "y": 0 * own},
    "only-a-name": lambda band, own: {"x instrumental": own},
}


@pytest.mark.parametrize("make", STEMS_TOO.values(), ids=STEMS_TOO)
def test_what_is_no_sum_stays_a_stem(put, sort, band, music, make):
    extras = make(band, music(24000, seed=9) / 2)
    names, mix, said = sort(put(band | extras))
    assert (names, mix) == (STEMS + list(extras), None)
    assert "!" not in said


def test_a_sum_with_a_moment_of_its_own_is_kept(put, sort, music):
    one, other, third, solo = (music(240000, 1, seed) / 4 for seed in range(4))
    layer = one + other
    layer[101000:102000] += 4 * solo[:1000]
    names, _, said = sort(put({"a": one, "b": other, "c": third, "layer": layer}))
    assert names == ["a", "b", "c", "layer"]
    assert "!layer.wav is the sum of a.wav, b.wav, but has sound of its own at 12.5 s" in said


def test_files_named_one_by_one_are_stems_with_a_warning(put, sort, band):
    folder = put({**band, "Title": sum(band.values())})
    names, mix, said = sort(sorted(folder.iterdir()))
    assert (names, mix) == (["Title", *STEMS], None)
    assert said.startswith("!Title.wav is the sum of the stems")


def test_a_stem_file_beside_its_original_is_the_song(save, save_mp4, sort, music, tmp_path):
    stems = [music(24000, seed=seed) / 2 for seed in range(2)]
    save_mp4("Title.stem.mp4", [sum(stems), *stems])
    save("Title.flac", late(sum(stems), 1024))
    assert sort(tmp_path)[:2] == (["stem1", "stem2"], "Title")
