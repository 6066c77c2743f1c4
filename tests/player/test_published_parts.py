"""The published page fits each stem's image for itself. It must get what `ciss remix` gets."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from ciss.player.page_contents import describe
from support.node_scripts import load_sound, run_node, save_sound
from support.served_song import RATE_HZ, noise_stems, parts_of


def songs():
    """Stems and mix, by name. Each song has two blocks."""
    drums, bass, other = noise_stems(seconds=5)
    mono, silent = bass[:, :1], np.zeros_like(bass)
    equalised = lfilter([1.2, -0.5], [1], drums, axis=0) + mono * [0.9, 0.4]
    return {
        "the plain sum": ([drums, bass], drums + bass),
        "a master": ([drums, mono, silent], np.tanh(3 * equalised + 0.3 * other) / 2),
        "a part with no stem": ([drums, bass], drums + bass + other),
        "equal stems": ([drums, drums], equalised),
        "a mono mix": ([drums, mono], 0.5 * (drums[:, :1] + mono)),
    }


SONGS = songs()


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    job = {}
    for name, (stems, mix) in SONGS.items():
        saved = [
            save_sound(folder / f"{name} {index}", sound, RATE_HZ)
            for index, sound in enumerate([mix, *stems])
        ]
        song = describe(parts_of(stems, mix), name, [])
        job[name] = {"song": song, "mix": saved[0], "stems": saved[1:]}
    return run_node(Path(__file__).with_name("take_apart.js"), folder, job)


@pytest.mark.parametrize("name", SONGS)
def test_the_parts_are_those_of_python(blocks, name):
    parts = parts_of(*SONGS[name])
    assert len(blocks[name]) == parts.block_count == 2
    for index, block in enumerate(blocks[name]):
        np.testing.assert_allclose(load_sound(block).ravel(), parts.block(index).ravel(), atol=1e-5)
