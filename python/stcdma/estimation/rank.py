"""The dimension of a signal subspace, from the data."""

import numpy as np

from ..arrays import RealArray

_FLOOR = 1e-6  # eigenvalues this far below the largest are rounding, or too weak to matter


def signal_rank(eigenvalues: RealArray, trace: float, size: int, count: float) -> int:
    """How many of a sample covariance's leading `eigenvalues` (descending) stand out from noise.

    From n vectors, the largest of p noise eigenvalues is near (1 + sqrt(p / n))^2 times their
    mean. The rank is the last eigenvalue above that edge. Unlike MDL this needs only the trace of
    the rest, so it also serves a tracker that holds the leading eigenvalues alone. An eighth of the
    `size` dimensions is always left as noise.
    """
    most = int(max(0, min(len(eigenvalues), size - max(1, size // 8), count - 1)))
    leading = np.asarray(eigenvalues[:most], np.float64)
    ranks = np.arange(1, most + 1)
    noise = (trace - np.cumsum(leading) + leading) / (size - ranks + 1)
    edge = (1 + (np.sqrt(size - ranks + 1) + 1.5) / np.sqrt(count - ranks + 1)) ** 2
    stands_out = (leading > noise * edge) & (leading > _FLOOR * leading[:1])
    return int(ranks[stands_out].max(initial=0))
