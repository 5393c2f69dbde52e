"""What an uplink's detectors remember about each user, and how they report a frame."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..errors import StcdmaError, check_integer
from ..phy.layout import DATA_POSITIONS, SAMPLES_PER_CHIP
from ..phy.profile import Profile
from ..phy.soft import DISPLAY_POINTS, SoftFrame

# Squared correlation with the user's pilots. Noise passes the first in about one try in 10^5.
_JOINING_AGREEMENT = 0.7
_STAYING_AGREEMENT = 0.35


class FrameTiming(Protocol):
    start_sample: int
    carrier_offset: float
    clock_offset_ppm: float
    follows_gap: bool


class UserStates:
    """Which of users 0 to `users` - 1 are on the air, and their carriers in cycles a sample."""

    def __init__(self, profile: Profile, users: int, wanted: Sequence[int]) -> None:
        profile.check_user_count(users)
        if not len(wanted):
            raise StcdmaError("no user is wanted; name at least one")
        for user in wanted:
            check_integer("a wanted user", user, 0, users - 1)
        self.wanted = np.array(wanted)
        self.active = np.zeros(users, bool)
        self._offsets = np.full(users, np.nan)
        self._radians_a_symbol = 2 * math.pi * SAMPLES_PER_CHIP * profile.chips

    def expected_steps(self, frame: FrameTiming) -> RealArray:
        """Radians a code length, as in the previous frame; NaN for a user who was silent."""
        return (self._offsets - frame.carrier_offset) * self._radians_a_symbol

    def update(self, frame: FrameTiming, agreements: RealArray, steps: RealArray) -> None:
        self.active = agreements > np.where(self.active, _STAYING_AGREEMENT, _JOINING_AGREEMENT)
        offsets = frame.carrier_offset + steps / self._radians_a_symbol
        self._offsets = np.where(self.active, offsets, np.nan)

    def soft_frame(
        self,
        frame: FrameTiming,
        symbols: ComplexArray,
        variances: RealArray,
        powers: RealArray,
        eigenvalues: RealArray,
        rank: int,
    ) -> SoftFrame:
        """`symbols` and `variances` are the wanted users', with pilots; `powers` is everyone's."""
        powers = np.where(self.active, powers, 0)
        shown = np.zeros(DISPLAY_POINTS, np.float32)
        shown[: len(eigenvalues)] = eigenvalues[:DISPLAY_POINTS]
        return SoftFrame(
            symbols=symbols.take(DATA_POSITIONS, axis=1),
            variances=variances.take(DATA_POSITIONS, axis=1),
            active=self.active[self.wanted],
            follows_gap=np.full(len(self.wanted), frame.follows_gap),
            carrier_offsets=self._offsets[self.wanted],
            powers=powers[self.wanted],
            start_sample=frame.start_sample,
            clock_offset_ppm=frame.clock_offset_ppm,
            rank=rank,
            eigenvalues=shown,
        )
