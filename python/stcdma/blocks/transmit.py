"""The transmitter's stages as blocks, and the ready-made transmitter.

Between the stages, an item is one frame.
"""

import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import StcdmaError
from ..phy import spreading
from ..phy.framing import IDLE, Framer, split_payload
from ..phy.layout import FRAME_SYMBOLS
from ..phy.modulators import downlink_modulator
from ..phy.profile import Profile
from ..phy.space_time import alamouti_encode
from ..phy.transmitter import Transmission
from .messages import PDUS, pdu_payload
from .stream import SAMPLE, Batch, FlushingBlock, SourceBlock, StreamBlock

Payload = bytes | str | os.PathLike[str] | Iterable[bytes] | None
MAX_QUEUED_PACKETS = 1 << 14
_BATCH_FRAMES = 8
_SYMBOLS = np.dtype((np.complex64, (FRAME_SYMBOLS,)))
_BRANCHES = np.dtype((np.complex64, (2, FRAME_SYMBOLS)))


def _chips_type(profile: Profile) -> np.dtype[Any]:
    return np.dtype((np.complex64, (profile.tx_antennas, FRAME_SYMBOLS, profile.slot_chips)))


class _PayloadSource(SourceBlock):
    """A source that sends a payload and ends or, without one, sends PDUs and idle fill for ever."""

    def __init__(
        self, name: str, outputs: Sequence[np.dtype[Any]], profile: Profile, payload: Payload
    ) -> None:
        super().__init__(name, outputs, self._generate())
        self._packet_bytes = profile.packet_bytes
        self._waiting: deque[bytes] = deque()
        self._takes_pdus = payload is None or payload == ""
        self._payloads = self._from_pdus() if self._takes_pdus else self._from_payload(payload)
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

    def _from_payload(self, payload: Any) -> Iterator[bytes]:
        if isinstance(payload, bytes):
            return split_payload(payload, self._packet_bytes)
        if not isinstance(payload, str | os.PathLike):
            return iter(payload)
        try:
            file = open(payload, "rb")  # noqa: SIM115 - opened now to fail early; closed at its end
        except OSError as error:
            raise StcdmaError(f"cannot read {payload}: {error.strerror}; check the path") from None

        def read() -> Iterator[bytes]:
            with file:
                yield from split_payload(file, self._packet_bytes)

        return read()


class PacketFramer(_PayloadSource):
    """One user's frames of symbols, from PDUs or from `payload`.

    `payload` is bytes, a file's path, or an iterable of packet payloads.
    """

    def __init__(self, profile: Profile, user: int = 0, payload: Payload = None) -> None:
        super().__init__("stcdma_packet_framer", [_SYMBOLS], profile, payload)
        self._framer = Framer(profile, user, self._payloads)

    def _generate(self) -> Iterator[Batch]:
        while not self._framer.finished:
            yield [self._framer.frames_until_finished(_BATCH_FRAMES)]


class AlamoutiEncoder(StreamBlock):
    """A frame of symbols in; the two antennas' symbols out."""

    def __init__(self) -> None:
        super().__init__("stcdma_alamouti_encoder", [_SYMBOLS], [_BRANCHES], self._encode)

    def _encode(self, inputs: Batch) -> list[Batch]:
        return [[alamouti_encode(inputs[0]).swapaxes(0, 1)]]


class Spreader(StreamBlock):
    """One Alamouti-coded input for each of `users`; their summed chips out."""

    def __init__(
        self, profile: Profile, users: Sequence[int] = (0,), powers_db: Sequence[float] = ()
    ) -> None:
        self._spreader = spreading.Spreader(profile, users, list(powers_db) or [0.0] * len(users))
        inputs = [_BRANCHES] * len(users)
        super().__init__("stcdma_spreader", inputs, [_chips_type(profile)], self._spread)

    def set_powers_db(self, powers_db: Sequence[float]) -> None:
        self._spreader.set_powers_db(powers_db)

    def _spread(self, inputs: Batch) -> list[Batch]:
        branches = np.stack(inputs).transpose(2, 0, 1, 3)
        return [[self._spreader.spread(branches).swapaxes(0, 1)]]


class Modulator(FlushingBlock):
    """Chips in; samples with sync words out, a port an antenna. OFDM or pulses, by the profile."""

    def __init__(self, profile: Profile) -> None:
        modulator = downlink_modulator(profile)
        super().__init__(
            "stcdma_modulator",
            [_chips_type(profile)],
            [SAMPLE] * profile.tx_antennas,
            lambda inputs: [list(modulator.modulate(inputs[0].swapaxes(0, 1)))],
            lambda: [list(modulator.flush())],
        )


class Transmitter(_PayloadSource):
    """The whole transmitter: PDUs or `payload` in, samples out, a port an antenna.

    On a downlink, users 0 to `users` - 1 are active, and all but `user` carry random traffic
    `others_db` above it.
    """

    def __init__(
        self,
        profile: Profile,
        user: int = 0,
        *,
        payload: Payload = None,
        users: int | None = None,
        others_db: float = 0.0,
    ) -> None:
        super().__init__("stcdma_transmitter", [SAMPLE] * profile.tx_antennas, profile, payload)
        self._transmission = Transmission(profile, self._payloads, user, users, others_db)

    def set_others_db(self, others_db: float) -> None:
        self._transmission.set_others_db(others_db)

    def _generate(self) -> Iterator[Batch]:
        yield from map(list, self._transmission)
