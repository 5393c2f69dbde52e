"""The stages of sts-uplink after the synchroniser: a matched-filter bank and the EM detector."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, IntArray, RealArray
from ..bindings.uplink import RotationFinder
from ..errors import check_choice, check_integer
from ..estimation.em import EM_WEIGHTS, MAX_ITERATIONS, detect_jointly
from ..phy.framing import pilot_frames
from ..phy.layout import FRAME_BLOCKS, FRAME_SYMBOLS, PILOT_POSITIONS
from ..phy.profile import Profile
from ..phy.soft import SoftFrame
from ..phy.uplink import check_uplink
from ..phy.uplink_frame import UplinkFrame, null_basis
from .uplink_users import UserStates

DEFAULT_ITERATIONS = 3
_MIN_NOISE = 1e-10  # of the received power: about what single precision leaves
_PRESENT_DEVIATIONS = 4.0
_POOR_FIT = 2.0  # measured over predicted noise in the soft bits
# With q = b0 + j b1, a user's two codes give q (h0 - j h1) and conj(q) (h0 + j h1).
_TO_BRANCHES = np.array([[1, 1j], [1, -1j]], np.complex64)


def _stacked_codes(profile: Profile, users: int) -> RealArray:
    check_uplink(profile, "sts-uplink")
    profile.check_user_count(users)
    return profile.codes[:users].reshape(2 * users, -1)


@dataclass
class MatchedFrame:
    """`matched` is (antennas, 2 users, FRAME_BLOCKS), scaled so that a chip's noise is one."""

    matched: ComplexArray
    start_sample: int
    carrier_offset: float
    clock_offset_ppm: float
    follows_gap: bool


class MatchedFilterBank:
    """Equation 2 of Assra et al. The noise is measured in the dimensions that no code uses."""

    def __init__(self, profile: Profile, users: int) -> None:
        self._codes = _stacked_codes(profile, users).astype(np.complex64)
        self._beside_codes = np.ascontiguousarray(null_basis(profile, users).T)

    def apply(self, frame: UplinkFrame) -> MatchedFrame:
        period, spare = self._beside_codes.shape
        matched = np.zeros((len(frame.chips), len(self._codes), FRAME_BLOCKS), np.complex64)
        for chips, outputs in zip(frame.chips, matched, strict=True):
            beside = chips.reshape(-1, period) @ self._beside_codes
            # The synchroniser spends one of these dimensions on DC.
            noise = np.vdot(beside, beside).real / (len(beside) * (spare - 1))
            noise += _MIN_NOISE * np.vdot(chips, chips).real / len(chips)
            if noise > 0:
                outputs[:] = self._codes @ chips.reshape(FRAME_BLOCKS, -1).T / np.sqrt(noise)
        return MatchedFrame(
            matched,
            frame.start_sample,
            frame.carrier_offset,
            frame.clock_offset_ppm,
            frame.follows_gap,
        )


class EmDetector:
    """Soft frames for the `wanted` among users 0 to `users` - 1, all of whom it detects jointly.

    The pilots are the training codewords. With no `iterations` it stops at the MMSE start.
    """

    def __init__(
        self,
        profile: Profile,
        users: int,
        wanted: Sequence[int],
        weights: str = EM_WEIGHTS[0],
        iterations: int = DEFAULT_ITERATIONS,
    ) -> None:
        check_choice("detector", weights, EM_WEIGHTS)
        self.set_iterations(iterations)
        codes = _stacked_codes(profile, users)
        self._states = UserStates(profile, users, wanted)
        self._weights = weights
        self._correlation = codes @ codes.T
        self._decorrelator = np.linalg.inv(self._correlation)
        self._noise_gains = np.diag(self._decorrelator).reshape(users, 2).mean(axis=1)
        self._pilots = pilot_frames(profile)[:users].real.astype(float)
        self._training = self._pilots.reshape(users, FRAME_BLOCKS, 2).swapaxes(1, 2)
        self._branch_pilots = (_TO_BRANCHES @ self._training).astype(np.complex64)
        self._finder = RotationFinder(FRAME_BLOCKS, 4)

    def set_iterations(self, iterations: int) -> None:
        check_integer("iterations", iterations, 0, MAX_ITERATIONS)
        self._iterations = iterations

    def detect(self, frame: MatchedFrame) -> SoftFrame:
        states, users, antennas = self._states, len(self._pilots), len(frame.matched)
        matched = frame.matched.astype(complex)
        # Real products on the interleaved parts cost half as much as complex ones.
        parts = (self._decorrelator @ matched.view(float)).reshape(antennas, users, -1)
        levels = np.einsum("aun,aun->au", parts, parts) / FRAME_SYMBOLS
        powers = np.maximum(levels - self._noise_gains, 0).sum(axis=0)
        deviation = self._noise_gains * np.sqrt(antennas / FRAME_SYMBOLS)
        present = np.flatnonzero(powers > _PRESENT_DEVIATIONS * deviation)

        soft, steps = np.zeros((users, FRAME_SYMBOLS)), states.expected_steps(frame)
        channels = np.zeros((antennas, users, 2), complex)
        if len(present):
            separated = parts.view(complex).reshape(antennas, users, 2, -1)[:, present]
            steps[present] = self._find_steps(separated, present, steps[present])
            variances = powers[present] / (2 * antennas)
            soft[present], channels[:, present] = self._detect_present(
                matched, separated, present, variances, steps[present]
            )

        heard, sent = soft[:, PILOT_POSITIONS], self._pilots[:, PILOT_POSITIONS]
        agreements = np.maximum((heard * sent).sum(axis=1), 0) ** 2
        agreements /= len(PILOT_POSITIONS) * (heard**2).sum(axis=1) + 1e-30
        states.update(frame, agreements, steps)
        symbols = soft[states.wanted]
        # Twice the real part's, as for a complex symbol with as much noise in quadrature.
        noise = np.repeat(2 * _bit_noise(symbols)[:, None] + _MIN_NOISE, FRAME_SYMBOLS, axis=1)
        report = states.soft_frame(
            frame,
            symbols.astype(np.complex64),
            noise.astype(np.float32),
            powers / (powers.sum() or 1),
            np.sort(np.repeat(levels.sum(axis=0), 2))[::-1],
            2 * len(present),
        )
        report.channel_response[:] = channels[0, states.wanted[0], :, None]
        return report

    def _find_steps(
        self, separated: ComplexArray, present: IntArray, expected: RealArray
    ) -> RealArray:
        """Each user's own phase step: one 60 dB up must be cancelled to a milliradian."""
        branches = _TO_BRANCHES @ separated.swapaxes(0, 1).astype(np.complex64)
        pilots = np.tile(self._branch_pilots[present], (1, len(separated), 1))
        return self._finder.find(branches.reshape(pilots.shape), pilots, expected.tolist())

    def _detect_present(
        self,
        matched: ComplexArray,
        separated: ComplexArray,
        present: IntArray,
        variances: RealArray,
        steps: RealArray,
    ) -> tuple[RealArray, ComplexArray]:
        """Soft bits (users, FRAME_SYMBOLS) and channels (antennas, users, 2)."""
        rows = (2 * present[:, None] + np.arange(2)).ravel()
        training = self._training[present].reshape(len(rows), -1)

        def run(outputs: ComplexArray, correlation: RealArray) -> tuple[RealArray, ComplexArray]:
            estimate = detect_jointly(
                outputs,
                correlation,
                training,
                variances,
                1.0,
                iterations=self._iterations,
                weights=self._weights,
                steps=steps,
            )
            bits = estimate.soft_bits.reshape(len(present), 2, -1).swapaxes(1, 2)
            return bits.reshape(len(present), -1), estimate.channels.reshape(len(outputs), -1, 2)

        soft, channels = run(matched[:, rows], self._correlation[rows[:, None], rows])
        noise = _bit_noise(soft)
        predicted = 1 / (4 * len(matched) * variances)
        if self._iterations and (noise > _POOR_FIT * predicted).any():
            # A strong user who fades, joins or leaves within the frame cannot be cancelled, but
            # its codes can still be nulled.
            alone, own_channels = run(
                separated.reshape(len(matched), len(rows), -1), np.eye(len(rows))
            )
            better = _bit_noise(alone) < noise
            soft[better], channels[:, better] = alone[better], own_channels[:, better]
        return soft, channels


def _bit_noise(soft_bits: RealArray) -> RealArray:
    errors = abs(soft_bits) - 1
    return np.asarray(np.einsum("un,un->u", errors, errors) / errors.shape[1])
