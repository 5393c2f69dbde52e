"""The whole transmit chain, from payloads to samples."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import ComplexArray
from ..errors import StcdmaError
from .framing import Framer, random_traffic
from .modulators import OfdmModulator, PulseModulator, downlink_modulator
from .profile import Profile
from .space_time import alamouti_encode
from .spreading import Spreader, check_power_db
from .uplink import UplinkSpreader, uplink_modulator

_BATCH_FRAMES = 8


class Transmission:
    """Iterates over arrays of samples, (tx_antennas, count), until `payloads` has been sent.

    On a downlink, users 0 to `users` - 1 are active, and all but `user` carry random traffic
    `others_db` above it. Without `users`, and on an uplink, the user is alone.
    """

    def __init__(
        self,
        profile: Profile,
        payloads: Iterable[bytes],
        user: int = 0,
        users: int | None = None,
        others_db: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.framer = Framer(profile, user, payloads)
        others = [] if users is None else _other_users(profile, user, users)
        self._other_framers = [
            Framer(profile, other, random_traffic(profile.packet_bytes, seed << 8 | other))
            for other in others
        ]
        self._spreader: Spreader | UplinkSpreader
        if profile.is_uplink:
            self._spreader = UplinkSpreader(profile, user)
            self._modulator: OfdmModulator | PulseModulator = uplink_modulator(profile, user)
        else:
            self._spreader = Spreader(profile, [user, *others], [0.0] * (1 + len(others)))
            self._modulator = downlink_modulator(profile)
        self.set_others_db(others_db)

    def set_others_db(self, others_db: float) -> None:
        check_power_db("others_db", others_db)
        if isinstance(self._spreader, Spreader):
            self._spreader.set_powers_db([0.0] + [others_db] * len(self._other_framers))

    def __iter__(self) -> Iterator[ComplexArray]:
        while not self.framer.finished:
            own = self.framer.frames_until_finished(_BATCH_FRAMES)
            yield from map(self._modulator.modulate, self._spread(own))
        yield self._modulator.flush()

    def _spread(self, own: ComplexArray) -> Iterator[ComplexArray]:
        if isinstance(self._spreader, UplinkSpreader):
            yield self._spreader.spread(own)
            return
        symbols = np.stack([own, *(framer.frames(len(own)) for framer in self._other_framers)])
        branches = alamouti_encode(symbols)
        for frame in range(len(own)):  # one frame's chips and samples stay in the cache
            yield self._spreader.spread(branches[:, :, frame : frame + 1])


def _other_users(profile: Profile, user: int, users: int) -> list[int]:
    profile.check_user_count(users)
    if user >= users:
        raise StcdmaError(f"user {user} is not among users 0 to {users - 1}; raise the user count")
    if profile.is_uplink:
        return []
    return [other for other in range(users) if other != user]
