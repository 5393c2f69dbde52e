import numpy as np
from gnuradio.stcdma.bindings import modulators
from hypothesis import given, settings
from hypothesis import strategies as st
from link import gaussian
from scipy.signal import upfirdn

quick = settings(max_examples=20, deadline=None, derandomize=True)
RNG = np.random.default_rng(0)


@quick
@given(st.integers(1, 5), st.integers(0, 9), st.integers(1, 50))
def test_spread(users, symbols, chips):
    values = gaussian(RNG, 2, users, symbols).astype(np.complex64)
    codes = RNG.normal(size=(2, users, chips)).astype(np.float32)
    expected = np.einsum("akn,akp->anp", values, codes)
    np.testing.assert_allclose(modulators.spread(values, codes), expected, atol=1e-5)


@quick
@given(st.integers(0, 700), st.integers(1, 34))
def test_shape_pulses(count, length):
    taps, history = RNG.normal(size=length).astype(np.float32) / 50, length // 2
    chips = gaussian(RNG, 2, history + count).astype(np.complex64)
    expected = upfirdn(taps, np.pad(chips, ((0, 0), (0, 2))), 2)[:, 2 * history :][:, : 2 * count]
    np.testing.assert_allclose(modulators.shape_pulses(chips, taps), expected, atol=1e-5)


def test_ofdm_modulator_and_its_clipping():
    bins = [13, 14, 15, 1, 2]
    chips = gaussian(RNG, 2, 3, 30, 5).astype(np.complex64)
    sync_word = gaussian(RNG, 2, 7).astype(np.complex64)
    spectra = np.zeros((2, 3, 30, 16), complex)
    spectra[..., bins] = chips
    symbols = 0.4 * np.fft.ifft(spectra, norm="forward")
    data = np.concatenate([symbols[..., -4:], symbols], axis=3).reshape(2, 3, -1)
    frames = np.concatenate([np.repeat(sync_word[:, None], 3, axis=1), data], axis=2).reshape(2, -1)
    assert abs(frames.real).max() > 1
    expected = np.clip(frames.real, -1, 1) + 1j * np.clip(frames.imag, -1, 1)
    samples = modulators.OfdmModulator(16, 4, bins, 0.4).modulate(chips, sync_word)
    np.testing.assert_allclose(samples, expected, atol=1e-5)
