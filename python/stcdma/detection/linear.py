"""The papers' linear filters, as printed.

Each takes a channel whose scalars have been resolved. With a sample covariance, the MMSE and Capon
filters cancel part of their own signal, so their SINR stops near vectors / dimension.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import ComplexArray
from ..estimation.stacking import ALAMOUTI, Stacking
from ..phy.signatures import SignatureModel
from ..phy.space_time import alamouti_decode

_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True)
class LinearFilter:
    """Outputs conj(weights) @ vector, with `weights` (outputs, vector size).

    On Alamouti stacks the outputs are a block's two symbols. Otherwise there is one for each
    transmit antenna, the symbol's own slot is `delay_slots` into the vector, and space-time
    decoding follows.
    """

    weights: ComplexArray
    stacking: Stacking
    delay_slots: int = 0

    def apply(self, slots: ComplexArray) -> ComplexArray:
        """One soft symbol for each of the slots, (slots, slot size)."""
        if self.stacking.is_alamouti:
            return (self.stacking.vectors(slots) @ self.weights.conj().T).ravel()
        padding = ((self.delay_slots, self.stacking.slots - 1 - self.delay_slots), (0, 0))
        branches = self.weights.conj() @ self.stacking.vectors(np.pad(slots, padding)).T
        return np.asarray(alamouti_decode(branches) if len(branches) == 2 else branches[0])


def _placement(model: SignatureModel, stacking: Stacking) -> tuple[int, int]:
    """Which of Stacking.signatures' shifts is detected, and its delay_slots: the central one."""
    if stacking.is_alamouti:
        return 0, 0
    delay_slots = min(
        max(model.lead_slots + (stacking.slots - model.span_slots) // 2, 0), stacking.slots - 1
    )
    return delay_slots - model.lead_slots + model.span_slots - 1, delay_slots


def _detected_signatures(
    model: SignatureModel, channel: ComplexArray, user: int, stacking: Stacking
) -> tuple[ComplexArray, int]:
    shift, delay_slots = _placement(model, stacking)
    return stacking.signatures(model, channel, [user])[0, :, shift], delay_slots


def maximum_ratio(model: SignatureModel, channel: ComplexArray, user: int) -> LinearFilter:
    """The user's own signatures; Sun & Li 2002, (32). On a single carrier this is a rake."""
    signatures = model.signatures(channel, [user])[0].reshape(model.tx_antennas, -1)
    return LinearFilter(signatures, Stacking(model.span_slots), model.lead_slots)


def equal_gain(model: SignatureModel, channel: ComplexArray, user: int) -> LinearFilter:
    """As maximum_ratio, with each carrier's gain divided out; Sun & Li 2002, (34)."""
    matched = maximum_ratio(model, channel, user)
    gains = np.linalg.norm(matched.weights, axis=0)
    return LinearFilter(matched.weights / np.where(gains, gains, 1), matched.stacking)


def zero_forcing(
    model: SignatureModel,
    channel: ComplexArray,
    user: int,
    users: Sequence[int],
    stacking: Stacking,
) -> LinearFilter:
    """Nulls all other symbols of `users`; Sun & Li 2007, (47).

    On Alamouti stacks of a flat channel it decorrelates the codes and then combines the antennas:
    Li, Lu & Giannakis, (9).
    """
    row = list(users).index(user)
    if stacking.is_alamouti and model.taps == 1:
        codes = model.basis[list(users)].reshape(-1, model.chips)
        duals = np.linalg.pinv(codes, _RANK_TOLERANCE).conj().T.reshape(len(users), 2, -1, 1)
        dual_model = replace(model, basis=duals)
        return LinearFilter(ALAMOUTI.signatures(dual_model, channel, [row])[0, :, 0], stacking)
    signatures = stacking.signatures(model, channel, users)
    columns = signatures.reshape(-1, signatures.shape[-1])
    duals = np.linalg.pinv(columns, _RANK_TOLERANCE).conj().T.reshape(signatures.shape)
    shift, delay_slots = _placement(model, stacking)
    return LinearFilter(duals[row, :, shift], stacking, delay_slots)


def matched_filter(
    model: SignatureModel, channel: ComplexArray, user: int, stacking: Stacking
) -> LinearFilter:
    """Nulls the user's own echoes and treats the others as noise; Sun & Li 2007, (46)."""
    return zero_forcing(model, channel, user, [user], stacking)


def mmse(
    model: SignatureModel,
    channel: ComplexArray,
    user: int,
    inverse: ComplexArray,
    stacking: Stacking,
) -> LinearFilter:
    """The inverse covariance times the signature; Sun & Li 2002, (41), and 2007, (48)."""
    signatures, delay_slots = _detected_signatures(model, channel, user, stacking)
    return LinearFilter(signatures @ inverse.T, stacking, delay_slots)


def capon(
    model: SignatureModel,
    channel: ComplexArray,
    user: int,
    inverse: ComplexArray,
    stacking: Stacking,
) -> LinearFilter:
    """The least output power at unit gain for the signature; Li, Lu & Giannakis, (15)."""
    signatures, delay_slots = _detected_signatures(model, channel, user, stacking)
    weights = signatures @ inverse.T
    gains = np.sum(signatures.conj() * weights, axis=1, keepdims=True).real
    return LinearFilter(weights / np.where(gains > 0, gains, 1), stacking, delay_slots)
