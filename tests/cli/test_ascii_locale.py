"""Names that the locale cannot spell, which come from inside files."""

import os
import subprocess
import sys

import pytest
import soundfile

from support.small_songs import RATE_HZ, encode, tone

SCRIPT = """
import sys
from ciss.cli import main
assert sys.getfilesystemencoding() == "ascii"
for line in sys.argv[1:]:
    main(line.split(), standalone_mode=False)
"""
MODEL = '[[source]]\nname = "reste"\n[[source]]\nname = "voix é"\nexamples = ["été.wav"]\n'


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere file names are always Unicode")
def test_files_get_their_names_in_utf8(tmp_path):
    stems = {"basse": tone(110, length=4000), "chœur": tone(520, length=4000, pans=(0.3, 1))}
    encode(stems, tmp_path / "song.ciss")
    soundfile.write(tmp_path / "été.wav", stems["chœur"], RATE_HZ)
    (tmp_path / "model.toml").write_text(MODEL, "utf-8")
    lines = [
        "separate song.mix.flac --model model.toml --iterations 1 -o out",
        "decode song.ciss -o out",
    ]
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT, *lines],
        cwd=tmp_path,
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        capture_output=True,
    )
    assert result.returncode == 0, result.stderr
    names = {path.stem for path in (tmp_path / "out").iterdir()}
    assert names == {"reste", "voix é", "basse", "chœur"}
