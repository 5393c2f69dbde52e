"""The detector stage: a frame, its covariance and its estimate in; soft symbols out."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import check_choice
from ..estimation.covariance import Covariance
from ..estimation.estimator import Estimate
from ..estimation.stacking import Stacking
from ..phy.constellations import constellation
from ..phy.frame import Frame
from ..phy.framing import pilot_frames
from ..phy.layout import DATA_POSITIONS
from ..phy.profile import Profile
from ..phy.signatures import signature_model
from ..phy.soft import SoftFrame
from .printed import PRINTED_DETECTORS, PrintedDetector
from .refined import RefinedDetector
from .result import Detection

REFINED_DETECTORS = ("refined", "cancel")
DETECTORS = (*REFINED_DETECTORS, *PRINTED_DETECTORS)


class Detector:
    """Detects `users` by `method`. `latest` is the last frame's Detection."""

    def __init__(
        self,
        profile: Profile,
        antennas: int = 1,
        users: Sequence[int] = (0,),
        *,
        method: str = "refined",
        stacking: int | str = "auto",
    ) -> None:
        check_choice("detector", method, DETECTORS)
        users = profile.user_list("wanted", users)
        model = signature_model(profile)
        self.stacking = Stacking.parse(stacking, model)
        self._rows = np.array(users)
        self._tap_responses = model.tap_responses.T.astype(np.complex64)
        self._detector: RefinedDetector | PrintedDetector
        if method in REFINED_DETECTORS:
            points, pilots = constellation(profile.modulation), pilot_frames(profile)
            cancels = method == "cancel"
            self._detector = RefinedDetector(model, antennas, points, pilots, users, cancels)
        else:
            self._detector = PrintedDetector(profile, method, self.stacking, users)
        self.latest: Detection | None = None

    def expect(self, frames: Sequence[Frame]) -> None:
        """Name the frames of the next calls to `push`, which makes those faster."""
        if isinstance(self._detector, RefinedDetector):
            self._detector.expect(frames)

    def push(
        self,
        frame: Frame,
        covariance: Covariance | None,
        estimate: Estimate,
        starts: Iterable[Estimate] | None = None,
    ) -> SoftFrame:
        """The refined detector starts from `starts`, if given, and not from `estimate`.

        Only the printed detectors need the covariance.
        """
        if isinstance(self._detector, PrintedDetector):
            assert covariance is not None
            detection = self._detector.detect(frame, covariance, estimate)
        else:
            estimates = [estimate] if starts is None else starts
            detection = self._detector.detect(frame, (each.channel for each in estimates))
        self.latest = detection
        amplitudes = detection.amplitudes[self._rows]
        return SoftFrame(
            symbols=detection.symbols.take(DATA_POSITIONS, axis=1),
            variances=detection.variances.take(DATA_POSITIONS, axis=1),
            active=amplitudes > 0,
            follows_gap=np.array([frame.follows_gap] * len(amplitudes)),
            carrier_offsets=np.array([frame.carrier_offset] * len(amplitudes)),
            powers=amplitudes**2,
            start_sample=frame.start_sample,
            clock_offset_ppm=frame.clock_offset_ppm,
            rank=estimate.rank,
            eigenvalues=estimate.eigenvalues,
            channel_response=detection.channel[:, 0] @ self._tap_responses,
        )
