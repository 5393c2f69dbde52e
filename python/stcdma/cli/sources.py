"""Any IN as a source block that runs at the link's rate."""

import dataclasses
import datetime
import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import StcdmaError, check_integer
from ..io.chunk_blocks import ChunkSource
from ..io.chunks import Description, silence
from ..io.devices import Device, RadioSettings, open_device
from ..io.names import is_radio
from ..phy.layout import MAX_RX_ANTENNAS
from .endpoints import check_radio_options, open_stream, report_device

_FILTER_TAIL_SAMPLES = 64  # at the link's rate


@dataclass(frozen=True)
class Source:
    """`block` has `samples`, `end` and `error`. A live source has no `sample_count`."""

    name: str
    block: Any
    description: Description
    sample_count: int | None = None
    files: tuple[Path, ...] = ()


def open_source(
    name: str,
    radio: RadioSettings,
    format_name: str | None,
    antennas: int | None,
    input_rate_hz: float | None,
) -> Source:
    """A recording whose rate or frequency is not the link's is resampled and shifted."""
    check_radio_options(name, radio)
    if is_radio(name):
        if format_name or input_rate_hz:
            raise StcdmaError("--format and --input-rate describe a recording; leave them out")
        return _open_radio(name, radio, 1 if antennas is None else antennas)
    stream = open_stream(name, format_name, antennas)
    given = stream.description
    rate_hz = input_rate_hz or given.rate_hz or radio.rate_hz
    link_rate_hz, frequency_hz = radio.rate_hz or rate_hz, radio.frequency_hz or given.frequency_hz
    offset_hz = frequency_hz - given.frequency_hz if frequency_hz and given.frequency_hz else 0.0
    link = dataclasses.replace(given, rate_hz=link_rate_hz, frequency_hz=frequency_hz)
    if rate_hz == link_rate_hz and not offset_hz:
        return Source(
            name, ChunkSource(link, stream.chunks), link, stream.sample_count, stream.files
        )
    if not (rate_hz and link_rate_hz):
        raise StcdmaError(f"{name} was recorded at another frequency; give its --input-rate too")
    factor = rate_hz / link_rate_hz
    chunks = itertools.chain(
        stream.chunks, silence(link.antennas, round(factor * _FILTER_TAIL_SAMPLES))
    )
    block = ChunkSource(Description(link.antennas, rate_hz), chunks)
    device = Device(block, link.antennas, link_rate_hz, rate_hz, 0, 0, offset_hz)
    count = stream.sample_count and round(stream.sample_count / factor)
    return Source(name, _at_link_rate(device), link, count, stream.files)


def _open_radio(name: str, radio: RadioSettings, antennas: int) -> Source:
    check_integer("--antennas", antennas, 1, MAX_RX_ANTENNAS)
    device = open_device(name, radio, antennas, transmits=False)
    block, now = _at_link_rate(device), datetime.datetime.now(datetime.UTC)
    report_device(name, device)
    return Source(
        name, block, Description(antennas, device.link_rate_hz, device.frequency_hz, started=now)
    )


def _at_link_rate(device: Device) -> Any:
    from ..io.radios import RadioSource  # loads GNU Radio's filters

    return RadioSource(device)
