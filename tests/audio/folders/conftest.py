import warnings

import pytest
import soundfile

from ciss.audio.folders.gathering import gather_song
from ciss.errors import CissWarning

RATE_HZ = 8000


@pytest.fixture(scope="session")
def band(music):
    """Three seconds of four unrelated stereo stems, whose sum stays within full scale."""
    names = ("bass", "drums", "keys", "vox")
    return {name: music(3 * RATE_HZ, seed=seed) / 2 for seed, name in enumerate(names)}


@pytest.fixture
def put(tmp_path):
    """Writes sounds, given by file name, under tmp_path/song, and returns that folder."""

    def write(sounds, rate_hz=RATE_HZ):
        for name, sound in sounds.items():
            path = tmp_path / "song" / name
            path = path if path.suffix else path.with_suffix(".wav")
            path.parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(path, sound, rate_hz, "FLOAT" if path.suffix == ".wav" else None)
        return tmp_path / "song"

    return write


@pytest.fixture
def sort():
    """Gives the stems' names, the mix's name, and all that was said, with "!" before warnings."""

    def run(given, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CissWarning)
            song = gather_song(given, threads=1, **options)
        said = [*song.notes, *(f"!{each.message}" for each in caught)]
        return [stem.name for stem in song.stems], song.mix and song.mix.name, "\n".join(said)

    return run
