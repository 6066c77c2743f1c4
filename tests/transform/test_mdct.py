import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ciss.transform.mdct import imdct, mdct, switched_imdct, switched_mdct, widest_reaches


def test_an_inner_frame_is_the_textbook_sum():
    hop = 16
    signal = np.random.default_rng(0).standard_normal((1, 4 * hop))
    n, k = np.arange(2 * hop), np.arange(hop)[:, None]
    basis = np.cos(np.pi / hop * (n + 0.5 - hop / 2) * (k + 0.5)) * np.sqrt(2 / hop)
    windowed = signal[0, hop // 2 : 5 * hop // 2] * np.sin(np.pi * (n + 0.5) / (2 * hop))
    np.testing.assert_allclose(mdct(signal, hop)[0, 1], basis @ windowed, atol=1e-12)


@given(st.integers(1, 100))
def test_any_length_comes_back(length):
    signal = np.random.default_rng(length).standard_normal((2, length))
    np.testing.assert_allclose(imdct(mdct(signal, 16), length), signal, atol=1e-12)


@given(st.lists(st.sampled_from([4, 8, 32]), min_size=1, max_size=12))
def test_switched_blocks_are_orthonormal(sizes):
    edges = np.cumsum([0, *sizes])
    reaches = widest_reaches(edges)
    identity = np.eye(edges[-1])
    matrix = switched_mdct(identity.copy(), edges, reaches)
    np.testing.assert_allclose(matrix @ matrix.T, identity, atol=1e-12)
    np.testing.assert_allclose(switched_imdct(matrix, edges, reaches), identity, atol=1e-12)


def test_single_precision_has_a_path_of_its_own_that_agrees():
    edges = np.cumsum([5, 8, 128, 24, 8192, 128, 128])
    signal = np.random.default_rng(0).standard_normal((17, edges[-1] + 3))  # several batches
    single, double = (
        switched_mdct(signal.astype(dtype), edges, widest_reaches(edges)) for dtype in ("f4", "f8")
    )
    np.testing.assert_allclose(single, double, atol=3e-6)
