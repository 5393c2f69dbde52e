"""Whole flowgraphs, in MS/s."""

import itertools
import time
from typing import Any

from gnuradio import blocks, gr, stcdma
from gnuradio.stcdma.blocks.stream import enlarge_buffers
from gnuradio.stcdma.phy.framing import random_traffic
from measuring import Run, seconds_for
from signals import USERS, Recording

_POLL_SECONDS = 0.002


def _file_source(recording: Recording) -> Any:
    source = blocks.file_source(gr.sizeof_gr_complex, str(recording.path))
    enlarge_buffers(source, gr.sizeof_gr_complex)
    return source


def _rate(top: Any, source: Any, recording: Recording, receiver: Any) -> float:
    """Start-up ends with the first packet. Samples that were read by then do not count."""
    top.start()
    while recording.packets and not receiver.statuses()[0].packets:
        if source.nitems_written(0) > recording.samples // 2:
            break
        time.sleep(_POLL_SECONDS)
    start = time.perf_counter()
    samples = recording.samples - source.nitems_written(0)
    top.wait()
    seconds = time.perf_counter() - start
    counts = [status.packets for status in receiver.statuses()][: recording.users]
    share = min(counts) / recording.packets if recording.packets else 1.0
    return Run(samples, seconds, share).megasamples_per_second


def ready_made(recording: Recording, user: int | str = 0) -> float:
    users = recording.users if recording.profile.is_uplink else None
    top, receiver = gr.top_block(), stcdma.Receiver(recording.profile, user, users=users)
    source = _file_source(recording)
    top.connect(source, receiver)
    return _rate(top, source, recording, receiver)


def separate_stages(recording: Recording) -> float:
    profile, top = recording.profile, gr.top_block()
    synchroniser, tracker = stcdma.Synchroniser(profile), stcdma.CovarianceTracker(profile)
    estimator, detector = stcdma.ChannelEstimator(profile), stcdma.Detector(profile)
    decoder = stcdma.PacketDecoder(profile)
    source = _file_source(recording)
    top.connect(source, synchroniser, tracker, estimator, (detector, 2))
    top.connect(tracker, (detector, 1))
    top.connect(synchroniser, detector, decoder)
    return _rate(top, source, recording, decoder)


def transmitter(packets: int) -> float:
    profile, top = stcdma.Profile(), gr.top_block()
    payloads = itertools.islice(random_traffic(profile.packet_bytes, 0), packets)
    source = stcdma.Transmitter(profile, payload=payloads, users=USERS[profile.waveform])
    sink = blocks.null_sink(gr.sizeof_gr_complex)
    for antenna in range(profile.tx_antennas):
        top.connect((source, antenna), (sink, antenna))
    seconds = seconds_for(top.run)
    return Run(sink.nitems_read(0), seconds).megasamples_per_second
