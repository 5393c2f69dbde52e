"""The stages of an uplink receiver that follow the synchroniser, without GNU Radio."""

from collections.abc import Callable, Sequence
from typing import Any

from ..errors import StcdmaError, check_choice
from ..estimation.em import EM_WEIGHTS
from ..estimation.uplink_channels import CARRIER_ESTIMATORS, UplinkChannelEstimator
from ..phy.profile import Profile
from ..phy.soft import SoftFrame
from ..phy.uplink_frame import UplinkFrame
from .carrier import CARRIER_DETECTORS, CarrierDetector
from .em import DEFAULT_ITERATIONS, EmDetector, MatchedFilterBank

EM_ESTIMATORS = ("em", "mmse")


def _em_choices(estimator: str | None, detector: str | None) -> tuple[str, int]:
    """The weights and iterations that these names stand for on sts-uplink."""
    check_choice("estimator", estimator or EM_ESTIMATORS[0], EM_ESTIMATORS)
    if estimator == "mmse" and detector:
        raise StcdmaError("the detector names EM's weights, and mmse has none; leave it out")
    check_choice("detector", detector or EM_WEIGHTS[0], EM_WEIGHTS)
    return detector or EM_WEIGHTS[0], 0 if estimator == "mmse" else DEFAULT_ITERATIONS


class UplinkChain:
    """Frames in, soft frames out, for the `wanted` among users 0 to `users` - 1."""

    def __init__(
        self,
        profile: Profile,
        wanted: Sequence[int],
        users: int,
        estimator: str | None = None,
        detector: str | None = None,
    ) -> None:
        self.prepare: Callable[[UplinkFrame], Any]
        self.finish: Callable[[Any], SoftFrame]
        if profile.waveform == "ds-uplink":
            channels = UplinkChannelEstimator(profile, users, estimator or CARRIER_ESTIMATORS[0])
            linear = CarrierDetector(profile, users, wanted, detector or CARRIER_DETECTORS[0])
            self.prepare, self.finish = channels.estimate, linear.detect
        else:
            bank = MatchedFilterBank(profile, users)
            joint = EmDetector(profile, users, wanted, *_em_choices(estimator, detector))
            self.prepare, self.finish = bank.apply, joint.detect

    def detect(self, frame: UplinkFrame) -> SoftFrame:
        return self.finish(self.prepare(frame))

    def push(self, frame: UplinkFrame) -> list[SoftFrame]:
        return [self.detect(frame)]

    def push_many(self, frames: Sequence[UplinkFrame]) -> list[SoftFrame]:
        return [self.detect(frame) for frame in frames]

    def flush(self) -> list[SoftFrame]:
        """Nothing: no frame is held back."""
        return []
