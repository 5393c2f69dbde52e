from collections.abc import Sequence

from ..arrays import BitArray, ComplexArray, RealArray

MAX_PAYLOAD_BYTES: int
SEQUENCE_MODULUS: int

def convolutional_encode(bits: BitArray) -> BitArray: ...
def viterbi_decode(soft: RealArray) -> BitArray: ...

class PacketCodec:
    def __init__(
        self,
        payload_bytes: int,
        convolutional: bool,
        constellation: Sequence[complex],
        frame_symbols: int,
    ) -> None: ...
    @property
    def packet_symbols(self) -> int: ...
    @property
    def grid_symbols(self) -> int: ...
    def encode(
        self, user: int, payloads: Sequence[bytes], sequence: int, fill: int
    ) -> ComplexArray: ...
    def decode(
        self, user: int, symbols: ComplexArray, variances: RealArray
    ) -> tuple[list[tuple[int, bytes]], int]: ...
