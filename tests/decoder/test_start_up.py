"""A decode imports nothing slow, once its code is compiled."""

import subprocess
import sys
from pathlib import Path

import pytest

import ciss

FILE = Path(__file__).parents[1] / "release/format-1/listen.ciss"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere numba's start-up is needed")
def test_a_second_decode_needs_neither_numba_nor_scipy_nor_the_search():
    ciss.decode(FILE)
    script = "import ciss, sys; ciss.decode(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, FILE], text=True).split()
    assert "ciss.modes.ntf.segment_decoder" in modules
    assert not {"numba", "scipy", "ciss.modes.ntf.search.song_coder"}.intersection(modules)
