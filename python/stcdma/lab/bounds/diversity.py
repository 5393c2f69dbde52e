"""A single user's error rate with a known channel."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import RealArray
from ...errors import check_integer


def diversity_ber(snr_per_branch: ArrayLike, branches: int) -> RealArray:
    """The bit error rate of BPSK or QPSK after combining independent Rayleigh branches.

    `snr_per_branch` is the mean Eb/N0 of one branch, not in dB. Alamouti's code with N receive
    antennas has 2 N branches, each with half the energy.
    """
    check_integer("branches", branches, 1, 256)
    snr = np.asarray(snr_per_branch, float)
    # (1 - sqrt(snr / (1 + snr))) / 2, in a form that keeps its precision at a high SNR.
    one_branch = 0.5 / (1 + snr + np.sqrt(snr * (1 + snr)))
    terms = [float(math.comb(branches - 1 + k, k)) * (1 - one_branch) ** k for k in range(branches)]
    return np.asarray(one_branch**branches * np.sum(terms, axis=0))
