"""The stages of an uplink receiver that follow the synchroniser, without GNU Radio."""

from collections.abc import Callable, Sequence

from ..errors import StcdmaError, check_choice
from ..estimation.em import EM_WEIGHTS
from ..estimation.uplink_channels import CARRIER_ESTIMATORS, UplinkChannelEstimator
from ..phy.profile import Profile
from ..phy.soft import SoftFrame
from ..phy.uplink_frame import UplinkFrame
from .carrier import CARRIER_DETECTORS, CarrierDetector
from .em import DEFAULT_ITERATIONS, EmDetector, MatchedFilterBank

EM_ESTIMATORS = ("em", "mmse")


def em_choices(estimator: str | None, detector: str | None) -> tuple[str, int]:
    """The weights and iterations that these names stand for on sts-uplink."""
    check_choice("estimator", estimator or EM_ESTIMATORS[0], EM_ESTIMATORS)
    if estimator == "mmse" and detector:
        raise StcdmaError("the detector names EM's weights, and mmse has none; leave it out")
    return detector or EM_WEIGHTS[0], 0 if estimator == "mmse" else DEFAULT_ITERATIONS


class UplinkChain:
    """Frames in, soft frames out, for the `wanted` among users 0 to `known_users` - 1."""

    def __init__(
        self,
        profile: Profile,
        wanted: Sequence[int],
        known_users: int,
        estimator: str | None = None,
        detector: str | None = None,
    ) -> None:
        self.detect: Callable[[UplinkFrame], SoftFrame]
        if profile.waveform == "ds-uplink":
            channels = UplinkChannelEstimator(
                profile, known_users, estimator or CARRIER_ESTIMATORS[0]
            )
            linear = CarrierDetector(profile, known_users, wanted, detector or CARRIER_DETECTORS[0])
            self.detect = lambda frame: linear.detect(channels.estimate(frame))
        else:
            bank = MatchedFilterBank(profile, known_users)
            joint = EmDetector(profile, known_users, wanted, *em_choices(estimator, detector))
            self.detect = lambda frame: joint.detect(bank.apply(frame))

    def push(self, frame: UplinkFrame) -> list[SoftFrame]:
        return [self.detect(frame)]

    def flush(self) -> list[SoftFrame]:
        """Nothing: no frame is held back."""
        return []
