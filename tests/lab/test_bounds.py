"""The downlinks' bounds and predictions, each against an independent calculation."""

import numpy as np
import pytest
from gnuradio.stcdma import StcdmaError
from gnuradio.stcdma.lab.bounds.capon import channel_error, sinr_ratio_limit
from gnuradio.stcdma.lab.bounds.diversity import diversity_ber
from gnuradio.stcdma.lab.bounds.unconditional import channel_bound, fisher_information
from gnuradio.stcdma.lab.cell import Cell
from gnuradio.stcdma.lab.draws import random_codes
from gnuradio.stcdma.phy.signatures import SignatureModel
from scipy import integrate, special, stats


def small_cell(antennas=2, taps=3, chips=6, users=2, seed=1):
    rng = np.random.default_rng(seed)
    codes = random_codes(rng, users, 2, chips)
    return Cell.rayleigh(rng, SignatureModel.single_carrier(codes, taps), antennas, 4), codes


def convolved_covariance(codes, amplitudes, channel, slots, noise):
    """Built from each symbol's chips by plain convolution."""
    chips, columns = codes.shape[2], []
    for user, antenna, slot in np.ndindex(len(codes), 2, slots + 1):
        sent = np.kron(np.eye(slots + 1)[slot], amplitudes[user] * codes[user, antenna])
        heard = [np.convolve(sent, taps)[chips : (slots + 1) * chips] for taps in channel[antenna]]
        columns.append(np.ravel(heard))
    columns = np.transpose(columns)
    return columns @ columns.conj().T + noise * np.eye(len(columns))


def test_the_fisher_matrix_matches_finite_differences():
    (cell, codes), noise, slots = small_cell(), 0.1, 3

    def covariance(step):
        channel = cell.channel + step.reshape(cell.channel.shape)
        return convolved_covariance(codes, cell.amplitudes, channel, slots, noise)

    steps = 1e-6 * np.vstack([np.eye(12), 1j * np.eye(12)])
    slopes = [(covariance(step) - covariance(-step)) / 2e-6 for step in steps]
    whitened = np.linalg.inv(covariance(np.zeros(12))) @ slopes
    expected = np.einsum("sij,tji->st", whitened, whitened).real
    found = fisher_information(cell, noise, slots, exact=True)
    np.testing.assert_allclose(found, expected, atol=1e-6 * expected.max())


def test_the_spectral_form_is_what_one_more_slot_adds():
    cell, _ = small_cell()
    shorter, longer = (fisher_information(cell, 0.1, slots, exact=True) for slots in (12, 13))
    np.testing.assert_allclose(fisher_information(cell, 0.1, 1), longer - shorter, atol=1e-3)


def test_the_constraints_match_their_direct_forms():
    cell, _ = small_cell()
    information = fisher_information(cell, 0.1, 200)
    assert np.linalg.matrix_rank(information, 1e-6) == 24 - 2  # each antenna's phase is unknown

    free = np.flatnonzero(np.arange(24) % 6)
    pinned = np.zeros(24)
    pinned[free] = np.diag(np.linalg.inv(information[np.ix_(free, free)]))
    first = channel_bound(cell, 0.1, 200, scalar="first")
    np.testing.assert_allclose(first.ravel(), pinned[:12] + pinned[12:], atol=1e-12)

    # Knowing each antenna's projection on its true channel is a prior of unlimited weight.
    for antenna in np.eye(2)[:, :, None, None]:
        for turn in (1, 1j):
            taps = (turn * antenna * cell.channel).ravel()
            information += 1e11 * np.outer(*[np.r_[taps.real, taps.imag]] * 2)
    variances = np.diag(np.linalg.inv(information)).reshape(2, -1).sum(axis=0)
    np.testing.assert_allclose(channel_bound(cell, 0.1, 200).ravel(), variances, rtol=1e-4)


def test_an_exact_bound_that_would_not_fit_is_refused():
    with pytest.raises(StcdmaError, match="too large"):
        channel_bound(small_cell()[0], 0.1, 5000, exact=True)


@pytest.mark.parametrize("seed", range(3))
def test_capons_theorems_match_the_papers_equations_at_a_high_snr(seed):
    cell, codes = small_cell(antennas=1, taps=1, chips=16, users=5, seed=seed)
    noise = 1e-5
    taps = np.array([cell.channel[0].item(), cell.channel[1].conj().item()])
    zeros = np.zeros(16)
    firsts = [np.array([np.r_[one, zeros], np.r_[zeros, two]]).T for one, two in codes]
    seconds = [np.array([np.r_[zeros, -one], np.r_[two, zeros]]).T for one, two in codes]
    columns = np.hstack([(firsts @ taps).T, (seconds @ taps.conj()).T]) * np.tile(
        cell.amplitudes, 2
    )
    inverse = np.linalg.inv(columns @ columns.conj().T + noise * np.eye(32))
    form = firsts[0].T @ inverse @ firsts[0]
    values, vectors = np.linalg.eigh(form)
    overlap = np.vdot(vectors[:, 0], taps)

    error = vectors[:, 0] * overlap / abs(overlap) - taps / np.linalg.norm(taps)
    predicted = channel_error(cell, noise).ravel()
    np.testing.assert_allclose([predicted[0], predicted[1].conj()], error, rtol=1e-2)

    gains = np.array([values[0] * abs(overlap) ** 2, np.vdot(taps, form @ taps).real])
    capon, mmse = gains / (1 - gains)
    assert 1 - sinr_ratio_limit(cell) == pytest.approx(1 - capon / mmse, rel=0.02)


@pytest.mark.parametrize("branches", [1, 2, 4, 8])
@pytest.mark.parametrize("snr", [0.1, 3, 100])
def test_diversity_matches_the_average_over_the_fading(branches, snr):
    def integrand(total_snr):
        return special.erfc(np.sqrt(total_snr)) / 2 * stats.gamma.pdf(total_snr, branches, 0, snr)

    expected = integrate.quad(integrand, 0, 80, epsabs=0)[0]
    assert diversity_ber(snr, branches) == pytest.approx(expected, rel=1e-5, abs=0)
