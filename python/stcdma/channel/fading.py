"""One transmitter's paths to the receive antennas."""

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..bindings.channel import Multipath
from .settings import ChannelSettings

RAYS = 32
_START_DRAWS = 256


class FadingPaths:
    """Jakes fading, independent for each path and pair of antennas.

    A path's gain is a sum of RAYS equal rays with random phases, one from each sector of a half
    circle, so its autocorrelation is J0(2 pi doppler lag). The mean power gain from all transmit
    antennas to one receive antenna is one.
    """

    def __init__(
        self, settings: ChannelSettings, tx_antennas: int, delay: float, rng: np.random.Generator
    ) -> None:
        self.delays = np.array(settings.path_delays) + delay
        powers = 10 ** (np.array(settings.path_gains_db or np.zeros(len(self.delays))) / 10)
        shape = (settings.rx_antennas, tx_antennas, len(self.delays), RAYS)
        self._shifts = np.cos(np.pi * (np.arange(RAYS) + rng.random(shape)) / RAYS)
        rays = _random_rays(rng, shape) if settings.rayleigh else _rays_from_unit_gain(rng, shape)
        self._rays = rays * np.sqrt(powers / (tx_antennas * powers.sum()))[:, None]
        self.kernel = Multipath(self.delays, self._rays, self._shifts)

    def gains(self, doppler_cycles: RealArray) -> ComplexArray:
        """(..., rx, tx, paths), after `doppler_cycles`, (...), of the Doppler shift."""
        turns = np.exp(2j * np.pi * np.multiply.outer(doppler_cycles, self._shifts))
        return np.asarray((self._rays * turns).sum(axis=-1))


def _random_rays(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    return np.asarray(np.exp(2j * np.pi * rng.random(shape)) / np.sqrt(RAYS))


def _rays_from_unit_gain(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Rays whose sum starts with magnitude one: the nearest of many draws, slightly rescaled."""
    rays = np.empty(shape, np.complex128)
    for path in rays.reshape(-1, RAYS):
        draws = _random_rays(rng, (_START_DRAWS, RAYS))
        magnitudes = abs(draws.sum(axis=1))
        nearest = np.argmin(abs(magnitudes - 1))
        path[:] = draws[nearest] / magnitudes[nearest]
    return rays
