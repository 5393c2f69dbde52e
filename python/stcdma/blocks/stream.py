"""Runs array-processing stages under GNU Radio's scheduler.

A call into a Python block is expensive, so these blocks work in large batches. They queue what
does not fit into the output buffer, which makes results independent of how the stream is cut.
"""

import math
import mmap
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ..arrays import AnyArray
from .thread_state import free_thread_state, keep_thread_state

Batch = Sequence[Any]  # equally long arrays of items, or Deferred, one for each port
Process = Callable[[Batch], Iterable[Batch]]
Finish = Callable[[], Iterable[Batch]]

SAMPLE = np.dtype(np.complex64)
SAMPLE_BUFFER_ITEMS = 1 << 18
# A stage may hold frames back while a parallel branch waits, so this bounds the hold-back.
FRAME_BUFFER_ITEMS = 64
_EMPTY_BATCH_WAIT_MS = 2

# Freeing one large block makes glibc keep freed memory for reuse. Otherwise it hands each batch's
# pages back to the system, and faulting them in again costs as much as processing them.
np.empty(1 << 24, np.uint8)


@dataclass
class Deferred:
    """Output items that `write(values, items)` makes in the scheduler's buffer, saving a copy."""

    values: Sequence[Any]
    write: Callable[[Any, AnyArray], None]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, part: slice) -> "Deferred":
        return Deferred(self.values[part], self.write)


def enlarge_buffers(block: Any, item_bytes: int, ports: int = 1, scale: int = 1) -> None:
    """Size a block's output buffers for batches, in whole pages as the scheduler demands."""
    items = max(scale * SAMPLE_BUFFER_ITEMS * SAMPLE.itemsize // item_bytes, FRAME_BUFFER_ITEMS)
    multiple = mmap.PAGESIZE // math.gcd(mmap.PAGESIZE, item_bytes)
    for port in range(ports):
        block.set_min_output_buffer(port, -(-items // multiple) * multiple)


# A flowgraph does not own its Python blocks, and crashes if one is collected. So they are held here
# until they stop, and a little longer, in case the flowgraph starts again.
_IN_USE: set["_QueuedBlock"] = set()
_LATELY_STOPPED: deque["_QueuedBlock"] = deque(maxlen=16)


class _QueuedBlock(gr.basic_block):  # type: ignore[misc]
    """A block with a queue of output. After an exception it ends, and keeps it in `error`."""

    _fills = False  # whether one call refills until the output is full, as a quick source may

    def __init__(
        self, name: str, inputs: Sequence[np.dtype[Any]], outputs: Sequence[np.dtype[Any]]
    ) -> None:
        super().__init__(name=name, in_sig=list(inputs), out_sig=list(outputs))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        if outputs:
            enlarge_buffers(self, outputs[0].itemsize, len(outputs))
        self._queue: deque[Batch] = deque()
        self.error: Exception | None = None
        _IN_USE.add(self)

    def start(self) -> bool:
        keep_thread_state()
        _IN_USE.add(self)
        return True

    def stop(self) -> bool:
        _LATELY_STOPPED.append(self)
        _IN_USE.discard(self)
        free_thread_state()
        return True

    def _refill(self, inputs: Batch) -> bool:
        """Queue more output. False ends the stream."""
        raise NotImplementedError

    def general_work(self, inputs: Batch, outputs: Batch) -> int:
        try:
            if not self._queue and not self._refill(inputs):
                return int(gr.WORK_DONE)
            written = self._write(outputs, 0)
            while self._fills and 0 < written < len(outputs[0]) and self._refill(inputs):
                written = self._write(outputs, written)
        except Exception as error:  # left to the scheduler, it would hang the flowgraph
            self.error = error
            self.logger.error(f"stopped: {error!r}")
            return int(gr.WORK_DONE)
        return written

    def _write(self, outputs: Batch, written: int) -> int:
        while self._queue and written < len(outputs[0]):
            batch = self._queue.popleft()
            count = min(len(batch[0]), len(outputs[0]) - written)
            for output, items in zip(outputs, batch, strict=True):
                if isinstance(items, Deferred):
                    items.write(items.values[:count], output[written : written + count])
                else:
                    output[written : written + count] = items[:count]
            if count < len(batch[0]):
                self._queue.appendleft([items[count:] for items in batch])
            written += count
        return written


class SourceBlock(_QueuedBlock):
    """Streams `batches`, and ends when they do."""

    def __init__(
        self, name: str, outputs: Sequence[np.dtype[Any]], batches: Iterable[Batch]
    ) -> None:
        super().__init__(name, [], outputs)
        self._batches: Iterator[Batch] = iter(batches)
        # After an empty batch the scheduler would wait a quarter of a second.
        self.set_blkd_input_timer_value(_EMPTY_BATCH_WAIT_MS)

    def _refill(self, inputs: Batch) -> bool:
        batch = next(self._batches, None)
        if batch is not None:
            self._queue.append(batch)
        return batch is not None


class StreamBlock(_QueuedBlock):
    """Calls `process` with equally many items from each input. It must copy what it keeps."""

    def __init__(
        self,
        name: str,
        inputs: Sequence[np.dtype[Any]],
        outputs: Sequence[np.dtype[Any]],
        process: Process,
    ) -> None:
        super().__init__(name, inputs, outputs)
        self._process = process
        # Taking at most half a buffer lets the block before refill it meanwhile.
        self.most_items = SAMPLE_BUFFER_ITEMS // 2

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._queue else 1] * ninputs

    def _refill(self, inputs: Batch) -> bool:
        count = min(self.most_items, *map(len, inputs))
        if count:
            self._queue.extend(self._process([items[:count] for items in inputs]))
            self.consume_each(count)
        return True


class _FinishingBlock(StreamBlock):
    def __init__(self, *stream: Any, finish: Finish, feeders: list[Any], min_items: int) -> None:
        super().__init__(*stream)
        self._finish = finish
        self._feeders = feeders
        self._min_items = min_items
        self._finished = False
        self._done_checks: list[tuple[Any, Callable[[], bool]]] = []

    def start(self) -> bool:
        self._done_checks = [(feeder, feeder.detail().done) for feeder in self._feeders]
        return super().start()

    def _ended_feeders(self) -> list[Any]:
        return [feeder for feeder, is_done in self._done_checks if is_done()]

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._queue:
            return [0] * ninputs
        if self._finished:
            return [1] * ninputs
        # An ended input must not stop the block, and a live one may still have items to come.
        ended = self._ended_feeders()
        if not ended:
            return [self._min_items] * ninputs
        drained = self._drained(ended)
        return [0 if drained or feeder in ended else 1 for feeder in self._feeders]

    def _drained(self, ended: list[Any]) -> bool:
        return any(feeder.nitems_written(0) == self.nitems_read(0) for feeder in ended)

    def _refill(self, inputs: Batch) -> bool:
        if not self._finished and self._drained(self._ended_feeders()):
            self._finished = True
            self._queue.extend(self._finish())
            return True
        return super()._refill(inputs)


class FlushingBlock(gr.hier_block2):  # type: ignore[misc]
    """A StreamBlock that holds items back, and calls `finish` for them when its input ends.

    A Python block cannot ask whether its input has ended, but it can ask another block whether it
    is done. So each input passes through a stock copy block, unless `fed_by` names the block that
    feeds the only one. `worker` is the Python block; it waits for `min_items` so that calls stay
    few. `buffer_scale` lets it catch up in larger batches.
    """

    def __init__(
        self,
        name: str,
        inputs: Sequence[np.dtype[Any]],
        outputs: Sequence[np.dtype[Any]],
        process: Process,
        finish: Finish,
        min_items: int = 1,
        buffer_scale: int = 1,
        fed_by: "FlushingBlock | None" = None,
    ) -> None:
        super().__init__(name, signature(inputs), signature(outputs))
        feeders = [fed_by.worker] if fed_by else [blocks.copy(item.itemsize) for item in inputs]
        self.worker: _FinishingBlock = _FinishingBlock(
            name, inputs, outputs, process, finish=finish, feeders=feeders, min_items=min_items
        )
        self.worker.most_items *= buffer_scale
        for port, (feeder, item) in enumerate(zip(feeders, inputs, strict=True)):
            if fed_by:
                self.connect(self, self.worker)
            else:
                enlarge_buffers(feeder, item.itemsize, scale=buffer_scale)
                self.connect((self, port), feeder, (self.worker, port))
        for port in range(len(outputs)):
            self.connect((self.worker, port), (self, port))

    @property
    def error(self) -> Exception | None:
        return self.worker.error


def signature(items: Sequence[np.dtype[Any]]) -> Any:
    """The gr.io_signature of ports with these item types."""
    return gr.io_signature.makev(len(items), len(items), [item.itemsize for item in items] or [0])
