"""A folder, a tar file or a zip file, seen alike as named files."""

import contextlib
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ..errors import StcdmaError

# An encrypted zip file raises RuntimeError.
_DAMAGE = (RuntimeError, tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)


class Folder:
    """The file system. `used` collects the files that have been asked for."""

    def __init__(self) -> None:
        self.used: list[Path] = []

    def find(self, path: Path) -> Path | None:
        """`path`, or the file beside it whose name differs only in letter case."""
        beside = (other for other in self._beside(path) if other.name.lower() == path.name.lower())
        return path if self._holds(path) else next(filter(self._holds, beside), None)

    def size(self, path: Path) -> int:
        self.used.append(path)
        return path.stat().st_size

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[IO[bytes]]:
        self.used.append(path)
        with open(path, "rb") as file:
            yield file

    def label(self, path: Path) -> str:
        return str(path)

    def _holds(self, path: Path) -> bool:
        return os.path.isfile(path)

    def _beside(self, path: Path) -> Iterator[Path]:
        if path.parent.is_dir():
            yield from path.parent.iterdir()


class Archive(Folder):
    """An archive's members, which are streamed and never unpacked."""

    def __init__(self, path: Path) -> None:
        self.used = [path]
        self._path = path
        self._is_zip = path.suffix.lower() == ".zip"
        with self._archive() as archive:
            if isinstance(archive, zipfile.ZipFile):
                members = [(m.filename, m.file_size) for m in archive.infolist() if not m.is_dir()]
            else:
                members = [(m.name, m.size) for m in archive if m.isfile()]
        # macOS puts a "._" twin beside each file that it archives.
        self._members = {Path(m[0]): m for m in members if not Path(m[0]).name.startswith("._")}

    def with_suffix(self, suffix: str) -> list[Path]:
        return [path for path in self._members if path.suffix.lower() == suffix]

    def size(self, path: Path) -> int:
        return self._members[path][1]

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[IO[bytes]]:
        name = self._members[path][0]
        with self._archive() as archive:
            is_zip = isinstance(archive, zipfile.ZipFile)
            yield archive.open(name) if is_zip else archive.extractfile(name)  # type: ignore[misc,union-attr]

    def label(self, path: Path) -> str:
        return f"{path} in {self._path}"

    def _holds(self, path: Path) -> bool:
        return path in self._members

    def _beside(self, path: Path) -> Iterator[Path]:
        return (other for other in self._members if other.parent == path.parent)

    @contextlib.contextmanager
    def _archive(self) -> Iterator[tarfile.TarFile | zipfile.ZipFile]:
        try:
            with (zipfile.ZipFile if self._is_zip else tarfile.open)(self._path) as archive:
                yield archive
        except _DAMAGE:
            raise StcdmaError(f"{self._path} is torn or not an archive; copy it again") from None
