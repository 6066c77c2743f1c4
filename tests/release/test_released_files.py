"""Files that a release wrote decode to what that release made of them. See write_files.py."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import ciss

FILES = sorted(Path(__file__).parent.glob("format-*/*.ciss"))


def test_each_tuning_and_mode_is_kept():
    assert {"listen", "sdr", "cs"} <= {path.stem for path in FILES}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
@pytest.mark.filterwarnings("error")
def test_a_released_file_decodes_as_it_did(path):
    stems = ciss.decode(path)
    assert {name: stem.shape[1] for name, stem in stems.items()} == {"drums": 1, "voice": 2}
    expected, _ = soundfile.read(path.with_suffix(".stems.flac"))
    error = np.hstack(list(stems.values())) - expected
    if path.stem == "cs":  # its solver is not normative, and differs a little between machines
        assert np.sum(error**2) < 1e-4 * np.sum(expected**2)
    else:
        assert np.abs(error).max() < 0.51 * 2**-15
