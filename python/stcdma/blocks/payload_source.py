"""Where a transmitting block gets its data."""

import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from ..errors import StcdmaError
from ..phy.framing import IDLE, split_payload
from ..phy.profile import Profile
from .messages import PDUS, pdu_payload
from .stream import Batch, SourceBlock

Payload = bytes | str | os.PathLike[str] | Iterable[bytes] | None
MAX_QUEUED_PACKETS = 1 << 14
_BYTES = bytes | bytearray | memoryview


class PayloadSource(SourceBlock):
    """A source that sends a payload and ends or, without one, sends PDUs and idle fill for ever.

    `payload` is bytes, a file's path, or an iterable of bytes that each go out as a PDU would.
    """

    def __init__(
        self, name: str, outputs: Sequence[np.dtype[Any]], profile: Profile, payload: Payload
    ) -> None:
        super().__init__(name, outputs, self._generate())
        self._packet_bytes = profile.packet_bytes
        self._waiting: deque[bytes] = deque()
        self._takes_pdus = payload is None
        self.payloads = self._from_pdus() if self._takes_pdus else _cut(payload, self._packet_bytes)
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, self.queue_pdu)

    def _generate(self) -> Iterator[Batch]:
        raise NotImplementedError

    def queue_pdu(self, message: Any) -> None:
        """A PDU longer than packet_bytes goes out as several packets."""
        payload = pdu_payload(message)
        if payload is None:
            self.logger.warn("dropped a message that is not a PDU of bytes")
        elif not self._takes_pdus:
            self.logger.warn("dropped a PDU because the block has a payload; clear the payload")
        elif len(self._waiting) + len(payload) / self._packet_bytes > MAX_QUEUED_PACKETS:
            self.logger.warn(f"dropped a PDU: over {MAX_QUEUED_PACKETS} packets wait; send slower")
        else:
            self._waiting.extend(split_payload(payload, self._packet_bytes))

    def _from_pdus(self) -> Iterator[bytes]:
        while True:
            yield self._waiting.popleft() if self._waiting else IDLE


def _cut(payload: Any, packet_bytes: int) -> Iterator[bytes]:
    """Packet payloads. Whatever can be refused before the flowgraph starts is refused now."""
    if isinstance(payload, str | os.PathLike):
        try:
            return _read(open(payload, "rb"), packet_bytes)
        except OSError as error:
            raise StcdmaError(
                f"cannot read {payload}: {error.strerror}; check the path, or give text as bytes"
            ) from None
    if isinstance(payload, _BYTES):
        return split_payload(bytes(payload), packet_bytes)
    if not isinstance(payload, Iterable) or isinstance(payload, np.ndarray):
        raise _refusal("payload", payload)
    pieces = map(_as_bytes, payload)
    return _split_each(list(pieces) if isinstance(payload, Sequence) else pieces, packet_bytes)


def _read(file: BinaryIO, packet_bytes: int) -> Iterator[bytes]:
    with file:
        yield from split_payload(file, packet_bytes)


def _split_each(pieces: Iterable[bytes], packet_bytes: int) -> Iterator[bytes]:
    for piece in pieces:
        yield from split_payload(piece, packet_bytes) if piece else [IDLE]


def _as_bytes(piece: Any) -> bytes:
    if not isinstance(piece, _BYTES):
        raise _refusal("an item of payload", piece)
    return bytes(piece)


def _refusal(name: str, value: object) -> StcdmaError:
    return StcdmaError(
        f"{name} is of type {type(value).__name__}; give bytes, a file's path, or a list of bytes"
    )
