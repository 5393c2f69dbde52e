"""The dimension of a signal subspace, from the data."""

import math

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
    leading: list[float] = eigenvalues[:most].tolist()  # NumPy takes longer to set up
    rank, rest = 0, trace
    for taken, value in enumerate(leading):
        edge = (1 + (math.sqrt(size - taken) + 1.5) / math.sqrt(count - taken)) ** 2
        if value > rest / (size - taken) * edge and value > _FLOOR * leading[0]:
            rank = taken + 1
        rest -= value
    return rank
