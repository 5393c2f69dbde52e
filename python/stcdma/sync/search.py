"""Looks for the downlink's sync word at any carrier offset, cheaply enough to run on noise."""

from collections import deque

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..bindings.front_end import Correlator
from .sample_buffer import SampleBuffer

_BIN_SAMPLES = 8
_PEAK_BINS = 4  # holds a cluster of echoes, and the chirps' shifts at the largest offset
_FLOOR_BINS = 48  # on each side
_THRESHOLD = 0.6  # five standard deviations of one frame's ratio on noise
_LEAST_EXCESS = 0.2  # in each of the last two frames, which pull-in relies on
MEMORY_FRAMES = 4


def _moving_mean(values: RealArray, width: int) -> RealArray:
    sums = np.cumsum(values, dtype=np.float64)
    return np.asarray((sums[width:] - sums[:-width]) / width)


class SyncSearch:
    """Scans one frame's length at a time for chirp energy that recurs frame after frame."""

    def __init__(self, sync_word: ComplexArray, frame_samples: int) -> None:
        half = sync_word.shape[1] // 2
        self._correlator = Correlator(np.ascontiguousarray(sync_word[:, :half]), 5 * half)
        self._half_bins = round(half / _BIN_SAMPLES)
        self._frame_samples = frame_samples
        self._margin_samples = (_FLOOR_BINS + 2) * _BIN_SAMPLES + 3 * half
        self.restart(0)

    def restart(self, sample: int) -> None:
        self.position = sample
        self._excesses: deque[RealArray] = deque(maxlen=MEMORY_FRAMES)

    @property
    def needs_until(self) -> int:
        return self.position + self._frame_samples + self._margin_samples

    def step(self, buffer: SampleBuffer) -> float | None:
        """Scan a frame. Returns roughly where the one before has a sync word, if it does."""
        self._excesses.appendleft(self._ratios(buffer) - 1)
        self.position += self._frame_samples
        if len(self._excesses) < 2:
            return None
        bins = np.flatnonzero(np.minimum(self._excesses[0], self._excesses[1]) > _LEAST_EXCESS)
        sums = np.cumsum([excess[bins] for excess in self._excesses], axis=0)
        scores = (sums / np.sqrt(np.arange(1, len(sums) + 1))[:, None])[1:].max(axis=0)
        if scores.max(initial=0) < _THRESHOLD:
            return None
        best = int(bins[np.argmax(scores)])
        return self.position - 2 * self._frame_samples + _BIN_SAMPLES * (best + 0.5)

    def _ratios(self, buffer: SampleBuffer) -> RealArray:
        """For each bin of the frame, the power near it over the power around it."""
        count = -(-self._frame_samples // _BIN_SAMPLES)
        first = self.position - (_FLOOR_BINS + 1) * _BIN_SAMPLES
        samples, origin = buffer.view(first, self.needs_until)
        total = count + 2 * _FLOOR_BINS + self._half_bins
        powers = self._correlator.powers(samples, first - origin, _BIN_SAMPLES, total)
        both_halves = powers[: -self._half_bins] + powers[self._half_bins :]
        floors = _moving_mean(both_halves, 2 * _FLOOR_BINS)
        peaks = _moving_mean(both_halves, _PEAK_BINS)[_FLOOR_BINS - _PEAK_BINS // 2 :][:count]
        return np.asarray(peaks / (floors + 1e-9 * floors.max() + 1e-35))
