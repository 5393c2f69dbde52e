from ..arrays import ComplexArray, RealArray

CHUNK_SAMPLES: int

def gaussian_noise(key: int, antennas: int, count: int) -> ComplexArray:
    """(antennas, count) of unit variance."""

class Multipath:
    def __init__(self, delays: RealArray, rays: ComplexArray, shifts: RealArray) -> None:
        """`rays` and `shifts` are (rx_antennas, tx_antennas, paths, rays a path)."""

    def set_motion(
        self, gain: float, doppler: float, carrier_offset: float, clock_offset: float
    ) -> None: ...
    def backlog(self) -> float:
        """Input samples from the time of the next output to the end of what has been pushed."""

    def push(self, samples: ComplexArray) -> ComplexArray:
        """(tx_antennas, count) to (rx_antennas, whole chunks)."""
