"""Where `rx` puts the payloads."""

import contextlib
from collections import Counter
from pathlib import Path
from typing import BinaryIO

from ..errors import StcdmaError
from ..io.names import PIPE
from ..io.outputs import Outputs
from ..phy.decoding import Packet
from ..phy.profile import Profile
from .console import counted, say

_MAX_LOSS_REPORTS = 10


class PayloadFiles(contextlib.ExitStack):
    """A file for each user, made when that user is first heard. Reports losses as they show."""

    def __init__(
        self, path: Path | None, user: int | str, profile: Profile, outputs: Outputs
    ) -> None:
        super().__init__()
        self.paths: dict[int, Path] = {}
        if path is not None and isinstance(user, int):
            self.paths = {user: path}
        elif path is not None:
            if str(path) == PIPE or (path.exists() and not path.is_file()):
                raise StcdmaError(
                    "--user all writes a file for each user; give --output a file name"
                )
            users = range(profile.max_users)
            self.paths = {k: path.with_suffix(f".user{k}{path.suffix}") for k in users}
        for each in self.paths.values():
            outputs.claim(each)
        self._outputs = outputs
        self._files: dict[int, BinaryIO] = {}
        self._loss_reports = 0
        self.byte_counts: Counter[int] = Counter()

    def write(self, packet: Packet, flushes: bool) -> None:
        """A live source `flushes`, since someone may be waiting for this very packet."""
        if packet.lost_before:
            self._report_loss(packet)
        self.byte_counts[packet.user] += len(packet.payload)
        self.touch(packet.user)
        if self.paths:
            self._files[packet.user].write(packet.payload)
            if flushes:
                self._files[packet.user].flush()

    def touch(self, user: int) -> None:
        """Make the user's file, which stays empty if the user sent nothing but idle fill."""
        if self.paths and user not in self._files:
            self._files[user] = self.enter_context(self._outputs.create([self.paths[user]])[0])

    def _report_loss(self, packet: Packet) -> None:
        self._loss_reports += 1
        if self._loss_reports <= _MAX_LOSS_REPORTS:
            lost, at = counted(packet.lost_before, "packet"), self.byte_counts[packet.user]
            say(f"user {packet.user}: lost {lost} before packet {packet.sequence}, at byte {at:,}")
        if self._loss_reports == _MAX_LOSS_REPORTS + 1:
            say("further losses are counted in the summary")
