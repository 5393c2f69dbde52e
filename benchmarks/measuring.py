"""What every benchmark shares: a timed run, and the check that it did the work."""

import time
from collections.abc import Callable
from dataclasses import dataclass

LEAST_DELIVERED = 0.97


@dataclass(frozen=True)
class Run:
    samples: int
    seconds: float
    delivered_share: float = 1.0

    @property
    def megasamples_per_second(self) -> float:
        """Zero for a receiver that lost its packets, however fast it was."""
        is_sound = self.delivered_share >= LEAST_DELIVERED
        return self.samples / self.seconds / 1e6 if is_sound else 0.0


Benchmark = Callable[[], float]  # each call measures once


def seconds_for(work: Callable[[], object], repeats: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - start) / repeats
