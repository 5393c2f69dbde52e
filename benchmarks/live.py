"""Delay at a radio's pace, and the command line's memory."""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np
from gnuradio import gr, stcdma
from gnuradio.stcdma.blocks.stream import SAMPLE, Batch, SourceBlock
from gnuradio.stcdma.phy.framing import packet_codec
from gnuradio.stcdma.phy.layout import DATA_SYMBOLS
from signals import Recording

_RATE_HZ = 2e6
_PIECE_SAMPLES = 2000
_LOCKING_PACKETS = 30
_RX_WITH_PEAK = """
import atexit, re
from gnuradio.stcdma.cli import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
main()
"""


def delay_milliseconds(recording: Recording, seconds: float) -> float:
    """The 99th percentile from a packet's first sample going in to the packet coming out."""
    profile = recording.profile
    samples = np.fromfile(recording.path, np.complex64, int(seconds * _RATE_HZ))
    packet_samples = packet_codec(profile).packet_symbols / DATA_SYMBOLS * profile.frame_samples
    delays, start = [], 0.0

    def paced() -> Iterator[Batch]:
        nonlocal start
        start = time.perf_counter()
        for end in range(_PIECE_SAMPLES, len(samples), _PIECE_SAMPLES):
            time.sleep(max(0, start + end / _RATE_HZ - time.perf_counter()))
            yield [samples[end - _PIECE_SAMPLES : end]]

    def note(packet: stcdma.Packet) -> None:
        delays.append(time.perf_counter() - start - packet.sequence * packet_samples / _RATE_HZ)

    users = recording.users if profile.is_uplink else None
    top, source = gr.top_block(), SourceBlock("paced", [SAMPLE], paced())
    receiver = stcdma.Receiver(profile, users=users, on_packet=note)
    top.connect(source, receiver)
    top.run()
    return 1e3 * float(np.percentile(delays[_LOCKING_PACKETS:], 99))


def peak_megabytes(recording: Recording, copies: int) -> float:
    """The peak resident memory of `stcdma rx` on a file of that many copies of the recording."""
    path = recording.path.with_name("long.cf32")
    with path.open("wb") as file:
        for _ in range(copies):
            with recording.path.open("rb") as source:
                shutil.copyfileobj(source, file)
    command = [sys.executable, "-c", _RX_WITH_PEAK, "rx", str(path), "--output", "/dev/null"]
    kilobytes = subprocess.run(command, capture_output=True, check=True).stdout
    path.unlink()
    return int(kilobytes) / 1000
