"""The Cramer-Rao bound on a blind downlink channel estimate; Sun & Li 2007, (37) to (43).

The symbols are taken as unknown and Gaussian, and every code and the noise variance as known.
"""

import numpy as np
from scipy.linalg import null_space

from ...arrays import ComplexArray, RealArray
from ...errors import StcdmaError, check_choice
from ..cell import Cell

_FREQUENCIES = 16
_MAX_EXACT_VALUES = 1 << 23


def fisher_information(
    cell: Cell, noise_variance: float, slots: int, *, exact: bool = False
) -> RealArray:
    """For `slots` slots, about the real and then the imaginary parts of the flattened channel.

    The paper's exact form inverts the covariance of the whole observation, which is feasible only
    for a few slots. The default is its limit for many slots, a sum over the spectrum (Whittle).
    """
    model, taps = cell.model, cell.channel.ravel()
    units = np.eye(len(taps)).reshape(-1, *cell.channel.shape)
    gains = cell.amplitudes[:, None, None, None]
    if exact:
        size = slots * cell.slot_size
        if size * (size + len(taps) * 2 * len(cell.users) * slots) > _MAX_EXACT_VALUES:
            raise StcdmaError(f"the exact bound for {slots} slots is too large; leave out exact")
        windows = [gains * model.window_signatures(unit, cell.users, slots) for unit in units]
        return _information(np.reshape(windows, (len(taps), -1, size)), taps, noise_variance)
    by_slot = np.array([gains * model.signatures(unit, cell.users) for unit in units])
    count = _FREQUENCIES * (model.span_slots - 1) or 1
    spectra = np.moveaxis(np.fft.fft(by_slot, count, axis=3), 3, 0)
    spectra = spectra.reshape(count, len(taps), -1, cell.slot_size)
    each = [_information(derivatives, taps, noise_variance) for derivatives in spectra]
    return np.asarray(slots * np.mean(each, axis=0))


def _information(derivatives: ComplexArray, taps: ComplexArray, noise_variance: float) -> RealArray:
    """Equation (37) for signatures (symbols, size) that are `taps` times `derivatives`."""
    signatures = np.tensordot(taps, derivatives, 1)
    size = signatures.shape[1]
    inverse = np.linalg.inv(signatures.T @ signatures.conj() + noise_variance * np.eye(size))
    weighted = (derivatives.reshape(-1, size) @ inverse.T).reshape(derivatives.shape)
    gram = signatures.conj() @ inverse @ signatures.T
    crossed = weighted @ signatures.conj().T

    def inner(left: ComplexArray, right: ComplexArray) -> ComplexArray:
        return np.asarray(left.reshape(len(taps), -1) @ right.reshape(len(taps), -1).T)

    hermitian = inner(gram.T @ weighted, derivatives.conj())
    symmetric = inner(crossed, crossed.swapaxes(1, 2))
    mixed = (hermitian - symmetric).imag
    blocks = [[(hermitian + symmetric).real, mixed], [mixed.T, (hermitian - symmetric).real]]
    return np.asarray(2 * np.block(blocks), float)


def channel_bound(
    cell: Cell, noise_variance: float, slots: int, *, scalar: str = "fitted", exact: bool = False
) -> RealArray:
    """The least mean squared error of each tap, shaped like the channel.

    A constraint fixes each transmit antenna's scalar: "fitted" to the true channel by least
    squares, or so that the "first" tap is exact.
    """
    check_choice("scalar", scalar, ("fitted", "first"))
    by_antenna = cell.channel.reshape(len(cell.channel), -1)
    pinned = by_antenna if scalar == "fitted" else np.eye(1, by_antenna.shape[1])
    rows = (np.eye(len(by_antenna))[:, :, None] * pinned.conj()).reshape(len(by_antenna), -1)
    free = null_space(np.block([[rows.real, -rows.imag], [rows.imag, rows.real]]))
    information = free.T @ fisher_information(cell, noise_variance, slots, exact=exact) @ free
    variances = np.sum(free * np.linalg.solve(information, free.T).T, axis=1)
    return np.asarray(variances.reshape(2, *cell.channel.shape).sum(axis=0))
