import numpy as np
import pytest

import ciss
from ciss.decoder.ciss_file import CissFile
from ciss.inspection.model_plot import overview_of, plot_file

RATE_HZ = 16_000


@pytest.fixture(scope="module")
def report():
    """A tone at 440 Hz for one second, and noise for the next."""
    time = np.arange(2 * RATE_HZ) / RATE_HZ
    noise = 0.1 * np.random.default_rng(1).standard_normal((2, len(time)))
    stems = {
        r"$\tone$": 0.3 * np.sin(2 * np.pi * 440 * time) * (time < 1),
        "noise": noise[0] * (time > 1),
        "hiss": 0.3 * noise[1] * (time > 1),
    }
    return ciss.encode(stems, rate_hz=RATE_HZ, bitrate=16, tune="sdr", effort=1)


def test_the_overview_places_each_stem_and_accounts_for_the_bits(report):
    overview = overview_of(CissFile(report.data))
    tone, noise, _ = overview.variance
    assert overview.edges_hz[tone.sum(axis=0).argmax()] == pytest.approx(440, rel=0.05)
    assert tone[:450].sum() > 100 * tone[600:].sum()
    assert noise[550:].sum() > 100 * noise[:400].sum()
    assert overview.model_bits.sum() == pytest.approx(8 * report.model_bytes, rel=0.1)
    assert overview.residual_bits.sum() == pytest.approx(8 * report.residual_bytes, rel=0.1)


def test_a_name_like_a_formula_is_drawn_as_text(report, tmp_path):
    plot_file(report.data, tmp_path / "song.png")
    assert (tmp_path / "song.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ciss.CissError, match="already exists"):
        plot_file(report.data, tmp_path / "song.png")


def test_an_unknown_kind_of_image_is_refused(report, tmp_path):
    with pytest.raises(ciss.CissError, match=r"\.png"):
        plot_file(report.data, tmp_path / "song.wav")
