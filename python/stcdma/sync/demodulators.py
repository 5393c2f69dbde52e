"""Frames of slots from the sample buffer, at a given timing and carrier."""

import numpy as np

from ..arrays import ComplexArray
from ..bindings import front_end as kernels
from ..phy.layout import FRAME_SYMBOLS, SAMPLES_PER_CHIP, SYNC_SLOTS
from ..phy.modulators import PULSE_HALF_CHIPS, carrier_numbers, root_raised_cosine
from ..phy.profile import Profile
from ..phy.signatures import early_samples
from .sample_buffer import Carrier, SampleBuffer

_PULSE_PHASES = 257


class OfdmDemodulator:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._kernel = kernels.OfdmDemodulator(profile.fft_size, carrier_numbers(profile).tolist())

    def frame(
        self, buffer: SampleBuffer, start: float, clock_ratio: float, carrier: Carrier
    ) -> ComplexArray:
        """The slots (FRAME_SYMBOLS, antennas * chips) after the sync word that begins at `start`.

        `clock_ratio` is received samples for each transmitted one.
        """
        profile = self._profile
        step = profile.slot_samples * clock_ratio
        window = start + SYNC_SLOTS * step + profile.prefix_samples - early_samples(profile)
        samples, origin = buffer.view(window, window + FRAME_SYMBOLS * step)
        return self._kernel.demodulate(
            samples, window - origin, step, FRAME_SYMBOLS, carrier.offset, carrier.phase_at(origin)
        )


class PulseDemodulator:
    """The root-raised-cosine matched filter, sampled once a chip."""

    def __init__(self, profile: Profile) -> None:
        self._slot_chips = profile.slot_chips
        half = SAMPLES_PER_CHIP * PULSE_HALF_CHIPS
        times = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PULSE_PHASES)[:, None]
        pulses = root_raised_cosine(times / SAMPLES_PER_CHIP, profile.rolloff)
        self._kernel = kernels.ChipSampler((pulses / np.sqrt(SAMPLES_PER_CHIP)).astype(np.float32))

    def chips(
        self, buffer: SampleBuffer, start: float, count: int, clock_ratio: float, carrier: Carrier
    ) -> ComplexArray:
        """(antennas, count), the first centred on sample `start`. White noise keeps its power."""
        step = SAMPLES_PER_CHIP * clock_ratio
        samples, origin = buffer.view(start, start + count * step)
        return self._kernel.sample(
            samples, start - origin, step, count, carrier.offset, carrier.phase_at(origin)
        )

    def frame(
        self, buffer: SampleBuffer, start: float, clock_ratio: float, carrier: Carrier
    ) -> ComplexArray:
        """As OfdmDemodulator.frame."""
        first = start + SYNC_SLOTS * self._slot_chips * SAMPLES_PER_CHIP * clock_ratio
        chips = self.chips(buffer, first, FRAME_SYMBOLS * self._slot_chips, clock_ratio, carrier)
        slots = chips.reshape(len(chips), FRAME_SYMBOLS, -1).swapaxes(0, 1)
        return slots.reshape(FRAME_SYMBOLS, -1)
