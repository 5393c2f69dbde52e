"""Turns status messages into the vectors that plots need."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt

from ..arrays import AnyArray, RealArray
from ..phy.layout import DATA_SYMBOLS
from ..phy.soft import DISPLAY_POINTS
from ..phy.status import Status
from .messages import STATUS
from .stream import Batch, SourceBlock

UPDATE_SECONDS = 0.1
HISTORY_POINTS = 200
FLOOR_DB = -100.0
_LOSS_POINTS = 10
_CURVE = np.dtype((np.float32, (DISPLAY_POINTS,)))
_HISTORY = np.dtype((np.float32, (HISTORY_POINTS,)))


class StatusHistory:
    """One user's latest status, and its SINR and packet loss at each `advance`."""

    def __init__(self, user: int) -> None:
        self.status = Status(user)
        self.overflows = 0
        self.is_locked = False
        self._counts = deque([(0, 0)], _LOSS_POINTS + 1)
        self._sinr_db = deque([FLOOR_DB] * HISTORY_POINTS, HISTORY_POINTS)
        self._loss_percent = deque([FLOOR_DB] * HISTORY_POINTS, HISTORY_POINTS)

    def update(self, values: dict[str, Any]) -> None:
        """Takes a user's status, or the front end's report of lock and overflows."""
        if "user" not in values:
            self.overflows = values.get("overflows", self.overflows)
            self.is_locked &= bool(values.get("locked", True))
        elif values["user"] == self.status.user:
            known = vars(self.status)
            self.status = Status(**{name: v for name, v in values.items() if name in known})
            self.is_locked = self.status.locked

    def advance(self) -> list[AnyArray]:
        """Constellation; eigenvalues and both antennas' channels in dB; SINR; loss in per cent."""
        status = self.status if self.is_locked else Status(self.status.user)
        self._counts.append((self.status.packets, self.status.lost_packets))
        received, lost = np.subtract(self._counts[-1], self._counts[0])
        # Losses are counted only when the next packet arrives.
        nothing = 0.0 if status.idle else 100.0
        self._loss_percent.append(100 * lost / (received + lost) if received > 0 else nothing)
        self._sinr_db.append(status.sinr_db if np.isfinite(status.sinr_db) else FLOOR_DB)
        channel = np.resize(abs(status.channel_response) ** 2, (2, DISPLAY_POINTS))
        return [
            np.nan_to_num(np.resize(status.constellation, DATA_SYMBOLS)),
            _relative_db(np.resize(status.eigenvalues, DISPLAY_POINTS)),
            *_relative_db(channel),
            np.array(self._sinr_db),
            np.array(self._loss_percent),
        ]


def _relative_db(powers: RealArray) -> RealArray:
    powers = np.nan_to_num(powers, posinf=0)
    shares = powers / max(float(powers.max()), 1e-30)
    decibels: RealArray = 10 * np.log10(np.maximum(shares, 10 ** (FLOOR_DB / 10)))
    return decibels


class StatusPlots(SourceBlock):
    """Messages on `status` in; the vectors of StatusHistory out, ten times a second."""

    def __init__(self, user: int) -> None:
        outputs = [np.dtype((np.complex64, (DATA_SYMBOLS,))), *[_CURVE] * 3, *[_HISTORY] * 2]
        super().__init__("stcdma_status_plots", outputs, self._plots())
        self.history = StatusHistory(user)
        self.message_port_register_in(STATUS)
        self.set_msg_handler(STATUS, self.take_status)

    def take_status(self, message: Any) -> None:
        try:
            self.history.update(dict(pmt.to_python(message)))
        except (TypeError, ValueError):
            self.logger.warn("dropped a message that is not a receiver's status")

    def _plots(self) -> Iterator[Batch]:
        while True:
            time.sleep(UPDATE_SECONDS)
            yield [vector[None] for vector in self.history.advance()]
