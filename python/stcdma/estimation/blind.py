"""Blind channel estimates: the taps whose signatures have the least energy under a weight matrix.

With the noise projector as weight this is the subspace method (Sun & Li 2002, 28 and 29; Sun & Li
2007, 31 to 34) or, on Alamouti stacks, MUSIC. With the inverse covariance it is Capon's (Li, Lu &
Giannakis, 18). Each transmit antenna's estimate keeps an unknown complex scalar.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import BoolArray, ComplexArray, RealArray
from ..bindings.linalg import hermitian_eigen
from ..phy.signatures import SignatureModel
from .stacking import Stacking, mirrored

_COST_FLOOR = 0.02  # stops one user's chance fit from outweighing all the others
_ACTIVE_COST = 0.5
_SEARCH_STEPS = 3


class ChannelFitter:
    """Fits channels (tx antennas, rx antennas, taps) to weight matrices of one `stacking`.

    A group is a set of taps that is estimated together: one transmit antenna's or, on Alamouti
    stacks, [h0; conj h1]. Each user gives each group a cost h^H Q h.
    """

    def __init__(self, model: SignatureModel, antennas: int, stacking: Stacking) -> None:
        self._model = model.aligned if stacking.is_alamouti else model
        self._antennas, self._stacking = antennas, stacking
        basis = self._model.basis.swapaxes(0, 1)
        if stacking.is_alamouti:
            zeros = np.zeros_like(basis[0])
            basis = np.block([[basis[0], zeros], [zeros, basis[1].conj()]])[None]
        self._basis = basis
        self._norms = np.kron(np.eye(antennas), basis.conj().swapaxes(2, 3) @ basis)

    def fit(self, weight: ComplexArray, users: Sequence[int]) -> ComplexArray:
        """As printed: the unit-norm minimiser of the summed cost of `users`."""
        costs = self._costs(weight, list(users)).sum(axis=1)
        return self._as_channel(np.array([hermitian_eigen(cost)[1][-1] for cost in costs]))

    def search(
        self, weight: ComplexArray, previous: ComplexArray | None = None
    ) -> tuple[ComplexArray, BoolArray]:
        """The channel and the active users together, without being told who is on the air.

        It alternates between the taps and each user's weight in the summed cost, and starts from
        a `previous` channel if that still fits.
        """
        costs = self._costs(weight, list(range(self._model.users)))
        starts = [None] * len(costs) if previous is None else list(self._as_taps(previous))
        fits = [
            _search_group(cost, norm.astype(cost.dtype), start)
            for cost, norm, start in zip(costs, self._norms, starts, strict=True)
        ]
        active = np.min([user_costs for _, user_costs in fits], axis=0) < _ACTIVE_COST
        return self._as_channel(np.array([taps for taps, _ in fits])), active

    def _costs(self, weight: ComplexArray, users: list[int]) -> ComplexArray:
        """(groups, users, unknowns, unknowns), scaled so that random taps cost their energy."""
        slots, antennas, chips = self._stacking.slots, self._antennas, self._model.chips
        if self._stacking.is_alamouti:
            weight, span, copies = mirrored(weight), 2, 1
        else:
            span, copies = self._model.span_slots, slots
        level = copies * np.trace(weight).real / len(weight)
        blocks = (weight / (level or 1)).reshape(slots, antennas, chips, slots, antennas, chips)
        # A signature meets the window at every shift; summing the shifts first saves the products.
        folded = np.zeros((antennas, antennas, span, chips, span, chips), weight.dtype)
        for i, j in np.ndindex(span, span):
            pairs = [(i, j)] if self._stacking.is_alamouti else _pairs(slots, j - i)
            for row, column in pairs:
                folded[:, :, i, :, j] += blocks[row, :, :, column].transpose(0, 2, 1, 3)
        basis = self._basis[:, users, None, None].astype(weight.dtype)
        square = folded.reshape(antennas, antennas, span * chips, span * chips)
        forms = basis.conj().swapaxes(-1, -2) @ (square @ basis)
        unknowns = antennas * basis.shape[-1]
        return np.asarray(forms.swapaxes(3, 4).reshape(-1, len(users), unknowns, unknowns))

    def _as_channel(self, taps: ComplexArray) -> ComplexArray:
        if not self._stacking.is_alamouti:
            return taps.reshape(len(taps), self._antennas, -1)
        first, second = taps.reshape(self._antennas, 2, -1).swapaxes(0, 1)
        return np.array([first, second.conj()])

    def _as_taps(self, channel: ComplexArray) -> ComplexArray:
        if not self._stacking.is_alamouti:
            return channel.reshape(len(channel), -1)
        return np.hstack([channel[0], channel[1].conj()]).reshape(1, -1)


def _pairs(slots: int, lag: int) -> list[tuple[int, int]]:
    return [(slot, slot + lag) for slot in range(slots) if 0 <= slot + lag < slots]


def _whitener(norm: ComplexArray) -> ComplexArray:
    """W with W norm W^H close to the identity, even where a code has a spectral null."""
    size = norm.shape[-1]
    level = np.trace(norm, axis1=-2, axis2=-1).real[..., None, None] / size
    return np.asarray(np.linalg.inv(np.linalg.cholesky(norm + 1e-4 * level * np.eye(size))))


def _user_costs(costs: ComplexArray, norms: ComplexArray, taps: ComplexArray) -> RealArray:
    cost, energy = ((forms @ taps @ taps.conj()).real for forms in (costs, norms))
    return np.asarray(np.maximum(cost, 0) / np.maximum(energy, 1e-6 * energy.max() + 1e-30))


def _weights(user_costs: RealArray) -> RealArray:
    """Strong users count most. Those nearer a random fit than the best one do not count."""
    best = user_costs.min()
    return np.asarray((user_costs <= max(best, (best + 1) / 2)) / (user_costs + _COST_FLOOR))


def _misfit(user_costs: RealArray) -> float:
    return float(np.log(np.minimum(user_costs, _ACTIVE_COST) + _COST_FLOOR).sum())


def _reweighted_fit(
    costs: ComplexArray, norms: ComplexArray, weights: RealArray, steps: int
) -> tuple[ComplexArray, RealArray]:
    for _ in range(steps):
        mix = weights.astype(costs.dtype)
        cost, norm = np.tensordot(mix, costs, 1), np.tensordot(mix, norms, 1)
        whitener = _whitener(norm).astype(costs.dtype)
        # A little of the taps' own energy keeps the fit out of the codes' nulls.
        penalised = cost + 1e-4 * norm[0, 0].real * np.eye(len(cost), dtype=costs.dtype)
        taps = whitener.conj().T @ hermitian_eigen(whitener @ penalised @ whitener.conj().T)[1][-1]
        taps /= np.linalg.norm(taps)
        user_costs = _user_costs(costs, norms, taps)
        weights = _weights(user_costs)
    return taps, user_costs


def _search_group(
    costs: ComplexArray, norms: ComplexArray, previous: ComplexArray | None
) -> tuple[ComplexArray, RealArray]:
    if previous is not None:
        user_costs = _user_costs(costs, norms, previous)
        if user_costs.min() < _ACTIVE_COST / 2:
            return _reweighted_fit(costs, norms, _weights(user_costs), 1)
    # In a crowded cell the sum over all users is a good start; in an empty one, the best user is.
    whiteners = _whitener(norms)
    alone = np.linalg.eigvalsh(whiteners @ costs @ whiteners.conj().swapaxes(1, 2))[:, 0]
    starts = [np.ones(len(costs)), 1.0 * (np.arange(len(costs)) == np.argmin(alone))]
    fits = [_reweighted_fit(costs, norms, weights, _SEARCH_STEPS) for weights in starts]
    return min(fits, key=lambda fit: (_misfit(fit[1]), fit[1].min()))
