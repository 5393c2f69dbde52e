"""Random ingredients of a trial, and how its outcome is scored."""

import numpy as np

from ..arrays import ComplexArray, IntArray, RealArray
from ..phy.constellations import constellation, nearest


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Circular Gaussian values of unit variance."""
    parts = np.sqrt(0.5) * rng.standard_normal((*shape, 2))
    return np.asarray(parts.view(np.complex128)[..., 0])


def random_codes(rng: np.random.Generator, *shape: int) -> RealArray:
    """Random signs, of unit energy along the last axis."""
    return np.asarray(rng.choice([-1.0, 1.0], shape) / np.sqrt(shape[-1]))


def random_symbols(rng: np.random.Generator, modulation: str, *shape: int) -> ComplexArray:
    return np.asarray(rng.choice(constellation(modulation), shape), np.complex128)


def _wrong_bits(soft: ComplexArray, sent: ComplexArray, modulation: str) -> IntArray:
    points = constellation(modulation)
    return nearest(soft, points) ^ nearest(sent, points)


def symbol_errors(soft: ComplexArray, sent: ComplexArray, modulation: str) -> int:
    return int(np.count_nonzero(_wrong_bits(soft, sent, modulation)))


def bit_errors(soft: ComplexArray, sent: ComplexArray, modulation: str) -> int:
    return int(np.unpackbits(_wrong_bits(soft, sent, modulation).astype(np.uint8)).sum())


def bits_per_symbol(modulation: str) -> int:
    return len(constellation(modulation)).bit_length() - 1


def fit_scalar(estimate: ComplexArray, truth: ComplexArray) -> ComplexArray:
    """`estimate` times the scalar that brings it nearest to `truth`."""
    return np.asarray(estimate * np.vdot(estimate, truth) / np.vdot(estimate, estimate))


def nmse(estimate: ComplexArray, truth: ComplexArray) -> float:
    """The squared error over the channel's energy, once the scalar is fitted."""
    return float(np.sum(abs(fit_scalar(estimate, truth) - truth) ** 2) / np.sum(abs(truth) ** 2))
