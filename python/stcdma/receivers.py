"""The two halves of any waveform's receiver, on arrays."""

from collections.abc import Sequence

from .detection.chain import DownlinkChain
from .detection.uplink_chain import UplinkChain
from .errors import StcdmaError
from .phy.profile import Profile
from .sync.synchroniser import Synchroniser
from .sync.uplink import UplinkSynchroniser


def make_synchroniser(
    profile: Profile, antennas: int, users: int | None = None
) -> Synchroniser | UplinkSynchroniser:
    """Samples in, frames out. Only an uplink needs `users`, the count of codes handed out."""
    if profile.is_uplink:
        return UplinkSynchroniser(profile, antennas, profile.handed_out(users))
    return Synchroniser(profile, antennas)


def make_chain(
    profile: Profile,
    antennas: int,
    wanted: Sequence[int],
    users: int | None = None,
    estimator: str | None = None,
    detector: str | None = None,
) -> DownlinkChain | UplinkChain:
    """That synchroniser's frames in, the `wanted` users' soft frames out."""
    for name, choice in (("estimator", estimator), ("detector", detector)):
        if not isinstance(choice, str | None):
            raise StcdmaError(f"{name} is {choice!r}; give its name, or None for the best")
    if profile.is_uplink:
        return UplinkChain(profile, wanted, profile.handed_out(users), estimator, detector)
    return DownlinkChain(profile, antennas, wanted, estimator, detector)
