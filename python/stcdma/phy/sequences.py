"""Binary sequences and matrices from which spreading codes and pilots are made."""

import hashlib
import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import RealArray
from ..errors import StcdmaError

# Preferred pairs of primitive polynomials, by degree, as the exponents between 0 and the degree.
_PREFERRED_PAIRS = {5: ((2,), (2, 3, 4)), 6: ((1,), (1, 2, 5)), 7: ((3,), (1, 2, 3))}


def _signs(bits: ArrayLike) -> RealArray:
    return 1.0 - 2.0 * np.asarray(bits, np.float64)


def random_signs(label: str, count: int) -> RealArray:
    """+1 and -1 for the zeros and ones of SHAKE-128 of `label`, each byte's top bit first."""
    digest = hashlib.shake_128(label.encode()).digest(-(-count // 8))
    return _signs(np.unpackbits(np.frombuffer(digest, np.uint8))[:count])


def hadamard(order: int) -> RealArray:
    """Sylvester's matrix for a power of two; otherwise Paley's first, doubled as needed."""
    if order == 1:
        return np.ones((1, 1))
    prime = order - 1
    is_paley = order % 4 == 0 and all(prime % f for f in range(2, math.isqrt(prime) + 1))
    if is_paley and order & prime:
        character = np.full(prime, -1.0)
        character[np.arange(prime) ** 2 % prime] = 1
        character[0] = -1
        matrix = np.ones((order, order))
        matrix[1:, 1:] = character[(np.arange(prime) - np.arange(prime)[:, None]) % prime]
        return matrix
    if order % 2:
        raise StcdmaError(
            "Hadamard codes need a length such as 16, 24, 32, 48 or 64; "
            "change chips, or use random codes"
        )
    return np.kron([[1.0, 1.0], [1.0, -1.0]], hadamard(order // 2))


def _maximal_sequence(degree: int, exponents: tuple[int, ...]) -> RealArray:
    bits = [1] * degree
    for n in range(2**degree - 1 - degree):
        bits.append((bits[n] + sum(bits[n + exponent] for exponent in exponents)) % 2)
    return _signs(bits)


def gold(chips: int) -> RealArray:
    """Gold codes, one a row. At a power of two, each is extended by one chip of +1."""
    degree = (chips - 1).bit_length()
    if degree not in _PREFERRED_PAIRS or chips < 2**degree - 1:
        raise StcdmaError(
            "Gold codes need a length of 31, 32, 63, 64, 127 or 128; change chips or code_family"
        )
    first, second = (_maximal_sequence(degree, taps) for taps in _PREFERRED_PAIRS[degree])
    codes = np.ones((len(first), chips))
    codes[:, : len(first)] = [first * np.roll(second, -shift) for shift in range(len(first))]
    return codes
