"""The default detector: an MMSE filter built from a tracked model of the cell."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import ComplexArray
from ..bindings.detection import JointDetector
from ..estimation.training import resolve_scalars_and_turn
from ..phy.frame import Frame
from ..phy.layout import FRAME_SLOTS
from ..phy.signatures import SignatureModel
from .result import Detection
from .whitening import NoiseWhitener

_DOUBTFUL_MATCH, LOCKED_MATCH, _SURE_MATCH = 0.4, 0.7, 0.85
_CANCELLATIONS = 2
_CLEARLY_BETTER = 0.1
# With one transmit antenna unheard, the synchroniser's carrier can be a turn a frame out.
_RADIANS_PER_SLOT = np.r_[0, -14:15] / 8 * 2 * np.pi / FRAME_SLOTS


class _Track:
    """One kernel with its whitener."""

    def __init__(self, kernel: JointDetector) -> None:
        self._kernel = kernel
        self._whitener = NoiseWhitener()

    def start(
        self, slots: ComplexArray, channel: ComplexArray, radians_per_block: float
    ) -> Detection:
        self._whitener = NoiseWhitener()
        self._kernel.set_whitener(None)
        self._kernel.start(slots, channel, radians_per_block)
        detection = self.detect(slots, learns_from_any=True)
        if self._whitener.matrix is None:
            return detection
        self._kernel.start(slots, channel, radians_per_block)  # with the interference known
        return self.detect(slots)

    def detect(self, slots: ComplexArray, learns_from_any: bool = False) -> Detection:
        residual = np.zeros(slots.shape, np.complex64) if self._whitener.is_due() else None
        symbols, variances, match = self._kernel.detect(slots, residual)
        # Out of lock, the residual holds the cell's own signal.
        if residual is not None and (learns_from_any or match >= LOCKED_MATCH):
            self._whitener.update(residual)
            self._kernel.set_whitener(self._whitener.matrix)
        channel, amplitudes, _ = self._kernel.cell()
        return Detection(symbols, variances, channel, amplitudes, match)


class RefinedDetector:
    """Starts from a blind estimate, and again whenever the pilots stop matching.

    `pilots` is (model.users, FRAME_SYMBOLS), zero between the pilots. With `cancels`, the other
    users' expected symbols are subtracted after the filter, which approaches the single-user bound.
    """

    def __init__(
        self,
        model: SignatureModel,
        antennas: int,
        points: ComplexArray,
        pilots: ComplexArray,
        users: Sequence[int],
        cancels: bool = False,
    ) -> None:
        self._model, self._pilots = model, pilots
        basis = model.basis.reshape(model.users, 2, model.span_slots, model.chips, model.taps)
        settings = (model.lead_slots, antennas, points, pilots, FRAME_SLOTS // 2)
        self._current, self._spare = (
            _Track(
                JointDetector(
                    basis.astype(np.complex64), *settings, cancels * _CANCELLATIONS, users
                )
            )
            for _ in range(2)
        )

    def detect(self, frame: Frame, blind_channels: Iterable[ComplexArray]) -> Detection:
        """Takes from `blind_channels` only as many as it needs for a start; there must be one."""
        best, needed = None, -np.inf
        if not frame.follows_gap:
            best = self._current.detect(frame.slots)
            if best.pilot_match >= LOCKED_MATCH:
                return best
            if best.pilot_match > _DOUBTFUL_MATCH:  # the few pilots may just have been unlucky
                needed = best.pilot_match + _CLEARLY_BETTER
        for blind in blind_channels:
            channel, _, radians_per_slot = resolve_scalars_and_turn(
                self._model, blind, frame.slots, self._pilots, _RADIANS_PER_SLOT
            )
            started = self._spare.start(
                frame.slots, channel.astype(np.complex64), 2 * radians_per_slot
            )
            if started.pilot_match > needed:
                best, needed = started, started.pilot_match + _CLEARLY_BETTER / 2
                self._current, self._spare = self._spare, self._current
            if started.pilot_match >= _SURE_MATCH:
                break
        assert best is not None
        return best
