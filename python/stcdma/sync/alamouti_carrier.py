"""A blind carrier offset estimate from the space-time code itself."""

import numpy as np

from ..arrays import ComplexArray

_PADDING = 16
_PEAK_RATIO = 6.0  # standard deviations


def residual_offset(runs: list[ComplexArray]) -> float | None:
    """Cycles a slot, within +-1/8, from runs of whole blocks (slots, size); None if it is unclear.

    For Alamouti blocks, the mean of y(2n) y(2n+1)^T - y(2n+1) y(2n)^T is not zero, whatever the
    channel and the users, and it turns at twice the offset. This finds the peak of its periodogram.
    Its range is wide enough to tell which turn the phase step between sync words belongs to.
    """
    blocks = len(runs[0]) // 2
    lag_sums = np.zeros(blocks, complex)
    lags = (np.arange(blocks)[:, None] - np.arange(blocks)).ravel()
    later = lags > 0
    spread = 0.0
    for run in runs:
        # Unit slots keep a burst of interference from outweighing the rest.
        slots = run / (np.linalg.norm(run, axis=1, keepdims=True) + np.float32(1e-30))
        inner = slots @ slots.conj().T
        products = inner[0::2, 0::2] * inner[1::2, 1::2] - inner[0::2, 1::2] * inner[1::2, 0::2]
        pairs = products.ravel()[later]
        lag_sums += np.bincount(lags[later], pairs.real) + 1j * np.bincount(lags[later], pairs.imag)
        spread += float(np.vdot(pairs, pairs).real) / 2
    spectrum = np.fft.fft(lag_sums, _PADDING * blocks).real
    peak = int(np.argmax(spectrum))
    if not spectrum[peak] > _PEAK_RATIO * np.sqrt(spread):
        return None
    return float(np.fft.fftfreq(len(spectrum), 4)[peak])
