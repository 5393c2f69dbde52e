from collections.abc import Sequence
from enum import Enum

from ..arrays import ComplexArray, RealArray

class Finger:
    user: int
    delay: int
    carrier: float
    strength: float

class Survey:
    def __init__(
        self, code_products: RealArray, sync_words: ComplexArray, carriers: Sequence[float]
    ) -> None: ...
    def fingers(self, chips: ComplexArray, delays: int) -> list[Finger]: ...
    def sync_scores(
        self, chips: ComplexArray, fingers: Sequence[Finger], periods: int
    ) -> RealArray: ...

def misalignment(
    chips: ComplexArray,
    first: int,
    periods: int,
    null_basis: ComplexArray,
    pulse_slope: Sequence[float],
) -> tuple[float, float, float, float]:
    """Delay, drift, carrier and significance."""

def cancel_echoes(
    chips: ComplexArray, first: int, periods: int, null_basis: ComplexArray, reach: int
) -> ComplexArray: ...
def fit_carriers(
    subspace: ComplexArray,
    bases: ComplexArray,
    starts: Sequence[Sequence[float]],
    max_steps: int,
    tolerance: float,
) -> tuple[RealArray, RealArray, ComplexArray]:
    """Each user's offset, misfit and signature."""

class RotationFinder:
    def __init__(self, symbols: int, symmetry: int) -> None: ...
    def find(
        self, branches: ComplexArray, pilots: ComplexArray, expected_steps: Sequence[float]
    ) -> RealArray:
        """(users, branches, symbols) to each user's phase step."""

class PhaseLoop:
    def __init__(self, symbols: int, points: Sequence[complex], symmetry: int) -> None: ...
    def track(
        self,
        outputs: ComplexArray,
        pilots: ComplexArray,
        coordinates: ComplexArray,
        expected_steps: Sequence[float],
    ) -> tuple[ComplexArray, RealArray, RealArray, RealArray]:
        """Each user's symbols, variances, phase step and pilot agreement."""

class EmWeights(Enum):
    equal = 0
    optimised = 1
    unit = 2

def optimised_weights(
    variances: Sequence[float], gains: Sequence[float], noise: float
) -> list[float]: ...
def detect_jointly(
    matched: ComplexArray,
    correlation: ComplexArray,
    training: RealArray,
    variances: Sequence[float],
    steps: Sequence[float],
    noise: float,
    iterations: int,
    weights: EmWeights,
    known_channels: ComplexArray | None,
) -> tuple[ComplexArray, RealArray, RealArray]:
    """Channels, bits and soft bits."""
