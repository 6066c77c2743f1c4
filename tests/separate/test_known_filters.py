"""The CTF Lasso and the variational EM, on sources drawn from their own models."""

import numpy as np
import pytest
import scipy.signal

from ciss.separate import ctf_lasso, variational
from ciss.separate.convolution import Room, atom_energies, refit_filters
from ciss.transform.mdct import imdct, mdct
from ciss.transform.stft import istft, stft

RATE_HZ, LENGTH = 2000, 8000
METHODS = [ctf_lasso.separate_ctf_lasso, variational.separate_variational]


def room(sources=3, channels=2, taps=400):
    filters = np.random.default_rng(1).normal(size=(sources, channels, taps))
    filters *= np.exp(-6 * np.arange(taps) / taps)
    return (filters / np.sqrt(np.sum(filters**2) / sources / channels)).astype(np.float32)


def record(dry, filters):
    mix = scipy.signal.fftconvolve(dry[:, None], filters, axes=-1).sum(axis=0)
    return mix[:, : dry.shape[1]].astype(np.float32)


def sparse_sources(sources=3):
    rng = np.random.default_rng(2)
    shape = sources, LENGTH // 24 + 3, 49
    spectra = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * (rng.random(shape) < 0.02)
    spectra[:, -24:] = 0
    return istft(spectra, 24, LENGTH)


def low_rank_sources():
    rng = np.random.default_rng(3)
    variance = rng.gamma(0.15, size=(3, LENGTH // 64, 2)) @ rng.gamma(0.3, size=(3, 2, 64))
    dry = imdct(rng.normal(size=variance.shape) * np.sqrt(variance), LENGTH)
    return (dry / dry.std() / np.sqrt(3)).astype(np.float32)


def snr_db(true, estimate):
    return 10 * np.log10(np.sum(true**2) / np.sum((true - estimate) ** 2))


def test_fista_lowers_its_cost():
    filters = room()
    spectra = stft(record(sparse_sources(), filters), 96, 24)
    ctf, impulse = (ctf_lasso.convolutive_transfer_function(f, 24) for f in (filters, np.ones(1)))
    lasso = ctf_lasso.pose_lasso(spectra[..., 8:12], ctf[..., 8:12], impulse[..., 8:12])
    costs = [lasso.cost(ctf_lasso.fista(lasso, steps)) for steps in (0, 3, 10, 30, 100, 300)]
    assert np.all(np.diff(costs) < 0)
    assert costs[-1] > 0.95 * costs[-2]


def test_the_lasso_recovers_three_sparse_sources_from_two_channels():
    dry, filters = sparse_sources(), room()
    assert snr_db(dry, METHODS[0](record(dry, filters), filters, rate_hz=RATE_HZ)) > 12


def test_the_free_energy_rises():
    filters = room()
    mix = record(low_rank_sources(), filters)
    guess = ctf_lasso.separate_ctf_lasso(mix, filters, rate_hz=RATE_HZ, iterations=10)
    fit, energies = variational.start_fit(guess, guess, filters, hop=64, components=2), []
    for _ in range(12):
        energies.append(variational.free_energy(fit, mix, filters, 1e-2))
        fit = variational.improve(fit, mix, filters, 1e-2)
    assert np.all(np.diff(energies) > 0)


def test_the_variational_em_recovers_its_model_better_than_the_lasso():
    dry, filters = low_rank_sources(), room()
    mix = record(dry, filters)
    lasso, em = (snr_db(dry, method(mix, filters, rate_hz=RATE_HZ)) for method in METHODS)
    assert em > max(lasso + 3, 11)


def test_wrong_filters_are_corrected():
    dry, filters = low_rank_sources(), room()
    wrong, spread = filters * np.float32(0.5), np.zeros((3, 1, 64))
    options = {"start": wrong, "anchor": wrong, "steps": 30}
    mix = record(dry, filters)
    assert snr_db(filters, refit_filters(mix, dry, spread, stiffness=1e-3, **options)) > 25
    assert snr_db(wrong, refit_filters(mix, dry, spread, stiffness=1e9, **options)) > 60


def test_the_room_is_a_convolution_with_a_true_adjoint():
    dry, filters = low_rank_sources(), room()
    mix = Room(filters, LENGTH).mix(dry)
    np.testing.assert_allclose(mix, record(dry, filters), atol=1e-4)
    assert np.vdot(dry, Room(filters, LENGTH).adjoint(mix)) == pytest.approx(
        np.vdot(mix, mix), 1e-4
    )


def test_atom_energies_match_filtered_atoms():
    filters, spectra = room(sources=1), mdct(np.zeros((64, 1024)), 64)
    spectra[:, 2] = np.eye(64)
    true = [np.sum(record(atom[None], filters) ** 2) for atom in imdct(spectra, 1024)]
    np.testing.assert_allclose(atom_energies(filters, 64)[0, 2:-2], true[2:-2], rtol=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_levels_do_not_matter(method):
    dry, filters = sparse_sources(2), room(2, channels=3)
    gains = np.array([[1e-4], [1e3]])
    mix, done = record(dry, filters), []
    plain = method(mix, filters, rate_hz=RATE_HZ, iterations=3, progress=done.append)
    scaled = method(mix * 1e-6, filters * gains[..., None], rate_hz=RATE_HZ, iterations=3)
    assert snr_db(plain, scaled * gains * 1e6) > 40
    assert done == sorted(done)
    assert done[-1] == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("length", "taps", "level"), [(1, 400, 1), (50, 1, 1), (500, 400, 0)])
def test_odd_input_gives_finite_sources(method, length, taps, level):
    mix = level * np.random.default_rng(0).normal(size=(2, length))
    dry = method(mix, room(taps=taps), rate_hz=RATE_HZ, iterations=3)
    assert dry.shape == (3, length)
    assert np.abs(dry).max() <= 100 * level
