"""Reads runs of samples out of files and pipes, a chunk at a time."""

import contextlib
import fcntl
import io
import os
import select
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO

import numpy as np

from ..errors import StcdmaError
from .chunks import CHUNK_SAMPLES, GATHER_SECONDS, Chunk
from .formats import SampleFormat

_PIPE_BYTES = 1 << 20


@dataclass(frozen=True)
class Run:
    """`count` samples from `byte` on. `start` is the first one's index in the original stream."""

    byte: int
    count: int
    start: int = 0
    follows_gap: bool = False

    @property
    def end(self) -> int:
        return self.start + self.count


@dataclass(frozen=True)
class Dataset:
    """One file of samples. Its runs ascend in the original stream."""

    name: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    format: SampleFormat
    antennas: int
    runs: Sequence[Run]

    def __post_init__(self) -> None:
        if not any(run.count for run in self.runs):
            raise StcdmaError(f"{self.name} is empty: it holds no whole sample; record it again")

    @property
    def item_bytes(self) -> int:
        return self.format.sample_bytes * self.antennas


def shared_runs(datasets: Sequence[Dataset]) -> list[list[Run]]:
    """The stretches of the original stream that every dataset holds, as a run in each."""
    shared = []
    positions = [0] * len(datasets)
    while all(at < len(dataset.runs) for at, dataset in zip(positions, datasets, strict=True)):
        runs = [dataset.runs[at] for at, dataset in zip(positions, datasets, strict=True)]
        start, end = max(run.start for run in runs), min(run.end for run in runs)
        if start < end:
            is_marked = any(run.follows_gap and run.start == start for run in runs)
            shared.append(
                [
                    Run(
                        run.byte + (start - run.start) * d.item_bytes, end - start, start, is_marked
                    )
                    for run, d in zip(runs, datasets, strict=True)
                ]
            )
        positions = [at + (run.end == end) for at, run in zip(positions, runs, strict=True)]
    return shared


def read_datasets(datasets: Sequence[Dataset]) -> Iterator[Chunk]:
    """The datasets side by side, as the antennas of one stream."""
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(dataset.open()) for dataset in datasets]
        previous_end: int | None = None
        for runs in shared_runs(datasets):
            first = runs[0]
            lost = 0 if previous_end is None else first.start - previous_end
            follows_gap = previous_end is not None and (first.follows_gap or lost > 0)
            previous_end = first.end
            for file, run in zip(files, runs, strict=True):
                file.seek(run.byte)
            for done in range(0, first.count, CHUNK_SAMPLES):
                count = min(CHUNK_SAMPLES, first.count - done)
                parts = [
                    dataset.format.decode(_read(file, dataset, count), dataset.antennas)
                    for file, dataset in zip(files, datasets, strict=True)
                ]
                yield Chunk(np.vstack(parts) if parts[1:] else parts[0], follows_gap, lost)
                follows_gap, lost = False, 0


def _read(file: IO[bytes], dataset: Dataset, count: int) -> bytes:
    data = file.read(count * dataset.item_bytes)
    if len(data) < count * dataset.item_bytes:
        raise StcdmaError(f"{dataset.name} ended early; was it changed while it was being read?")
    return data


def read_pipe(pipe: io.FileIO, sample_format: SampleFormat, antennas: int) -> Iterator[Chunk]:
    """Samples as they arrive, with empty chunks while none do."""
    item_bytes = sample_format.sample_bytes * antennas
    with contextlib.suppress(OSError, AttributeError):  # only Linux pipes can grow
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    pending, has_ended, has_samples = b"", False, False
    with pipe:
        while not has_ended:
            parts, wanted = [pending], CHUNK_SAMPLES * item_bytes - len(pending)
            deadline = time.monotonic() + GATHER_SECONDS
            while wanted and not has_ended and _is_readable(pipe, deadline):
                parts.append(os.read(pipe.fileno(), wanted))
                wanted -= len(parts[-1])
                has_ended = not parts[-1]
            data = b"".join(parts)
            whole = len(data) - len(data) % item_bytes
            pending = data[whole:]
            has_samples |= whole > 0
            yield Chunk(sample_format.decode(data[:whole], antennas))
    if not has_samples:
        raise StcdmaError("the pipe is empty: it closed before one whole sample; check its writer")


def _is_readable(pipe: io.FileIO, deadline: float) -> bool:
    seconds = deadline - time.monotonic()
    return seconds > 0 and bool(select.select([pipe], [], [], seconds)[0])
