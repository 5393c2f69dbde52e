"""What a downlink detector finds in one frame."""

from dataclasses import dataclass

from ..arrays import ComplexArray, RealArray


@dataclass
class Detection:
    """The wanted users' symbols, and the cell as the detector sees it.

    symbols, variances: (wanted users, FRAME_SYMBOLS), as in SoftFrame, pilots included.
    channel: (2, rx antennas, taps), with no scalar left open.
    amplitudes: (max_users,), zero for silent users. The squares sum to one.
    pilot_match: near 1 when the pilots come out as sent, near 0 when they do not.
    """

    symbols: ComplexArray
    variances: RealArray
    channel: ComplexArray
    amplitudes: RealArray
    pilot_match: float
