"""Streams of samples outside a flowgraph."""

import datetime
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from ..arrays import ComplexArray
from ..phy.profile import Profile

CHUNK_SAMPLES = 1 << 17
# A live stream is gathered for this long, so that calls stay few and the delay short.
GATHER_SECONDS = 0.01


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples, (antennas, count). `lost_samples` is 0 if a gap's length is unknown."""

    samples: ComplexArray
    follows_gap: bool = False
    lost_samples: int = 0

    @classmethod
    def empty(cls, antennas: int) -> "Chunk":
        """What a live stream yields while nothing arrives, so that its reader can stop."""
        return cls(np.empty((antennas, 0), np.complex64))

    @property
    def count(self) -> int:
        return int(self.samples.shape[1])


@dataclass(frozen=True)
class Description:
    """What is known about a stream. `user` is whose payload it carries; `started` is in UTC."""

    antennas: int
    rate_hz: float | None = None
    frequency_hz: float | None = None
    profile: Profile | None = None
    user: int | None = None
    started: datetime.datetime | None = None


@dataclass(frozen=True)
class Stream:
    """Samples to be read once. A live stream has no `sample_count`."""

    description: Description
    chunks: Iterator[Chunk]
    sample_count: int | None = None
    files: tuple[Path, ...] = ()


class Sink(Protocol):
    def write(self, chunk: Chunk) -> None: ...


def split_at_gaps(samples: ComplexArray, gaps: Mapping[int, int]) -> Iterator[Chunk]:
    """`gaps` maps the index of each sample that follows a gap to the count lost before it."""
    count = samples.shape[1]
    for start, end in itertools.pairwise(sorted({0, count, *(at for at in gaps if at < count)})):
        yield Chunk(samples[:, start:end], start in gaps, gaps.get(start, 0))


def silence(antennas: int, count: int) -> Iterator[Chunk]:
    for done in range(0, count, CHUNK_SAMPLES):
        yield Chunk(np.zeros((antennas, min(CHUNK_SAMPLES, count - done)), np.complex64))
