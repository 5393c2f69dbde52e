"""The ready-made receiver."""

import dataclasses
from collections.abc import Callable
from typing import Any

from gnuradio import gr

from ..errors import StcdmaError, check_integer
from ..phy.decoding import Packet
from ..phy.layout import MAX_RX_ANTENNAS
from ..phy.profile import Profile
from ..phy.status import Status
from .decoder import PacketDecoder
from .receive import downlink_stages
from .stream import SAMPLE, signature
from .uplink import uplink_stages


class Receiver(gr.hier_block2):  # type: ignore[misc]
    """Samples in, a port an antenna; PDUs on `pdus` and dictionaries on `status`.

    `user` is a number or "all". On an uplink, `users` says that codes 0 to `users` - 1 have been
    handed out; a downlink receiver finds its neighbours for itself. `estimator` and `detector`
    default to the waveform's best. `on_packet` is as for PacketDecoder.
    """

    def __init__(
        self,
        profile: Profile,
        user: int | str = 0,
        *,
        antennas: int = 1,
        users: int | None = None,
        estimator: str | None = None,
        detector: str | None = None,
        on_packet: Callable[[Packet], None] | None = None,
    ) -> None:
        check_integer("antennas", antennas, 1, MAX_RX_ANTENNAS)
        if users is not None and not profile.is_uplink:
            raise StcdmaError("a downlink receiver finds the other users itself; leave out users")
        known_users = profile.max_users if users is None else users
        profile.check_user_count(known_users)
        if user != "all":
            check_integer("user", user, 0, known_users - 1)
        wanted = list(range(known_users)) if user == "all" else [int(user)]
        super().__init__("stcdma_receiver", signature([SAMPLE] * antennas), signature([]))

        stages = _stages(profile, antennas, wanted, known_users, estimator, detector)
        self._front_end = stages[0]
        self._decoder = PacketDecoder(profile, wanted, on_packet)
        self._blocks = [*stages, self._decoder]
        for port in range(antennas):
            self.connect((self, port), (self._front_end, port))
        self.connect(*self._blocks)
        for port_name in ("pdus", "status"):
            self.message_port_register_hier_out(port_name)
            self.msg_connect(self._decoder, port_name, self, port_name)
        self.msg_connect(self._front_end, "status", self, "status")

    @property
    def overflows(self) -> int:
        """How many gaps the source has tagged."""
        return int(self._front_end.overflows)

    @property
    def error(self) -> Exception | None:
        """The exception that ended the receiver early, such as one from `on_packet`."""
        return next((block.error for block in self._blocks if block.error), None)

    def statuses(self) -> list[Status]:
        """The present status of each wanted user. Safe to call from any thread."""
        locked = self._front_end.locked
        return [
            dataclasses.replace(status, locked=status.locked and locked)
            for status in self._decoder.statuses()
        ]


def _stages(
    profile: Profile,
    antennas: int,
    wanted: list[int],
    known_users: int,
    estimator: str | None,
    detector: str | None,
) -> list[Any]:
    """A FrontEndBlock and the blocks that follow it, ending in soft frames."""
    if profile.is_uplink:
        return uplink_stages(profile, antennas, wanted, known_users, estimator, detector)
    return downlink_stages(profile, antennas, wanted, estimator, detector)
