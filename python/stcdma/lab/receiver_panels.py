"""Plots of what a receiver sees."""

import numpy as np

from ..arrays import BoolArray, ComplexArray, RealArray
from ..phy.layout import SAMPLES_PER_CHIP
from ..phy.modulators import carrier_numbers
from ..phy.profile import Profile
from ..phy.soft import DISPLAY_POINTS
from .results import Curve, Panel, decibels


def shown_band(profile: Profile) -> tuple[RealArray, BoolArray]:
    """The frequencies, in cycles a sample, at which a channel response is shown, and their places.

    Carriers appear once each. On a pulse's slopes, sampling once a chip folds the band, so they
    are left out.
    """
    points = np.arange(DISPLAY_POINTS)
    if profile.is_multicarrier:
        frequencies = (
            carrier_numbers(profile)[points * profile.chips // DISPLAY_POINTS] / profile.fft_size
        )
        kept = np.diff(frequencies, prepend=-1) > 0
    else:
        frequencies = (points / DISPLAY_POINTS - 0.5) / SAMPLES_PER_CHIP
        kept = abs(frequencies) <= (1 - profile.rolloff) / 2 / SAMPLES_PER_CHIP
    return frequencies[kept], kept


def relative_gains(responses: ComplexArray) -> RealArray:
    """Magnitudes at unit mean power, which neither the level nor the timing changes."""
    return np.asarray(abs(responses) / (np.sqrt(np.mean(abs(responses) ** 2)) or 1))


def constellation_panel(symbols: ComplexArray, user: int) -> Panel:
    curves = [Curve(f"user {user}", symbols.imag)]
    return Panel("Soft symbols", "I", "Q", symbols.real, curves, scatter=True)


def eigenvalue_panel(eigenvalues: RealArray, rank: int) -> Panel:
    values = eigenvalues[eigenvalues > 0]
    levels, numbers = decibels(values / values.max(initial=1e-30)), np.arange(1, len(values) + 1)
    curves = [
        Curve(f"signal, rank {rank}", np.where(numbers <= rank, levels, np.nan)),
        Curve("noise", np.where(numbers > rank, levels, np.nan)),
    ]
    return Panel("Eigenvalues of the covariance", "Number", "dB", numbers, curves, scatter=True)


def channel_panel(
    frequencies: RealArray, estimated: ComplexArray, true: ComplexArray | None = None
) -> Panel:
    """Responses are (tx antennas, frequencies)."""
    curves = []
    for label, responses in (("estimated", estimated), ("true", true)):
        for antenna, gains in enumerate([] if responses is None else relative_gains(responses)):
            name = f"antenna {antenna}"
            levels = np.maximum(decibels(gains**2), -40)
            curves.append(Curve(f"{name}, {label}", levels, reference=label == "true", group=name))
    return Panel("Channel", "Frequency (cycles a sample)", "dB", frequencies, curves)
