import numpy as np
import pytest
from gnuradio.stcdma.bindings import linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from link import gaussian

quick = settings(max_examples=25, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32)


@quick
@given(seeds, st.integers(0, 40), st.integers(1, 20), st.sampled_from([np.complex64, complex]))
def test_outer_product_sum(seed, count, size, kind):
    vectors = gaussian(np.random.default_rng(seed), count, size).astype(kind)
    total = linalg.outer_product_sum(vectors)
    assert total.dtype == kind
    np.testing.assert_allclose(total, vectors.T @ vectors.conj(), atol=1e-4)


@quick
@given(seeds, st.integers(1, 30), st.sampled_from([(np.complex64, 1e-3), (complex, 1e-10)]))
def test_eigendecomposition(seed, size, precision):
    kind, tolerance = precision
    root = gaussian(np.random.default_rng(seed), size, size)
    matrix = root @ root.conj().T
    values, vectors = linalg.hermitian_eigen(matrix.astype(kind))
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1], atol=tolerance)
    np.testing.assert_allclose(vectors.T * values @ vectors.conj(), matrix, atol=tolerance)


def test_a_matrix_with_nan_counts_as_zero():
    values, vectors = linalg.hermitian_eigen(np.full((5, 5), np.nan, np.complex64))
    assert not values.any()
    np.testing.assert_allclose(vectors @ vectors.conj().T, np.eye(5))
    values, vectors = linalg.track_subspace(np.full((5, 5), np.nan, np.complex64), vectors[:2])
    assert np.isfinite(values).all() and np.isfinite(vectors).all()


def test_tracking_converges_on_the_leading_eigenpairs():
    rng = np.random.default_rng(1)
    signatures = gaussian(rng, 96, 16)
    matrix = (signatures @ signatures.conj().T + np.eye(96)).astype(np.complex64)
    vectors = gaussian(rng, 16, 96).astype(np.complex64)
    for _ in range(4):
        values, vectors = linalg.track_subspace(matrix, vectors)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[:-17:-1], rtol=1e-4)
    np.testing.assert_allclose(vectors @ matrix.T, values[:, None] * vectors, atol=1e-2)


@quick
@given(seeds, st.integers(1, 20), st.sampled_from([(1, 0), (0.98, 0), (1, 70), (1, 300)]))
def test_rank_one_inverse(seed, size, memory):
    forgetting, window = memory
    rng = np.random.default_rng(seed)
    vectors = gaussian(rng, 700, size).astype(np.complex64)
    inverse = linalg.RankOneInverse(size, forgetting, window)
    for piece in np.split(vectors, np.sort(rng.integers(0, 700, 5))):
        inverse.update(piece)
    ages = np.arange(700)[::-1]
    weights = forgetting**ages * (ages < (window or 700))
    total = vectors.T.astype(complex) * weights @ vectors.conj()
    np.testing.assert_allclose(inverse.inverse() @ total, np.eye(size), atol=1e-4)


@pytest.mark.parametrize("memory", [{"forgetting": 0.99}, {"window": 200}])
def test_the_recursion_does_the_work_without_refactorising(memory):
    vectors = gaussian(np.random.default_rng(2), 5000, 19).astype(np.complex64)
    inverse = linalg.RankOneInverse(19, **memory)
    inverse.update(vectors[:1000])
    before = inverse.refactorisations
    inverse.update(vectors[1000:])
    assert inverse.refactorisations == before


def test_a_prior_counts_until_the_window_drops_it():
    vectors = gaussian(np.random.default_rng(3), 60, 4).astype(np.complex64)
    prior = 5 * np.eye(4) + 1j * (np.eye(4, k=1) - np.eye(4, k=-1))
    inverse = linalg.RankOneInverse(4, window=30)
    inverse.reset(prior)
    inverse.update(vectors[:30])
    expected = prior + vectors[:30].T @ vectors[:30].conj()
    np.testing.assert_allclose(inverse.inverse() @ expected, np.eye(4), atol=1e-5)
    inverse.update(vectors[30:])
    expected = vectors[30:].T @ vectors[30:].conj()
    np.testing.assert_allclose(inverse.inverse() @ expected, np.eye(4), atol=1e-5)


def test_the_inverse_ignores_nan_and_a_prior_that_is_no_covariance():
    vectors = gaussian(np.random.default_rng(4), 50, 3).astype(np.complex64)
    vectors[7, 1], vectors[9, 0] = np.nan, np.inf
    inverse = linalg.RankOneInverse(3)
    inverse.reset(-np.eye(3, dtype=complex))
    inverse.update(vectors)
    kept = np.delete(vectors, [7, 9], axis=0)
    np.testing.assert_allclose(inverse.inverse() @ (kept.T @ kept.conj()), np.eye(3), atol=1e-5)


@pytest.mark.parametrize("memory", [{}, {"forgetting": 0.9}, {"forgetting": 0.999}, {"window": 70}])
@pytest.mark.parametrize("seed", range(3))
def test_rebuilding_keeps_the_sum_through_silence_steps_and_lost_rank(memory, seed):
    rng, size = np.random.default_rng(seed), 11
    inverse, sent = linalg.RankOneInverse(size, **memory), np.zeros((0, size), complex)
    for _ in range(60):
        rank, count = rng.choice([0, 1, 4, size]), rng.choice([1, 7, 300])
        level = 10.0 ** rng.integers(-3, 4)
        vectors = level * gaussian(rng, count, rank) @ gaussian(rng, rank, size)
        inverse.update(vectors.astype(np.complex64))
        sent = np.vstack([sent, vectors.astype(np.complex64)])
        ages = np.arange(len(sent))[::-1]
        weights = memory.get("forgetting", 1) ** ages * (ages < memory.get("window", np.inf))
        total = sent.T * weights @ sent.conj()
        error = np.linalg.norm(np.linalg.inv(inverse.inverse()) - total)
        assert error < 1e-4 * np.linalg.norm(total) + 1e-90
    assert inverse.refactorisations > 0
