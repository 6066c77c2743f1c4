import numpy as np
import pytest

from ciss.model.high_resolution import infer, maximise, predict, start_model

BINS, FRAMES = 8, 120


@pytest.fixture(scope="module")
def fitted():
    """One resonance a bin, heard through two taps a channel, with ten frames lost."""
    rng = np.random.default_rng(0)

    def noise(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    poles = 0.998 * np.exp(2j * np.pi * rng.uniform(size=BINS))
    latent = np.empty((BINS, FRAMES + 1), complex)
    latent[:, 0] = 1
    for frame in range(FRAMES):
        latent[:, frame + 1] = poles * latent[:, frame] + 0.02 * noise(BINS)
    clean = noise(2, BINS, 1) * latent[:, 1:] + noise(2, BINS, 1) * latent[:, :-1]
    clean /= np.sqrt(np.mean(np.abs(clean) ** 2, axis=(0, 2)))[:, None]
    known = np.abs(np.arange(FRAMES) - 60.5) > 5
    heard = (clean + 0.05 * noise(*clean.shape)) * known

    models = [start_model(heard, known, order=2)]
    latents = [infer(models[0], heard, known)]
    for _ in range(20):
        models.append(maximise(models[-1], latents[-1], heard, known))
        latents.append(infer(models[-1], heard, known))
    return poles, clean, known, models[-1], latents


def test_the_likelihood_rises(fitted):
    *_, latents = fitted
    assert np.all(np.diff([latent.log_likelihood for latent in latents]) > 0)


def test_it_recovers_data_drawn_from_the_model(fitted):
    poles, clean, known, model, latents = fitted
    for pole, predictor in zip(poles, model.predictor, strict=True):
        assert np.abs(np.roots(predictor[::-1]) - pole).min() < 0.02
    assert np.median(model.noise) == pytest.approx(2 * 0.05**2, rel=0.3)
    error = (predict(model, latents[-1]) - clean)[..., ~known]
    assert np.mean(np.abs(error) ** 2) < 0.01
