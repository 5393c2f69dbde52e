"""Opens and tunes radios: USRPs through gr-uhd, and all others through gr-soapy."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import StcdmaError, check_choice

OVERALL_GAIN = ""
MAX_RATE_FACTOR = 256
_HACKRF_MIN_RATE_HZ = 8e6  # below this its filters let aliases through
_HACKRF_RX_GAINS_DB = {"AMP": 0.0, "LNA": 16.0, "VGA": 16.0}
_PPS_WAIT_SECONDS = 1.5
_LOCK_WAIT_SECONDS = 3.0

Range = tuple[float, float]


@dataclass(frozen=True)
class RadioSettings:
    """`rate_hz` is the link's. `gains_db` is by amplifier name, or under OVERALL_GAIN."""

    frequency_hz: float | None = None
    rate_hz: float | None = None
    gains_db: Mapping[str, float] | None = None
    lo_offset_hz: float | None = None
    port: str | None = None
    clock_source: str | None = None
    time_source: str | None = None


@dataclass(frozen=True)
class Device:
    """A tuned radio block, with what it reports back.

    The signal lies `signal_offset_hz` from the centre of the block's samples.
    """

    block: Any
    antennas: int
    link_rate_hz: float
    rate_hz: float
    frequency_hz: float
    gain_db: float
    signal_offset_hz: float = 0.0


def is_usrp(name: str) -> bool:
    return name.partition(":")[0].lower() == "usrp"


def open_device(name: str, settings: RadioSettings, antennas: int, transmits: bool) -> Device:
    """`name` is usrp, hackrf or soapy, with any device arguments after a colon."""
    kind, _, arguments = name.partition(":")
    if settings.frequency_hz is None or settings.rate_hz is None:
        raise StcdmaError("a radio needs --frequency and --rate, such as 915M and 2M")
    if is_usrp(name):
        return _open_usrp(name, arguments, settings, antennas, transmits)
    if kind.lower() == "hackrf":
        arguments = ",".join(filter(None, ["driver=hackrf", arguments]))
    elif "driver=" not in arguments:
        raise StcdmaError(
            "name the driver, as in soapy:driver=lime; SoapySDRUtil --find lists them"
        )
    return _open_soapy(name, arguments, settings, antennas, transmits)


@contextlib.contextmanager
def _explained(what: str, cure: str) -> Iterator[None]:
    """The drivers' C++ exceptions arrive as several Python types."""
    try:
        yield
    except StcdmaError:
        raise
    except (RuntimeError, ValueError, LookupError, ImportError) as error:
        reason = " ".join(str(error).split())
        if "channel" in reason.lower():
            cure = "give fewer --antennas"
        raise StcdmaError(f"{what} ({reason}); {cure}") from None


def _open_usrp(
    name: str, arguments: str, settings: RadioSettings, antennas: int, transmits: bool
) -> Device:
    assert settings.frequency_hz and settings.rate_hz
    cure = "check its cable and power, and that uhd_find_devices (package uhd-host) lists it"
    with _explained(f"cannot open {name}", cure):
        from gnuradio import uhd

        streams = uhd.stream_args(cpu_format="fc32", channels=list(range(antennas)))
        # One block for all the channels is what starts them aligned.
        block = (
            uhd.usrp_sink(arguments, streams, "")
            if transmits
            else uhd.usrp_source(arguments, streams)
        )
    with _explained(f"{name} refused a setting", "check it against uhd_usrp_probe"):
        if settings.clock_source:
            check_choice("--clock-source", settings.clock_source, block.get_clock_sources(0))
            block.set_clock_source(settings.clock_source, uhd.ALL_MBOARDS)
            _await_reference(block)
        if settings.time_source:
            check_choice("--time-source", settings.time_source, block.get_time_sources(0))
            block.set_time_source(settings.time_source, uhd.ALL_MBOARDS)
        slowest_hz = block.get_samp_rates().start()
        block.set_samp_rate(settings.rate_hz * max(1, math.ceil(slowest_hz / settings.rate_hz)))
        for channel in range(antennas):
            span = block.get_freq_range(channel)
            _check_range("--frequency", settings.frequency_hz, [(span.start(), span.stop())])
            request = uhd.tune_request(settings.frequency_hz, settings.lo_offset_hz or 0.0)
            block.set_center_freq(request, channel)
            if settings.port:
                check_choice("--port", settings.port, block.get_antennas(channel))
                block.set_antenna(settings.port, channel)
            spans = {
                stage: block.get_gain_range(stage, channel)
                for stage in block.get_gain_names(channel)
            }
            spans[OVERALL_GAIN] = block.get_gain_range(channel)
            limits = {stage: (span.start(), span.stop()) for stage, span in spans.items()}
            for stage, gain_db in _gains(settings.gains_db, limits, transmits).items():
                block.set_gain(gain_db, *filter(None, [stage]), channel)
        # Last, because a change of rate can reset the radio's clock.
        if settings.time_source not in (None, "internal", "none"):
            block.set_time_next_pps(uhd.time_spec(_await_pulse(block) + 1.0))
            _await_pulse(block)
        else:
            block.set_time_now(uhd.time_spec(time.time()), uhd.ALL_MBOARDS)
        tuned = (block.get_samp_rate(), block.get_center_freq(0), block.get_gain(0))
    return Device(block, antennas, settings.rate_hz, *tuned)


def _await_reference(usrp: Any) -> None:
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    while "ref_locked" in usrp.get_mboard_sensor_names(0):
        if usrp.get_mboard_sensor("ref_locked", 0).to_bool():
            return
        if time.monotonic() > deadline:
            raise StcdmaError("the radio does not lock to its reference; check the 10 MHz input")
        time.sleep(0.05)


def _await_pulse(usrp: Any) -> int:
    """Wait for the next pulse per second, and return the Unix time that it marks."""
    last, deadline = usrp.get_time_last_pps().get_real_secs(), time.monotonic() + _PPS_WAIT_SECONDS
    while usrp.get_time_last_pps().get_real_secs() == last:
        if time.monotonic() > deadline:
            raise StcdmaError("no pulse per second arrives; check the PPS input or --time-source")
        time.sleep(0.02)
    return round(time.time())


def _open_soapy(
    name: str, arguments: str, settings: RadioSettings, antennas: int, transmits: bool
) -> Device:
    assert settings.frequency_hz and settings.rate_hz
    is_hackrf = "driver=hackrf" in arguments
    package = "soapysdr-module-hackrf" if is_hackrf else "soapysdr-module-all"
    cure = f"check its cable, install {package}, and see that SoapySDRUtil --find lists it"
    with _explained(f"cannot open {name}", cure):
        from gnuradio import soapy

        block = (soapy.sink if transmits else soapy.source)(
            arguments, "fc32", antennas, "", "", [""], [""]
        )
    # Few of these radios can offset their oscillator themselves, so the host shifts the signal.
    offset_hz = settings.lo_offset_hz or 0.0
    width_hz = settings.rate_hz + 2 * abs(offset_hz)
    gains_db = settings.gains_db
    if is_hackrf and not transmits and OVERALL_GAIN not in (gains_db or {}):
        gains_db = _HACKRF_RX_GAINS_DB | {k.upper(): v for k, v in (gains_db or {}).items()}
    with _explained(f"{name} refused a setting", "check it against SoapySDRUtil --probe"):
        if settings.clock_source:
            check_choice("--clock-source", settings.clock_source, block.list_clock_sources())
            block.set_clock_source(settings.clock_source)
        if settings.time_source:
            check_choice("--time-source", settings.time_source, block.list_time_sources())
            block.set_time_source(settings.time_source)
        for channel in range(antennas):
            least_hz = max(width_hz, _HACKRF_MIN_RATE_HZ * is_hackrf)
            rates = _ranges(block.get_sample_rate_range(channel))
            block.set_sample_rate(channel, choose_rate(settings.rate_hz, least_hz, rates))
            if widths := _ranges(block.get_bandwidth_range(channel)):
                widest_hz = max(high for _, high in widths)
                block.set_bandwidth(channel, _at_least(width_hz, widths) or widest_hz)
            centre_hz = settings.frequency_hz + offset_hz
            _check_range("--frequency", centre_hz, _ranges(block.get_frequency_range(channel)))
            block.set_frequency(channel, centre_hz)
            if settings.port:
                check_choice("--port", settings.port, block.list_antennas(channel))
                block.set_antenna(channel, settings.port)
            if not transmits and block.has_gain_mode(channel):
                block.set_gain_mode(channel, False)
            spans = {
                stage: block.get_gain_range(channel, stage) for stage in block.list_gains(channel)
            }
            spans[OVERALL_GAIN] = block.get_gain_range(channel)
            limits = dict(zip(spans, _ranges(list(spans.values())), strict=True))
            for stage, gain_db in _gains(gains_db, limits, transmits).items():
                block.set_gain(channel, *filter(None, [stage]), gain_db)
        tuned = (block.get_sample_rate(0), block.get_frequency(0) - offset_hz, block.get_gain(0))
    return Device(block, antennas, settings.rate_hz, *tuned, -offset_hz)


def choose_rate(link_hz: float, least_hz: float, ranges: Sequence[Range]) -> float:
    """The least multiple of the link's rate that the radio offers, or else its next rate up."""
    first = math.ceil(least_hz / link_hz)
    for factor in range(first, first + MAX_RATE_FACTOR):
        if _at_least(factor * link_hz, ranges) == factor * link_hz:
            return factor * link_hz
    if rate_hz := _at_least(least_hz, ranges):
        return rate_hz
    fastest_hz = max((high for _, high in ranges), default=0)
    raise StcdmaError(
        f"the link needs {least_hz / 1e6:g} MS/s and the radio stops at {fastest_hz / 1e6:g}; "
        "lower --rate or --lo-offset"
    )


def _ranges(spans: Sequence[Any]) -> list[Range]:
    return [(span.minimum(), span.maximum()) for span in spans]


def _at_least(value: float, ranges: Sequence[Range]) -> float | None:
    return min((max(low, value) for low, high in ranges if high >= value), default=None)


def _check_range(option: str, value: float, ranges: Sequence[Range]) -> None:
    if ranges and _at_least(value, ranges) != value:
        offered = ", ".join(f"{low:g} to {high:g}" for low, high in ranges)
        raise StcdmaError(f"{option} is {value:g}; this radio takes {offered}")


def _gains(
    asked_db: Mapping[str, float] | None, limits: Mapping[str, Range], transmits: bool
) -> dict[str, float]:
    """The gains to set, in order. What is not asked for starts at its least, or else midway."""
    low, high = limits[OVERALL_GAIN]
    gains_db = {OVERALL_GAIN: low if transmits else (low + high) / 2}
    stages = {stage.upper(): stage for stage in limits}
    for name, gain_db in (asked_db or {}).items():
        if name != OVERALL_GAIN:
            check_choice("an amplifier in --gain", name.upper(), filter(None, stages))
        _check_range(f"--gain {name}".strip(), gain_db, [limits[stages[name.upper()]]])
        gains_db[stages[name.upper()]] = gain_db
    if len(limits) > 1 and gains_db.keys() == limits.keys():
        del gains_db[OVERALL_GAIN]  # it would only switch amplifiers on for a moment
    return gains_db
