"""What a receiving radio adds: its converter's faults, and samples lost on the way to the host."""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray
from .settings import ChannelSettings, amplitude

_NEVER = 2**62


@dataclass(frozen=True)
class Gap:
    """`lost` samples are missing just before output number `sample`."""

    sample: int
    lost: int


def convert(samples: ComplexArray, settings: ChannelSettings) -> None:
    """Apply the gain, the DC offset and a converter with a full scale of one, in place."""
    if settings.gain_db:
        samples *= np.float32(amplitude(settings.gain_db))
    if settings.dc:
        samples += np.complex64(settings.dc * np.exp(0.25j * np.pi))
    if settings.adc_bits:
        steps = 2.0 ** (settings.adc_bits - 1)
        for part in (samples.real, samples.imag):
            part[...] = np.rint(np.clip(part, -1, 1 - 1 / steps) * steps) / steps


class SampleDropper:
    """Loses runs of a half to one and a half times `gap_samples`, at random times."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._rate = 0.0
        self._to_keep = _NEVER
        self._to_lose = 0
        self._unreported = 0
        self._delivered = 0

    def lose(self, count: int) -> None:
        self._to_lose += count

    def push(
        self, samples: ComplexArray, settings: ChannelSettings
    ) -> tuple[ComplexArray, list[Gap]]:
        """The samples that survive, and the gaps just ahead of any of them."""
        if settings.gap_rate != self._rate:
            self._rate = settings.gap_rate
            self._to_keep = self._next_run()
        kept, gaps = [], []
        while samples.size:
            lost = min(self._to_lose, samples.shape[1])
            self._to_lose -= lost
            self._unreported += lost
            run = samples[:, lost : lost + self._to_keep]
            samples = samples[:, lost + run.shape[1] :]
            if run.size and self._unreported:
                gaps.append(Gap(self._delivered, self._unreported))
                self._unreported = 0
            kept.append(run)
            self._delivered += run.shape[1]
            self._to_keep -= run.shape[1]
            if not self._to_keep:
                self.lose(max(1, round(settings.gap_samples * self._rng.uniform(0.5, 1.5))))
                self._to_keep = self._next_run()
        return (kept[0] if len(kept) == 1 else np.hstack([samples, *kept])), gaps

    def _next_run(self) -> int:
        return 1 + int(min(self._rng.exponential() / self._rate, _NEVER)) if self._rate else _NEVER
