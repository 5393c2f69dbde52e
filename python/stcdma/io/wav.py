"""IQ WAV files: each pair of audio channels is one antenna's I and Q."""

import io
import struct
from dataclasses import dataclass

from ..errors import StcdmaError
from .formats import SampleFormat

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16_le",
    (_PCM, 24): "ci24_le",
    (_PCM, 32): "ci32_le",
    (_FLOAT, 32): "cf32_le",
    (_FLOAT, 64): "cf64_le",
}
_MAX_HEADER_BYTES = 1 << 24
_UNKNOWN_SIZE = 0xFFFFFFFF


@dataclass(frozen=True)
class WavHeader:
    """`data_bytes` is None where the recorder never went back to fill it in."""

    format: SampleFormat
    antennas: int
    rate_hz: float | None
    data_bytes: int | None


def read_header(file: io.FileIO, name: str) -> WavHeader:
    """Leaves `file` at the first sample. It never seeks, so a pipe will do."""

    def read(count: int) -> bytes:
        data = b""
        while len(data) < count <= _MAX_HEADER_BYTES and (more := file.read(count - len(data))):
            data += more
        if len(data) < count:
            raise StcdmaError(f"{name} has a torn WAV header; copy or record it again")
        return data

    start = read(12)
    if start[:4] not in (b"RIFF", b"RF64") or start[8:] != b"WAVE":
        raise StcdmaError(f"{name} is not a WAV file; if it holds bare samples, give --format")
    sections: dict[bytes, bytes] = {}
    while True:
        label, size = struct.unpack("<4sI", read(8))
        if label == b"data":
            break
        body = read(size + size % 2)
        if label in (b"fmt ", b"ds64"):
            sections[label] = body
    if size == _UNKNOWN_SIZE:
        size = int.from_bytes(sections.get(b"ds64", b"")[8:16], "little")
    layout = sections.get(b"fmt ", b"").ljust(26, b"\0")
    encoding, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", layout)
    if encoding == _EXTENSIBLE:
        (encoding,) = struct.unpack_from("<H", layout, 24)
    if (encoding, bits) not in _DATATYPES:
        raise StcdmaError(f"{name} is compressed or damaged; save it as PCM or floating-point WAV")
    if channels % 2 or not channels:
        raise StcdmaError(
            f"{name} is real-valued: it has {channels} audio channel(s), and I and Q take two; "
            "record baseband IQ, not audio"
        )
    sample_format = SampleFormat(_DATATYPES[encoding, bits])
    return WavHeader(sample_format, channels // 2, float(rate_hz) or None, size or None)


def header_bytes(
    sample_format: SampleFormat, antennas: int, rate_hz: float | None, data_bytes: int | None = None
) -> bytes:
    """The size is left open if it is unknown or beyond WAV's 4 GiB."""
    kinds = {datatype: kind for kind, datatype in _DATATYPES.items()}
    if sample_format.datatype not in kinds:
        raise StcdmaError(f"WAV cannot hold {sample_format.datatype}; use cf32, cs16 or cu8")
    encoding, bits = kinds[sample_format.datatype]
    if rate_hz is None or not 1 <= rate_hz <= _UNKNOWN_SIZE:
        raise StcdmaError("a WAV file needs a sample rate, of at most 4 GS/s; give --rate")
    item_bytes, rate = sample_format.sample_bytes * antennas, round(rate_hz)
    size = _UNKNOWN_SIZE if data_bytes is None else min(data_bytes, _UNKNOWN_SIZE)
    byte_rate = min(rate * item_bytes, _UNKNOWN_SIZE)
    riff = struct.pack("<4sI4s", b"RIFF", min(size + 36, _UNKNOWN_SIZE), b"WAVE")
    layout = struct.pack("<HHIIHH", encoding, 2 * antennas, rate, byte_rate, item_bytes, bits)
    return riff + struct.pack("<4sI16s4sI", b"fmt ", 16, layout, b"data", size)
