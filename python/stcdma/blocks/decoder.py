"""The packet decoder block, which ends every receiver."""

import math
import threading
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import StcdmaError
from ..phy.decoding import Deframer, Packet
from ..phy.profile import Profile, check_profile
from ..phy.soft import SoftFrame
from ..phy.status import Status
from .messages import PDUS, STATUS, has_subscribers, packet_pdu, status_message
from .records import soft_frame_type
from .stream import Batch, StreamBlock

STATUS_FRAMES = 8


class _UserState:
    """One user's deframer, and what its status is made from."""

    def __init__(self, profile: Profile, user: int, row: int) -> None:
        self.user, self.row = user, row
        self.deframer = Deframer(profile, user)
        self.locked = False
        self.frames = self.acquisitions = 0
        self._latest: SoftFrame | None = None

    def push(self, frame: SoftFrame) -> list[Packet]:
        was_locked, self.locked = self.locked, bool(frame.active[self.row])
        if not self.locked:
            return []
        if frame.follows_gap[self.row] or not was_locked:
            self.acquisitions += 1
        self.frames += 1
        self._latest = frame
        return self.deframer.push(frame.symbols[self.row], frame.variances[self.row])

    def status(self) -> Status:
        frame, deframer = self._latest, self.deframer
        if frame is None:
            return Status(self.user)
        variance = float(np.median(frame.variances[self.row]))
        return Status(
            user=self.user,
            locked=self.locked,
            frames=self.frames,
            acquisitions=self.acquisitions,
            sample=frame.start_sample,
            carrier_offset=float(frame.carrier_offsets[self.row]),
            clock_offset_ppm=frame.clock_offset_ppm,
            sinr_db=-10 * math.log10(variance) if 0 < variance < math.inf else math.nan,
            rank=frame.rank,
            packets=deframer.received,
            lost_packets=deframer.lost,
            first_sequence=-1 if deframer.first_sequence is None else deframer.first_sequence,
            idle=deframer.idle,
            constellation=frame.symbols[self.row],
            eigenvalues=frame.eigenvalues,
            channel_response=frame.channel_response,
        )


class PacketDecoder(StreamBlock):
    """Soft frames in; PDUs on `pdus`, and a dictionary for each user on `status`.

    `wanted` must be the detector's. `on_packet` is called in the block's thread with every packet;
    it is cheaper than a message and applies back-pressure.
    """

    def __init__(
        self,
        profile: Profile,
        wanted: Sequence[int] = (0,),
        *,
        on_packet: Callable[[Packet], None] | None = None,
    ) -> None:
        check_profile(profile)
        wanted = profile.user_list("wanted", wanted)
        if not (on_packet is None or callable(on_packet)):
            raise StcdmaError(f"on_packet is {on_packet!r}; give a function that takes a Packet")
        self._states = [_UserState(profile, user, row) for row, user in enumerate(wanted)]
        self._records = soft_frame_type(len(wanted))
        super().__init__("stcdma_packet_decoder", [self._records.item], [], self._decode)
        self.message_port_register_out(PDUS)
        self.message_port_register_out(STATUS)
        self._on_packet = on_packet
        self._lock = threading.Lock()

    def statuses(self) -> list[Status]:
        """The present status of each user. Safe to call from any thread."""
        with self._lock:
            return [state.status() for state in self._states]

    def _decode(self, inputs: Batch) -> list[Batch]:
        sends_pdus, sends_status = has_subscribers(self, PDUS), has_subscribers(self, STATUS)
        for frame in self._records.unpack(inputs[0]):
            for state in self._states:
                with self._lock:
                    was_locked = state.locked
                    packets = state.push(frame)
                for packet in packets:
                    if self._on_packet:
                        self._on_packet(packet)
                    if sends_pdus:
                        self.message_port_pub(PDUS, packet_pdu(packet))
                is_due = state.locked and state.frames % STATUS_FRAMES == 0
                if sends_status and (is_due or state.locked != was_locked):
                    self.message_port_pub(STATUS, status_message(state.status()))
        return []
