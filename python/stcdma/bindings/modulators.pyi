from collections.abc import Sequence

from ..arrays import ComplexArray, RealArray

def spread(values: ComplexArray, codes: RealArray) -> ComplexArray:
    """(antennas, users, symbols) by (antennas, users, chips) to (antennas, symbols, chips)."""

def shape_pulses(chips: ComplexArray, taps: RealArray) -> ComplexArray:
    """(antennas, len(taps) // 2 past chips + count) to (antennas, 2 * count)."""

class OfdmModulator:
    def __init__(
        self, fft_size: int, prefix_samples: int, bins: Sequence[int], gain: float
    ) -> None: ...
    def modulate(self, chips: ComplexArray, sync_word: ComplexArray) -> ComplexArray:
        """(antennas, frames, symbols, carriers) to (antennas, samples), a sync word a frame."""
