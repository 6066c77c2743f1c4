import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ciss.transform.stft import istft, stft


@given(st.integers(1, 300), st.sampled_from([(16, 8), (64, 16), (24, 12)]))
def test_inverse_gives_the_signal_back(length, shape):
    size, hop = shape
    signal = np.random.default_rng(length).standard_normal((2, length))
    np.testing.assert_allclose(istft(stft(signal, size, hop), hop, length), signal, atol=1e-12)
