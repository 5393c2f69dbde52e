from collections.abc import Sequence

from ..arrays import ComplexArray, RealArray

class JointDetector:
    """See joint_detector.h. `basis` is (users, 2, span_slots, chips, taps)."""

    def __init__(
        self,
        basis: ComplexArray,
        lead_slots: int,
        antennas: int,
        constellation: ComplexArray,
        pilots: ComplexArray,
        period_blocks: int,
        cancellations: int,
        wanted_users: Sequence[int],
    ) -> None: ...
    def start(
        self, slots: ComplexArray, channel: ComplexArray, radians_per_block: float
    ) -> None: ...
    def detect(
        self, slots: ComplexArray, residual: ComplexArray | None = None
    ) -> tuple[ComplexArray, RealArray, float]:
        """Symbols, their variances, and how well the pilots matched. Fills `residual` if given."""

    def set_whitener(self, whitener: ComplexArray | None) -> None: ...
    def cell(self) -> tuple[ComplexArray, RealArray, float]:
        """The channel, every user's amplitude, and the noise power."""
