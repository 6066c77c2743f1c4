import soundfile
from click.testing import CliRunner

from ciss.cli import main
from support.small_songs import RATE_HZ, read, sdr_db, tone

SOUND = tone(220, length=3000, pans=(1,), level=0.5)


def restore(tmp_path, command, samples, *options):
    soundfile.write(tmp_path / "in.wav", samples, RATE_HZ, "FLOAT")
    arguments = ["restore", command, tmp_path / "in.wav", "-o", tmp_path / "out.wav", *options]
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_declip_tells_the_levels_and_keeps_an_existing_output(tmp_path):
    result = restore(tmp_path, "declip", SOUND.clip(-1, 0.25))
    assert result.stdout.splitlines()[1].split()[:3] == ["1", "none", "0.2500"]
    assert sdr_db(SOUND, read(tmp_path / "out.wav")) > 25
    again = restore(tmp_path, "declip", SOUND, "--levels", -0.3, 0.3)
    assert again.exit_code == 1
    assert "already exists" in again.stderr


def test_inpaint_removes_clicks(tmp_path):
    clicked = SOUND.copy()
    clicked[800:808] = clicked[2400:2408] = 1
    result = restore(tmp_path, "inpaint", clicked, "--gap", 0.1, 0.101, "--gap", 0.3, 0.301, "-q")
    assert (result.exit_code, result.stdout) == (0, "")
    assert sdr_db(SOUND, read(tmp_path / "out.wav")) > 35
