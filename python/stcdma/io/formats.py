"""Complex sample types, named as SigMF names them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import AnyArray, ComplexArray
from ..errors import StcdmaError

_WIDE_TYPES = ("f32", "f64", "i32", "i16", "u32", "u16")
DATATYPES = ("ci8", "cu8", *(f"c{kind}_{order}" for kind in _WIDE_TYPES for order in ("le", "be")))
# Both the suffixes of bare files and short names for --format.
BARE_FORMATS = {
    "cf32": "cf32_le",
    "cfile": "cf32_le",
    "fc32": "cf32_le",
    "cf64": "cf64_le",
    "cs16": "ci16_le",
    "sc16": "ci16_le",
    "cs8": "ci8",
    "sc8": "ci8",
    "cu8": "cu8",
}


@dataclass(frozen=True)
class SampleFormat:
    """I then Q, antennas interleaved. Integers span -1 to 1; unsigned ones centre on mid-range."""

    datatype: str

    @classmethod
    def named(cls, name: str) -> "SampleFormat":
        datatype = name.strip().lower()
        datatype = BARE_FORMATS.get(datatype, datatype)
        if datatype in ("ci8_le", "ci8_be", "cu8_le", "cu8_be"):
            datatype = datatype[:3]
        if datatype in DATATYPES:
            return cls(datatype)
        if datatype.startswith("r") and any(f"c{datatype[1:]}" in known for known in DATATYPES):
            raise StcdmaError(f"{name} samples are real-valued; record complex (I and Q) samples")
        raise StcdmaError(
            f"the sample format {name!r} is unknown; use cf32, cs16, cs8, cu8, or one of "
            f"SigMF's: {', '.join(DATATYPES)}"
        )

    @classmethod
    def of_file(cls, path: Path) -> "SampleFormat":
        suffix = path.suffix[1:].lower()
        if suffix not in BARE_FORMATS:
            raise StcdmaError(
                f"the name {path} does not tell its sample format; give --format, or end it in "
                ".sigmf-meta, .wav, .cf32, .cfile, .cs16, .cs8 or .cu8"
            )
        return cls.named(suffix)

    @property
    def sample_bytes(self) -> int:
        return int(self.datatype[2:].partition("_")[0]) // 4

    @property
    def component(self) -> np.dtype[Any]:
        """The type of I or Q. WAV's 24-bit integers are widened to 32."""
        order = ">" if self.datatype.endswith("_be") else "<"
        size = 4 if self.sample_bytes == 6 else self.sample_bytes // 2
        return np.dtype(f"{order}{self.datatype[1]}{size}")

    @property
    def _full_scale(self) -> float:
        return float(2 ** (8 * self.component.itemsize - 1))

    def decode(self, data: bytes | bytearray, antennas: int) -> ComplexArray:
        """(antennas, count) from whole samples. It may share memory with `data`."""
        raw: AnyArray = np.frombuffer(data, np.uint8)
        if self.sample_bytes == 6:
            raw = np.pad(raw.reshape(-1, 3), ((0, 0), (1, 0))).ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            values = raw.view(self.component).astype(np.float32, copy=False)
        if self.component.kind == "u":
            values -= np.float32(self._full_scale)
        if self.component.kind != "f":
            values *= np.float32(1 / self._full_scale)
        return values.view(np.complex64).reshape(-1, antennas).T

    def encode(self, samples: ComplexArray) -> AnyArray:
        """Interleaved components. Integers clip at full scale, and take zero for NaN."""
        values: AnyArray = np.ascontiguousarray(samples.T, np.complex64).view(np.float32).ravel()
        if self.component.kind != "f":
            scale = self._full_scale
            values = np.rint(np.nan_to_num(values.astype(np.float64)).clip(-1, 1) * scale)
            values = values.clip(-scale, scale - 1) + scale * (self.component.kind == "u")
        return values.astype(self.component, copy=False)


FLOATS = SampleFormat("cf32_le")
