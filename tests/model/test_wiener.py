import numpy as np
import pytest

from ciss.model.wiener import infer, rank_one

SOURCES, FRAMES, BINS = 3, 7, 5


def draw(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("channels", [1, 2, 3, 6])
def test_matches_the_textbook_formulas(channels):
    rng = np.random.default_rng(channels)
    mix = draw(rng, channels, FRAMES, BINS)
    variance = rng.uniform(0.1, 2, (SOURCES, FRAMES, BINS))
    mixing = draw(rng, SOURCES, channels, BINS)
    spatial, noise = rank_one(mixing), rng.uniform(0.1, 0.2, BINS)

    posterior = infer(mix, variance, spatial, noise, coupled=True)

    covariance = np.einsum("jnf,jabf->nfab", variance, spatial)
    covariance += noise[:, None, None] * np.eye(channels)
    precision = np.linalg.inv(covariance)
    gain = np.einsum("jnf,jaf,nfab->jnfb", variance, mixing.conj(), precision)
    mean = np.einsum("jnfb,bnf->jnf", gain, mix)
    spread = variance * (1 - np.einsum("jnfb,jbf->jnf", gain, mixing).real)
    whitened = np.einsum("nfab,bnf->nfa", precision, mix)
    outer = whitened[..., None] * whitened[..., None, :].conj()
    cost = np.einsum("anf,nfa->", mix.conj(), whitened).real
    cost += np.linalg.slogdet(covariance)[1].sum()
    for actual, desired in [
        (posterior.point_sources(mixing), mean),
        (posterior.image(1), mixing[1, :, None] * mean[1]),
        (posterior.power(2, rank=1), abs(mean[2]) ** 2 + spread[2]),
        (posterior.observed_spatial, np.einsum("jnf,nfab->jabf", variance, outer)),
        (posterior.expected_spatial, np.einsum("jnf,nfab->jabf", variance, precision)),
        (posterior.coupling, np.einsum("jnf,knf,nfab->jkabf", *[variance] * 2, outer - precision)),
        (posterior.cost(), cost),
    ]:
        np.testing.assert_allclose(actual, desired, rtol=1e-3, atol=1e-4)


def test_two_point_sources_in_stereo_come_back_exactly():
    rng = np.random.default_rng(0)
    sources, mixing = draw(rng, 2, FRAMES, BINS), draw(rng, 2, 2, BINS)
    mix = np.einsum("jaf,jnf->anf", mixing, sources)
    posterior = infer(mix, np.ones(sources.shape), rank_one(mixing), 1e-10)
    np.testing.assert_allclose(posterior.point_sources(mixing), sources, atol=1e-4)


def test_a_model_of_another_shape_never_reaches_compiled_code():
    with pytest.raises(ValueError, match="shape"):
        infer(np.ones((2, 4, 3), complex), np.ones((1, 4, 2)), np.ones((1, 2, 2, 3), complex), 1.0)
