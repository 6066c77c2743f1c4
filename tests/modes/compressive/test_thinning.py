"""The solver's work follows what a payload says, not how many samples it claims."""

import numpy as np
import pytest

import ciss
from ciss.model.incomplete import points
from ciss.model.incomplete.samples import Samples
from ciss.modes.compressive.thinning import thinned
from support.small_songs import RATE_HZ, tone

LENGTH = 1 << 16


def every_sample(values):
    return Samples(np.arange(LENGTH), values, np.ones(LENGTH))


def test_samples_that_are_paid_for_are_all_kept():
    [kept], density = thinned([every_sample(np.zeros(LENGTH))], LENGTH, LENGTH // 100)
    assert (len(kept.times), density) == (LENGTH, 1)


def test_pauses_go_first_and_a_click_keeps_its_neighbours_in_every_source():
    click = np.zeros(LENGTH)
    click[5000] = 1
    kept, density = thinned([every_sample(click), every_sample(0 * click)], LENGTH, 41)
    assert [each.times.tolist() for each in kept] == [list(range(4096, 5120))] * 2
    assert density == 2


@pytest.mark.parametrize("period", [1, 1000])
def test_cheap_samples_that_are_not_zero_are_thinned_evenly(period):
    sources = [every_sample(np.arange(LENGTH) % period == 0)] * 4
    kept, density = thinned(sources, LENGTH, 41)
    count = sum(len(each.times) for each in kept)
    assert 5000 < count <= 128 * 41 + LENGTH / 64 + len(sources)
    assert density == pytest.approx(count / LENGTH, rel=0.01)


def test_a_few_bytes_of_zeros_from_the_encoder_decode_without_a_matrix(monkeypatch):
    stems = {
        str(pitch): tone(pitch, length=40000, pans=(1,)).clip(-0.1, 0.1) for pitch in (110, 330)
    }
    mix = sum(stems.values())
    data = ciss.encode(stems, mix=mix, rate_hz=RATE_HZ, mode="cs", density=1, depth=1).data
    monkeypatch.delattr(points.cholesky, "factorise")
    decoded = ciss.decode(data, mix, iterations=1)
    np.testing.assert_allclose(sum(decoded.values()), mix, atol=1e-6)
