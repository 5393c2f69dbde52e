"""The covariance tracker, estimator and detector of a downlink, wired together."""

import functools
from collections import deque
from collections.abc import Sequence

from ..bindings.linalg import use_one_blas_thread
from ..errors import check_choice
from ..estimation.covariance import Covariance
from ..estimation.estimator import METHODS, ChannelEstimator
from ..estimation.tracker import CovarianceTracker
from ..phy.frame import Frame
from ..phy.profile import Profile
from ..phy.soft import SoftFrame
from .detector import REFINED_DETECTORS, Detector
from .printed import USES_INVERSE

ESTIMATORS = (*METHODS, "capon-semi-blind")
_INVERSE_FILTER_FRAMES = 16  # the printed MMSE and Capon filters need every vector they can get
_STATUS_FRAMES = 64  # the refined detector asks when it needs an estimate; this keeps rank current


class DownlinkChain:
    """Frames in, soft frames out, with settings that suit the chosen estimator and detector."""

    def __init__(
        self,
        profile: Profile,
        antennas: int = 1,
        users: Sequence[int] = (0,),
        estimator: str | None = None,
        detector: str | None = None,
    ) -> None:
        use_one_blas_thread()
        estimator, detector = estimator or "subspace", detector or "refined"
        check_choice("estimator", estimator, ESTIMATORS)
        is_capon, inverts = estimator != "subspace", detector in USES_INVERSE
        is_flat = profile.is_multicarrier or profile.echo_samples == 0
        stacking = "alamouti" if is_flat and (is_capon or inverts) else "auto"
        self.detector = Detector(profile, antennas, users, method=detector, stacking=stacking)
        self._tracker = CovarianceTracker(
            profile,
            antennas,
            stacking=stacking,
            window_frames=_INVERSE_FILTER_FRAMES if inverts else 0,
            inverse=is_capon,
            mirror_stacks=stacking == "alamouti" and not inverts,
            semi_blind_user=users[0] if estimator == "capon-semi-blind" else None,
        )
        self._estimator = ChannelEstimator(
            profile,
            antennas,
            method="capon" if is_capon else "subspace",
            stacking=stacking,
            refresh_frames=_STATUS_FRAMES if detector in REFINED_DETECTORS else 1,
        )
        self._frames: deque[Frame] = deque()

    def push(self, frame: Frame) -> list[SoftFrame]:
        self._frames.append(frame)
        return [self._detect(covariance) for covariance in self._tracker.push(frame)]

    def flush(self) -> list[SoftFrame]:
        return [self._detect(covariance) for covariance in self._tracker.flush()]

    def _detect(self, covariance: Covariance) -> SoftFrame:
        estimate = self._estimator.push(covariance)
        retry = functools.partial(self._estimator.retry, covariance)
        return self.detector.push(self._frames.popleft(), covariance, estimate, retry)
