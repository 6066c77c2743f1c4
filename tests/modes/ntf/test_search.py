"""The encoder's searches find what they are meant to find."""

import itertools

import numpy as np
import pytest

import ciss
from ciss.demo_song import RATE_HZ, demo_song
from ciss.modes.contract import Job, Layout
from ciss.modes.ntf.search.axes_fit import fit_angles
from ciss.modes.ntf.search.effort import EFFORTS
from ciss.modes.ntf.search.moments import Evidence
from ciss.modes.ntf.search.ntf_fit import fit_source
from ciss.modes.ntf.search.rough_log import rough_log2
from ciss.modes.ntf.search.trellis_search import candidate_prices, make_registers, search_indices
from ciss.modes.ntf.search.tuning import TUNINGS, tuning_for
from ciss.modes.ntf.segment_model import Resolution, dequantise, multiply_out, silent_source
from ciss.modes.ntf.tiling import make_tiling
from ciss.modes.ntf.trellis import PARITY_CHECKS, make_trellis, multiple


def dequantised(indices, trellis):
    state, values = 0, []
    for index in map(int, indices):
        values.append(np.sign(index) * multiple(abs(index), state & 1))
        state = int(trellis.following[state, index & 1])
    return np.array(values)


def free_search(values, state_bits):
    indices, (zeros, quantisers) = np.empty(len(values), np.int32), np.zeros((2, len(values)), "u1")
    prices, registers = candidate_prices(np.zeros((1, 2, 32))), make_registers(state_bits)
    search_indices(values, zeros, zeros, prices, registers, 0, indices, quantisers)
    return dequantised(indices, make_trellis(state_bits))


def test_the_trellis_path_is_the_best_of_all():
    trellis, values = make_trellis(2), np.array([4.6, 3.2, 5.9, 2.4, 3.7], np.float32)
    paths = (dequantised(path, trellis) for path in itertools.product(range(5), repeat=5))
    least = min(np.sum((path - values) ** 2) for path in paths)
    assert np.sum((free_search(values, 2) - values) ** 2) == pytest.approx(least)


@pytest.mark.parametrize("state_bits", PARITY_CHECKS)
def test_each_trellis_beats_rounding_by_its_published_gain(state_bits):
    values = np.random.default_rng(0).uniform(-1000, 1000, 20_000).astype(np.float32)
    error = np.mean((free_search(values, state_bits) - values) ** 2)
    published_db = {2: 0.99, 3: 1.09, 4: 1.16, 5: 1.22, 6: 1.27}[state_bits]
    assert 10 * np.log10(2**2 / 12 / error) == pytest.approx(published_db, abs=0.07)


def test_a_panned_source_ends_on_one_axis():
    tiling = make_tiling(np.full(8, 1024), 64, 32)
    source = np.random.default_rng(0).normal(size=8192)
    spectra = np.outer([np.cos(1.1), -np.sin(1.1)], source).astype(np.float32)
    fit_angles(spectra, np.full(len(tiling.tile_bins), 1e-6, np.float32), tiling)
    assert np.mean(spectra[1] ** 2) < 1e-6 * np.mean(spectra[0] ** 2)


def fitted_variance(power, tiling, effort):
    evidence = Evidence(power + 1, np.ones_like(power[0]), tiling.tile_bins.astype(np.float32))
    resolution = Resolution(64, 32, 14, 11)
    source = fit_source(silent_source(1, tiling), evidence, tiling, resolution, effort)
    factors, fitted = dequantise(source, resolution, tiling), np.empty(power.shape)
    multiply_out(factors._replace(floor=1.0), tiling.frames, 0, tiling.frame_count, fitted)
    return fitted


def test_the_quantised_fit_recovers_variances_of_its_own_form():
    rng = np.random.default_rng(0)
    tiling = make_tiling(np.full(200, 2048), 64, 32)
    bands = len(tiling.band_edges) - 1
    w, h = (
        np.exp(3 * np.sin(np.outer(rng.uniform(0.02, 0.2, 3), np.arange(n)))) for n in (bands, 200)
    )
    variance = 1e3 * (h.T @ w).reshape(1, -1)
    spectra = rng.normal(size=(1, 200 * 2048)) * np.sqrt(np.repeat(variance, tiling.tile_bins))
    power = tiling.tile_products(*[spectra.astype(np.float32)] * 2)
    fitted = fitted_variance(power, tiling, EFFORTS[5])
    ratio = variance / fitted
    wasted_bits = np.average((ratio - np.log(ratio) - 1)[0], weights=tiling.tile_bins) / np.log(4)
    assert wasted_bits < 0.05


def test_the_fit_never_leaves_a_loud_tile_without_variance():
    """Such a tile would not be coded. Tones that start and stop, 70 dB up, tempt a fit to that."""
    tiling = make_tiling(np.full(60, 1024), 32, 32)
    for seed in range(6):
        rng = np.random.default_rng(seed)
        variance = np.ones((60, len(tiling.band_edges) - 1))
        for start, band in rng.integers(0, 55, (12, 2)):
            variance[start : start + 5, band] = 1e7
        power = np.float32(variance.reshape(1, -1) * rng.chisquare(1, variance.size))
        fitted = fitted_variance(power, tiling, EFFORTS[5]._replace(components=3))
        assert (power / fitted).max() < 1000


def test_a_rough_logarithm_is_close_and_keeps_its_digits_near_one():
    for value in np.float32([1e-30, 0.7, 0.9999, 1, 1.0001, 1.41, 1.42, 1e30]):
        assert rough_log2(value) == pytest.approx(np.log2(float(value)), rel=3e-4, abs=1e-9)


@pytest.mark.parametrize(("budget_bytes", "is_high"), [(4000, False), (8000, True), (None, True)])
def test_listening_follows_the_stem_less_at_high_rates(budget_bytes, is_high):
    job = Job(Layout(8000, 8000, 8192, (2, 1), 2), [], None, budget_bytes, 1)
    assert (tuning_for("listen", 5, job).following < TUNINGS["listen"].following) == is_high
    assert tuning_for("sdr", 1, job) == TUNINGS["sdr"]
    assert tuning_for("listen", 1, job).following < tuning_for("listen", 5, job).following


def test_the_demo_song_keeps_its_quality():
    """A guard on the whole search: each figure lies a little under what the encoder reaches."""
    stems = {name: stem[4 * RATE_HZ : 7 * RATE_HZ] for name, stem in demo_song().items()}
    sdrs = []
    for bitrate, effort in [(8, 1), (8, 6), (32, 6)]:
        report = ciss.encode(stems, rate_hz=RATE_HZ, bitrate=bitrate, tune="sdr", effort=effort)
        sdrs.append(np.mean([stem.sdr_db for stem in report.stems]))
    assert sdrs[0] < sdrs[1]
    assert np.all(np.array(sdrs) > [39.3, 40, 55.5]), sdrs
