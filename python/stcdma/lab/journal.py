"""Finished trials on disk, so that a sweep resumes where it was stopped."""

import fcntl
import json
from collections import defaultdict
from pathlib import Path

from ..errors import StcdmaError
from .setup import Outcome

_HEADER = b'{"stcdma_journal": 1}\n'


class Journal:
    """A line for each trial, under a key that names everything its outcome depends on.

    Lines are only ever added. One that a crash cut short is passed over, and its trial runs again.
    """

    def __init__(self, path: Path) -> None:
        try:
            self._file = open(path, "a+b", buffering=0)  # noqa: SIM115 - held, and locked, until close
        except OSError as error:
            raise StcdmaError(f"cannot write {path}: {error.strerror}; choose another") from None
        self._outcomes: dict[str, dict[int, Outcome]] = defaultdict(dict)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._read(path)
        except BlockingIOError:
            self.close()
            raise StcdmaError(f"another sweep is using {path}; choose another folder") from None
        except StcdmaError:
            self.close()
            raise

    def _read(self, path: Path) -> None:
        self._file.seek(0)
        start = self._file.read(len(_HEADER))
        if not _HEADER.startswith(start):
            raise StcdmaError(f"{path} is not a journal that this release reads; move it away")
        self._file.write(_HEADER[len(start) :])
        text = self._file.read()
        if text and not text.endswith(b"\n"):
            self._file.write(b"\n")
        for line in text.splitlines():
            try:
                key, index, errors, total, measures = json.loads(line)
                self._outcomes[key][index] = Outcome(int(errors), int(total), dict(measures))
            except (ValueError, TypeError):
                continue

    def find(self, key: str, index: int) -> Outcome | None:
        return self._outcomes[key].get(index)

    def add(self, key: str, index: int, outcome: Outcome) -> None:
        measures = {name: float(value) for name, value in outcome.measures.items()}
        line = json.dumps([key, index, int(outcome.errors), int(outcome.total), measures])
        self._file.write(f"{line}\n".encode())
        self._outcomes[key][index] = outcome

    def close(self) -> None:
        self._file.close()
