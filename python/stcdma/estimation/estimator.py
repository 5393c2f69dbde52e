"""The channel estimator stage: one blind estimate for each covariance."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, ComplexArray, RealArray
from ..errors import StcdmaError, check_choice, check_integer
from ..phy.layout import FRAME_BLOCKS
from ..phy.profile import Profile
from ..phy.signatures import signature_model
from ..phy.soft import DISPLAY_POINTS
from .blind import ChannelFitter
from .covariance import Covariance
from .identifiability import check_identifiable
from .stacking import Stacking, one_slot_covariance
from .subspace import Subspace

METHODS = ("subspace", "capon")
DEFAULT_REFRESH_FRAMES = 16
_POOLED_FRAMES = 8


@dataclass
class Estimate:
    """A blind estimate.

    channel: (2, rx antennas, taps), with an unknown complex scalar on each transmit antenna.
    active: (max_users,), the users whose codes fit the covariance.
    rank, eigenvalues: as in SoftFrame.
    """

    channel: ComplexArray
    active: BoolArray
    rank: int
    eigenvalues: RealArray


class ChannelEstimator:
    """Estimates at the start of a lock and then every `refresh_frames`; between, it repeats itself.

    It uses the codes of `known_users`, as printed, or by default those of all the users that it
    finds active. Without `tracking`, every refresh takes a full eigendecomposition.
    """

    def __init__(
        self,
        profile: Profile,
        antennas: int = 1,
        *,
        method: str = "subspace",
        stacking: int | str = "auto",
        known_users: Sequence[int] = (),
        refresh_frames: int = DEFAULT_REFRESH_FRAMES,
        tracking: bool = True,
    ) -> None:
        check_choice("estimator", method, METHODS)
        check_integer("refresh_frames", refresh_frames, 1, 1 << 20)
        for user in known_users:
            profile.check_user(user)
        model = signature_model(profile)
        self.stacking = Stacking.parse(stacking, model)
        users = list(known_users) or list(range(profile.max_users))
        check_identifiable(model, users, users, antennas=antennas)
        # The subspace method needs no carrier lock, because it looks at one slot at a time.
        self._unstacks = self.stacking.is_alamouti and method == "subspace"
        self._fitter = ChannelFitter(
            model, antennas, Stacking() if self._unstacks else self.stacking
        )
        self._method, self._known_users = method, list(known_users)
        self._refresh_frames, self._tracking = refresh_frames, tracking
        self._subspace: Subspace | None = None
        self._estimate: Estimate | None = None
        self._frames = 0
        self._retried: deque[Covariance] = deque(maxlen=_POOLED_FRAMES)
        self._last_retry_frame = -1

    def push(self, covariance: Covariance) -> Estimate:
        if covariance.follows_gap or self._estimate is None:
            self._frames = 0
            self._retried.clear()
            return self._afresh(covariance)
        self._frames += 1
        # A detector that failed to start gets new chances soon: after 1, 2, 4 frames and so on.
        early = self._frames < self._refresh_frames and self._frames.bit_count() == 1
        if early or self._frames % self._refresh_frames == 0:
            return self._refresh(covariance)
        return self._estimate

    def retry(self, covariance: Covariance) -> Estimate:
        """A new estimate for the latest frame, for a detector that has lost track.

        If it keeps asking, the signal may be too weak for one covariance, or fading too fast for
        more. So every other retry pools the covariances since the first.
        """
        if self._frames != self._last_retry_frame + 1:
            self._retried.clear()
        self._last_retry_frame = self._frames
        self._retried.append(covariance)
        if self._frames % 2 == 0:
            return self._afresh(covariance)
        matrix = np.mean([each.matrix() for each in self._retried], axis=0)
        count = covariance.count + FRAME_BLOCKS * (len(self._retried) - 1) * (
            1 if covariance.is_alamouti else 2
        )
        return self._afresh(Covariance(matrix, count, is_alamouti=covariance.is_alamouti))

    def _afresh(self, covariance: Covariance) -> Estimate:
        self._subspace = self._estimate = None
        return self._refresh(covariance)

    def _refresh(self, covariance: Covariance) -> Estimate:
        if covariance.is_alamouti != self.stacking.is_alamouti:
            raise StcdmaError("the covariance tracker and the estimator need the same stacking")
        matrix, count = covariance.matrix(), covariance.count
        if self._unstacks:
            matrix, count = one_slot_covariance(matrix), 2 * count
        matrix = np.nan_to_num(matrix / (abs(matrix).max() or 1)).astype(np.complex64)
        if self._subspace and self._tracking:
            subspace = self._subspace.tracked(matrix, count)
        else:
            subspace = Subspace.of(matrix, count)
        weight = covariance.inverse() if self._method == "capon" else subspace.noise_projector()
        weight = np.nan_to_num(weight / (abs(weight).max() or 1)).astype(np.complex64)
        previous = self._estimate.channel if self._estimate else None
        channel, active = self._fitter.search(weight, previous)
        if self._known_users:
            channel = self._fitter.fit(weight, self._known_users)
        self._subspace = subspace
        self._estimate = Estimate(channel, active, subspace.rank, _shown(subspace, matrix))
        return self._estimate


def _shown(subspace: Subspace, matrix: ComplexArray) -> RealArray:
    """The leading eigenvalues. Those that the tracker does not hold appear as their mean."""
    known, size = subspace.eigenvalues, len(matrix)
    values = np.zeros(max(size, DISPLAY_POINTS), np.float32)
    values[:size] = (np.trace(matrix).real - known.sum()) / max(size - len(known), 1)
    values[: len(known)] = known
    return np.maximum(values[:DISPLAY_POINTS], 0)
