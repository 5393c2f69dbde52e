"""Measure everything, and print the tables of docs/performance.md."""

import functools
import statistics
import tempfile
from pathlib import Path

import click
import flowgraphs
import kernels
import live
import peers
import signals
import stages
from gnuradio.stcdma.cli.console import progress
from measuring import Benchmark

_PARTS = ("flowgraphs", "stages", "kernels", "live")


def _medians(benchmarks: dict[str, Benchmark], runs: int) -> dict[str, float]:
    """The runs are interleaved, so that a slow spell of the machine hits all alike."""
    results: dict[str, list[float]] = {name: [] for name in benchmarks}
    with progress("Measuring", runs) as done:
        for run in range(runs):
            for name, benchmark in benchmarks.items():
                results[name].append(benchmark())
            done(run + 1)
    return {name: statistics.median(values) for name, values in results.items()}


def _table(headings: list[str], rows: list[list[str]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        click.echo(f"| {' | '.join(row)} |")
    click.echo()


def _flowgraphs(folder: Path, recordings: dict[str, signals.Recording], runs: int) -> None:
    multicarrier, receive = recordings["mc-cdma"], flowgraphs.ready_made
    packet_bytes, packets = multicarrier.profile.packet_bytes, multicarrier.packets
    noise = signals.record_noise(folder, multicarrier.samples)
    rates = _medians(
        {
            "GNU Radio `ofdm_rx`": peers.ofdm_rx(folder, packet_bytes, packets),
            "liquid-dsp `ofdmflexframesync`": peers.liquid(folder, packet_bytes, 4 * packets),
            "`mc-cdma`, one of 8 users": lambda: receive(multicarrier),
            "The same from separate stages": lambda: flowgraphs.separate_stages(multicarrier),
            "The same, all users": lambda: receive(multicarrier, "all"),
            "Searching noise": lambda: receive(noise),
            "`ds-cdma`, one of 6 users": lambda: receive(recordings["ds-cdma"]),
            "`ds-uplink`, all 5 users": lambda: receive(recordings["ds-uplink"], "all"),
            "`sts-uplink`, all 5 users": lambda: receive(recordings["sts-uplink"], "all"),
            "Transmitter, 8 users, 2 antennas": lambda: flowgraphs.transmitter(packets),
        },
        runs,
    )
    references = list(rates.values())[:2]
    _table(
        ["Flowgraph", "MS/s", "Times `ofdm_rx`", "Times liquid-dsp"],
        [
            [name, f"{rate:.1f}", *(f"{rate / peer:.2f}" if peer else "-" for peer in references)]
            for name, rate in rates.items()
        ],
    )


def _stages(recordings: dict[str, signals.Recording], runs: int) -> None:
    peak, rows = stages.peak_flops(), []
    for waveform in ("mc-cdma", "ds-cdma"):
        times = [stages.frame_microseconds(recordings[waveform]) for _ in range(runs)]
        for stage, flops in stages.frame_flops(recordings[waveform]).items():
            median = statistics.median(each[stage] for each in times)
            rows.append([f"`{waveform}` {stage}", f"{median:.0f}", f"{1e6 * flops / peak:.1f}"])
    _table(["Stage", "Microseconds a frame", f"Floor at {peak / 1e9:.0f} GFLOP/s"], rows)


def _kernels(runs: int, packets: int) -> None:
    times = _medians(kernels.benchmarks(), runs)
    _table(["Kernel", "Microseconds"], [[name, f"{time:.2f}"] for name, time in times.items()])
    delivered = kernels.packets_by_subspace(packets)
    _table(["Subspace", f"Packets of {packets}"], [[n, str(c)] for n, c in delivered.items()])


def _live(recordings: dict[str, signals.Recording], runs: int) -> None:
    multicarrier = recordings["mc-cdma"]
    delays = {
        f"Delay, `{waveform}` (ms)": functools.partial(live.delay_milliseconds, recording, 3)
        for waveform, recording in recordings.items()
    }
    rows = [[name, f"{value:.0f}"] for name, value in _medians(delays, runs).items()]
    for copies in (1, 10):
        name = f"Memory of `rx`, {copies * multicarrier.samples / 1e6:.0f} million samples (MB)"
        rows.append([name, f"{live.peak_megabytes(multicarrier, copies):.0f}"])
    _table(["Measure", "Value"], rows)


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(_PARTS))
@click.option("--runs", type=click.IntRange(1, 99), default=5, show_default=True)
@click.option("--packets", type=click.IntRange(100, 25_000), default=2500, show_default=True)
def main(parts: tuple[str, ...], runs: int, packets: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        recordings = {name: signals.record(folder, name, packets) for name in signals.USERS}
        for part in parts or _PARTS:
            if part == "flowgraphs":
                _flowgraphs(folder, recordings, runs)
            elif part == "stages":
                _stages(recordings, runs)
            elif part == "kernels":
                _kernels(runs, packets // 4)
            else:
                _live(recordings, runs)


if __name__ == "__main__":
    main()
