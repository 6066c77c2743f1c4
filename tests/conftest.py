import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

import ciss
from support.small_songs import encode, trio

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    """The folder of real recordings, which are not ours to ship."""
    default = Path(__file__).parents[2] / "shared" / "corpus"
    folder = Path(os.environ.get("CISS_CORPUS", default))
    if not folder.is_dir():
        pytest.skip("no corpus of real recordings: set CISS_CORPUS")
    return folder


@pytest.fixture(scope="session")
def coded():
    """A song of four segments, with its file's bytes and its whole decode."""
    stems = trio()
    mix = sum(stems.values())
    report = encode(stems, mix=mix)
    decoded = ciss.decode(report.data, mix)
    return SimpleNamespace(stems=stems, mix=mix, report=report, data=report.data, decoded=decoded)
