import numpy as np
import pytest
import scipy.signal

from ciss.model.ntf import Ntf
from eval.baselines import published, wiener_filters
from eval.baselines.published_model import decode_model, encode_model, factor_steps
from eval.curves.systems import SYSTEMS
from eval.harness.measures import mean_sdr_db
from eval.harness.songs import Song


@pytest.fixture(scope="module")
def song():
    """Three stereo noises, each in a band of its own, with some overlap."""
    noises = np.random.default_rng(0).normal(0, 0.1, (3, 32000, 2))
    bands = [(0.01, 0.15), (0.1, 0.35), (0.3, 0.6)]
    stems = [
        scipy.signal.lfilter(*scipy.signal.butter(3, band, "bandpass"), noise, axis=0)
        for noise, band in zip(noises, bands, strict=True)
    ]
    return Song("noises", 16000, np.array(stems, np.float32))


def test_the_model_comes_back_within_half_of_each_factors_step():
    rng = np.random.default_rng(0)
    q, h, w = (np.exp(rng.normal(0, 3, (rows, 4))) for rows in (3, 50, 200))
    decoded = decode_model(encode_model(Ntf(q, w, h), 1.0), (3, 50, 200))
    steps = factor_steps((3, 50, 200), 1.0)
    assert np.sum(np.square(steps)) == pytest.approx(1)
    for sent, got, step in zip((q, h, w), (decoded.q, decoded.h, decoded.w), steps, strict=True):
        assert 0.3 * step < np.abs(np.log(got / sent)).max() < 0.501 * step


def test_the_klt_whitens_what_the_wiener_filter_leaves():
    variance = np.array([4.0, 1.0, 0.25])
    stems = np.random.default_rng(0).normal(size=(3, 50_000)) * np.sqrt(variance)[:, None]
    residual = stems - np.outer(variance / variance.sum(), stems.sum(axis=0))
    [basis], [deviations] = published.posterior_klt(variance[None])
    assert np.cov(basis.T @ residual / deviations) == pytest.approx(np.eye(2), abs=0.03)


def test_the_residual_costs_its_entropy():
    deviations = np.full((20_000, 1, 1), 5.0)
    residual = np.random.default_rng(0).normal(0, 5, (20_000, 1, 2))
    data = published.encode_residual(residual, deviations, 1.0)
    assert np.array_equal(published.decode_residual(data, deviations, 2), residual.round())
    entropy_bits = np.log2(2 * np.pi * np.e * 25) / 2
    assert 8 * len(data) / residual.size == pytest.approx(entropy_bits, rel=0.01)


@pytest.mark.parametrize("transform", ["mdct", "stft"])
def test_the_published_codec_meets_its_rate_and_passes_the_oracle(song, transform, monkeypatch):
    monkeypatch.setattr(published, "_SAMPLE_POINTS", 3000)
    coded = published.ciss_ntf(song, 32, transform=transform)
    assert song.rate_kbps(coded.size_bytes) == pytest.approx(32, rel=0.1)
    oracle = mean_sdr_db(song.stems, wiener_filters.oracle_wiener(song, 0).stems)
    assert mean_sdr_db(song.stems, coded.stems) > oracle + 3
    assert coded.stems.sum(axis=0) == pytest.approx(song.mix, abs=1e-4)


@pytest.mark.parametrize(("name", "point"), [("wiener-ntf", 2), ("wiener-jpeg", 20)])
def test_a_wiener_filter_lies_between_an_even_share_and_the_oracle(song, name, point):
    even = mean_sdr_db(song.stems, [song.mix / 3] * 3)
    oracle = mean_sdr_db(song.stems, wiener_filters.oracle_wiener(song, 0).stems)
    assert even + 3 < mean_sdr_db(song.stems, SYSTEMS[name].code(song, point).stems) < oracle


@pytest.mark.parametrize("name", ["opus", "aac"])
def test_a_peer_comes_back_aligned_and_gains_from_the_mix(song, name):
    if missing := SYSTEMS[name].missing():
        pytest.skip(f"needs {missing}")
    alone, corrected = (SYSTEMS[each].code(song, 64) for each in (name, f"{name}-corrected"))
    assert 10 < mean_sdr_db(song.stems, alone.stems) < mean_sdr_db(song.stems, corrected.stems)
