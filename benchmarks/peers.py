"""Two plain OFDM receivers with our FFT size, prefix and modulation."""

import subprocess
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, digital, gr
from measuring import Benchmark, Run

_LENGTH_TAG = "length"
_STALL_SECONDS = 1.0
_SHAPE = {"fft_len": 64, "cp_len": 16, "packet_length_tag_key": _LENGTH_TAG, "bps_payload": 2}


def liquid(folder: Path, packet_bytes: int, packets: int) -> Benchmark:
    """liquid-dsp's ofdmflexframesync, on samples in memory."""
    program, source = folder / "liquid_peer", Path(__file__).with_name("liquid_peer.cc")
    subprocess.run(["g++", "-std=c++17", "-O2", source, "-o", program, "-lliquid"], check=True)

    def measure() -> float:
        printed = subprocess.check_output([program, str(packet_bytes), str(packets)])
        samples, seconds, delivered = map(float, printed.split())
        return Run(int(samples), seconds, delivered / packets).megasamples_per_second

    return measure


def ofdm_rx(folder: Path, packet_bytes: int, packets: int) -> Benchmark:
    """GNU Radio's digital.ofdm_rx, from a file to packets."""
    rng = np.random.default_rng(1)
    top, sent = gr.top_block(), blocks.vector_sink_c()
    top.connect(
        blocks.vector_source_b(list(rng.bytes(packet_bytes * packets))),
        blocks.stream_to_tagged_stream(1, 1, packet_bytes, _LENGTH_TAG),
        digital.ofdm_tx(**_SHAPE),
        sent,
    )
    top.run()
    samples = np.pad(np.array(sent.data()), 2000)
    noise = rng.normal(scale=0.04, size=(len(samples), 2)) @ [1, 1j]  # 25 dB below the signal
    path = folder / f"ofdm{packet_bytes}.cf32"
    (samples / samples.std() + noise).astype(np.complex64).tofile(path)

    def measure() -> float:
        top, sink = gr.top_block(), blocks.null_sink(1)
        top.connect(blocks.file_source(8, str(path)), digital.ofdm_rx(**_SHAPE), sink)
        # Its header feedback can keep the flowgraph alive past the file, so time the last packet.
        top.start()
        start = latest = time.perf_counter()
        delivered = 0.0
        while delivered < packets and time.perf_counter() < latest + _STALL_SECONDS:
            time.sleep(0.005)
            if (count := sink.nitems_read(0) / packet_bytes) > delivered:
                delivered, latest = count, time.perf_counter()
        top.stop()
        top.wait()
        return Run(len(samples), latest - start or 1, delivered / packets).megasamples_per_second

    return measure
