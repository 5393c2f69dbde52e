"""The messages of GNU Radio's ZeroMQ stream blocks: bare samples, or a header and tags first.

Tags are stepped over here rather than handed to the PMT library, which trusts the lengths that a
message declares.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field

from ..blocks.front_end import GAP_TAGS

_MAGIC, _VERSION = 0x5FF0, 1
_HEADER = struct.Struct("<HBQQ")  # magic, version, stream offset, tag count
_MARK = struct.pack("<HB", _MAGIC, _VERSION)
_MAX_TAG_VALUES = 1 << 16

_FALSE, _SYMBOL, _DOUBLE, _UNIFORM_VECTOR = 0x01, 0x02, 0x04, 0x0A
_FIXED_BYTES = {0x00: 0, _FALSE: 0, 0x03: 4, _DOUBLE: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_GAP_KEYS = tuple(struct.pack(">BH", _SYMBOL, len(key)) + key.encode() for key in GAP_TAGS)


@dataclass(frozen=True)
class Message:
    """`gaps` holds the stream offsets of a radio's overflow tags."""

    data: bytes
    offset: int | None = None
    gaps: set[int] = field(default_factory=set)


def parse(message: bytes, item_bytes: int) -> Message | None:
    """None if it is not whole samples, with or without a header."""
    if message.startswith(_MARK):
        try:
            tagged = _parse_tagged(message)
        except (struct.error, LookupError):
            # Samples start with these three bytes by chance once in 16 million messages.
            return None
        return None if len(tagged.data) % item_bytes else tagged
    return None if len(message) % item_bytes else Message(message)


def header(offset: int, gaps: Iterable[int], rate_hz: float) -> bytes:
    """With an rx_rate tag at each of `gaps`, as a radio would send after an overflow."""
    key = _GAP_KEYS[GAP_TAGS.index("rx_rate")]
    tags = [
        struct.pack("<Q", at) + key + struct.pack(">BdB", _DOUBLE, rate_hz, _FALSE) for at in gaps
    ]
    return _HEADER.pack(_MAGIC, _VERSION, offset, len(tags)) + b"".join(tags)


def _parse_tagged(message: bytes) -> Message:
    _, _, offset, tag_count = _HEADER.unpack_from(message)
    at, gaps = _HEADER.size, set()
    for _ in range(tag_count):
        (tag_offset,) = struct.unpack_from("<Q", message, at)
        if tag_offset and message.startswith(_GAP_KEYS, at + 8):
            gaps.add(tag_offset)
        at = _skip_values(message, at + 8, 3)  # key, value and source
    return Message(message[at:], offset, gaps)


def _skip_values(message: bytes, at: int, count: int) -> int:
    """Where `count` serialised PMTs end."""
    for _ in range(_MAX_TAG_VALUES):
        kind, at, count = message[at], at + 1, count - 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind in _PAIRS:
            count += 2
        elif kind in _SEQUENCES:
            at, count = at + 4, count + struct.unpack_from(">I", message, at)[0]
        elif kind == _UNIFORM_VECTOR:
            element, length, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + length * _ELEMENT_BYTES[element]
        else:
            at += _FIXED_BYTES[kind]
        if not count and at <= len(message):
            return at
    raise IndexError("a tag does not end")
