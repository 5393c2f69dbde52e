"""Small text files, as editors on any system save them."""

import codecs
import os
from pathlib import Path

from .errors import StcdmaError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, max_bytes: int) -> str:
    """The file's text with Unix line ends. It is UTF-8 unless a byte-order mark says otherwise."""
    if not isinstance(path, str | os.PathLike):
        raise StcdmaError(f"the path is {path!r}; give a file's name")
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise StcdmaError(f"cannot read {path}: {error.strerror}; check the path") from None
    return decode_text(data, path, max_bytes)


def decode_text(data: bytes, path: str | Path, max_bytes: int) -> str:
    """As `read_text`, for bytes that came from `path`."""
    if len(data) > max_bytes:
        raise StcdmaError(f"{path} is over the limit of {max_bytes} bytes; is it the right file?")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise StcdmaError(f"{path} is not UTF-8 text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
