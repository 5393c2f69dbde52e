"""The uplinks' air interface, against its written description."""

import hashlib
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, stcdma
from gnuradio.filter import firdes
from gnuradio.stcdma.phy.framing import Framer
from gnuradio.stcdma.phy.transmitter import Transmission
from gnuradio.stcdma.phy.uplink import frame_boundary

UPLINKS = ["ds-uplink", "sts-uplink"]


def described_chips(profile, user, frame):
    """One frame, as docs/uplinks.md gives it: (antennas, chips) of unit power in the data."""
    codes = profile.codes[user] * np.sqrt(32)
    if profile.waveform == "ds-uplink":
        data = [np.kron(frame, codes[0])]
    else:
        b0, b1 = frame[::2], frame[1::2]
        data = [
            np.kron(b0, codes[0]) + np.kron(b1, codes[1]),
            np.kron(b1, codes[0]) - np.kron(b0, codes[1]),
        ]
    rows = []
    for antenna, chips in enumerate(data):
        digest = hashlib.shake_128(f"stcdma uplink sync {user} {antenna}".encode()).digest(32)
        signs = 1.0 - 2.0 * np.unpackbits(np.frombuffer(digest, np.uint8))
        rows.append(np.r_[signs[::2] + 1j * signs[1::2], chips])
    return np.array(rows)


def run_into_sinks(profile, *chain):
    top = gr.top_block()
    sinks = [blocks.vector_sink_c() for _ in range(profile.tx_antennas)]
    for port, sink in enumerate(sinks):
        top.connect((chain[-1], port), sink)
    for port in range(chain[0].output_signature().max_streams()):
        top.connect((chain[0], port), (chain[1], port))
    top.run()
    return np.array([sink.data() for sink in sinks], np.complex64), sinks[0].tags()


@pytest.mark.parametrize("waveform", UPLINKS)
def test_samples_follow_the_description(waveform):
    profile = stcdma.Profile(waveform=waveform)
    sent = np.hstack(list(Transmission(profile, [b"uplink"], user=3, users=5)))
    chips = described_chips(profile, 3, Framer(profile, 3, [b"uplink"]).frames(1)[0])
    pulse = np.array(firdes.root_raised_cosine(1, 2, 1, profile.rolloff, 33))
    pulse *= np.sqrt(2) / np.linalg.norm(pulse)
    for samples, row in zip(sent, chips, strict=True):
        expected = 0.2 * np.convolve(np.kron(row, [1, 0]), pulse)[: profile.frame_samples]
        np.testing.assert_allclose(samples[: profile.frame_samples], expected, atol=1e-4)


@pytest.mark.parametrize("waveform", UPLINKS)
def test_separate_stages_equal_the_whole_transmitter(waveform):
    profile = stcdma.Profile(waveform=waveform)
    framer = stcdma.PacketFramer(profile, 2, payload=b"abc")
    staged, _ = run_into_sinks(profile, framer, stcdma.UplinkModulator(profile, 2))
    np.testing.assert_allclose(staged, np.hstack(list(Transmission(profile, [b"abc"], 2))), 0, 1e-6)


def test_timed_start_delays_and_tags():
    profile = stcdma.Profile(waveform="sts-uplink")
    start = stcdma.TimedStart(profile, start_sample=300_001, start_time_s=3, sample_rate=1e6)
    samples, tags = run_into_sinks(profile, stcdma.Transmitter(profile, payload=b"abc"), start)
    assert not samples[:, :300_001].any()
    np.testing.assert_array_equal(
        samples[:, 300_001:], np.hstack(list(Transmission(profile, [b"abc"])))
    )
    found = {pmt.to_python(tag.key): (tag.offset, pmt.to_python(tag.value)) for tag in tags}
    assert found == {"tx_sob": (0, True), "tx_time": (0, (3, pytest.approx(0.00736)))}


@pytest.mark.parametrize("time_s", [0, 0.016256, 7.3, 1.8e9])
def test_starts_fall_on_one_frame_grid(time_s):
    profile = stcdma.Profile(waveform="ds-uplink")
    seconds, fraction = frame_boundary(profile, time_s, 1e6)
    sample = round((seconds + Fraction(fraction)) * 10**6)
    assert sample % profile.frame_samples == 0
    assert 0 <= sample - round(time_s * 1e6) < profile.frame_samples


def test_bad_settings_are_refused():
    with pytest.raises(stcdma.StcdmaError, match="waveform"):
        stcdma.UplinkModulator(stcdma.Profile())
    with pytest.raises(stcdma.StcdmaError, match="sample_rate"):
        stcdma.TimedStart(stcdma.Profile(), start_time_s=1)
    with pytest.raises(stcdma.StcdmaError, match="start time"):
        stcdma.TimedStart(stcdma.Profile(), start_time_s=float("nan"), sample_rate=1e6)
