"""Bounds on the channel estimates of space-time spreading; Assra et al. 2010, section V."""

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import RealArray
from ...errors import check_integer


def em_channel_bound(snr: ArrayLike, codewords: int) -> RealArray:
    """Equation 40: the least mean squared error of a fading coefficient of unit variance.

    `snr` is E / N0, not in dB. The bits are known, and so are the other users' channels.
    """
    check_integer("codewords", codewords, 1, 10**9)
    return np.asarray(1 / (np.asarray(snr, float) * codewords))


def em_joint_bound(snr: ArrayLike, correlation: RealArray, bits: RealArray) -> RealArray:
    """As em_channel_bound for user 0's first coefficient, but with every channel unknown.

    `bits` is (2 users, codewords). The Fisher matrix is the sum of B R B over them (19).
    """
    first, second = bits[0::2].T, bits[1::2].T
    blocks = np.stack([first, second, second, -first], axis=-1).reshape(*first.shape, 2, 2)
    pairs = correlation.reshape(len(bits) // 2, 2, -1, 2)
    information = np.einsum("lkpa,kpjq,ljqb->kajb", blocks, pairs, blocks)
    variance = np.linalg.inv(information.reshape(correlation.shape))[0, 0]
    return np.asarray(2 * variance / np.asarray(snr, float))
