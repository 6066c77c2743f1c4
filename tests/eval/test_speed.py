import os
import sys

import numpy as np
import pytest
import soundfile

from eval.benchmarks import long_song
from eval.benchmarks.stopwatch import timed

needs_wait4 = pytest.mark.skipif(not hasattr(os, "wait4"), reason="needs os.wait4")


@needs_wait4
def test_peak_memory_is_the_commands_own():
    small, large = (timed(sys.executable, "-S", "-c", f"b'x' * ({n} << 20)") for n in (1, 100))
    assert small.peak_mib < 40
    assert 100 < large.peak_mib < 140


@needs_wait4
def test_a_failed_command_is_never_taken_for_a_fast_one():
    with pytest.raises(ChildProcessError, match="gave up"):
        timed(sys.executable, "-S", "-c", "raise SystemExit('gave' + ' up')")


def test_the_long_song_sums_its_stems_by_name_and_can_be_repeated(tmp_path):
    source = tmp_path / long_song.SOURCE
    source.mkdir(parents=True)
    for level, name in enumerate(["BGVOX ECHO", "VOX LEAD", "SINE", "KICK", "MOOG_SYNTH"], 1):
        soundfile.write(source / f"{name}.wav", np.full(100, level, np.int16), 8000)
    song = long_song.four_stems(tmp_path, tmp_path / "song")
    tripled = long_song.repeated(song, tmp_path / "tripled", 3)
    stems = {path.stem: soundfile.read(path, dtype="int16")[0] for path in tripled.iterdir()}
    levels = {"vocals": 3, "other": 3, "drums": 4, "synth": 5}
    assert {name: list(stem) for name, stem in stems.items()} == {
        name: [level] * 300 for name, level in levels.items()
    }
