"""The Capon receiver at a high SNR, with the exact covariance; Li, Lu & Giannakis, section V."""

import numpy as np

from ...arrays import ComplexArray
from ...estimation.stacking import ALAMOUTI
from ...estimation.subspace import Subspace
from ..cell import Cell, stack_taps, unstack_taps


def _expansion(cell: Cell) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """pinv(A0), A1 h and h^H A2 h, where D^H inv(R) D = A0 / s + A1 - s A2 for a noise s.

    D maps the stacked taps h to user 0's first signature.
    """
    taps = stack_taps(cell.channel)
    units = [unstack_taps(unit, cell.channel.shape[1]) for unit in np.eye(len(taps))]
    code = np.transpose([ALAMOUTI.signatures(cell.model, unit, [0])[0, 0, 0] for unit in units])
    subspace = Subspace.of(cell.covariance(ALAMOUTI, 0.0), np.inf, cell.rank(ALAMOUTI))
    leakage = code.conj().T @ subspace.noise_projector() @ code
    filtered = subspace.signal_inverse() @ code @ taps
    inverse = np.linalg.pinv(leakage, 1e-9, hermitian=True)
    return inverse, code.conj().T @ filtered, np.asarray(np.vdot(filtered, filtered))


def sinr_ratio_limit(cell: Cell) -> float:
    """Theorem 2: Capon's output SINR over the MMSE filter's, as the noise vanishes."""
    inverse, pull, noise_gain = _expansion(cell)
    return float(1 / (1 + np.vdot(pull, inverse @ pull).real / noise_gain.real))


def channel_error(cell: Cell, noise_variance: float) -> ComplexArray:
    """Theorem 4: the unit-norm estimate less the unit-norm channel, to first order in the noise."""
    inverse, pull, _ = _expansion(cell)
    error = -noise_variance / np.linalg.norm(cell.channel) * inverse @ pull
    return unstack_taps(error, cell.channel.shape[1])
