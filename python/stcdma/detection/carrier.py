"""The detection stage of ds-uplink: a linear filter and then a phase loop, for each user."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import ComplexArray, IntArray, RealArray
from ..bindings.uplink import PhaseLoop
from ..errors import check_choice
from ..estimation.uplink_channels import EstimatedFrame, UplinkModel, slot_vectors
from ..phy.constellations import constellation
from ..phy.framing import pilot_frames
from ..phy.layout import FRAME_SYMBOLS
from ..phy.profile import Profile
from ..phy.soft import SoftFrame
from .uplink_users import UserStates

CARRIER_DETECTORS = ("refined", "mmse", "zf")
_SYMMETRIES = {"bpsk": 2, "qpsk": 4, "8psk": 8, "16qam": 4}
_LOADING = 0.03  # of the user's own power
_FLOOR = 1e-7  # of the largest eigenvalue: the limit of single precision
_TINY = 1e-30
_NO_REFIT = np.empty((0, FRAME_SYMBOLS), np.complex64)


def zero_forcing_filters(signatures: ComplexArray) -> ComplexArray:
    """Rows f with conj(f) w = 1 for their own row w and 0 for the others; Li & Liu, (26)."""
    return np.asarray(np.linalg.pinv(signatures, 1e-6).conj().T)


def mmse_filters(
    signatures: ComplexArray, eigenvalues: RealArray, eigenvectors: ComplexArray
) -> ComplexArray:
    """Rows inverse(R) w, from the eigenpairs of the covariance R; Li & Liu, (27)."""
    return np.asarray(signatures @ eigenvectors.conj().T / eigenvalues @ eigenvectors)


class CarrierDetector:
    """Soft frames for the `wanted` among users 0 to `users` - 1.

    "zf" and "mmse" are the paper's filters. "refined" starts from a loaded MMSE filter in the
    signal subspace and fits it to the decisions, which ends the cancellation of its own signal.
    """

    def __init__(
        self, profile: Profile, users: int, wanted: Sequence[int], kind: str = CARRIER_DETECTORS[0]
    ) -> None:
        check_choice("detector", kind, CARRIER_DETECTORS)
        self._model = UplinkModel(profile, users)
        self._states = UserStates(profile, users, wanted)
        self._kind = kind
        self._chips = profile.chips
        self._pilots = pilot_frames(profile)[:users]
        points = constellation(profile.modulation).tolist()
        self._loop = PhaseLoop(FRAME_SYMBOLS, points, _SYMMETRIES[profile.modulation])

    def detect(self, frame: EstimatedFrame) -> SoftFrame:
        states, wanted = self._states, self._states.wanted
        slots = slot_vectors(frame.chips)
        values = np.maximum(frame.eigenvalues, _FLOOR * frame.eigenvalues[0] + _TINY)
        # Zero forcing must know who else is on the air, and only a detector can tell.
        users = np.arange(len(self._pilots)) if self._kind == "zf" else wanted
        outputs, coordinates, powers = _loaded_mmse(frame, slots, values)
        expected = states.expected_steps(frame)
        symbols, variances, steps, agreements = self._track(users, outputs, coordinates, expected)

        all_agreements, all_steps = np.zeros(len(powers)), self._chips * frame.offsets
        all_agreements[users] = agreements
        # The loop's step is precise but wraps; the blind offset says which turn it is in.
        all_steps[users] += (steps - all_steps[users] + math.pi) % (2 * math.pi) - math.pi
        states.update(frame, all_agreements, all_steps)
        if self._kind != "refined":
            outputs = self._printed_filters(frame, values).conj() @ slots.T
            symbols, variances, _, _ = self._track(wanted, outputs, _NO_REFIT, expected)

        soft = states.soft_frame(frame, symbols, variances, powers, frame.eigenvalues, frame.rank)
        first = wanted[0]
        signature = frame.signatures[first, : self._chips]
        soft.channel_response[0] = self._model.response(first, signature, frame.offsets[first])
        return soft

    def _track(
        self, users: IntArray, outputs: ComplexArray, coordinates: ComplexArray, expected: RealArray
    ) -> tuple[ComplexArray, RealArray, RealArray, RealArray]:
        steps = expected[users].tolist()
        return self._loop.track(outputs[users], self._pilots[users], coordinates, steps)

    def _printed_filters(self, frame: EstimatedFrame, eigenvalues: RealArray) -> ComplexArray:
        if self._kind == "mmse":
            return mmse_filters(frame.signatures, eigenvalues, frame.eigenvectors)
        # As in the paper, leave out the chips that neighbouring symbols reach.
        position = np.arange(frame.signatures.shape[1]) % self._chips
        edge = self._model.echo_chips
        is_clear = (position >= edge) & (position < self._chips - edge)
        filters = np.zeros_like(frame.signatures)
        if (active := self._states.active).any():
            filters[active] = zero_forcing_filters(frame.signatures[active] * is_clear)
        return filters


def _loaded_mmse(
    frame: EstimatedFrame, slots: ComplexArray, eigenvalues: RealArray
) -> tuple[ComplexArray, ComplexArray, RealArray]:
    """Each user's output, the slots' whitened subspace coordinates, and the shares of power.

    Without loading, a small error in a signature would be magnified along the faint echoes.
    """
    rank = max(frame.rank, 1)
    values, adjoint = eigenvalues[:rank], frame.eigenvectors[:rank].conj()
    coordinates = adjoint @ slots.T
    signatures = frame.signatures @ adjoint.T
    shares = signatures.real**2 + signatures.imag**2 + 1e-12
    powers = shares @ values  # too high, by what leaks in from the others
    for _ in range(2):
        loading = _LOADING * powers
        weights = 1 / (values + loading[:, None])
        powers = 1 / (shares * weights).sum(axis=1)
    noise = eigenvalues[min(rank, len(eigenvalues) - 1) :].mean()
    total = values.sum() - rank * noise + _TINY
    outputs = (signatures.conj() * weights * powers[:, None]) @ coordinates
    coordinates /= np.sqrt(FRAME_SYMBOLS * values)[:, None]
    return outputs, coordinates, np.clip((powers - loading - noise) / total, 0, 1)
