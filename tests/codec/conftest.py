from types import SimpleNamespace

import pytest

import ciss
from small_songs import encode, trio


@pytest.fixture(scope="session")
def coded():
    """A song of four segments, with its file's bytes and its whole decode."""
    stems = trio()
    mix = sum(stems.values())
    report = encode(stems, mix=mix)
    decoded = ciss.decode(report.data, mix)
    return SimpleNamespace(stems=stems, mix=mix, report=report, data=report.data, decoded=decoded)
