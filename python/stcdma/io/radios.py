"""A radio at the link's own rate, whatever rate the device runs at."""

import math
from typing import Any

from gnuradio import analog, blocks, gr
from gnuradio import filter as filters

from ..blocks.stream import SAMPLE, enlarge_buffers, signature
from ..errors import StcdmaError
from .devices import MAX_RATE_FACTOR, Device

# Of the link's rate: the default waveforms and their carrier offset fit within +-0.42.
_TRANSITION = 0.16
_STOP_BAND_DB = 60
_SLOWEST_RATIO = 0.92
_RATE_TOLERANCE = 1e-6
_PHASES = 32
# Inside the converter's range, since some drivers wrap +1.0 round to the most negative value.
FULL_SCALE = 0.99
_NO_LIMIT = 2**63


class RadioSource(gr.hier_block2):  # type: ignore[misc]
    """A receiving radio, a port an antenna. Its overflow tags pass through."""

    def __init__(self, device: Device) -> None:
        super().__init__(
            "stcdma_radio_source", signature([]), signature([SAMPLE] * device.antennas)
        )
        _check_rate(device)
        enlarge_buffers(device.block, SAMPLE.itemsize, device.antennas)
        self._block = device.block
        self._heads = [blocks.head(SAMPLE.itemsize, _NO_LIMIT) for _ in range(device.antennas)]
        for port, head in enumerate(self._heads):
            shift = _shifter(-device.signal_offset_hz / device.rate_hz)
            chain = [*shift, *_resampler(device.rate_hz, device.link_rate_hz), head]
            for block in chain:
                enlarge_buffers(block, SAMPLE.itemsize)
            self.connect((device.block, port), *chain, (self, port))

    @property
    def error(self) -> Exception | None:
        """Only a recording that stands in for the radio can have one."""
        return getattr(self._block, "error", None)

    @property
    def samples(self) -> int:
        return int(self._heads[0].nitems_written(0))

    def end(self) -> None:
        """End the stream, so that the blocks downstream deliver what they hold."""
        for head in self._heads:
            head.set_length(0)


class RadioSink(gr.hier_block2):  # type: ignore[misc]
    """A transmitting radio, a port an antenna. I and Q are clipped last, after any resampling."""

    def __init__(self, device: Device) -> None:
        super().__init__("stcdma_radio_sink", signature([SAMPLE] * device.antennas), signature([]))
        _check_rate(device)
        for port in range(device.antennas):
            chain = [
                *_resampler(device.link_rate_hz, device.rate_hz),
                *_shifter(device.signal_offset_hz / device.rate_hz),
                blocks.vector_to_stream(gr.sizeof_float, 2),
                analog.rail_ff(-FULL_SCALE, FULL_SCALE),
                blocks.stream_to_vector(gr.sizeof_float, 2),
            ]
            for block in chain:
                enlarge_buffers(block, block.output_signature().sizeof_stream_item(0))
            self.connect((self, port), *chain, (device.block, port))


def _check_rate(device: Device) -> None:
    if device.rate_hz < _SLOWEST_RATIO * device.link_rate_hz + 2 * abs(device.signal_offset_hz):
        raise StcdmaError(
            f"the radio's {device.rate_hz / 1e6:g} MS/s is too slow for a link at "
            f"{device.link_rate_hz / 1e6:g} MS/s, {abs(device.signal_offset_hz) / 1e6:g} MHz from "
            "its centre; check --frequency, or lower --rate at both ends"
        )
    if device.rate_hz > MAX_RATE_FACTOR * device.link_rate_hz:
        raise StcdmaError(
            f"the radio's {device.rate_hz / 1e6:g} MS/s is over {MAX_RATE_FACTOR} times the "
            f"link's {device.link_rate_hz:g} S/s; raise --rate, which takes k and M"
        )


def _shifter(cycles_per_sample: float) -> list[Any]:
    return [blocks.rotator_cc(2 * math.pi * cycles_per_sample)] if cycles_per_sample else []


def _resampler(from_hz: float, to_hz: float) -> list[Any]:
    """No block, a filter by a whole factor, or an arbitrary resampler; all of unit gain."""
    slow_hz, fast_hz = sorted((from_hz, to_hz))
    factor = round(fast_hz / slow_hz)

    def taps(phases: int) -> Any:
        edges = (slow_hz / 2, _TRANSITION * slow_hz)
        return filters.firdes.low_pass_2(phases, phases * from_hz, *edges, _STOP_BAND_DB)

    if not math.isclose(factor * slow_hz, fast_hz, rel_tol=_RATE_TOLERANCE):
        return [filters.pfb_arb_resampler_ccf(to_hz / from_hz, taps(_PHASES), _PHASES)]
    if factor == 1:
        return []
    if to_hz > from_hz:
        return [filters.interp_fir_filter_ccf(factor, taps(factor))]
    return [filters.fir_filter_ccf(factor, taps(1))]
