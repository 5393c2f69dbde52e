"""Soft frames as plain streams, for stock sinks and for decoders of your own."""

import numpy as np

from ..errors import check_integer
from .records import soft_frame_type
from .stream import SAMPLE, Batch, StreamBlock


class SoftSymbols(StreamBlock):
    """Soft frames of `users` users in; the data symbols and noise variances of one `row` out."""

    def __init__(self, users: int = 1, row: int = 0) -> None:
        check_integer("row", row, 0, users - 1)
        self._records, self._row = soft_frame_type(users), row
        outputs = [SAMPLE, np.dtype(np.float32)]
        super().__init__("stcdma_soft_symbols", [self._records.item], outputs, self._unpack)

    def _unpack(self, inputs: Batch) -> list[Batch]:
        frames = self._records.unpack(inputs[0])
        return [[frame.symbols[self._row], frame.variances[self._row]] for frame in frames]
