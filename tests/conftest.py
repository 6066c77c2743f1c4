import os
from pathlib import Path

import pytest
from hypothesis import settings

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
