"""Looks for the downlink's sync word at any carrier offset, cheaply enough to run on noise."""

import numpy as np

from ..arrays import ComplexArray
from ..bindings.front_end import FLOOR_BINS, Correlator, RecurringPeak
from .sample_buffer import SampleBuffer

_BIN_SAMPLES = 8


class SyncSearch:
    """Scans one frame's length at a time for chirp energy that recurs frame after frame."""

    def __init__(self, sync_word: ComplexArray, frame_samples: int) -> None:
        half = sync_word.shape[1] // 2
        self._correlator = Correlator(np.ascontiguousarray(sync_word[:, :half]), 5 * half)
        self._peak = RecurringPeak(-(-frame_samples // _BIN_SAMPLES), round(half / _BIN_SAMPLES))
        self._frame_samples = frame_samples
        self._margin_samples = (FLOOR_BINS + 2) * _BIN_SAMPLES + 3 * half
        self.restart(0)

    def restart(self, sample: int) -> None:
        self.position = sample
        self._peak.restart()

    @property
    def needs_until(self) -> int:
        return self.position + self._frame_samples + self._margin_samples

    def step(self, buffer: SampleBuffer) -> float | None:
        """Scan a frame. Returns roughly where the one before has a sync word, if it does."""
        first = self.position - (FLOOR_BINS + 1) * _BIN_SAMPLES
        samples, origin = buffer.view(first, self.needs_until)
        bins = self._peak.input_bins
        best = self._peak.step(self._correlator.powers(samples, first - origin, _BIN_SAMPLES, bins))
        self.position += self._frame_samples
        if best is None:
            return None
        return self.position - 2 * self._frame_samples + _BIN_SAMPLES * (best + 0.5)
