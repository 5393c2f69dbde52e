"""The block that every receiver starts with: samples in, records out."""

from collections.abc import Iterable, Sequence
from typing import Generic, Protocol, TypeVar

import pmt

from ..arrays import ComplexArray
from ..errors import check_integer
from ..phy.layout import MAX_RX_ANTENNAS
from ..phy.profile import Profile, check_profile
from .messages import STATUS, dict_message
from .records import RecordType
from .stream import SAMPLE, Batch, FlushingBlock

Record = TypeVar("Record", covariant=True)

# Radio sources send these at the start, and again after an overflow or a retune.
GAP_TAGS = ("rx_time", "rx_rate", "rx_freq")
_MIN_BATCH_SAMPLES = 1 << 14
_BUFFER_SCALE = 4  # a batch here sets the size of every later stage's


def check_receiver(profile: Profile, antennas: int) -> None:
    """The two arguments that the front end shares with every stage after it."""
    check_profile(profile)
    check_integer("antennas", antennas, 1, MAX_RX_ANTENNAS)


class FrontEnd(Protocol[Record]):
    """A stage that takes samples, one array an antenna, and must copy what it keeps."""

    @property
    def locked(self) -> bool: ...

    def mark_gap(self, sample: int) -> None:
        """Samples were lost just before this one, which has not been pushed yet."""

    def push(self, samples: Sequence[ComplexArray]) -> Iterable[Record]: ...

    def flush(self) -> Iterable[Record]: ...


class FrontEndBlock(FlushingBlock, Generic[Record]):
    """Runs a FrontEnd. Counts tagged overflows, and reports each change of lock on `status`.

    `records` is the type of its output.
    """

    def __init__(
        self, name: str, antennas: int, front_end: FrontEnd[Record], records: RecordType[Record]
    ) -> None:
        super().__init__(
            name,
            [SAMPLE] * antennas,
            [records.item],
            self._push,
            lambda: records.pack(front_end.flush()),
            _MIN_BATCH_SAMPLES,
            _BUFFER_SCALE,
        )
        self._front_end = front_end
        self.records = records
        self.overflows = 0
        self.worker.message_port_register_out(STATUS)
        self.message_port_register_hier_out("status")
        self.msg_connect(self.worker, "status", self, "status")

    @property
    def locked(self) -> bool:
        return self._front_end.locked

    def _push(self, inputs: Batch) -> list[Batch]:
        before = (self.locked, self.overflows)
        tags = self.worker.get_tags_in_window(0, 0, len(inputs[0]))
        gaps = {tag.offset for tag in tags if pmt.write_string(tag.key) in GAP_TAGS} - {0}
        for sample in sorted(gaps):
            self._front_end.mark_gap(sample)
        self.overflows += len(gaps)
        batches = self.records.pack(self._front_end.push(inputs))
        if (self.locked, self.overflows) != before:
            report = {"locked": self.locked, "overflows": self.overflows}
            self.worker.message_port_pub(STATUS, dict_message(report))
        return batches
