import math

import numpy as np
import pytest

from eval.curves.interpolation import Curve, bd_rate, mean_at
from eval.harness import measures


def test_rate_is_for_each_stem():
    assert measures.rate_kbps(size_bytes=80_000, seconds=10, stem_count=4) == 16


def test_sdr_pools_channels_but_averages_stems_in_decibels():
    stem = np.ones((100, 2))
    assert measures.sdr_db(stem, stem * [1, 0]) == pytest.approx(3.0103)
    assert measures.mean_sdr_db([stem, stem], [stem * 0.9, stem * 0.99]) == pytest.approx(30)
    assert measures.sdr_db(stem, stem) == math.inf


def test_sdr_refuses_a_stem_that_came_back_in_another_shape():
    with pytest.raises(ValueError, match="came back as"):
        measures.sdr_db(np.ones((100, 2)), np.ones((100, 1)))


def test_mos_falls_with_added_noise():
    pytest.importorskip("zimtohrli")
    tone = 0.1 * np.sin(np.arange(22050) * 0.1)[:, None]
    noise = np.random.default_rng(0).normal(size=tone.shape)
    scores = [measures.mos(tone, tone + level * noise, 44100) for level in (0, 1e-3, 1e-1)]
    assert scores[0] == pytest.approx(5, abs=0.01)
    assert scores[0] > scores[1] > scores[2]


def test_a_curve_is_linear_in_log_rate_and_is_not_extrapolated():
    curve = Curve.through([(16, 30), (4, 10)])
    assert curve.at(8) == pytest.approx(20)
    assert curve.at(16.4) == 30
    assert np.isnan([curve.at(3.9), curve.at(17)]).all()
    assert math.isnan(mean_at([curve, Curve.through([(16, 1), (32, 2)])], 8))


def test_bd_rate_finds_a_known_saving():
    anchor = Curve.through((rate, 6 * math.log2(rate)) for rate in (2, 4, 8, 16, 32))
    halved = Curve.through((rate, 6 * math.log2(2 * rate)) for rate in (3, 5, 9, 40))
    assert bd_rate([halved], [anchor]) == pytest.approx(-0.5)
    assert bd_rate([anchor], [halved]) == pytest.approx(1)
    assert math.isnan(bd_rate([Curve.through([(1, 90), (2, 99)])], [anchor]))
