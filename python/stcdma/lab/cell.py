"""A downlink at the symbol level, with everything about it known."""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..detection.linear import LinearFilter
from ..estimation.blind import ChannelFitter
from ..estimation.covariance import Covariance
from ..estimation.stacking import Stacking
from ..estimation.subspace import Subspace
from ..phy.signatures import SignatureModel
from ..phy.space_time import alamouti_encode
from .draws import complex_normal, fit_scalar, nmse


@dataclass(frozen=True, eq=False)
class Cell:
    """Users 0, 1, ... of `model` with `amplitudes`, through `channel` (tx, rx antennas, taps)."""

    model: SignatureModel
    channel: ComplexArray
    amplitudes: RealArray

    @classmethod
    def rayleigh(
        cls, rng: np.random.Generator, model: SignatureModel, antennas: int, others_db: float = 0.0
    ) -> "Cell":
        """All the model's users, with equally strong taps of unit total power on every link.

        A lone transmit antenna gets the power of two, so that systems compare fairly.
        """
        taps = complex_normal(rng, model.tx_antennas, antennas, model.taps) / np.sqrt(model.taps)
        amplitudes = near_far_amplitudes(model.users, others_db)
        return cls(model, taps, amplitudes * np.sqrt(2 / model.tx_antennas))

    @property
    def users(self) -> range:
        return range(len(self.amplitudes))

    @property
    def slot_size(self) -> int:
        return int(self.channel.shape[1]) * self.model.chips

    def branches(self, symbols: ComplexArray) -> ComplexArray:
        """What the antennas send for `symbols`, (users, slots): (tx antennas, users, slots)."""
        scaled = self.amplitudes[:, None] * symbols
        return alamouti_encode(scaled) if self.model.tx_antennas == 2 else scaled[None]

    def slots(self, symbols: ComplexArray) -> ComplexArray:
        """Noiseless, (slots, slot_size)."""
        return self.model.synthesise(self.channel, self.users, self.branches(symbols))

    def signatures(self, stacking: Stacking) -> ComplexArray:
        """(symbols that reach a vector, vector size), with user 0's first."""
        each = stacking.signatures(self.model, self.channel, self.users)
        return np.reshape(self.amplitudes[:, None, None, None] * each, (-1, each.shape[-1]))

    def rank(self, stacking: Stacking) -> int:
        return len(self.signatures(stacking))

    def covariance(self, stacking: Stacking, noise_variance: float) -> ComplexArray:
        """The exact covariance of the vectors."""
        rows = self.signatures(stacking)
        return np.asarray(rows.T @ rows.conj() + noise_variance * np.eye(rows.shape[1]))

    def sinr(self, detector: LinearFilter, covariance: ComplexArray) -> float:
        """User 0's, behind a filter on Alamouti stacks; Li, Lu & Giannakis, (27)."""
        weights = detector.weights
        gains = np.sum(weights.conj() * self.signatures(detector.stacking)[:2], axis=1)
        wanted = np.sum(abs(gains) ** 2)
        return float(wanted / (np.sum(weights.conj() @ covariance * weights).real - wanted))

    def subspace_estimates(
        self, covariance: Covariance, stacking: Stacking
    ) -> tuple[ComplexArray, ComplexArray]:
        """The printed estimate from user 0's codes, and from everyone's, given the true rank.

        As in the papers, the true channel supplies each antenna's scalar.
        """
        subspace = Subspace.of(covariance.values, covariance.count, self.rank(stacking))
        fitter = ChannelFitter(self.model, self.channel.shape[1], stacking)
        own, every = (
            np.array(list(map(fit_scalar, fitter.fit(subspace.noise_projector(), k), self.channel)))
            for k in ([0], self.users)
        )
        return own, every

    def nmse(self, estimate: ComplexArray) -> float:
        """The mean over the transmit antennas."""
        return float(np.mean(list(map(nmse, estimate, self.channel))))


def near_far_amplitudes(users: int, others_db: float) -> RealArray:
    return np.where(np.arange(users), 10 ** (others_db / 20), 1.0)


def noise_variance(snr_db: float) -> float:
    return float(10 ** (-snr_db / 10))


def stack_taps(channel: ComplexArray) -> ComplexArray:
    """[h0; conj h1], in which an Alamouti stack is linear, so that one scalar is unknown."""
    return np.concatenate([channel[0].ravel(), channel[1].conj().ravel()])


def unstack_taps(taps: ComplexArray, antennas: int) -> ComplexArray:
    first, second = taps.reshape(2, antennas, -1)
    return np.array([first, second.conj()])
