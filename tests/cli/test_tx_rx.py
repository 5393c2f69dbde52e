import json
import os
import pty
import signal
import subprocess

import numpy as np
import pytest
import sigmf
from commands import (
    WAVEFORMS,
    finish,
    random_file,
    refusal,
    size_of,
    started,
    stcdma,
    wait_until,
)
from gnuradio.stcdma import Profile
from gnuradio.stcdma.cli.options import DECIBELS, FREQUENCY, RATE
from scipy.signal import resample_poly


@pytest.fixture(autouse=True)
def payload(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return random_file(tmp_path / "payload.bin", 1000)


def send(destination, *options):
    return stcdma("tx", destination, "--payload", "payload.bin", *options)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_a_recording_is_valid_sigmf_and_needs_no_link_flags(waveform, payload, tmp_path):
    send("a.sigmf-meta", "--waveform", waveform, "--fec", "conv", "--user", 2, "--rate", "2M")
    recording = sigmf.fromfile("a.sigmf-meta")
    recording.validate()
    assert recording.get_global_field("core:datatype") == "cf32_le"
    assert recording.get_global_field("core:sample_rate") == 2e6
    assert recording.get_global_field("core:num_channels") == Profile(waveform=waveform).tx_antennas
    assert abs(np.fromfile("a.sigmf-data", np.float32)).max() <= 1
    stcdma("channel", "a.sigmf-meta", "b.sigmf-meta", "--es-n0-db", 20, "--carrier-offset", 0.002)
    sigmf.fromfile("b.sigmf-meta").validate()
    summary = stcdma("rx", "b.sigmf-data", "-o", "got.bin", "--strict", "--json").json
    assert (tmp_path / "got.bin").read_bytes() == payload.read_bytes()
    assert (summary["packets"], summary["lost_packets"], summary["bytes"]) == (32, 0, 1000)
    assert summary["users"][0]["user"] == 2
    assert summary["users"][0]["carrier_offset"] == pytest.approx(0.002, abs=1e-4)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_one_antenna_sends_the_sum_and_the_receiver_is_unchanged(waveform, payload, tmp_path):
    send("both.sigmf-meta", "--waveform", waveform)
    send("one.cs8", "--waveform", waveform)
    branches = Profile(waveform=waveform).tx_antennas
    both = np.fromfile("both.sigmf-data", np.complex64).reshape(-1, branches)
    one = (np.fromfile("one.cs8", np.int8) / 128).view(complex)
    np.testing.assert_allclose(one, both.sum(1) / np.sqrt(branches), atol=0.006)
    stcdma("rx", "one.cs8", "-o", "got.bin", "--waveform", waveform, "--strict")
    assert (tmp_path / "got.bin").read_bytes() == payload.read_bytes()


@pytest.mark.parametrize("name", ["a.CF32", "a.cfile", "a.Cs16", "a.cu8", "a.WAV"])
def test_every_container_gives_the_same_packets(name, payload, tmp_path):
    send(name, "--rate", "8 MS/s", "--users", 4)
    stcdma("rx", name, "-o", "got.bin", "--strict")
    assert (tmp_path / "got.bin").read_bytes() == payload.read_bytes()


def test_samples_and_payloads_pass_through_pipes(payload):
    with (
        payload.open("rb") as file,
        started("tx", "-", "--payload", "-", "--format", "cs16", stdin=file) as sender,
        started("rx", "-", "--format", "cs16", "-o", "-", stdin=sender.stdout) as receiver,
    ):
        assert receiver.communicate(timeout=120)[0] == payload.read_bytes()
        assert receiver.returncode == 0


def test_flags_override_a_profile_file(payload, tmp_path):
    (tmp_path / "link.toml").write_text('modulation = "16qam"\npacket_bytes = 100\ncode_seed = 5\n')
    link = ["--profile", "link.toml", "--packet-bytes", 50]
    assert send("a.cf32", *link, "--repeat", 2, "--json").json["packets"] == 40
    stcdma("rx", "a.cf32", "-o", "got.bin", *link)
    assert (tmp_path / "got.bin").read_bytes() == 2 * payload.read_bytes()


def test_a_wider_capture_is_shifted_and_decimated(payload, tmp_path):
    send("a.sigmf-meta", "--antennas", 1, "--rate", "8M", "--frequency", "914M")
    wide = resample_poly(np.fromfile("a.sigmf-data", np.complex64), 4, 1)
    wide.astype(np.complex64).tofile("wide.cf32")
    stcdma("rx", "wide.cf32", "--input-rate", "8M", "--rate", "2M", "--strict")
    aside = wide * np.exp(2j * np.pi / 8 * np.arange(len(wide))) + 1
    aside.astype(np.complex64).tofile("a.sigmf-data")
    stcdma("rx", "a.sigmf-meta", "--rate", "2M", "--frequency", "915M", "-o", "got.bin", "--strict")
    assert (tmp_path / "got.bin").read_bytes() == payload.read_bytes()


def test_start_sample_delays_the_signal():
    send("early.cf32")
    send("late.cf32", "--start-sample", 200_001)
    early, late = (np.fromfile(name, np.complex64) for name in ("early.cf32", "late.cf32"))
    np.testing.assert_array_equal(late, np.pad(early, (200_001, 0)))


def test_user_all_writes_a_file_for_each_downlink_user(payload, tmp_path):
    send("a.cf32", "--users", 3, "--user", 1)
    stcdma("channel", "a.cf32", "b.cf32", "--es-n0-db", 25, "--users", 3)
    summary = stcdma("rx", "b.cf32", "--user", "all", "-o", "got.bin", "--json").json
    assert [user["user"] for user in summary["users"]] == [0, 1, 2]
    assert sorted(p.name for p in tmp_path.glob("got*")) == [f"got.user{k}.bin" for k in range(3)]
    assert (tmp_path / "got.user1.bin").read_bytes() == payload.read_bytes()


def test_channel_mixes_uplink_users_of_unequal_length(tmp_path):
    files = {k: random_file(tmp_path / f"{k}.bin", 700 + 300 * k, seed=k) for k in (0, 2)}
    for k, file in files.items():
        stcdma("tx", f"{k}.sigmf-meta", "--payload", file, "--user", k, "--waveform", "ds-uplink")
    offsets = ["--transmitter-offsets", "0.001,-0.002", "--es-n0-db", 25]
    stcdma("channel", "0.sigmf-meta", "2.sigmf-meta", "mix.sigmf-meta", *offsets)
    stcdma("rx", "mix.sigmf-meta", "--user", "all", "--users", 4, "-o", "got.bin")
    assert {p.name: p.read_bytes() for p in tmp_path.glob("got*")} == {
        f"got.user{k}.bin": file.read_bytes() for k, file in files.items()
    }


def test_gaps_from_the_channel_reach_the_receiver_and_the_recording():
    send("a.sigmf-meta", "--repeat", 3)
    gaps = ["--gap-rate", 3e-6, "--tag-gaps", "--seed", 1]
    stcdma("channel", "a.sigmf-meta", "b.sigmf-meta", "--es-n0-db", 25, *gaps)
    summary = stcdma("rx", "b.sigmf-meta", "--record", "c.sigmf-meta", "--json").json
    marked, recorded = (sigmf.fromfile(f"{name}.sigmf-meta") for name in "bc")
    assert summary["overflows"] == len(marked.get_captures()) - 1 > 0
    assert recorded.get_captures() == marked.get_captures()
    np.testing.assert_array_equal(recorded.read_samples(), marked.read_samples())


def test_losses_are_reported_and_fail_only_a_strict_run(payload, tmp_path):
    send("a.cf32")
    samples = np.fromfile("a.cf32", np.complex64)
    np.delete(samples, slice(200_000, 240_000)).tofile("cut.cf32")
    result = stcdma("rx", "cut.cf32", "-o", "got.bin", "--json")
    sent = [payload.read_bytes()[i : i + 32] for i in range(0, 1000, 32)]
    got = (tmp_path / "got.bin").read_bytes()
    assert got == b"".join(packet for packet in sent if packet in got)
    assert result.json["lost_packets"] == sum(packet not in got for packet in sent) > 0
    assert f"lost {result.json['lost_packets']} packets before packet" in result.err
    stcdma("rx", "cut.cf32", "--strict", code=4)
    samples[100_000:].tofile("late.cf32")
    assert "sent before the first" in stcdma("rx", "late.cf32", "--strict", code=4).err
    samples[:-100_000].tofile("short.cf32")
    assert "end of the transmission" in stcdma("rx", "short.cf32", "--strict", code=4).err


def test_nans_and_a_cut_off_sample_cost_only_the_damaged_samples(payload, tmp_path):
    send("a.cf32")
    samples = np.fromfile("a.cf32", np.complex64)
    samples[[5000, 150_000, 150_001, 300_000]] = [np.nan, np.inf, -np.inf, np.nan]
    (tmp_path / "b.cf32").write_bytes(samples.tobytes() + b"\1\2\3")
    stcdma("rx", "b.cf32", "-o", "got.bin", "--strict")
    assert (tmp_path / "got.bin").read_bytes() == payload.read_bytes()


def test_no_signal_says_what_to_check_and_leaves_the_output_alone(tmp_path):
    np.random.default_rng(0).normal(size=400_000).astype(np.float32).tofile("noise.cf32")
    (tmp_path / "got.bin").write_text("earlier")
    result = stcdma("rx", "noise.cf32", "-o", "got.bin", "--json", code=3)
    assert "no signal" in result.err and "--waveform" in result.err
    assert not result.json["signal"] and (tmp_path / "got.bin").read_text() == "earlier"
    send("a.cf32")
    assert "no packet passed its CRC" in stcdma("rx", "a.cf32", "--fec", "conv", code=3).err


def test_running_again_loses_nothing_and_leaves_no_litter(payload, tmp_path):
    (tmp_path / "got.bin").write_text("precious")
    for _ in range(2):
        send("a.sigmf-meta")
        stcdma("rx", "a.sigmf-meta", "-o", "got.bin")
    send("a.sigmf-meta", "--user", 1)
    assert [p.name for p in tmp_path.glob("*.old*")] == ["got.old1.bin"]
    assert (tmp_path / "got.old1.bin").read_text() == "precious"
    (tmp_path / "got.bin").write_text("not precious")
    stcdma("rx", "a.sigmf-meta", "-o", "got.bin", "--overwrite")
    assert len(list(tmp_path.glob("*.old*"))) == 1


def test_a_capture_in_the_way_is_kept_as_a_readable_pair(payload, tmp_path):
    send("a.cf32")
    stcdma("rx", "a.cf32", "--record", "air.sigmf-meta")
    assert "kept the earlier air.sigmf-meta" in send("air.sigmf-meta", "--user", 3).err
    stcdma("rx", "air.old1.sigmf-meta", "-o", "got.bin", "--strict")
    assert (tmp_path / "got.bin").read_bytes() == payload.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("rx a.sigmf-meta -o a.sigmf-data --overwrite", "is an input"),
        ("rx a.sigmf-data -o link.bin", "is an input"),
        ("rx a.sigmf-meta -o x.cf32 --record x.cf32", "two outputs"),
        ("rx a.sigmf-meta -o nowhere/got.bin", "does not exist"),
        ("rx a.sigmf-meta -o .", "is a folder"),
        ("rx a.sigmf-meta -o - --json", "standard output"),
        ("rx a.sigmf-meta -o - --user all", "file for each user"),
        ("rx a.sigmf-meta --user some", "give a number, or all"),
        ("rx a.sigmf-meta --antennas 1", "2 channel"),
        ("rx a.sigmf-meta --gain 3", "need a radio"),
        ("rx a.sigmf-meta --estimator guess", "choose one of"),
        ("rx a.sigmf-meta --record hackrf", "only stcdma tx transmits"),
        ("rx a.sigmf-meta --input-rate 8M --rate 2", "raise --rate"),
        ("rx a.sigmf-meta --input-rate 1M --rate 2M", "too slow"),
        ("rx missing.cf32", "does not exist"),
        ("channel a.sigmf-meta a.sigmf-data", "is an input"),
        ("channel a.sigmf-meta b.cf32 --doppler 1", "doppler"),
        ("tx payload.bin --payload payload.bin --format cs8", "is an input"),
        ("tx b.cf32 --payload missing", "cannot read missing"),
        ("tx b.cf32 --payload empty", "is empty"),
        ("tx b.cf32 --payload payload.bin --users 17", "too many users"),
        ("tx b.cf32 --payload payload.bin --repeat 0", "fill the disk"),
        ("tx b.cf32 --payload payload.bin --start-time 5", "only a USRP"),
        ("tx b.txt --payload payload.bin", "--format"),
        ("tx b.wav --payload payload.bin", "--rate"),
        ("tx b.sigmf --payload payload.bin", "not written"),
        ("tx hackrf:serial=none --payload payload.bin --rate 2M", "--frequency"),
    ],
)
def test_bad_input_is_refused_in_one_line_with_nothing_touched(arguments, cause, tmp_path):
    send("a.sigmf-meta", "--packet-bytes", 500, "--modulation", "16qam")
    (tmp_path / "empty").touch()
    (tmp_path / "link.bin").symlink_to("a.sigmf-meta")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cause in refusal(*arguments.split())
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_full_disk_is_an_error_and_not_a_hang():
    send("a.cf32")
    assert "No space left" in stcdma("rx", "a.cf32", "-o", "/dev/full", code=1).err
    assert "No space left" in refusal("tx", "/dev/full", "--payload", "payload.bin")


def test_a_terminal_shows_live_status_and_ctrl_c_keeps_what_arrived(payload, tmp_path):
    send("a.cf32")
    terminal, screen = pty.openpty()
    os.set_blocking(terminal, False)
    shown = bytearray()

    def shows(text):
        shown.extend(open(terminal, "rb", buffering=0, closefd=False).read() or b"")  # noqa: SIM115
        return text in shown

    options = {"stdin": subprocess.PIPE, "stderr": screen, "env": os.environ | {"TERM": "xterm"}}
    with started("rx", "-", "-o", "got.bin", "--json", "--record", "b.cf32", **options) as process:
        wait_until(lambda: shows(b"searching"))
        process.stdin.write((tmp_path / "a.cf32").read_bytes())
        process.stdin.flush()
        samples = f"{size_of(tmp_path / 'a.cf32') // 8:,} samples".encode()
        wait_until(lambda: shows(b" ppm") and shows(samples))
        process.send_signal(signal.SIGINT)
        wait_until(lambda: shows(b"user 0: 32 packets"))
        assert json.loads(finish(process).out)["users"][0]["complete"]
    os.close(terminal)
    os.close(screen)
    assert (tmp_path / "got.bin").read_bytes() == payload.read_bytes()
    assert (tmp_path / "b.cf32").read_bytes() == (tmp_path / "a.cf32").read_bytes()


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (FREQUENCY, "915M", 915e6),
        (FREQUENCY, "2.4e9", 2.4e9),
        (FREQUENCY, "433.92 mhz", 433.92e6),
        (RATE, "8 MS/s", 8e6),
        (RATE, "250ksps", 250e3),
        (DECIBELS, "-3.5 dB", -3.5),
    ],
)
def test_quantities_take_prefixes_and_units(kind, text, value):
    assert kind.convert(text, None, None) == value


@pytest.mark.parametrize("text", ["", "fast", "2,4G", "nan", "1e999", "-2M", "8 MHz/s"])
def test_a_malformed_quantity_is_a_usage_error(text):
    assert "written like" in stcdma("rx", "a.cf32", "--rate", text, code=2).err
